"""FITS, through astropy. Each image of a file is denoised, and all else in it passes through."""

import io
import math
import re
from typing import Any, BinaryIO

import numpy as np

from .picture import FileError, Format, Picture, Size, from_planes

# Extensions that describe another one's pixels.
_NOT_MEASURED = re.compile(
    r"MASK|MSK|BPM|BAD|FLAG|QUAL|SEG|LABEL|WEIGHT|UNCERT|ERR|STDDEV|SIGMA|WCS|D2IM|PSF|"
    r"(\b|_)(DQ|WHT|I?VAR(IANCE)?|CTX|CON|RMS|STAT|SAMP|TIME|AREA|EXPMAP|WAVELENGTH)(\b|_|\d)"
)


def _open(file: BinaryIO) -> Any:
    from astropy.io import fits

    return fits.open(file, do_not_scale_image_data=True, uint=False, memmap=False, ignore_missing_simple=True)


def _is_image(part: Any) -> bool:
    return part.is_image and "GROUPS" not in part.header and len(part.shape) > 1 and all(part.shape)


def _measure(file: BinaryIO) -> Size:
    with _open(file) as parts:
        images = [(math.prod(part.shape), abs(part.header["BITPIX"]) // 8) for part in parts if _is_image(part)]
        rest = sum(part.size for part in parts if not _is_image(part))
    return Size(sum(count for count, _ in images), rest + sum(count * size for count, size in images))


def _read(file: BinaryIO) -> list[Picture]:
    parts, pictures = _open(io.BytesIO(file.read())), []
    for part in parts:
        if _is_image(part) and not _NOT_MEASURED.search(f"{part.name} {part.header.get('HDUCLAS2', '')}".upper()):
            header, pixels = part.header, np.array(part.data)
            blank = header.get("BLANK") if pixels.dtype.kind != "f" else math.nan
            picture = from_planes(pixels, "", scale=(header.get("BSCALE", 1.0), header.get("BZERO", 0.0)))
            picture.no_data = (blank, blank) if isinstance(blank, int | float) else None
            picture.own, picture.own_names = {"parts": parts, "part": part}, ["headers, tables and masks"]
            pictures.append(picture)
    if not pictures:
        raise FileError("it holds no image, only tables, masks or spectra; leave it out")
    return pictures


def _write(file: BinaryIO, pictures: list[Picture]) -> None:
    from astropy.io import fits

    parts = pictures[0].own["parts"]
    for picture in pictures:
        part, pixels = picture.own["part"], picture.samples.reshape(picture.own["part"].shape)
        if pixels.dtype.name == part.data.dtype.name and picture.scale == (
            part.header.get("BSCALE", 1),
            part.header.get("BZERO", 0),
        ):
            part.data[...] = pixels
        else:
            for key in ("BSCALE", "BZERO", "BLANK"):
                part.header.remove(key, ignore_missing=True)
            kind = fits.PrimaryHDU if isinstance(part, fits.PrimaryHDU) else fits.ImageHDU
            parts[parts.index(part)] = kind(pixels, part.header)
    for i, part in enumerate(parts):
        if isinstance(part, fits.CompImageHDU) and part.data is not None and part.data.dtype.kind == "f":
            parts[i] = fits.CompImageHDU(part.data, part.header, compression_type="GZIP_2", quantize_level=0)  # no loss
    encoded = io.BytesIO()
    parts.writeto(
        encoded, "ignore", checksum=any("CHECKSUM" in part.header or "DATASUM" in part.header for part in parts)
    )
    file.write(encoded.getbuffer())


FITS = Format(
    "fits", (".fits", ".fit", ".fts", ".fz", ".fits.gz"), b"SIMPLE  = ", _measure, _read, _write, ("float32",),
    stacks=True, needs=("astropy", "science"), from_itself=True,
)  # fmt: skip
