"""TIFF, through tifffile.

Each page is written back with its own layout and tags, so that OME's and ImageJ's descriptions still fit the file.
"""

from ..file_format import Format
from ..picture import ALL_MODELS, SHARED_METADATA
from .inventory import inventory
from .reading import measure, read
from .writing import write

TIFF = Format(
    name="tiff",
    suffixes=(".tif", ".tiff", ".btf", ".tf8"),
    signature=rb"II[*+]\x00|MM\x00[*+]",  # either byte order, and 42 (*) or BigTIFF's 43 (+)
    measure=measure,
    read=read,
    write=write,
    inventory=inventory,
    models=ALL_MODELS,
    stacks=True,
    keeps=SHARED_METADATA,
)
