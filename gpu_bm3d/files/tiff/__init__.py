"""TIFF, page by page, each with its own layout and tags. That keeps OME and other descriptions true."""

from ..picture import COLOURS, SHARED_METADATA, Format
from .inventory import inventory
from .reading import measure, read
from .writing import write

TIFF = Format(
    name="tiff",
    suffixes=(".tif", ".tiff", ".btf", ".tf8"),
    signature=rb"II[*+]\x00|MM\x00[*+]",
    measure=measure,
    read=read,
    write=write,
    inventory=inventory,
    models=(*COLOURS, "other"),
    stacks=True,
    keeps=SHARED_METADATA,
)
