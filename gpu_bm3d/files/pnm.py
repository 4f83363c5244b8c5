"""PGM and PPM, binary and plain. Pillow would rescale by the file's maximum, and drop 16-bit colour to 8."""

import io
import math
import re
from typing import BinaryIO

import numpy as np

from .errors import DamageError
from .file_format import Format, Size
from .inventory import LOSSLESS, TRAILER, Inventory
from .picture import Picture, from_pixels

_GAP = rb"(?:\s|#[^\r\n]*[\r\n])+"
_START = rb"(?:\xef\xbb\xbf)?P([2356])"  # an editor may put a byte-order mark before a plain file
_HEADER = re.compile(rb"\s*" + _START + (_GAP + rb"(\d{1,18})") * 3 + rb"(?:#[^\r\n]*)?\s")
_LONGEST_HEADER = 1 << 16


def _header(data: bytes, start: int = 0) -> tuple[tuple[int, int, int], int, bool, int]:
    """Return the shape, the maximum, whether the samples are text, and where they start."""
    found = _HEADER.match(data, start)
    if not found or not 0 < int(found[4]) < 65536 or not (int(found[2]) and int(found[3])):
        raise DamageError("its header is not a width, a height and a maximum up to 65535")
    kind, width, height, peak = map(int, found.groups())
    return (height, width, 3 if kind in (3, 6) else 1), peak, kind < 5, found.end()


def _measure(file: BinaryIO) -> Size:
    (height, width, channels), peak, plain, _ = _header(file.read(_LONGEST_HEADER))
    return Size(height * width, height * width * channels * (24 if plain else 1 + (peak > 255)))


def _inventory(file: BinaryIO) -> Inventory:
    found = Inventory()
    found.add(LOSSLESS)
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    while _HEADER.match(data := file.read(_LONGEST_HEADER)):
        shape, peak, plain, start = _header(data)
        if b"#" in (data + file.read() if plain else data[:start]):
            found.add("comments")
        if plain:
            return found
        file.seek(min(size, file.tell() - len(data) + start + math.prod(shape) * _dtype(peak).itemsize))
    if len(data.strip()) > 1:  # one byte is left over if the header ends in CR LF
        found.add(TRAILER)
    return found


def _dtype(peak: int) -> np.dtype:
    return np.dtype(">u2" if peak > 255 else "u1")


def _plain_values(text: bytes) -> np.ndarray:
    words = re.sub(rb"#[^\r\n]*", b"", text).rstrip(b"\x1a").split()
    try:
        return np.array(words, np.int64)
    except (ValueError, OverflowError) as error:
        raise DamageError(f"its values are not all integers: {error}") from error


def _read(file: BinaryIO) -> list[Picture]:
    data, start = file.read(), 0
    pictures: list[Picture] = []
    while not pictures or _HEADER.match(data, start):
        shape, peak, plain, start = _header(data, start)
        dtype = _dtype(peak)
        count = math.prod(shape)
        if plain:
            values = _plain_values(data[start:])
            start = len(data)
        else:
            # A header that ends in CR LF has one byte more than the format allows.
            start += data[start - 1 : start + 1] == b"\r\n" and len(data) - start == count * dtype.itemsize + 1
            values = np.frombuffer(data, dtype, min(count, (len(data) - start) // dtype.itemsize), start)
            start += values.nbytes
        if len(values) != count or values.min() < 0 or values.max() > peak:
            raise DamageError(
                f"it should hold {count} values from 0 to {peak}, and has {len(values)} up to {values.max(initial=0)}"
            )
        pictures.append(
            from_pixels(values.astype(dtype.newbyteorder("=")).reshape(shape), max_sample=peak, own={"plain": plain})
        )
    return pictures


def _write(file: BinaryIO, pictures: list[Picture]) -> None:
    for picture in pictures:
        pixels, plain = picture.samples[0], picture.own.get("plain")
        height, width, channels = pixels.shape
        kind = (2 if plain else 5) + (channels == 3)
        file.write(b"P%d\n%d %d\n%d\n" % (kind, width, height, picture.max_sample or np.iinfo(pixels.dtype).max))
        if plain:
            np.savetxt(file, pixels.reshape(-1, channels), "%d")
        else:
            file.write(pixels.astype(pixels.dtype.newbyteorder(">")).tobytes())


PNM = Format(
    name="pnm",
    suffixes=(".pnm", ".pgm", ".ppm"),
    signature=_START + _GAP + rb"(\d|#|$)|" + _START + rb"\s+#",
    measure=_measure,
    read=_read,
    write=_write,
    inventory=_inventory,
    dtypes=("uint8", "uint16"),
    alpha=False,
)
