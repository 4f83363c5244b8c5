"""What the formats that go through Pillow share.

Pillow's plugins are called directly, and not through `Image.open`, so that only our own limit on pixels holds.
"""

import importlib
from typing import Any, BinaryIO

import numpy as np
from PIL import Image

from . import exif
from .file_format import Size
from .palettes import is_lut
from .picture import Picture, from_pixels

MODES_BY_CHANNELS = {1: "L", 2: "LA", 3: "RGB", 4: "RGBA"}
_BILEVEL_MODE = "1"
_PALETTE_MODE = "P"
_MAX_BYTES_PER_PIXEL = 4  # RGBA or CMYK of 8 bits


def open_as(plugin: str, file: BinaryIO) -> Any:
    """Read a file's header with one of Pillow's plugins, such as ``"Jpeg"``, and return the undecoded image."""
    module = importlib.import_module(f"PIL.{plugin}ImagePlugin")
    image_class = getattr(module, f"{plugin}ImageFile")
    file.seek(0)
    return image_class(file)


def measure_as(plugin: str, file: BinaryIO) -> Size:
    """Return the size of a file's image, from its header as one of Pillow's plugins reads it."""
    image = open_as(plugin, file)
    pixels = image.width * image.height
    return Size(pixels=pixels, bytes=_MAX_BYTES_PER_PIXEL * pixels)


def metadata_of(image: Image.Image) -> dict[str, Any]:
    """Return the metadata in an image's `info`, as keyword arguments for a `Picture`."""
    info = image.info
    exif_block = (info.get("exif") or b"").removeprefix(exif.HEADER)
    has_dpi = "dpi" in info and all(each > 0 for each in info["dpi"])
    return {
        "icc": info.get("icc_profile") or None,
        "exif": exif_block or None,
        "xmp": info.get("xmp") or None,
        "dpi": tuple(map(float, info["dpi"])) if has_dpi else None,
    }


def info_of(picture: Picture) -> dict[str, Any]:
    """Return a picture's ICC profile, EXIF and XMP, as far as it has them, under the keys of Pillow's `info`."""
    info: dict[str, Any] = {}
    if picture.icc:
        info["icc_profile"] = picture.icc
    if picture.exif:
        info["exif"] = exif.HEADER + picture.exif
    if picture.xmp:
        info["xmp"] = picture.xmp
    return info


def to_picture(image: Image.Image, *, lossless: bool) -> Picture:
    """Decode an image. A palette of colours becomes RGB, but under a LUT the values stay as they are."""
    image.load()
    palette = np.reshape(image.getpalette() or [], (-1, 3))
    has_lut = image.mode == _PALETTE_MODE and is_lut(palette)
    is_bilevel = image.mode == _BILEVEL_MODE
    if is_bilevel:
        pixels = np.array(image.convert("L"))
    elif image.mode == _PALETTE_MODE and not has_lut:
        pixels = np.array(image.convert("RGB"))
    else:
        pixels = np.array(image)

    picture = from_pixels(pixels, lossless=lossless, own={"bilevel": is_bilevel}, **metadata_of(image))
    if has_lut:
        picture.own["palette"] = palette.astype(np.uint8).tobytes()
        picture.own_names = ["LUT"]
    if image.mode == "CMYK":  # whose fourth channel is no alpha
        picture.model = "cmyk"
        picture.kept = 0
    return picture


def to_image(picture: Picture) -> Image.Image:
    """Return the first image of an 8-bit picture, without its metadata."""
    pixels = picture.samples[0]
    height, width, channels = pixels.shape
    mode = "CMYK" if picture.model == "cmyk" else MODES_BY_CHANNELS[channels]
    image = Image.frombytes(mode, (width, height), pixels.tobytes())
    if "palette" in picture.own:
        image.putpalette(picture.own["palette"])
    if picture.own.get("bilevel"):
        return image.convert(_BILEVEL_MODE, dither=Image.Dither.NONE)
    return image


def save(format_name: str, file: BinaryIO, picture: Picture, **options: Any) -> None:
    """Encode a picture with its metadata. The format's name and the options are Pillow's."""
    metadata = info_of(picture)
    if picture.dpi:
        metadata["dpi"] = picture.dpi
    to_image(picture).save(file, format_name, **options, **metadata)
