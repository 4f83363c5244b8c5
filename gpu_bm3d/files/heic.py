"""HEIC, through pillow-heif."""

from typing import Any, BinaryIO

import numpy as np

from . import exif, heif, pillow
from .errors import ANIMATION, FileError
from .file_format import LOSSY_QUALITY, Format, Requirement, Size
from .picture import Picture, from_pixels

# What pillow-heif writes again. It makes thumbnails anew, from their sizes.
_CARRIED = (
    *("nclx_profile", "metadata", "primary", "bit_depth", "thumbnails", "pixel_aspect_ratio"),
    *("content_light_level", "mastering_display_colour_volume", "ambient_viewing_environment"),
)
_SEQUENCES = (b"hevc", b"hevx", b"msf1")


def _open(file: BinaryIO) -> Any:
    import pillow_heif

    if file.read(12)[8:] in _SEQUENCES and not heif.has_items(file):
        raise FileError(ANIMATION)
    file.seek(0)
    return pillow_heif.open_heif(file, convert_hdr_to_8bit=False)


def _measure(file: BinaryIO) -> Size:
    pixels = sum(image.size[0] * image.size[1] for image in _open(file))
    return Size(pixels, 8 * pixels)


def _read(file: BinaryIO) -> list[Picture]:
    import pillow_heif

    pictures = []
    for image in _open(file):
        pixels, info = np.array(image), image.info
        pillow_heif.set_orientation(info)  # the decoder has turned the pixels already
        own = {name: info[name] for name in _CARRIED if info.get(name)}
        lossless = own.get("nclx_profile", {}).get("matrix_coefficients") == 0
        picture = from_pixels(
            pixels, lossless=lossless, premultiplied=image.premultiplied_alpha, own=own, **pillow.metadata_of(image)
        )
        pictures.append(picture)
    return pictures


def _write(file: BinaryIO, pictures: list[Picture]) -> None:
    import pillow_heif

    container = pillow_heif.HeifFile()
    for picture in pictures:
        pixels = np.ascontiguousarray(picture.samples[0])
        mode = ("L", "LA", "RGB", "RGBA")[pixels.shape[2] - 1].replace("A", "a" if picture.premultiplied else "A")
        mode = f"{mode};16" if pixels.itemsize > 1 else mode
        image = container.add_frombytes(mode, pixels.shape[1::-1], pixels.tobytes())
        shared = {"icc_profile": picture.icc, "exif": picture.exif and exif.HEADER + picture.exif, "xmp": picture.xmp}
        image.info.update(picture.own | {name: value for name, value in shared.items() if value})
    exact = (
        {"quality": -1, "matrix_coefficients": 0}
        if all(each.lossless for each in pictures)
        else {"quality": LOSSY_QUALITY}
    )
    container.save(file, chroma=444, save_nclx_profile=True, **exact)


HEIC = Format(
    name="heic",
    suffixes=(".heic", ".heif", ".hif"),
    signature=b"....ftyp(?:hei[cxms]|hev[cx]|m[is]f1)",
    measure=_measure,
    read=_read,
    write=_write,
    inventory=heif.inventory,
    dtypes=("uint8",),
    stacks=True,
    keeps=("icc", "exif", "xmp"),
    needs=Requirement(module="pillow_heif", extra="raw"),
)
