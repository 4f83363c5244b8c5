"""WebP, through Pillow. The file is a RIFF container: a header and a list of chunks."""

import io
import struct
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import BinaryIO

from . import exif, pillow
from .errors import ANIMATION, DamageError, FileError
from .file_format import LOSSY_QUALITY, Format
from .inventory import LOSSLESS, PROFILE, TRAILER, XMP, Inventory, name_of
from .picture import Picture

_CHUNK_HEAD = struct.Struct("<4sI")  # the type, and the length of the body. The whole file starts with one too
_FIRST_CHUNK_OFFSET = 12  # past that and "WEBP"

# Types of chunk.
_EXTENDED_HEADER = b"VP8X"
_LOSSY_PIXELS = b"VP8 "
_LOSSLESS_PIXELS = b"VP8L"
_ALPHA_PIXELS = b"ALPH"
_EXIF_CHUNK = b"EXIF"
_UNLISTED_CHUNKS = (_EXTENDED_HEADER, _LOSSY_PIXELS, _ALPHA_PIXELS)
_CHUNK_NAMES = {_LOSSLESS_PIXELS: LOSSLESS, b"ICCP": PROFILE, b"XMP ": XMP}

_ICC_COLOUR_SPACE = slice(16, 20)  # the field of an ICC profile's header


def _stated_end(file: BinaryIO) -> int:
    """Return the offset at which the file's header says that it ends."""
    file.seek(0)
    _, length = _CHUNK_HEAD.unpack(file.read(_CHUNK_HEAD.size))
    return _CHUNK_HEAD.size + length


def _chunks(file: BinaryIO) -> Iterator[tuple[bytes, int]]:
    """Yield each chunk's type and length, with the file at its body."""
    start = _FIRST_CHUNK_OFFSET
    end = _stated_end(file)
    while start + _CHUNK_HEAD.size <= end:
        file.seek(start)
        kind, length = _CHUNK_HEAD.unpack(file.read(_CHUNK_HEAD.size))
        yield kind, length
        start += _CHUNK_HEAD.size + length + length % 2  # a body is padded to an even length


def _inventory(file: BinaryIO) -> Inventory:
    found = Inventory()
    trailing_bytes = file.seek(0, io.SEEK_END) - _stated_end(file)
    if trailing_bytes < 0:
        raise DamageError("it is shorter than its header says")
    for kind, length in _chunks(file):
        if kind == _EXIF_CHUNK:
            exif.list_block(found, file.read(length))
        elif kind not in _UNLISTED_CHUNKS:
            found.add(_CHUNK_NAMES.get(kind, f"{name_of(kind)} chunk"))
    if trailing_bytes > 1:  # one may be padding
        found.add(TRAILER)
    return found


def _read(file: BinaryIO) -> list[Picture]:
    image = pillow.open_as("WebP", file)
    if image.is_animated:
        raise FileError(ANIMATION)
    lossless = any(kind == _LOSSLESS_PIXELS for kind, _ in _chunks(file))
    return [pillow.to_picture(image, lossless=lossless)]


def _write(file: BinaryIO, pictures: list[Picture]) -> None:
    (picture,) = pictures
    if picture.model == "grey":
        picture.notes.append("its grey is stored as RGB, since WebP has no grey")
    if picture.icc and picture.icc[_ICC_COLOUR_SPACE] == b"GRAY":  # which cannot describe RGB
        picture = replace(picture, icc=None)
    # Without `exact`, the encoder changes the colours of transparent pixels.
    pillow.save("WEBP", file, picture, quality=LOSSY_QUALITY, lossless=picture.lossless, exact=True)


WEBP = Format(
    name="webp",
    suffixes=(".webp",),
    signature=b"RIFF....WEBP",
    measure=partial(pillow.measure_as, "WebP"),
    read=_read,
    write=_write,
    inventory=_inventory,
    dtypes=("uint8",),
    keeps=("icc", "exif", "xmp"),
    longest_side=16383,  # the format gives a side 14 bits
)
