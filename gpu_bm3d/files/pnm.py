"""PGM and PPM, binary and plain (as text). Pillow would rescale by the file's maximum, and drop 16-bit colour to 8."""

import io
import math
import re
from typing import BinaryIO, NamedTuple

import numpy as np

from .errors import DamageError
from .file_format import Format, Size
from .inventory import LOSSLESS, TRAILER, Inventory
from .picture import Picture, from_pixels

# The digit after the "P" with which a file starts, by its count of channels.
_PLAIN_KINDS = {1: 2, 3: 3}
_BINARY_KINDS = {1: 5, 3: 6}

# Patterns for the parts of a header.
_MAGIC = rb"(?:\xef\xbb\xbf)?P([2356])"  # an editor may put a byte-order mark before a plain file
_COMMENT = rb"#[^\r\n]*"
_GAP = rb"(?:\s|" + _COMMENT + rb"[\r\n])+"
_FIELD = _GAP + rb"(\d{1,18})"
_HEADER = re.compile(rb"\s*" + _MAGIC + _FIELD + _FIELD + _FIELD + rb"(?:" + _COMMENT + rb")?\s")

_MAX_HEADER_BYTES = 1 << 16  # with its comments
_MAX_PEAK = 65535
_MAX_ONE_BYTE_PEAK = 255
_BYTES_PER_PLAIN_SAMPLE = 24  # an allowance for the memory that parsing text takes
_DOS_END_OF_FILE = b"\x1a"


class _PnmHeader(NamedTuple):
    shape: tuple[int, int, int]  # height, width, channels
    peak: int
    is_plain: bool
    end: int  # the offset of the first sample

    @property
    def sample_count(self) -> int:
        return math.prod(self.shape)

    @property
    def dtype(self) -> np.dtype:
        """The type of the samples in a binary file."""
        return np.dtype(">u2" if self.peak > _MAX_ONE_BYTE_PEAK else "u1")

    @property
    def binary_size(self) -> int:
        """The bytes that the samples take in a binary file."""
        return self.sample_count * self.dtype.itemsize


def _read_header(data: bytes, start: int = 0) -> _PnmHeader:
    match = _HEADER.match(data, start)
    if match:
        kind, width, height, peak = map(int, match.groups())
        if width and height and 0 < peak <= _MAX_PEAK:
            channels = 3 if kind in (_PLAIN_KINDS[3], _BINARY_KINDS[3]) else 1
            is_plain = kind in _PLAIN_KINDS.values()
            return _PnmHeader(shape=(height, width, channels), peak=peak, is_plain=is_plain, end=match.end())
    raise DamageError(f"its header is not a width, a height and a maximum up to {_MAX_PEAK}")


def _measure(file: BinaryIO) -> Size:
    header = _read_header(file.read(_MAX_HEADER_BYTES))
    height, width, _ = header.shape
    memory = _BYTES_PER_PLAIN_SAMPLE * header.sample_count if header.is_plain else header.binary_size
    return Size(pixels=height * width, bytes=memory)


def _inventory(file: BinaryIO) -> Inventory:
    found = Inventory()
    found.add(LOSSLESS)
    file_size = file.seek(0, io.SEEK_END)
    start = 0
    while True:  # a binary file may hold one image after another
        file.seek(start)
        data = file.read(_MAX_HEADER_BYTES)
        if not _HEADER.match(data):
            break
        header = _read_header(data)
        text = data + file.read() if header.is_plain else data[: header.end]
        if b"#" in text:
            found.add("comments")
        if header.is_plain:
            return found
        start = min(file_size, start + header.end + header.binary_size)
    if len(data.strip()) > 1:  # one byte is left over if the header ends in CR LF
        found.add(TRAILER)
    return found


def _plain_values(data: bytes, header: _PnmHeader) -> tuple[np.ndarray, int]:
    """Return all the numbers after a header, and the offset of their end, which is the file's."""
    words = re.sub(_COMMENT, b"", data[header.end :]).rstrip(_DOS_END_OF_FILE).split()
    try:
        return np.array(words, np.int64), len(data)
    except (ValueError, OverflowError) as error:
        raise DamageError(f"its values are not all integers: {error}") from error


def _binary_values(data: bytes, header: _PnmHeader) -> tuple[np.ndarray, int]:
    """Return the samples after a header, as far as the file has them, and the offset of their end."""
    start = header.end
    # The format ends a header with one byte. An LF after a CR is a sample, unless the file has just one byte too many.
    if data[start - 1 : start + 1] == b"\r\n" and len(data) - start == header.binary_size + 1:
        start += 1
    available = (len(data) - start) // header.dtype.itemsize
    values = np.frombuffer(data, header.dtype, count=min(header.sample_count, available), offset=start)
    return values, start + values.nbytes


def _to_picture(values: np.ndarray, header: _PnmHeader) -> Picture:
    if len(values) != header.sample_count or values.min() < 0 or values.max() > header.peak:
        raise DamageError(
            f"it should hold {header.sample_count} values from 0 to {header.peak}, "
            f"and has {len(values)} up to {values.max(initial=0)}"
        )
    pixels = values.astype(header.dtype.newbyteorder("=")).reshape(header.shape)
    return from_pixels(pixels, max_sample=header.peak, own={"plain": header.is_plain})


def _read(file: BinaryIO) -> list[Picture]:
    data = file.read()
    pictures = []
    start = 0
    while True:
        header = _read_header(data, start)
        read_values = _plain_values if header.is_plain else _binary_values
        values, start = read_values(data, header)
        pictures.append(_to_picture(values, header))
        if not _HEADER.match(data, start):
            return pictures


def _write(file: BinaryIO, pictures: list[Picture]) -> None:
    for picture in pictures:
        pixels = picture.samples[0]
        height, width, channels = pixels.shape
        is_plain = picture.own.get("plain")
        kinds = _PLAIN_KINDS if is_plain else _BINARY_KINDS
        peak = picture.max_sample or np.iinfo(pixels.dtype).max
        file.write(b"P%d\n%d %d\n%d\n" % (kinds[channels], width, height, peak))
        if is_plain:
            np.savetxt(file, pixels.reshape(-1, channels), "%d")
        else:
            file.write(pixels.astype(pixels.dtype.newbyteorder(">")).tobytes())


PNM = Format(
    name="pnm",
    suffixes=(".pnm", ".pgm", ".ppm"),
    # A comment may run on past the bytes by which a file is identified.
    signature=_MAGIC + _GAP + rb"(\d|#|$)|" + _MAGIC + rb"\s+#",
    measure=_measure,
    read=_read,
    write=_write,
    inventory=_inventory,
    dtypes=("uint8", "uint16"),
    alpha=False,
)
