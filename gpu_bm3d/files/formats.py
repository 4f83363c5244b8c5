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

# If a folder has any file in these formats, its exit status follows from those files alone.
CORE_FORMATS = (PNG, TIFF, JPEG, WEBP, BMP, PNM, NPY)
# In the order in which signatures are tried: DICOM may start like a TIFF, and AVIF and HEIC like a video.
FORMATS = (DICOM, *CORE_FORMATS, JPEG2000, CODESTREAM, JPEGXL, AVIF, HEIC, NIFTI, FITS, MRC, RAW, VIDEO)
BY_SUFFIX = {suffix: form for form in FORMATS for suffix in form.suffixes}

# Videos and images that are not read. A folder's run names such files, whereas it only counts files that are no images.
UNSUPPORTED_VIDEO_SUFFIXES = ".mpg .mpeg .wmv .mts".split()
_UNSUPPORTED_IMAGE_SUFFIXES = """
    .gif .psd .psb .xcf .exr .hdr .img .pfm .pam .pbm .tga .ico .pcx .dds .qoi .sgi .ras .jxr .wdp .jls .npz .h5 .hdf5
    .ims .czi .nd2 .lif .oib .oif .vsi .dm3 .dm4 .emd .ser .nrrd .mha .mhd .mgz .mgh .mnc .xisf .x3f
""".split()
UNSUPPORTED_SUFFIXES = _UNSUPPORTED_IMAGE_SUFFIXES + UNSUPPORTED_VIDEO_SUFFIXES

GZIP_SIGNATURE = b"\x1f\x8b\x08"
_GZIP_WINDOW_BITS = 16 + zlib.MAX_WBITS  # which tells zlib to expect gzip's header
_MAY_BE_GZIPPED = (NIFTI, FITS, MRC)
_SIGNATURE_BYTES = 1024  # every signature lies within these
_BYTES_READ = 4 * _SIGNATURE_BYTES  # with room for gzip's own header


def suffix_of(path: Path) -> str:
    """Return a name's suffix in lower case, with the one before it if that is ``.gz``, as in ``.nii.gz``."""
    suffix = path.suffix.lower()
    if suffix == ".gz":
        return "".join(path.suffixes[-2:]).lower()
    return suffix


def identify(path: Path) -> Format | None:
    """Return a file's format, or None if it is in none.

    The file's first bytes decide. Its suffix counts only for raw files, and for MRC files that have no signature.
    """
    with open(path, "rb") as file:
        start = file.read(_BYTES_READ)
    candidates: tuple[Format, ...] = FORMATS
    if start.startswith(GZIP_SIGNATURE):
        candidates = _MAY_BE_GZIPPED
        try:
            start = zlib.decompressobj(wbits=_GZIP_WINDOW_BITS).decompress(start, _SIGNATURE_BYTES)
        except zlib.error:
            return None

    by_suffix = BY_SUFFIX.get(suffix_of(path))
    if by_suffix is RAW:  # most start like a TIFF
        return RAW
    for form in candidates:
        if _starts_with(form.signature, start):
            return form
    if by_suffix is MRC:  # an old one starts with its width, which may look like any hint
        return MRC
    for form in candidates:
        if _starts_with(form.hint, start):
            return form
    return None


def _starts_with(pattern: bytes | None, start: bytes) -> bool:
    return bool(pattern and re.match(pattern, start[:_SIGNATURE_BYTES], re.DOTALL))
