"""HEIC, through pillow-heif."""

from typing import Any, BinaryIO

import numpy as np

from . import exif, pillow
from .picture import QUALITY, Format, Picture, Size, from_pixels


def _open(file: BinaryIO) -> Any:
    import pillow_heif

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
        own = {name: info[name] for name in ("nclx_profile", "metadata", "primary", "bit_depth") if info.get(name)}
        lossless = own.get("nclx_profile", {}).get("matrix_coefficients") == 0
        picture = from_pixels(
            pixels, lossless=lossless, premultiplied=image.premultiplied_alpha, own=own, **pillow.metadata_of(image)
        )
        if own.get("nclx_profile", {}).get("color_primaries", 1) > 2 and not picture.icc:
            picture.own_names.append("colour space")
        if info.get("depth_images") or info.get("aux"):
            picture.notes.append("its depth maps, gain maps and mattes are not kept")
        pictures.append(picture)
    return pictures


def _write(file: BinaryIO, pictures: list[Picture]) -> None:
    import pillow_heif

    heif = pillow_heif.HeifFile()
    for picture in pictures:
        pixels = np.ascontiguousarray(picture.samples[0])
        mode = ("L", "LA", "RGB", "RGBA")[pixels.shape[2] - 1].replace("A", "a" if picture.premultiplied else "A")
        image = heif.add_frombytes(mode + ";16" * (pixels.itemsize > 1), pixels.shape[1::-1], pixels.tobytes())
        shared = {"icc_profile": picture.icc, "exif": picture.exif and exif.HEADER + picture.exif, "xmp": picture.xmp}
        image.info.update(picture.own | {name: value for name, value in shared.items() if value})
    exact = (
        {"quality": -1, "matrix_coefficients": 0} if all(each.lossless for each in pictures) else {"quality": QUALITY}
    )
    heif.save(file, chroma=444, save_nclx_profile=True, **exact)


HEIC = Format(
    "heic", (".heic", ".heif", ".hif"), b"....ftyp(?:hei[cxms]|hev[cx]|m[is]f1)", _measure, _read, _write, ("uint8",),
    stacks=True, keeps=("icc", "exif", "xmp"), needs=("pillow_heif", "raw"),
)  # fmt: skip
