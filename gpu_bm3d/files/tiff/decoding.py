"""Decode a page's samples: with tifffile, or with libtiff where tifffile falls short."""

import struct
from typing import Any

import numpy as np

from ..errors import DamageError, FileError
from ..exif import ORIENTATION, UPRIGHT
from ..ycbcr import BT601_WEIGHTS, to_rgb
from .codes import (
    FAX_COMPRESSIONS,
    JPEG_COMPRESSIONS,
    REFERENCE_BLACK_WHITE,
    YCBCR_COEFFICIENTS,
    Compression,
    Photometric,
)
from .pages import name_of_code

# The orientations for which libtiff's RGBA reader flips an image. It never swaps the axes.
_ROWS_FLIPPED_BY_LIBTIFF = (3, 4, 7, 8)
_COLUMNS_FLIPPED_BY_LIBTIFF = (2, 3, 6, 7)


class Decoder:
    """Decodes the pages of one file, which tifffile has opened as `tiff`."""

    def __init__(self, tiff: Any) -> None:
        self._tiff = tiff
        self._file_bytes = bytearray()  # read when libtiff is first needed

    def decode(self, page: Any, stack: Any = None) -> np.ndarray:
        """Return a page's samples as ``(images, height, width, channels)``, with YCbCr as RGB.

        With `stack`, a series of tifffile's whose first page is `page`, return all of that series.
        """
        _check_compression(page)
        separate_channels, depth, height, width, interleaved_channels = page.shaped
        jpeg_gives_rgb = page.compression in JPEG_COMPRESSIONS and separate_channels == 1 and interleaved_channels == 3
        is_ycbcr = page.photometric == Photometric.YCBCR and not jpeg_gives_rgb
        if is_ycbcr and page.subsampling not in (None, (1, 1)):
            return self._subsampled_as_rgb(page)[None]

        if page.compression in FAX_COMPRESSIONS:  # tifffile's decoder misreads a row that starts with empty runs
            data = self._by_libtiff(page).astype(bool)
        else:
            data = (page if stack is None else stack).asarray()
        if not data.size:
            raise DamageError("one of its pages has no pixels")
        data = data.reshape(-1, separate_channels, depth, height, width, interleaved_channels)
        samples = np.moveaxis(data, 1, -1).reshape(-1, height, width, separate_channels * interleaved_channels)
        return _ycbcr_to_rgb(page, samples) if is_ycbcr else samples

    def _by_libtiff(self, page: Any, **options: Any) -> np.ndarray:
        import imagecodecs

        if not self._file_bytes:
            self._tiff.filehandle.seek(0)
            self._file_bytes = bytearray(self._tiff.filehandle.read())
        # Point the header at this page, so that it is the first. The pointer's place in the header equals its size.
        header = self._tiff.tiff
        struct.pack_into(header.offsetformat, self._file_bytes, header.offsetsize, page.offset)
        return imagecodecs.tiff_decode(self._file_bytes, **options)

    def _subsampled_as_rgb(self, page: Any) -> np.ndarray:
        """Return ``(height, width, 3)`` in the order in which it is stored, since the Orientation tag is kept."""
        rgb = self._by_libtiff(page, asrgb=True)[..., :3]
        orientation = page.tags.valueof(ORIENTATION, UPRIGHT)
        if orientation in _ROWS_FLIPPED_BY_LIBTIFF:
            rgb = rgb[::-1]
        if orientation in _COLUMNS_FLIPPED_BY_LIBTIFF:
            rgb = rgb[:, ::-1]
        return rgb


def _check_compression(page: Any) -> None:
    import tifffile

    needs_no_decompressor = page.compression in (Compression.NONE, *FAX_COMPRESSIONS)
    if not needs_no_decompressor and page.compression not in tifffile.TIFF.DECOMPRESSORS:
        name = name_of_code(page.compression)
        raise FileError(f"its compression, {name}, has no decoder here; save it with LZW or deflate")


def _rationals(page: Any, code: int, default: tuple[float, ...]) -> np.ndarray:
    """Return the values of a tag of fractions, or `default` if it is missing or malformed."""
    numbers = np.array(page.tags.valueof(code, ()), float)
    numerators = numbers[::2]
    denominators = numbers[1::2]
    if len(numbers) != 2 * len(default) or not denominators.all():
        return np.array(default)
    return numerators / denominators


def _ycbcr_to_rgb(page: Any, samples: np.ndarray) -> np.ndarray:
    """Convert the first three channels, as section 21 of TIFF 6.0 says."""
    peak = 2**page.bitspersample - 1
    chroma_peak = peak // 2
    neutral = chroma_peak + 1
    full_range = (0, peak, neutral, peak, neutral, peak)
    zero_codes, peak_codes = _rationals(page, REFERENCE_BLACK_WHITE, full_range).reshape(3, 2).T
    gains = np.array([peak, chroma_peak, chroma_peak]) / (peak_codes - zero_codes)
    luma, cb, cr = np.moveaxis((samples[..., :3] - zero_codes) * gains, 3, 0)

    weights = _rationals(page, YCBCR_COEFFICIENTS, BT601_WEIGHTS)
    rgb = to_rgb(luma, cb, cr, weights).round().clip(0, peak).astype(samples.dtype)
    return np.concatenate([rgb, samples[..., 3:]], axis=3)
