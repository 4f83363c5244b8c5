"""PGM and PPM, binary and plain. Pillow would rescale by the file's maximum, and drop 16-bit colour to 8."""

import re
from typing import BinaryIO

import numpy as np

from .picture import Format, Picture, Size, from_pixels

_GAP = rb"(?:\s|#[^\r\n]*[\r\n])+"
_START = rb"(?:\xef\xbb\xbf)?P([2356])"  # an editor may put a byte-order mark before a plain file
_HEADER = re.compile(rb"\s*" + _START + (_GAP + rb"(\d+)") * 3 + rb"(?:#[^\r\n]*)?\s")


def _header(data: bytes, start: int = 0) -> tuple[tuple[int, int, int], int, bool, int]:
    """Return the shape, the maximum, whether the samples are text, and where they start."""
    found = _HEADER.match(data, start)
    if not found or not 0 < int(found[4]) < 65536:
        raise ValueError("its header is not a width, a height and a maximum up to 65535")
    kind, width, height, peak = map(int, found.groups())
    return (height, width, 3 if kind in (3, 6) else 1), peak, kind < 5, found.end()


def _measure(file: BinaryIO) -> Size:
    (height, width, channels), peak, plain, _ = _header(file.read(1 << 16))
    return Size(height * width, height * width * channels * (24 if plain else 1 + (peak > 255)))


def _read(file: BinaryIO) -> list[Picture]:
    data, start = file.read(), 0
    pictures: list[Picture] = []
    while not pictures or _HEADER.match(data, start):
        shape, peak, plain, start = _header(data, start)
        dtype, count = np.dtype(">u2" if peak > 255 else "u1"), shape[0] * shape[1] * shape[2]
        if plain:
            values = np.array(re.sub(rb"#[^\r\n]*", b"", data[start:]).rstrip(b"\x1a").split(), np.int64)
            start = len(data)
        else:
            # A header that ends in CR LF has one byte more than the format allows.
            start += data[start - 1 : start + 1] == b"\r\n" and len(data) - start == count * dtype.itemsize + 1
            values = np.frombuffer(data, dtype, min(count, (len(data) - start) // dtype.itemsize), start)
            start += values.nbytes
        if len(values) != count or values.min() < 0 or values.max() > peak:
            raise ValueError(
                f"it should hold {count} values from 0 to {peak}, and has {len(values)} up to {values.max(initial=0)}"
            )
        pictures.append(
            from_pixels(values.astype(dtype.newbyteorder("=")).reshape(shape), peak=peak, own={"plain": plain})
        )
    return pictures


def _write(file: BinaryIO, pictures: list[Picture]) -> None:
    for picture in pictures:
        pixels, plain = picture.samples[0], picture.own.get("plain")
        height, width, channels = pixels.shape
        kind = (2 if plain else 5) + (channels == 3)
        file.write(b"P%d\n%d %d\n%d\n" % (kind, width, height, picture.peak or np.iinfo(pixels.dtype).max))
        if plain:
            np.savetxt(file, pixels.reshape(-1, channels), "%d")
        else:
            file.write(pixels.astype(pixels.dtype.newbyteorder(">")).tobytes())


PNM = Format(
    "pnm", (".pnm", ".pgm", ".ppm"), _START + _GAP + rb"(\d|#|$)|" + _START + rb"\s+#", _measure, _read, _write,
    ("uint8", "uint16"), alpha=False,
)  # fmt: skip
