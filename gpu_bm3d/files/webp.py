"""WebP, through Pillow."""

from functools import partial
from typing import BinaryIO

from . import pillow
from .picture import ANIMATION, QUALITY, FileError, Format, Picture


def _is_lossless(file: BinaryIO) -> bool:
    file.seek(12)
    while ((header := file.read(8)) and header[:3] != b"VP8") or header[:4] == b"VP8X":
        file.seek((int.from_bytes(header[4:], "little") + 1) // 2 * 2, 1)
    return header[:4] == b"VP8L"


def _read(file: BinaryIO) -> list[Picture]:
    lossless, image = _is_lossless(file), pillow.open_as("WebP", file)
    if image.is_animated:
        raise FileError(ANIMATION)
    return [pillow.to_picture(image, lossless)]


def _write(file: BinaryIO, pictures: list[Picture]) -> None:
    pillow.save("WEBP", file, pictures[0], quality=QUALITY, lossless=pictures[0].lossless, exact=True)


WEBP = Format(
    "webp", (".webp",), b"RIFF....WEBP", partial(pillow.measure_as, "WebP"), _read, _write, ("uint8",),
    keeps=("icc", "exif", "xmp"),
)  # fmt: skip
