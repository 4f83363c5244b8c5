"""What a TIFF page has that no other format does, and the way through a file's pages."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, BinaryIO

import numpy as np

from ..directories import Directory, TiffVariant
from ..exif import X_RESOLUTION, Y_RESOLUTION

PHOTOMETRIC = {"inverted grey": 0, "grey": 1, "rgb": 2, "cmyk": 5}
PALETTE, MASK, YCBCR, LAB = 3, 4, 6, (8, 9, 10)
DEFLATE = 8
_INCH, _CENTIMETRE = 2, 3
DESCRIPTION, NO_DATA = 270, 42113
RANGES = (280, 281, 340, 341)  # the least and the greatest sample
POINTING_INSIDE = {
    "MetaMorph tags": (33628, 33629, 33630, 33631),
    "Zeiss LSM tags": (34412,),
}  # so they cannot be moved
ONLY_IN_TIFF = {
    "georeferencing": (33550, 33922, 34264, 34735, 34736, 34737),
    "no-data value": (NO_DATA,),
    "ImageJ metadata": (50838, 50839),
    "range of values": RANGES,
}


@dataclass
class Page:
    """How to write a picture as the page that it was."""

    tags: Directory
    photometric: int
    extra_samples: tuple[int, ...] = ()
    planar: bool = False
    compression: int = DEFLATE
    predicted: bool = True
    tile: tuple[int, ...] | None = None
    depth: int = 1  # planes in a page
    bits: int | None = None  # if they are packed
    colormap: np.ndarray | None = None
    subfile_type: int = 0
    reduced_copies: int = 0
    more_descriptions: list[bytes] = field(default_factory=list)
    dtype: np.dtype | None = None  # of the samples that the tags describe
    layout: TiffVariant = field(default_factory=TiffVariant)
    one_directory: bool = False  # for all the images of a stack


def open_tiff(file: BinaryIO) -> Any:
    """Open a file with tifffile."""
    import tifffile

    file.seek(0)
    return tifffile.TiffFile(file, name="image.tif", is_ome=False)  # as OME, it would open the other files of a set


def resolution_of(page: Any) -> tuple[float, float] | None:
    """Return a page's pixels per inch, if it gives them in a unit."""
    values = [page.tags.valueof(code) for code in (X_RESOLUTION, Y_RESOLUTION)]
    are_fractions = all(isinstance(value, tuple) and len(value) == 2 and all(value) for value in values)
    return page.get_resolution(_INCH) if are_fractions and page.resolutionunit in (_INCH, _CENTIMETRE) else None


def every_page(pages: Any) -> Iterator[Any]:
    """Yield every page, each followed by its reduced copies."""
    for page in pages:
        yield page.aspage()
        yield from page.aspage().pages or ()
