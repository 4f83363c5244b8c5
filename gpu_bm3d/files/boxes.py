"""The boxes that JPEG 2000, JPEG XL, AVIF, HEIC and MP4 files are made of (ISO/IEC 14496-12).

A box is a length, a type of four characters, and a body, which may be further boxes. All numbers are big-endian.
"""

import io
import struct
from collections.abc import Iterable, Iterator
from typing import BinaryIO, NamedTuple

from .errors import DamageError

# Types of box that several formats have.
FILE_TYPE = b"ftyp"
MEDIA_DATA = b"mdat"
MOVIE = b"moov"
COLOUR = b"colr"
CLEAN_APERTURE = b"clap"  # a crop
UUID = b"uuid"  # its body starts with 16 bytes that say what it holds
PADDING = (b"free", b"skip", b"wide")

XMP_UUID = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")

_HEAD = struct.Struct(">I4s")  # the length of the whole box, and its type
_RUNS_TO_THE_END = 0  # in place of a length
_HAS_LARGE_LENGTH = 1  # in place of a length, which then follows the type
_LARGE_LENGTH_SIZE = 8
_LARGE_BODY = 2**31  # bytes, from which a box is written with a large length


class Box(NamedTuple):
    """A box's type, and the offsets in a file at which its body starts and ends."""

    kind: bytes
    start: int
    end: int

    def read(self, file: BinaryIO, most: int | None = None) -> bytes:
        """Return the box's body, or its first `most` bytes."""
        length = self.end - self.start
        file.seek(self.start)
        return file.read(min(length, most) if most else length)


class LoadedBox(NamedTuple):
    """A box whose body is in memory."""

    kind: bytes
    body: bytes


def walk(file: BinaryIO, start: int = 0, end: int | None = None) -> Iterator[Box]:
    """Yield the boxes in a file, or between two offsets in it, without reading their bodies."""
    if end is None:
        end = file.seek(0, io.SEEK_END)
    while start + _HEAD.size <= end:
        file.seek(start)
        length, kind = _HEAD.unpack(file.read(_HEAD.size))
        if length == _HAS_LARGE_LENGTH:
            length = int.from_bytes(file.read(_LARGE_LENGTH_SIZE))
        elif length == _RUNS_TO_THE_END:
            length = end - start
        box = Box(kind=kind, start=file.tell(), end=start + length)
        if not box.start <= box.end <= end:
            raise DamageError("it ends inside a box")
        yield box
        start = box.end


def split(data: bytes) -> list[LoadedBox]:
    """Return the boxes that some bytes are made of."""
    return [LoadedBox(box.kind, data[box.start : box.end]) for box in walk(io.BytesIO(data))]


def pack(kind: bytes, body: bytes) -> bytes:
    """Return the bytes of one box."""
    length = _HEAD.size + len(body)
    if len(body) < _LARGE_BODY:
        return _HEAD.pack(length, kind) + body
    large_length = (length + _LARGE_LENGTH_SIZE).to_bytes(_LARGE_LENGTH_SIZE)
    return _HEAD.pack(_HAS_LARGE_LENGTH, kind) + large_length + body


def join(boxes: Iterable[tuple[bytes, bytes]]) -> bytes:
    """Return the bytes of several boxes, each given as its type and body."""
    return b"".join(pack(kind, body) for kind, body in boxes)
