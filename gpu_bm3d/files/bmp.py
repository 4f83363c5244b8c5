"""BMP, through Pillow."""

import struct
from typing import BinaryIO

import numpy as np

from . import pillow
from .errors import FileError
from .file_format import Format, Size
from .inventory import COLOUR_SPACE, LOSSLESS, PROFILE, RESOLUTION, Inventory
from .picture import METRES_PER_INCH, Picture

_COMPRESSIONS = {1: "RLE", 2: "RLE", 4: "JPEG", 5: "PNG"}
_RESOLUTION_OFFSET = 38  # in the file
_MOST_PER_METRE = 2**31 - 1
_EMBEDDED = ("JPEG", "PNG")
_OLDEST, _WITH_COLOUR_SPACE = 12, 108  # lengths of headers
_PROFILES = (b"DEBM", b"KNIL")  # embedded or linked, spelt backwards


def _inventory(file: BinaryIO) -> Inventory:
    found = Inventory()
    found.add(LOSSLESS)
    file.seek(14)
    header = file.read(_WITH_COLOUR_SPACE)
    length = int.from_bytes(header[:4], "little")
    if length == _OLDEST:
        return found
    compression, across, down = struct.unpack_from("<16xI4xii", header)
    found.coding["compression"] = _COMPRESSIONS.get(compression, "none")
    if across > 0 and down > 0:
        found.add(RESOLUTION)
    space, endpoints = header[56:60], header[60:]
    if length >= _WITH_COLOUR_SPACE and space in _PROFILES:
        found.add(PROFILE)
    elif length >= _WITH_COLOUR_SPACE and not any(space) and any(endpoints):
        found.add(COLOUR_SPACE)
    return found


def _measure(file: BinaryIO) -> Size:
    if (compression := _inventory(file).coding.get("compression")) in _EMBEDDED:
        raise FileError(f"it is a BMP that wraps a {compression} file, which is not read; convert it to PNG")
    return pillow.measure_as("Bmp", file)


def _read(file: BinaryIO) -> list[Picture]:
    return [pillow.to_picture(pillow.open_as("Bmp", file), True)]


def _write(file: BinaryIO, pictures: list[Picture]) -> None:
    (picture,) = pictures
    if not picture.kept:
        pillow.save("BMP", file, picture)
        return
    import imagecodecs  # Pillow writes alpha with a header that says there is none

    pixels = picture.samples[0]
    pixels = np.ascontiguousarray(pixels if pixels.shape[2] == 4 else pixels[..., [0, 0, 0, 1]])
    if picture.model == "grey":
        picture.notes.append("its grey is stored as RGB, since BMP has no grey with alpha")
    data = bytearray(imagecodecs.bmp_encode(pixels))
    if picture.dpi:  # the encoder takes one resolution for both axes
        per_metre = (min(round(each / METRES_PER_INCH), _MOST_PER_METRE) for each in picture.dpi)
        struct.pack_into("<2i", data, _RESOLUTION_OFFSET, *per_metre)
    file.write(data)


BMP = Format(
    name="bmp",
    suffixes=(".bmp",),
    signature=rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\x00\x00\x00",
    measure=_measure,
    read=_read,
    write=_write,
    inventory=_inventory,
    dtypes=("uint8",),
    keeps=("dpi",),
)
