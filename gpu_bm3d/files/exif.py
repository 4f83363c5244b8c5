"""EXIF, between the tags of a TIFF file and the *block* that other formats store: a TIFF header and directories."""

import io
import struct
from typing import NamedTuple

import numpy as np
from PIL import ExifTags

from .directories import SHORT, Directory, Tag, TiffVariant, read_directory, write_directory
from .inventory import EXIF, IPTC, PROFILE, RESOLUTION, THUMBNAIL, XMP, Inventory
from .iptc import RECORD_TAG, RESOURCES_TAG

HEADER = b"Exif\0\0"  # which JPEG and Pillow put before a block

# The codes of tags.
ORIENTATION = 274
X_RESOLUTION = 282
Y_RESOLUTION = 283
RESOLUTION_UNIT = 296
SOFTWARE = 305
XMP_TAG = 700
ICC_TAG = 34675
GPS = 34853

# Tags that say how samples are stored, or that point into the old file. They do not hold for another file.
STORAGE = frozenset({
    254, 255,             # NewSubfileType, SubfileType
    256, 257, 258, 259,   # ImageWidth, ImageLength, BitsPerSample, Compression
    262, 266,             # PhotometricInterpretation, FillOrder
    273, 277, 278, 279,   # StripOffsets, SamplesPerPixel, RowsPerStrip, StripByteCounts
    284, 288, 289,        # PlanarConfiguration, FreeOffsets, FreeByteCounts
    292, 293, 317, 320,   # T4Options, T6Options, Predictor, ColorMap
    322, 323, 324, 325,   # TileWidth, TileLength, TileOffsets, TileByteCounts
    326, 327, 328,        # BadFaxLines, CleanFaxData, ConsecutiveBadFaxLines
    330, 338, 339,        # SubIFDs, ExtraSamples, SampleFormat
    347, 400,             # JPEGTables, GlobalParametersIFD
    *range(512, 522),     # JPEGProc to JPEGACTables, of the old kind of JPEG compression
    529, 530, 531, 532,   # YCbCrCoefficients, YCbCrSubSampling, YCbCrPositioning, ReferenceBlackWhite
    32997, 32998, 50674,  # ImageDepth, TileDepth, LercParameters
})  # fmt: skip

# Values of the Orientation tag, by what a viewer does to the stored pixels. It swaps the axes first.
UPRIGHT = 1
SWAPPING_AXES = (5, 6, 7, 8)
_FLIPPING_ROWS = (3, 4, 7, 8)
_FLIPPING_COLUMNS = (2, 3, 6, 7)
_ORIENTATIONS = range(1, 9)

_NO_UNIT = 1  # a value of ResolutionUnit
_BYTE_ORDERS = {b"II": "<", b"MM": ">"}
_TIFF_HEADER = "2sHI"  # a struct format: the byte order, the magic number, and the offset of the first directory
_TIFF_HEADER_SIZE = 8
_TIFF_MAGIC = 42
_BOX_OFFSET_SIZE = 4  # in JPEG XL and HEIF, a block follows a field that gives the distance to it

# Tags for what other formats hold apart from their EXIF, and the inventory's name for each.
_SEPARATE_PARTS = {ICC_TAG: PROFILE, XMP_TAG: XMP, RECORD_TAG: IPTC, RESOURCES_TAG: IPTC}
# An orientation that cannot be stored is applied, and the name of a file's writer is not true of another file.
_UNLISTED_TAGS = (ORIENTATION, SOFTWARE, X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT)


class _TiffHeader(NamedTuple):
    variant: TiffVariant
    first_directory: int  # its offset in the block


def _read_tiff_header(block: bytes) -> _TiffHeader | None:
    byte_order = _BYTE_ORDERS.get(block[:2])
    if not byte_order or len(block) < _TIFF_HEADER_SIZE:
        return None
    # The magic number is not checked, since makers of raw files have their own.
    _order, _magic, offset = struct.unpack_from(byte_order + _TIFF_HEADER, block)
    return _TiffHeader(variant=TiffVariant(byte_order), first_directory=offset)


