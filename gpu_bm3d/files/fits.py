"""FITS, through astropy. Each image of a file is denoised, and all else in it passes through."""

import io
import math
import re
from typing import Any, BinaryIO

import numpy as np

from .errors import CUT_OFF, DamageError, NoImageError
from .file_format import Format, Requirement, Size
from .inventory import LOSSLESS, Inventory
from .picture import NoData, Picture, Scale, from_planes

# Words in the names of extensions that describe another one's pixels: by their ends, by their starts, and whole.
_NOT_MEASURED = re.compile(
    r".*(DQ|MASKS?|MSK|BPM|FLAGS?|WEIGHTS?|WHT|WGT|ERRS?|ERRORS?|STDDEV|SIGMA|PSF)"
    r"|(MASK|BADPIX|FLAG|QUAL|LABEL|WEIGHT|UNCERT|ERRMAP|WCS|PSF|EXPMAP|EXPTIME|WAVELENGTH).*"
    r"|(I|INV)?VAR(IANCE|MAP)?|SEG(M|MAP|MENTATION)?|BAD|CON|CONTEXT|COVERAGE|CTX|IMARR|NOISE|RMS|RMSE|STAT|STD|UNC"
    r"|APERTURE|AREA|SAMP|TIME|WAVE"
)
_MEASURED = ("SCI", "IMAGE", "DATA", "FLUX", "RAW", "PRIMARY")
_CLASSES = ("HDUCLAS2", "EXTTYPE")  # keywords that say what an extension is, beside its name
_STRUCTURE = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|[PG]COUNT|BSCALE|BZERO|CHECKSUM|DATASUM|"  # or a blank card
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


def _name(number: int, part: Any) -> str:
    return part.name or f"no. {number}"


def _words(part: Any) -> list[str]:
    names = " ".join(str(each) for each in (part.name, *(part.header.get(key, "") for key in _CLASSES)))
    return re.findall("[A-Z]+", names.upper())


def _measured_images(parts: Any) -> list[Any]:
    """Return the images that hold light, and not flags, weights or errors."""
    images = [part for part in parts if _is_image(part)]
    images = [part for part in images if not any(map(_NOT_MEASURED.fullmatch, _words(part)))]
    if not any(part.header["BITPIX"] < 0 for part in images):
        return images

    def holds_codes(part: Any) -> bool:
        """Beside calibrated floats, whole numbers under an unknown name are flags or counts."""
        whole = part.header["BITPIX"] > 0 and part.header.get("BSCALE", 1) == 1
        return whole and bool(part.name) and not set(_words(part)) & set(_MEASURED)

    return [part for part in images if not holds_codes(part)]


def _inventory(file: BinaryIO) -> Inventory:
    found = Inventory()
    found.add(LOSSLESS)
    with _open(file) as parts:
        images = _measured_images(parts)
        for number, part in enumerate(parts):
            name = _name(number, part)
            if part not in images and part.size:
                found.add_another(f"extension {name}")
            if compression := getattr(part, "compression_type", None):
                found.coding[f"compression of {name}"] = compression
            for keyword in part.header:
                if not _STRUCTURE.fullmatch(keyword):
                    found.add("FITS keywords", f"{keyword} of {name}")
    return found


def _check_whole(parts: Any, data: bytes) -> None:
    """Raise if the file is cut off. astropy would warn, and drop an extension or give a part of it."""
    if not hasattr(parts[-1], "fileinfo"):  # astropy's stand-in for what it cannot parse
        raise DamageError("one of its headers is not whole")
    last = parts[-1].fileinfo()
    end = last["datLoc"] + last["datSpan"]
    unpadded = last["datLoc"] + min(parts[-1].size, last["datSpan"])  # as some programs write it
    if unpadded > len(data) or data.startswith(b"XTENSION", end):
        raise DamageError(CUT_OFF)


def _pattern_side(part: Any, primary: Any) -> int:
    """Return that of a colour camera's mosaic, or 0. Programs that debayer into three planes may leave the keyword."""
    pattern = str(part.header.get("BAYERPAT", primary.header.get("BAYERPAT", ""))).strip().upper()
    side = math.isqrt(len(pattern))
    is_pattern = side > 1 and side**2 == len(pattern) and set(pattern) <= set("RGBCMY")
    return side if is_pattern and part.shape[:-2] != (3,) and min(part.shape[-2:]) >= side else 0


def _read(file: BinaryIO) -> list[Picture]:
    data = file.read()
    parts = _open(io.BytesIO(data))
    _check_whole(parts, data)
    images = _measured_images(parts)
    if not images:
        raise NoImageError("it holds no image, only tables, masks or spectra; leave it out")
    pictures = []
    for part in images:
        header, pixels = part.header, np.array(part.data)
        blank = header.get("BLANK") if pixels.dtype.kind != "f" else math.nan
        picture = from_planes(pixels, "", scale=Scale(header.get("BSCALE", 1.0), header.get("BZERO", 0.0)))
        picture.no_data = NoData.only(blank) if isinstance(blank, int | float) else None
        picture.mosaic_period = _pattern_side(part, parts[0])
        picture.own = {"parts": parts, "part": part}
        pictures.append(picture)
    if others := [_name(*each) for each in enumerate(parts) if _is_image(each[1]) and each[1] not in images]:
        names = ", ".join(dict.fromkeys(others))
        pictures[0].notes.append(f"its extensions {names} are taken for flags, weights or errors, and not denoised")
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
    name="fits",
    suffixes=(".fits", ".fit", ".fts", ".fz", ".fits.gz"),
    signature=b"SIMPLE  = ",
    measure=_measure,
    read=_read,
    write=_write,
    inventory=_inventory,
    dtypes=("float32",),
    stacks=True,
    needs=Requirement(module="astropy", extra="science"),
    from_itself=True,
)
