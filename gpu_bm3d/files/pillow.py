"""What the formats that go through Pillow share. Its readers are called directly, so only our limit on size holds."""

import importlib
from typing import Any, BinaryIO

import numpy as np
from PIL import Image

from . import exif
from .file_format import Size
from .palettes import is_lut
from .picture import Picture, from_pixels


def open_as(kind: str, file: BinaryIO) -> Any:
    """Read a header with one of Pillow's plugins."""
    file.seek(0)
    return getattr(importlib.import_module(f"PIL.{kind}ImagePlugin"), f"{kind}ImageFile")(file)


def measure_as(kind: str, file: BinaryIO) -> Size:
    """Return what that header says."""
    image = open_as(kind, file)
    return Size(image.width * image.height, image.width * image.height * 4)


def metadata_of(image: Any) -> dict[str, Any]:
    """Return the fields of a `Picture` that Pillow has read."""
    info = image.info
    return {
        "icc": info.get("icc_profile") or None,
        "exif": (info.get("exif") or b"").removeprefix(exif.HEADER) or None,
        "xmp": info.get("xmp") or None,
        "dpi": tuple(map(float, info["dpi"])) if all(each > 0 for each in info.get("dpi", [0])) else None,
    }


def to_picture(image: Any, lossless: bool) -> Picture:
    """Decode an image."""
    image.load()
    mode, palette = image.mode, np.reshape(image.getpalette() or [], (-1, 3))
    displays = mode == "P" and is_lut(palette)
    pixels = np.array(image.convert({"1": "L", "P": "RGB"}[mode]) if mode in ("1", "P") and not displays else image)
    picture = from_pixels(pixels, lossless=lossless, own={"bilevel": mode == "1"}, **metadata_of(image))
    if displays:
        picture.own["palette"], picture.own_names = palette.astype(np.uint8).tobytes(), ["LUT"]
    if mode == "CMYK":
        picture.model, picture.kept = "cmyk", 0
    return picture


def to_image(picture: Picture) -> Image.Image:
    """Return the first image of an 8-bit picture."""
    pixels = np.ascontiguousarray(picture.samples[0])
    mode = "CMYK" if picture.model == "cmyk" else ("L", "LA", "RGB", "RGBA")[pixels.shape[2] - 1]
    image = Image.frombytes(mode, pixels.shape[1::-1], pixels.tobytes())
    if "palette" in picture.own:
        image.putpalette(picture.own["palette"])
    return image.convert("1", dither=Image.Dither.NONE) if picture.own.get("bilevel") else image


def save(name: str, file: BinaryIO, picture: Picture, **options: Any) -> None:
    """Encode a picture with its metadata."""
    metadata = {
        "icc_profile": picture.icc,
        "exif": picture.exif and exif.HEADER + picture.exif,
        "xmp": picture.xmp,
        "dpi": picture.dpi,
    }
    to_image(picture).save(file, name, **options, **{key: value for key, value in metadata.items() if value})
