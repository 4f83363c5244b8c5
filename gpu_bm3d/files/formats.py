"""Every format, and which one a file is in."""

import re
import zlib
from pathlib import Path

from .avif import AVIF
from .bmp import BMP
from .dicom import DICOM
from .fits import FITS
from .heic import HEIC
from .jpeg import JPEG
from .jpeg2000 import CODESTREAM, JPEG2000
from .jpegxl import JPEGXL
from .mrc import MRC
from .nifti import NIFTI
from .npy import NPY
from .picture import Format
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
GZIP = b"\x1f\x8b"
# Images that are not read, but are worth naming.
UNREAD = """
    .gif .psd .psb .xcf .exr .hdr .img .pfm .pam .pbm .tga .ico .pcx .dds .qoi .sgi .ras .jxr .wdp .jls .npz .h5 .hdf5
    .ims .czi .nd2 .lif .oib .oif .vsi .dm3 .dm4 .emd .ser .nrrd .mha .mhd .mgz .mgh .mnc .xisf .x3f .mpg .mpeg
    .wmv .mts
""".split()


def suffix_of(path: Path) -> str:
    """Return a name's suffix in lower case, with the one before it if that is ``.gz``."""
    return "".join(path.suffixes[-2:] if path.suffix.lower() == ".gz" else [path.suffix]).lower()


def identify(path: Path) -> Format | None:
    """Return the format that a file starts like."""
    with open(path, "rb") as file:
        start, candidates = file.read(4096), FORMATS
    if start.startswith(GZIP):
        try:
            start, candidates = zlib.decompressobj(31).decompress(start, 1024), (NIFTI, FITS, MRC)  # type: ignore[assignment]
        except zlib.error:
            return None
    named = BY_SUFFIX.get(suffix_of(path))
    if named is RAW:  # most start like a TIFF
        return RAW
    found = next(
        (form for form in candidates if form.signature and re.match(form.signature, start[:1024], re.DOTALL)), None
    )
    return found or (MRC if named is MRC else None)  # an old one has no signature
