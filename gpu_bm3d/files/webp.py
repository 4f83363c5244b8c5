"""WebP, through Pillow."""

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

_CHUNK_NAMES = {b"VP8L": LOSSLESS, b"ICCP": PROFILE, b"XMP ": XMP}
_STRUCTURE = (b"VP8X", b"VP8 ", b"ALPH")
_PROFILE_SPACE = slice(16, 20)  # the bytes of an ICC profile that name its colour space


def _end(file: BinaryIO) -> int:
    file.seek(4)
    return 8 + int.from_bytes(file.read(4), "little")


def _chunks(file: BinaryIO) -> Iterator[tuple[bytes, int]]:
    """Yield each chunk's type and length, with the file at its body."""
    start, end = 12, _end(file)
    while start + 8 <= end:
        file.seek(start)
        kind, length = struct.unpack("<4sI", file.read(8))
        yield kind, length
        start += 8 + length + length % 2


def _inventory(file: BinaryIO) -> Inventory:
    found = Inventory()
    beyond = file.seek(0, io.SEEK_END) - _end(file)
    if beyond < 0:
        raise DamageError("it is shorter than its header says")
    for kind, length in _chunks(file):
        if kind == b"EXIF":
            exif.list_block(found, file.read(length))
        elif kind not in _STRUCTURE:
            found.add(_CHUNK_NAMES.get(kind, f"{name_of(kind)} chunk"))
    if beyond > 1:
        found.add(TRAILER)
    return found


def _read(file: BinaryIO) -> list[Picture]:
    image = pillow.open_as("WebP", file)
    if image.is_animated:
        raise FileError(ANIMATION)
    lossless = any(kind == b"VP8L" for kind, _ in _chunks(file))
    return [pillow.to_picture(image, lossless)]


def _write(file: BinaryIO, pictures: list[Picture]) -> None:
    (picture,) = pictures
    if picture.model == "grey":
        picture.notes.append("its grey is stored as RGB, since WebP has no grey")
    if picture.icc and picture.icc[_PROFILE_SPACE] == b"GRAY":  # which cannot describe RGB
        picture = replace(picture, icc=None)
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
    longest_side=16383,
)
