"""JPEG, WebP and BMP, through Pillow. Its readers are called directly, so that our limit on size is the only one."""

import importlib
from functools import partial
from typing import Any, BinaryIO

import numpy as np
from PIL import Image, ImageFile

from .picture import FileError, Format, Picture, Size, from_pixels

QUALITY = 95
_EXIF_HEADER = b"Exif\0\0"


def _open(kind: str, file: BinaryIO) -> Any:
    return getattr(importlib.import_module(f"PIL.{kind}ImagePlugin"), f"{kind}ImageFile")(file)


def _measure(kind: str, file: BinaryIO) -> Size:
    image = _open(kind, file)
    return Size(image.width * image.height, image.width * image.height * 4)


def _is_lossless_webp(file: BinaryIO) -> bool:
    file.seek(12)
    while ((header := file.read(8)) and header[:3] != b"VP8") or header[:4] == b"VP8X":
        file.seek((int.from_bytes(header[4:], "little") + 1) // 2 * 2, 1)
    return header[:4] == b"VP8L"


def _read(kind: str, file: BinaryIO) -> list[Picture]:
    lossless = kind == "Bmp" or (kind == "WebP" and _is_lossless_webp(file))
    file.seek(0)
    image = _open(kind, file)
    if kind == "WebP" and image.is_animated:
        raise FileError("it is an animation; save its frames as separate files or as a TIFF stack")
    image.load()
    info, mode = image.info, image.mode
    picture = from_pixels(
        np.array(image.convert({"1": "L", "P": "RGB"}[mode]) if mode in ("1", "P") else image),
        lossless=lossless,
        icc=info.get("icc_profile") or None,
        exif=info.get("exif", b"").removeprefix(_EXIF_HEADER) or None,
        xmp=info.get("xmp"),
        dpi=tuple(map(float, info["dpi"])) if all(info.get("dpi", [0])) else None,
        own={name: info[name] for name in ("progressive", "comment") if name in info} | {"bilevel": mode == "1"},
    )
    if mode == "CMYK":
        picture.model, picture.kept = "cmyk", 0
    return [picture]


def _save(name: str, file: BinaryIO, picture: Picture, **options: Any) -> None:
    pixels = np.ascontiguousarray(picture.samples[0])
    mode = "CMYK" if picture.model == "cmyk" else ("L", "LA", "RGB", "RGBA")[pixels.shape[2] - 1]
    image = Image.frombytes(mode, pixels.shape[1::-1], pixels.tobytes())
    if picture.own.get("bilevel"):
        image = image.convert("1", dither=Image.Dither.NONE)
    exif = picture.exif and _EXIF_HEADER + picture.exif
    metadata = {"icc_profile": picture.icc, "exif": exif, "xmp": picture.xmp, "dpi": picture.dpi}
    image.save(file, name, **options, **{key: value for key, value in metadata.items() if value})


def _write_jpeg(file: BinaryIO, pictures: list[Picture]) -> None:
    own = {name: value for name, value in pictures[0].own.items() if name != "bilevel"}
    # A progressive file is written in one piece, and Pillow guesses too small a buffer for a detailed one.
    ImageFile.MAXBLOCK = max(ImageFile.MAXBLOCK, 2 * pictures[0].samples.size * ("progressive" in own))
    _save("JPEG", file, pictures[0], quality=QUALITY, subsampling=0, **own)


def _write_webp(file: BinaryIO, pictures: list[Picture]) -> None:
    _save("WEBP", file, pictures[0], quality=QUALITY, lossless=pictures[0].lossless, exact=True)


def _write_bmp(file: BinaryIO, pictures: list[Picture]) -> None:
    if not pictures[0].kept:
        _save("BMP", file, pictures[0])
        return
    import imagecodecs  # Pillow writes alpha with a header that says there is none

    pixels = pictures[0].samples[0]
    file.write(
        imagecodecs.bmp_encode(np.ascontiguousarray(pixels if pixels.shape[2] == 4 else pixels[..., [0, 0, 0, 1]]))
    )


def _format(kind: str, suffixes: tuple[str, ...], signature: bytes, write: Any, **limits: Any) -> Format:
    return Format(
        kind.lower(), suffixes, signature, partial(_measure, kind), partial(_read, kind), write, ("uint8",), **limits
    )


JPEG = _format(
    "Jpeg",
    (".jpg", ".jpeg", ".jpe", ".jfif"),
    b"\xff\xd8\xff",
    _write_jpeg,
    models=("grey", "rgb", "cmyk"),
    alpha=False,
)
WEBP = _format("WebP", (".webp",), b"RIFF....WEBP", _write_webp)
BMP = _format("Bmp", (".bmp",), rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\x00\x00\x00", _write_bmp, exif=False)
