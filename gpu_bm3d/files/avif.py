"""AVIF. Pillow has its metadata and only 8 bits; imagecodecs has every depth and no metadata."""

import re
import struct
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from . import exif, pillow
from .picture import ANIMATION, QUALITY, SHARED_METADATA, FileError, Format, Picture, from_pixels

_SRGB = 1, 13  # primaries and transfer; 2 is unknown


def _read(file: BinaryIO) -> list[Picture]:
    import imagecodecs

    image = pillow.open_as("Avif", file)
    if image.is_animated:
        raise FileError(ANIMATION)
    file.seek(0)
    data = file.read()
    colour, coding = (re.search(pattern, data[: 1 << 20], re.DOTALL) for pattern in (b"colrnclx(.{6})", b"av1C..(.)"))
    *space, matrix = struct.unpack(">3H", colour[1]) if colour else (*_SRGB, 6)
    bits = {2: 10, 3: 12}.get(coding[1][0] >> 5 & 3, 8) if coding else 8
    picture = from_pixels(imagecodecs.avif_decode(data), **pillow.metadata_of(image))
    picture.peak, picture.lossless = 2**bits - 1 if bits > 8 else None, matrix == 0 or picture.model == "grey"
    if any(each not in (2, usual) for each, usual in zip(space, _SRGB, strict=True)) and not picture.icc:
        picture.own["space"], picture.own_names = space, ["colour space"]
    if b"tmap" in data[: 1 << 12]:
        picture.notes.append("its HDR gain map is not kept")
    return [picture]


def _write(file: BinaryIO, pictures: list[Picture]) -> None:
    import imagecodecs

    (picture,) = pictures
    described = [SHARED_METADATA[name] for name in AVIF.keeps if getattr(picture, name)]
    if described and picture.samples.itemsize == 1 and "space" not in picture.own:
        pillow.save("AVIF", file, picture, quality=100 if picture.lossless else QUALITY, subsampling="4:4:4")
        return
    picture.notes += [f"its {name} cannot be written at this depth or in this colour space" for name in described]
    pixels, (primaries, transfer) = (
        np.ascontiguousarray(exif.upright(picture.samples, picture.exif)[0]),
        picture.own.get("space", _SRGB),
    )
    options: dict[str, Any] = {
        "bitspersample": picture.peak and picture.peak.bit_length(),
        "primaries": primaries,
        "transfer": transfer,
    }
    options |= {} if picture.lossless else {"level": QUALITY, "pixelformat": "444" if picture.model == "rgb" else None}
    file.write(imagecodecs.avif_encode(pixels[..., 0] if pixels.shape[2] == 1 else pixels, speed=8, **options))


AVIF = Format(
    "avif", (".avif",), b"....ftyp(?:....){0,12}?avi[fs]", partial(pillow.measure_as, "Avif"), _read, _write,
    ("uint8",), keeps=("icc", "exif", "xmp"),
)  # fmt: skip
