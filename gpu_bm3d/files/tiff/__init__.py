"""TIFF, page by page, each with its own layout and tags. That keeps OME and other descriptions true."""

from ..file_format import Format
from ..picture import CHANNELS_OF_MODEL, SHARED_METADATA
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
    models=(*CHANNELS_OF_MODEL, "other"),
    stacks=True,
    keeps=SHARED_METADATA,
)
