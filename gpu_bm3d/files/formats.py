"""Every format, and which one a file is in."""

import re
import zlib
from pathlib import Path

from .avif import AVIF
from .bmp import BMP
from .dicom import DICOM
from .file_format import Format
from .fits import FITS
from .heic import HEIC
from .jpeg import JPEG
from .jpeg2000 import CODESTREAM, JPEG2000
from .jpegxl import JPEGXL
from .mrc import MRC
from .nifti import NIFTI
from .npy import NPY
from .png import PNG
from .pnm import PNM
from .raw import RAW
from .tiff import TIFF
from .video import VIDEO
from .webp import WEBP

# A folder's exit status has always followed from its files in these, and from no others.
PLAIN = (PNG, TIFF, JPEG, WEBP, BMP, PNM, NPY)
# DICOM may start like a TIFF, and AVIF and HEIC like a video.
FORMATS = (DICOM, *PLAIN, JPEG2000, CODESTREAM, JPEGXL, AVIF, HEIC, NIFTI, FITS, MRC, RAW, VIDEO)
BY_SUFFIX = {suffix: form for form in FORMATS for suffix in form.suffixes}
GZIP = b"\x1f\x8b\x08"
_MAY_BE_GZIPPED = (NIFTI, FITS, MRC)
_START = 1024  # bytes, which hold every signature
# Videos and images that are not read, but are worth naming.
UNREAD_VIDEOS = ".mpg .mpeg .wmv .mts".split()
UNREAD = (
    """
    .gif .psd .psb .xcf .exr .hdr .img .pfm .pam .pbm .tga .ico .pcx .dds .qoi .sgi .ras .jxr .wdp .jls .npz .h5 .hdf5
    .ims .czi .nd2 .lif .oib .oif .vsi .dm3 .dm4 .emd .ser .nrrd .mha .mhd .mgz .mgh .mnc .xisf .x3f
""".split()
    + UNREAD_VIDEOS
)


def suffix_of(path: Path) -> str:
    """Return a name's suffix in lower case, with the one before it if that is ``.gz``."""
    return "".join(path.suffixes[-2:] if path.suffix.lower() == ".gz" else [path.suffix]).lower()


def _matches(pattern: bytes | None, start: bytes) -> bool:
    return bool(pattern and re.match(pattern, start[:_START], re.DOTALL))


def identify(path: Path) -> Format | None:
    """Return the format that a file starts like."""
    with open(path, "rb") as file:
        start = file.read(4 * _START)
    candidates: tuple[Format, ...] = FORMATS
    if start.startswith(GZIP):
        candidates = _MAY_BE_GZIPPED
        try:
            start = zlib.decompressobj(wbits=31).decompress(start, _START)
        except zlib.error:
            return None
    named = BY_SUFFIX.get(suffix_of(path))
    if named is RAW:  # most start like a TIFF
        return RAW
    for form in candidates:
        if _matches(form.signature, start):
            return form
    if named is MRC:  # an old one has no signature, and starts with its width, which may look like any hint
        return MRC
    return next((form for form in candidates if _matches(form.hint, start)), None)
