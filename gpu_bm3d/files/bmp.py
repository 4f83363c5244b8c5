"""BMP, through Pillow."""

import struct
from typing import BinaryIO

import numpy as np

from . import pillow, resolution
from .errors import FileError
from .file_format import Format, Size
from .inventory import COLOUR_SPACE, LOSSLESS, PROFILE, RESOLUTION, Inventory
from .picture import Picture

# A file header is followed by an info header, whose size tells its version.
_FILE_HEADER_SIZE = 14
_CORE_HEADER_SIZE = 12  # the oldest, which has none of the fields below
_V4_HEADER_SIZE = 108  # the first with a colour space

# Fields of the info header.
_HEADER_SIZE_FIELD = slice(0, 4)
_COMPRESSION_AND_RESOLUTION = struct.Struct("<16xI4xii")  # the compression, and pixels per metre across and down
_RESOLUTION_OFFSET = 24
_COLOUR_SPACE_FIELD = slice(56, 60)
_CALIBRATION_FIELDS = slice(60, _V4_HEADER_SIZE)  # the primaries and the gammas

_COMPRESSION_NAMES = {1: "RLE", 2: "RLE", 4: "JPEG", 5: "PNG"}
_WRAPPED_FORMATS = ("JPEG", "PNG")
_CALIBRATED_RGB = bytes(4)  # a colour space that the calibration fields give
_PROFILE_SPACES = (b"DEBM", b"KNIL")  # "MBED" and "LINK" in little-endian order: an embedded or a linked profile
_GREY_AND_ALPHA_AS_RGBA = [0, 0, 0, 1]  # the channel to take for each


def _inventory(file: BinaryIO) -> Inventory:
    found = Inventory()
    found.add(LOSSLESS)
    file.seek(_FILE_HEADER_SIZE)
    header = file.read(_V4_HEADER_SIZE)
    header_size = int.from_bytes(header[_HEADER_SIZE_FIELD], "little")
    if header_size == _CORE_HEADER_SIZE:
        return found

    compression, across, down = _COMPRESSION_AND_RESOLUTION.unpack_from(header)
    found.coding["compression"] = _COMPRESSION_NAMES.get(compression, "none")
    if across > 0 and down > 0:
        found.add(RESOLUTION)
    if header_size >= _V4_HEADER_SIZE:
        colour_space = header[_COLOUR_SPACE_FIELD]
        if colour_space in _PROFILE_SPACES:
            found.add(PROFILE)
        elif colour_space == _CALIBRATED_RGB and any(header[_CALIBRATION_FIELDS]):
            found.add(COLOUR_SPACE)
    return found


def _measure(file: BinaryIO) -> Size:
    compression = _inventory(file).coding.get("compression")
    if compression in _WRAPPED_FORMATS:
        raise FileError(f"it is a BMP that wraps a {compression} file, which is not read; convert it to PNG")
    return pillow.measure_as("Bmp", file)


def _read(file: BinaryIO) -> list[Picture]:
    return [pillow.to_picture(pillow.open_as("Bmp", file), lossless=True)]


def _write_with_alpha(file: BinaryIO, picture: Picture) -> None:
    """Write through imagecodecs, since Pillow writes alpha with a header that says there is none."""
    import imagecodecs

    pixels = picture.samples[0]
    if picture.model == "grey":
        pixels = pixels[..., _GREY_AND_ALPHA_AS_RGBA]
        picture.notes.append("its grey is stored as RGB, since BMP has no grey with alpha")
    data = bytearray(imagecodecs.bmp_encode(np.ascontiguousarray(pixels)))
    if picture.dpi:  # the encoder takes only one resolution for both axes
        across, down = resolution.to_pixels_per_metre(picture.dpi)
        struct.pack_into("<ii", data, _FILE_HEADER_SIZE + _RESOLUTION_OFFSET, across, down)
    file.write(data)


def _write(file: BinaryIO, pictures: list[Picture]) -> None:
    (picture,) = pictures
    if picture.kept:
        _write_with_alpha(file, picture)
    else:
        pillow.save("BMP", file, picture)


BMP = Format(
    name="bmp",
    suffixes=(".bmp",),
    signature=rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\x00\x00\x00",  # with the size of a known info header
    measure=_measure,
    read=_read,
    write=_write,
    inventory=_inventory,
    dtypes=("uint8",),
    keeps=("dpi",),
)
