"""FITS, through astropy. A file is a list of header-data units (HDUs); its images are denoised and the rest copied."""

import io
import math
import re
from typing import Any, BinaryIO

import numpy as np

from .errors import CUT_OFF, DamageError, NoImageError
from .file_format import Format, Requirement, Size
from .inventory import LOSSLESS, Inventory
from .picture import NAN_IS_NO_DATA, NoData, Picture, Scale, from_planes

# A word, in an extension's name, which shows that it describes another one's pixels: flags, weights, errors and so on.
_AUXILIARY_WORD = re.compile(
    r"""
    .*(DQ|MASKS?|MSK|BPM|FLAGS?|WEIGHTS?|WHT|WGT|ERRS?|ERRORS?|STDDEV|SIGMA|PSF)            # by its end
    |(MASK|BADPIX|FLAG|QUAL|LABEL|WEIGHT|UNCERT|ERRMAP|WCS|PSF|EXPMAP|EXPTIME|WAVELENGTH).*  # by its start
    |(I|INV)?VAR(IANCE|MAP)?|SEG(M|MAP|MENTATION)?                                           # or as a whole
    |BAD|CON|CONTEXT|COVERAGE|CTX|IMARR|NOISE|RMS|RMSE|STAT|STD|UNC|APERTURE|AREA|SAMP|TIME|WAVE
    """,
    re.VERBOSE,
)
_SCIENCE_WORDS = frozenset({"SCI", "IMAGE", "DATA", "FLUX", "RAW", "PRIMARY"})
_CLASS_KEYWORDS = ("HDUCLAS2", "EXTTYPE")  # which say what an extension is, beside its name
# Keywords that only say how the data are stored. The last, empty, choice is a blank card.
_STORAGE_KEYWORD = re.compile(r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|[PG]COUNT|BSCALE|BZERO|CHECKSUM|DATASUM|")
_FILTER_COLOURS = frozenset("RGBCMY")  # of BAYERPAT


def _open(file: BinaryIO) -> Any:
    """Return astropy's list of HDUs, whose data are the samples as they are stored."""
    from astropy.io import fits

    return fits.open(file, do_not_scale_image_data=True, uint=False, memmap=False, ignore_missing_simple=True)


def _is_image(hdu: Any) -> bool:
    """Whether an HDU has rows and columns of pixels, unlike a table, a spectrum, random groups or a bare header."""
    return hdu.is_image and "GROUPS" not in hdu.header and len(hdu.shape) > 1 and all(hdu.shape)


def _has_floats(hdu: Any) -> bool:
    return hdu.header["BITPIX"] < 0


def _scale(hdu: Any) -> Scale:
    return Scale(slope=hdu.header.get("BSCALE", 1.0), intercept=hdu.header.get("BZERO", 0.0))


def _name(hdu: Any, number: int) -> str:
    return hdu.name or f"no. {number}"


def _describing_words(hdu: Any) -> set[str]:
    """Return the runs of letters in an HDU's name and class."""
    texts = [str(hdu.name)]
    texts += [str(hdu.header.get(keyword, "")) for keyword in _CLASS_KEYWORDS]
    return set(re.findall("[A-Z]+", " ".join(texts).upper()))


def _is_named_auxiliary(hdu: Any) -> bool:
    return any(_AUXILIARY_WORD.fullmatch(word) for word in _describing_words(hdu))


def _is_integers_of_unknown_name(hdu: Any) -> bool:
    is_integers = not _has_floats(hdu) and _scale(hdu).slope == 1
    return is_integers and bool(hdu.name) and _SCIENCE_WORDS.isdisjoint(_describing_words(hdu))


def _science_images(hdus: Any) -> list[Any]:
    """Return the HDUs to denoise: the images that hold light, and not flags, weights or errors."""
    images = [hdu for hdu in hdus if _is_image(hdu) and not _is_named_auxiliary(hdu)]
    if any(_has_floats(hdu) for hdu in images):  # beside calibrated floats, such integers are flags or counts
        images = [hdu for hdu in images if not _is_integers_of_unknown_name(hdu)]
    return images


def _measure(file: BinaryIO) -> Size:
    pixels = 0
    total_bytes = 0
    with _open(file) as hdus:
        for hdu in hdus:
            if _is_image(hdu):
                count = math.prod(hdu.shape)
                pixels += count
                total_bytes += count * (abs(hdu.header["BITPIX"]) // 8)
            else:
                total_bytes += hdu.size
    return Size(pixels=pixels, bytes=total_bytes)


def _inventory(file: BinaryIO) -> Inventory:
    found = Inventory()
    found.add(LOSSLESS)
    with _open(file) as hdus:
        images = _science_images(hdus)
        for number, hdu in enumerate(hdus):
            name = _name(hdu, number)
            if hdu not in images and hdu.size:
                found.add_another(f"extension {name}")
            compression = getattr(hdu, "compression_type", None)
            if compression:
                found.coding[f"compression of {name}"] = compression
            for keyword in hdu.header:
                if not _STORAGE_KEYWORD.fullmatch(keyword):
                    found.add("FITS keywords", f"{keyword} of {name}")
    return found


def _read(file: BinaryIO) -> list[Picture]:
    data = file.read()
    hdus = _open(io.BytesIO(data))
    _check_complete(hdus, data)
    images = _science_images(hdus)
    if not images:
        raise NoImageError("it holds no image, only tables, masks or spectra; leave it out")
    pictures = [_picture(hdu, hdus) for hdu in images]

    left_alone = [_name(hdu, number) for number, hdu in enumerate(hdus) if _is_image(hdu) and hdu not in images]
    if left_alone:
        names = ", ".join(dict.fromkeys(left_alone))
        pictures[0].notes.append(f"its extensions {names} are taken for flags, weights or errors, and not denoised")
    return pictures


def _check_complete(hdus: Any, data: bytes) -> None:
    """Raise if the file, whose bytes are `data`, is cut off. astropy would warn, and drop all or part of an HDU."""
    last = hdus[-1]
    if not hasattr(last, "fileinfo"):  # astropy's stand-in for what it cannot parse
        raise DamageError("one of its headers is not whole")
    place = last.fileinfo()
    padded_end = place["datLoc"] + place["datSpan"]
    end = place["datLoc"] + min(last.size, place["datSpan"])  # some programs leave out the last padding
    has_unparsed_extension = data.startswith(b"XTENSION", padded_end)
    if end > len(data) or has_unparsed_extension:
        raise DamageError(CUT_OFF)


def _picture(hdu: Any, hdus: Any) -> Picture:
    planes = np.array(hdu.data)
    blank = hdu.header.get("BLANK")
    if planes.dtype.kind == "f":
        no_data = NAN_IS_NO_DATA
    elif isinstance(blank, int | float):
        no_data = NoData.only(blank)
    else:
        no_data = None
    return from_planes(
        planes,
        names="",
        scale=_scale(hdu),
        no_data=no_data,
        mosaic_period=_mosaic_period(hdu, primary=hdus[0]),
        own={"hdus": hdus, "hdu": hdu},
    )


def _mosaic_period(hdu: Any, primary: Any) -> int:
    """Return the side of a colour camera's pattern, such as 2 for RGGB, or 0 if the image is no mosaic."""
    pattern = str(hdu.header.get("BAYERPAT", primary.header.get("BAYERPAT", ""))).strip().upper()
    period = math.isqrt(len(pattern))
    is_pattern = period > 1 and period**2 == len(pattern) and _FILTER_COLOURS.issuperset(pattern)
    is_demosaicked = hdu.shape[:-2] == (3,)  # programs that make three planes of it may leave the keyword
    if not is_pattern or is_demosaicked or min(hdu.shape[-2:]) < period:
        return 0
    return period


def _write(file: BinaryIO, pictures: list[Picture]) -> None:
    from astropy.io import fits

    hdus = pictures[0].own["hdus"]
    for picture in pictures:
        _put_in_hdus(picture, hdus)
    for number, hdu in enumerate(hdus):
        if isinstance(hdu, fits.CompImageHDU) and hdu.data is not None and hdu.data.dtype.kind == "f":
            # By default floats are quantised before they are compressed, which would add noise.
            hdus[number] = fits.CompImageHDU(hdu.data, hdu.header, compression_type="GZIP_2", quantize_level=0)
    has_checksums = any("CHECKSUM" in hdu.header or "DATASUM" in hdu.header for hdu in hdus)
    encoded = io.BytesIO()
    hdus.writeto(encoded, output_verify="ignore", checksum=has_checksums)
    file.write(encoded.getbuffer())


def _put_in_hdus(picture: Picture, hdus: Any) -> None:
    """Put a picture's samples in the HDU that they came from, or in a new one if ``--depth`` has made them floats."""
    from astropy.io import fits

    hdu = picture.own["hdu"]
    planes = picture.samples.reshape(hdu.shape)
    if planes.dtype.name == hdu.data.dtype.name and picture.scale == _scale(hdu):
        hdu.data[...] = planes
        return
    for keyword in ("BSCALE", "BZERO", "BLANK"):
        hdu.header.remove(keyword, ignore_missing=True)
    hdu_class = fits.PrimaryHDU if isinstance(hdu, fits.PrimaryHDU) else fits.ImageHDU
    hdus[hdus.index(hdu)] = hdu_class(planes, hdu.header)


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