def parse(block: bytes | None) -> Directory:
    """Return the tags of an EXIF block that describe the photograph, which are all but those of `STORAGE`."""
    if not block:
        return {}
    header = _read_tiff_header(block)
    if not header:
        return {}
    return read_directory(io.BytesIO(block), header.first_directory, header.variant, STORAGE)


def build(tags: Directory) -> bytes | None:
    """Return a little-endian EXIF block of some tags, or None if there are none."""
    if not tags:
        return None
    header = struct.pack("<" + _TIFF_HEADER, b"II", _TIFF_MAGIC, _TIFF_HEADER_SIZE)
    return header + write_directory(tags, _TIFF_HEADER_SIZE, TiffVariant("<"))


def in_box(body: bytes) -> bytes:
    """Return the EXIF block in the body of a JPEG XL box or a HEIF item."""
    distance = int.from_bytes(body[:_BOX_OFFSET_SIZE])
    return body[_BOX_OFFSET_SIZE + distance :]


def to_box(block: bytes) -> bytes:
    """Return the body of a JPEG XL box or a HEIF item for an EXIF block."""
    return bytes(_BOX_OFFSET_SIZE) + block


def list_tag(inventory: Inventory, code: int) -> None:
    """Add a tag of a file's main directory to an inventory."""
    if code in _SEPARATE_PARTS:
        inventory.add(_SEPARATE_PARTS[code])
    elif code not in _UNLISTED_TAGS:
        inventory.add_another(EXIF, ExifTags.TAGS.get(code, f"tag {code}"))


def list_tags(inventory: Inventory, tags: Directory) -> None:
    """Add a directory's tags to an inventory, with those of the directories that it points to."""
    for code, tag in tags.items():
        if isinstance(tag, Tag):
            list_tag(inventory, code)
        elif code == GPS:  # in whose directory the codes have other meanings
            for gps_code in tag:
                inventory.add(EXIF, ExifTags.GPSTAGS.get(gps_code, f"GPS tag {gps_code}"))
        else:
            list_tags(inventory, tag)
    unit = tags.get(RESOLUTION_UNIT)
    is_unitless = isinstance(unit, Tag) and unit.numbers[0] == _NO_UNIT
    if X_RESOLUTION in tags and not is_unitless:
        inventory.add(RESOLUTION)


def _has_second_directory(block: bytes, header: _TiffHeader) -> bool:
    """Whether the offset of the next directory, which follows the entries of the first, is other than 0."""
    variant = header.variant
    entries_start = header.first_directory + struct.calcsize(variant.count_format)
    if entries_start > len(block):
        return False
    (count,) = struct.unpack_from(variant.count_format, block, header.first_directory)
    entries_end = entries_start + count * variant.entry.size
    return any(block[entries_end : entries_end + struct.calcsize(variant.offset_format)])


def list_block(inventory: Inventory, block: bytes) -> None:
    """Add what an EXIF block holds to an inventory. The block may start with `HEADER`."""
    block = block.removeprefix(HEADER)
    header = _read_tiff_header(block)
    if not header:
        inventory.add(EXIF)
        return
    list_tags(inventory, parse(block))
    if _has_second_directory(block, header):
        inventory.add(THUMBNAIL)


def orientation(block: bytes | None) -> int:
    """Return an EXIF block's Orientation tag, 1 to 8. One that is missing or invalid counts as `UPRIGHT`."""
    tag = parse(block).get(ORIENTATION)
    if isinstance(tag, Tag) and tag.numbers[0] in _ORIENTATIONS:
        return int(tag.numbers[0])
    return UPRIGHT


def turned_upright(block: bytes | None) -> bytes | None:
    """Return an EXIF block with its orientation reset, for pixels to which that has been applied."""
    if orientation(block) == UPRIGHT:
        return block
    return build(parse(block) | {ORIENTATION: Tag.of(SHORT, [UPRIGHT])})


def upright(samples: np.ndarray, block: bytes | None) -> np.ndarray:
    """Return a view of ``(images, height, width, channels)``, turned as an EXIF block tells a viewer to."""
    turn = orientation(block)
    if turn in SWAPPING_AXES:
        samples = samples.swapaxes(1, 2)
    if turn in _FLIPPING_ROWS:
        samples = samples[:, ::-1]
    if turn in _FLIPPING_COLUMNS:
        samples = samples[:, :, ::-1]
    return samples
