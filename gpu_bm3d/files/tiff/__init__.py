"""TIFF, page by page, each with its own layout and tags. That keeps OME and other descriptions true."""

from ..picture import COLOURS, SHARED_METADATA, Format
from .reading import measure, read
from .writing import write

TIFF = Format(
    "tiff", (".tif", ".tiff", ".btf", ".tf8"), rb"II[*+]\x00|MM\x00[*+]", measure, read, write,
    models=(*COLOURS, "other"), stacks=True, keeps=tuple(SHARED_METADATA),
)  # fmt: skip
