"""The boxes that JPEG 2000, JPEG XL, AVIF, HEIC and MP4 files are made of."""

import io
import struct
from collections.abc import Iterable, Iterator
from typing import BinaryIO, NamedTuple

from .errors import DamageError

PADDING = (b"free", b"skip", b"wide")
_HEAD = struct.Struct(">I4s")
_LONG, _TO_THE_END = 1, 0  # in place of a length


class Box(NamedTuple):
    """A box's type, and where its body lies."""

    kind: bytes
    start: int
    end: int

    def read(self, file: BinaryIO, most: int | None = None) -> bytes:
        """Return the body, or the start of it."""
        file.seek(self.start)
        return file.read(min(self.end - self.start, most or self.end))


def walk(file: BinaryIO, start: int = 0, end: int | None = None) -> Iterator[Box]:
    """Yield the boxes in a file or a part of it, without reading their bodies."""
    end = file.seek(0, io.SEEK_END) if end is None else end
    while start + _HEAD.size <= end:
        file.seek(start)
        length, kind = _HEAD.unpack(file.read(_HEAD.size))
        if length == _LONG:
            length = int.from_bytes(file.read(8))
        elif length == _TO_THE_END:
            length = end - start
        if not file.tell() <= start + length <= end:
            raise DamageError("it ends inside a box")
        yield Box(kind, file.tell(), start + length)
        start += length


def split(data: bytes) -> list[tuple[bytes, bytes]]:
    """Return each box's type and body."""
    return [(box.kind, data[box.start : box.end]) for box in walk(io.BytesIO(data))]


def pack(kind: bytes, body: bytes) -> bytes:
    """Return one box."""
    if len(body) < 2**31:
        return _HEAD.pack(len(body) + _HEAD.size, kind) + body
    return _HEAD.pack(_LONG, kind) + (len(body) + 2 * _HEAD.size).to_bytes(8) + body


def join(boxes: Iterable[tuple[bytes, bytes]]) -> bytes:
    """Undo `split`."""
    return b"".join(pack(kind, body) for kind, body in boxes)
