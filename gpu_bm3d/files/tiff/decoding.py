"""A page's samples, by whichever decoder is right for it."""

import struct
from typing import Any

import numpy as np

from ..errors import DamageError, FileError
from .pages import YCBCR

_FAX, _JPEG = (2, 3, 4), (6, 7, 33007, 34892)


class Decoder:
    """Decodes the pages of one file."""

    def __init__(self, tiff: Any) -> None:
        self.tiff, self._whole = tiff, bytearray()

    def _by_libtiff(self, page: Any, **options: Any) -> np.ndarray:
        import imagecodecs

        form, handle = self.tiff.tiff, self.tiff.filehandle
        if not self._whole:
            handle.seek(0)
            self._whole = bytearray(handle.read())
        struct.pack_into(form.offsetformat, self._whole, form.offsetsize, page.offset)  # which makes it the first
        return imagecodecs.tiff_decode(self._whole, **options)

    def decode(self, page: Any, source: Any) -> np.ndarray:
        """Return ``(images, height, width, samples)`` of a page, or of the series that it leads. YCbCr becomes RGB."""
        import tifffile

        if page.compression not in (*_FAX, 1) and page.compression not in tifffile.TIFF.DECOMPRESSORS:
            name = getattr(page.compression, "name", page.compression)
            raise FileError(f"its compression, {name}, has no decoder here; save it with LZW or deflate")
        separate, depth, height, width, together = page.shaped
        coded = page.photometric == YCBCR and not (page.compression in _JPEG and separate == 1 and together == 3)
        if coded and page.subsampling not in (None, (1, 1)):
            turn = page.tags.valueof(274, 1) - 1 & 3  # libtiff flips these, where tifffile leaves it to the viewer
            return self._by_libtiff(page, asrgb=True)[
                None, :: -1 if turn > 1 else 1, :: -1 if turn in (1, 2) else 1, :3
            ]
        # tifffile's own fax decoder misreads a row that starts with empty runs.
        data = self._by_libtiff(page).astype(bool) if page.compression in _FAX else source.asarray()
        if not data.size:
            raise DamageError("one of its pages has no pixels")
        samples = np.moveaxis(data.reshape(-1, separate, depth, height, width, together), 1, -1)
        samples = samples.reshape(-1, height, width, separate * together)
        return _to_rgb(page, samples) if coded else samples


def _fractions(page: Any, code: int, usual: list[float]) -> np.ndarray:
    values = np.array(page.tags.valueof(code, ()), float)
    return values[::2] / values[1::2] if len(values) == 2 * len(usual) and values[1::2].all() else np.array(usual)


def _to_rgb(page: Any, samples: np.ndarray) -> np.ndarray:
    top = 2**page.bitspersample - 1
    red, green, blue = _fractions(page, 529, [0.299, 0.587, 0.114])
    black, white = _fractions(page, 532, [0, top, *[top // 2 + 1, top] * 2]).reshape(3, 2).T
    y, cb, cr = np.moveaxis((samples[..., :3] - black) * (np.array([top, top // 2, top // 2]) / (white - black)), 3, 0)
    r, b = y + cr * (2 - 2 * red), y + cb * (2 - 2 * blue)
    rgb = np.stack([r, (y - red * r - blue * b) / green, b], axis=3).round().clip(0, top).astype(samples.dtype)
    return np.concatenate([rgb, samples[..., 3:]], axis=3)
