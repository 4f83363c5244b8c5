"""Read a TIFF: check that it is complete, and make a picture of each page."""

import math
import struct
from typing import Any, BinaryIO

from ..errors import HOLDS_COMPLEX, DamageError, FileError
from ..file_format import Size
from ..picture import Picture
from .codes import Photometric
from .decoding import Decoder
from .descriptions import stack_axes
from .pages import every_page, name_of_code, open_tiff
from .pictures import picture_of


def measure(file: BinaryIO) -> Size:
    """Return a file's size, from its directories."""
    with open_tiff(file) as tiff:
        stack = _contiguous_stack(tiff)
        if stack is not None:
            return _size_of(stack.keyframe, count=stack.size // stack.keyframe.size)
        sizes = [_size_of(page) for page in every_page(tiff)]
    return Size(pixels=sum(size.pixels for size in sizes), bytes=sum(size.bytes for size in sizes))


def read(file: BinaryIO) -> list[Picture]:
    """Return a picture for each page, or one for a stack whose images must stay back to back."""
    with open_tiff(file) as tiff:
        stack = _contiguous_stack(tiff)
        _check_complete(tiff, stack)
        decoder = Decoder(tiff)
        pages = every_page(tiff) if stack is None else [stack.keyframe]
        pictures = []
        for page in pages:
            _check_supported(page)
            pictures.append(picture_of(file, page, decoder.decode(page, stack)))
        axes = stack_axes(tiff)

    is_stack = math.prod(axis.length for axis in axes) > 1
    for picture in pictures:
        picture.axes = axes if is_stack else ()
        picture.no_data = picture.no_data or pictures[0].no_data  # reduced copies do not repeat the tag
    return pictures


def _size_of(page: Any, count: int = 1) -> Size:
    """Return the size of `count` pages like this one."""
    growth = 3 if page.photometric == Photometric.PALETTE else 1  # each index may become RGB
    return Size(pixels=count * page.size // page.samplesperpixel, bytes=count * page.nbytes * growth)


def _contiguous_stack(tiff: Any) -> Any:
    """Return tifffile's series if the file's images must stay back to back, and otherwise None.

    They must if there are more of them than of directories, and for ImageJ, which reads only the first directory.
    """
    if not tiff.pages:
        raise DamageError("it ends before its first image")
    if not tiff.is_imagej and len(tiff.pages) > 1:
        return None
    series = tiff.series[0]
    samples_in_pages = tiff.pages[0].size * len(tiff.pages)
    if series.size > samples_in_pages or (tiff.is_imagej and series.size == samples_in_pages):
        return series
    return None


def _check_complete(tiff: Any, stack: Any) -> None:
    """Raise if the file is cut off. tifffile would only log that, and give what is there."""
    handle = tiff.filehandle
    handle.seek(tiff.pages.next_page_offset)
    (unread_directory,) = struct.unpack(tiff.tiff.offsetformat, handle.read(tiff.tiff.offsetsize))

    end_of_pixels = max(_end_of_pixels(page) for page in every_page(tiff))

    first_page = tiff.pages[0]
    images = len(tiff.pages) if stack is None else stack.size // first_page.size
    promised_by_imagej = (tiff.imagej_metadata or {}).get("images", 0)  # which may count each channel
    if unread_directory or end_of_pixels > handle.size or promised_by_imagej > images * first_page.samplesperpixel:
        raise DamageError("it ends before its last image")


def _end_of_pixels(page: Any) -> int:
    """Return the offset in the file at which a page's last strip or tile ends."""
    if not 0 < len(page.dataoffsets) == len(page.databytecounts):
        raise DamageError("one of its pages does not say where its pixels are")
    return max(start + length for start, length in zip(page.dataoffsets, page.databytecounts, strict=True))


def _check_supported(page: Any) -> None:
    if page.photometric in (Photometric.CFA, Photometric.LINEAR_RAW):
        raise FileError("it holds a camera's raw data; if it is a raw file, give it its own suffix, such as .dng")
    if page.photometric > Photometric.ITULAB:
        raise FileError(f"its colour model, {name_of_code(page.photometric)}, is not read; convert it to grey or RGB")
    if page.dtype is None:
        raise FileError(f"its samples, of {page.bitspersample} bits, are of a type that is not read; save it as floats")
    if page.dtype.kind == "c":
        raise FileError(HOLDS_COMPLEX)
