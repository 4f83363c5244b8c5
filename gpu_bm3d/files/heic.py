"""HEIC, through pillow-heif."""

from typing import Any, BinaryIO

import numpy as np

from . import cicp, pillow
from .errors import ANIMATION, FileError
from .file_format import LOSSY_QUALITY, Format, Requirement, Size
from .heif.inventory import list_heif
from .heif.reading import has_items
from .picture import Picture, from_pixels

# The keys of an image's `info` that pillow-heif writes again.
_CARRIED_INFO = (
    "nclx_profile",
    "metadata",
    "primary",
    "bit_depth",
    "thumbnails",  # only their sizes, from which it makes new ones
    "pixel_aspect_ratio",
    "content_light_level",
    "mastering_display_colour_volume",
    "ambient_viewing_environment",
)
_MAJOR_BRAND = slice(8, 12)  # in the file
_SEQUENCE_BRANDS = (b"hevc", b"hevx", b"msf1")
_MAX_BYTES_PER_PIXEL = 8  # RGBA of 16 bits
_LOSSLESS_QUALITY = -1  # as pillow-heif takes it


def _open(file: BinaryIO) -> Any:
    import pillow_heif

    major_brand = file.read(_MAJOR_BRAND.stop)[_MAJOR_BRAND]
    if major_brand in _SEQUENCE_BRANDS and not has_items(file):
        raise FileError(ANIMATION)
    file.seek(0)
    return pillow_heif.open_heif(file, convert_hdr_to_8bit=False)


def _measure(file: BinaryIO) -> Size:
    pixels = 0
    for image in _open(file):
        width, height = image.size
        pixels += width * height
    return Size(pixels=pixels, bytes=_MAX_BYTES_PER_PIXEL * pixels)


def _to_picture(image: Any) -> Picture:
    import pillow_heif

    pixels = np.array(image)
    info = image.info
    pillow_heif.set_orientation(info)  # resets it, since the decoder has turned the pixels
    own = {key: info[key] for key in _CARRIED_INFO if info.get(key)}
    matrix = own.get("nclx_profile", {}).get("matrix_coefficients")
    return from_pixels(
        pixels,
        lossless=matrix == cicp.IDENTITY_MATRIX,
        premultiplied=image.premultiplied_alpha,
        own=own,
        **pillow.metadata_of(image),
    )


def _read(file: BinaryIO) -> list[Picture]:
    return [_to_picture(image) for image in _open(file)]


def _mode(picture: Picture) -> str:
    """Return pillow-heif's name for a picture's channels and depth."""
    mode = pillow.MODES_BY_CHANNELS[picture.channels]
    if picture.premultiplied:
        mode = mode.replace("A", "a")
    if picture.samples.itemsize > 1:
        mode += ";16"
    return mode


def _write(file: BinaryIO, pictures: list[Picture]) -> None:
    import pillow_heif

    container = pillow_heif.HeifFile()
    for picture in pictures:
        pixels = picture.samples[0]
        height, width, _ = pixels.shape
        image = container.add_frombytes(_mode(picture), (width, height), pixels.tobytes())
        image.info.update(picture.own)
        image.info.update(pillow.info_of(picture))
    if all(picture.lossless for picture in pictures):
        options = {"quality": _LOSSLESS_QUALITY, "matrix_coefficients": cicp.IDENTITY_MATRIX}
    else:
        options = {"quality": LOSSY_QUALITY}
    container.save(file, chroma=444, save_nclx_profile=True, **options)


HEIC = Format(
    name="heic",
    suffixes=(".heic", ".heif", ".hif"),
    signature=b"....ftyp(?:hei[cxms]|hev[cx]|m[is]f1)",
    measure=_measure,
    read=_read,
    write=_write,
    inventory=list_heif,
    dtypes=("uint8",),
    stacks=True,
    keeps=("icc", "exif", "xmp"),
    needs=Requirement(module="pillow_heif", extra="raw"),
)
