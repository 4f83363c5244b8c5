"""EXIF, between the block that most formats store and the tags of a TIFF file."""

import struct
import warnings
from typing import Any, BinaryIO

import numpy as np
from PIL import Image, TiffImagePlugin

ORIENTATION = 274
TEXT_TAGS = (271, 272, 305, 306, 315, 33432)  # make, model, software, date, artist, copyright
DIRECTORIES = (34665, 34853)  # the camera's settings, and GPS
_INTEROPERABILITY = 40965


def parse(block: bytes | None) -> dict[int, Any]:
    """Return the tags that describe the photograph. A directory is a dict."""
    exif = Image.Exif()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Pillow remarks on every oddity that cameras write
        exif.load(block or b"")
        return _described(exif)


def _described(exif: Image.Exif) -> dict[int, Any]:
    tags = {code: exif[code] for code in (ORIENTATION, *TEXT_TAGS) if code in exif}
    for code in DIRECTORIES:
        if code in exif and (directory := exif.get_ifd(code)):
            tags[code] = {key: value for key, value in directory.items() if key != _INTEROPERABILITY}
    return tags


def from_tiff(file: BinaryIO, offset: int) -> bytes:
    """Return the block for the TIFF page whose directory is at `offset`."""
    source, block = Image.Exif(), Image.Exif()
    file.seek(0)
    source.bigtiff = b"+" in file.read(4)
    file.seek(0)
    source.endian = "<" if file.read(2) == b"II" else ">"
    source.load_from_fp(file, offset)
    block.update(_described(source))
    return block.tobytes().removeprefix(b"Exif\0\0")


def attach(file: BinaryIO, page: Any, directories: dict[int, dict[int, Any]]) -> None:
    """Append directories to a written TIFF, and point a page at them.

    tifffile writes no such pointers, so the page must hold a spare tag whose code is one less than each.
    """
    form = page.parent.tiff
    file.seek(0)
    header = file.read(16 if form.is_bigtiff else 8)
    for code, tags in directories.items():
        directory = TiffImagePlugin.ImageFileDirectory_v2(header, group=code)
        directory.update(tags)
        file.write(b"\0" * (file.seek(0, 2) % 2))
        start = file.tell()
        file.write(directory.tobytes(start))
        spare = page.tags[code - 1]
        file.seek(spare.offset)
        file.write(struct.pack(f"{form.byteorder}H", code))
        file.seek(spare.valueoffset)
        file.write(struct.pack(form.offsetformat, start))


def upright(samples: np.ndarray, block: bytes | None) -> np.ndarray:
    """Turn ``(images, height, width, samples)`` as the orientation tag says that a viewer should."""
    orientation = parse(block).get(ORIENTATION, 1)
    samples = samples.swapaxes(1, 2) if orientation in (5, 6, 7, 8) else samples
    return samples[:, :: -1 if orientation in (3, 4, 7, 8) else 1, :: -1 if orientation in (2, 3, 6, 7) else 1]
