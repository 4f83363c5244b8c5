"""The way through a TIFF's pages, and the record of a page's layout that the reader hands to the writer.

Throughout this package, a `page` is tifffile's ``TiffPage``, and `tiff` is its ``TiffFile``.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, BinaryIO

import numpy as np

from ..directories import Directory, TiffVariant
from ..exif import X_RESOLUTION, Y_RESOLUTION
from .codes import Compression, ResolutionUnit


@dataclass(kw_only=True)
class PageLayout:
    """How to write a picture as a page. The defaults are for a picture from another format.

    Attributes
    ----------
    tags
        All but those that say how the samples are stored.
    photometric, extra_samples, compression, subfile_type
        The values of the tags of those names.
    is_planar
        Whether the channels are stored one after another.
    has_predictor
        Whether to use a predictor, if the compression and the dtype allow one.
    tile
        The shape of a tile, or None for strips.
    depth
        How many planes a page holds. It is 1 except in SGI's volumes.
    packed_bits
        The bits of a sample, if they do not fill its dtype.
    colormap
        ``(3, entries)`` of uint16.
    reduced_copies
        How many of the next pages are this one's smaller copies (SubIFDs).
    more_descriptions
        Any ImageDescription tags after the first.
    dtype
        That of the samples which `tags` describe, or None if the picture is from another format.
    variant
        The file's byte order, and whether it is a BigTIFF.
    has_one_directory
        Whether a whole stack lies behind its first image's directory, as in ImageJ's large files.
    """

    tags: Directory
    photometric: int
    extra_samples: tuple[int, ...] = ()
    compression: int = Compression.DEFLATE
    subfile_type: int = 0
    is_planar: bool = False
    has_predictor: bool = True
    tile: tuple[int, ...] | None = None
    depth: int = 1
    packed_bits: int | None = None
    colormap: np.ndarray | None = None
    reduced_copies: int = 0
    more_descriptions: list[bytes] = field(default_factory=list)
    dtype: np.dtype | None = None
    variant: TiffVariant = field(default_factory=TiffVariant)
    has_one_directory: bool = False


def open_tiff(file: BinaryIO) -> Any:
    """Open a file with tifffile, from its start."""
    import tifffile

    file.seek(0)
    return tifffile.TiffFile(file, name="image.tif", is_ome=False)  # as OME, it would open the other files of a set


def every_page(tiff: Any) -> Iterator[Any]:
    """Yield every page, each followed by its reduced copies."""
    for page_or_frame in tiff.pages:
        page = page_or_frame.aspage()
        yield page
        yield from page.pages or ()


def variant_of(tiff: Any) -> TiffVariant:
    """Return how a file stores its directories."""
    return TiffVariant(byte_order=tiff.byteorder, is_bigtiff=tiff.is_bigtiff)


def name_of_code(code: int) -> str:
    """Return the name of a page's compression or photometric, or its number if tifffile knows no name."""
    return getattr(code, "name", str(code))


def resolution_of(page: Any) -> tuple[float, float] | None:
    """Return a page's pixels per inch, across and down, if it gives them in a unit."""
    for code in (X_RESOLUTION, Y_RESOLUTION):
        fraction = page.tags.valueof(code)
        if not (isinstance(fraction, tuple) and len(fraction) == 2 and all(fraction)):
            return None
    if page.resolutionunit not in (ResolutionUnit.INCH, ResolutionUnit.CENTIMETRE):
        return None
    return page.get_resolution(ResolutionUnit.INCH.value)
