"""The boxes around a JPEG 2000 codestream (ITU-T T.800, annex I), and the inventory of a file."""

import io
import struct
from typing import BinaryIO, NamedTuple

from .. import boxes, exif
from ..errors import DamageError, FileError
from ..inventory import COLOUR_SPACE, IPTC, LOSSLESS, PROFILE, RESOLUTION, XMP, Inventory, name_of
from . import codestream

# Types of box.
SIGNATURE_BOX = b"jP  "
IMAGE_HEADER = b"jp2h"
CODESTREAM_BOX = b"jp2c"
ASSOCIATION = b"asoc"  # in which GMLJP2 keeps its georeferencing
_FRAGMENT_TABLE = b"ftbl"
_READER_REQUIREMENTS = b"rreq"
STRUCTURE = (SIGNATURE_BOX, boxes.FILE_TYPE, IMAGE_HEADER, CODESTREAM_BOX, _READER_REQUIREMENTS)  # not metadata

# Types of box inside the image header.
PALETTE = b"pclr"
CHANNEL_DEFINITIONS = b"cdef"
_RESOLUTION_BOX = b"res "
_UNLISTED_HEADER_BOXES = (b"ihdr", b"bpcc", b"cmap", CHANNEL_DEFINITIONS)

# What the bodies of UUID boxes start with.
EXIF_UUID = b"JpgTiffExif->JP2"
GEOTIFF_UUID = bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03")
_IPTC_UUID = bytes.fromhex("33c7a4d2b81d4723a0baf1a3e097ad38")
_UUID_NAMES = {boxes.XMP_UUID: XMP, GEOTIFF_UUID: "georeferencing", _IPTC_UUID: IPTC}

# A colour box is a method, two bytes that are ignored, and then a profile or the code of a colour space.
_COLOUR_DATA_OFFSET = 3
_COLOUR_CODE_SIZE = 4
_RESTRICTED_PROFILE_METHOD = b"\2"
_PROFILE_METHODS = (_RESTRICTED_PROFILE_METHOD, b"\3")
CMYK = 12
_SRGB = 16
_GREY = 17
YCC = 18

# A box of channel definitions is a count, and these fields for each channel: its index, its type, and its colour.
_DEFINITION_COUNT_SIZE = 2
_DEFINITION = struct.Struct(">3H")
_COLOUR_CHANNEL = 0
_ALPHA_CHANNEL = 1
_PREMULTIPLIED_ALPHA_CHANNEL = 2
_WHOLE_IMAGE = 0  # in place of a colour, which counts from 1

_END_SEARCH_BYTES = 64  # at the end of a codestream's box, since some writers pad it


class ColourSpecification(NamedTuple):
    """What a colour box gives: a profile, or the code of a colour space."""

    icc: bytes | None = None
    code: int | None = None


def read_colour(body: bytes) -> ColourSpecification:
    """Return what the body of a colour box says."""
    data = body[_COLOUR_DATA_OFFSET:]
    if body.startswith(_PROFILE_METHODS):
        return ColourSpecification(icc=data)
    return ColourSpecification(code=int.from_bytes(data[:_COLOUR_CODE_SIZE]))


def pack_profile(icc: bytes) -> bytes:
    """Return the body of a colour box for an ICC profile."""
    return _RESTRICTED_PROFILE_METHOD.ljust(_COLOUR_DATA_OFFSET, b"\0") + icc


def defines_alpha(definitions: bytes) -> bool:
    """Whether the body of a box of channel definitions marks any channel as alpha."""
    for offset in range(_DEFINITION_COUNT_SIZE, len(definitions) - _DEFINITION.size + 1, _DEFINITION.size):
        _index, kind, _colour = _DEFINITION.unpack_from(definitions, offset)
        if kind in (_ALPHA_CHANNEL, _PREMULTIPLIED_ALPHA_CHANNEL):
            return True
    return False


def pack_definitions_with_alpha(channels: int) -> bytes:
    """Return the body of a box of channel definitions, in which the last of `channels` is alpha."""
    last = channels - 1
    body = channels.to_bytes(_DEFINITION_COUNT_SIZE)
    for index in range(last):
        body += _DEFINITION.pack(index, _COLOUR_CHANNEL, index + 1)
    return body + _DEFINITION.pack(last, _ALPHA_CHANNEL, _WHOLE_IMAGE)


def outer_boxes(file: BinaryIO) -> list[boxes.Box]:
    """Return a file's boxes, at least one of which holds a codestream. A bare codestream counts as such a box."""
    file.seek(0)
    if file.read(len(codestream.START)) == codestream.START:
        return [boxes.Box(kind=CODESTREAM_BOX, start=0, end=file.seek(0, io.SEEK_END))]
    found = list(boxes.walk(file))
    kinds = {box.kind for box in found}
    if CODESTREAM_BOX in kinds:
        return found
    if boxes.MOVIE in kinds:
        raise FileError("it is a Motion JPEG 2000 video; repack it: ffmpeg -i FILE -c copy FILE.mov")
    if _FRAGMENT_TABLE in kinds:
        raise FileError("its codestream is stored in fragments, which are not read; convert it to JP2 or TIFF")
    raise DamageError("it ends before its pixels")


def first_codestream(outer: list[boxes.Box]) -> boxes.Box:
    """Return the box of the image that is read, among a file's `outer_boxes`."""
    return next(box for box in outer if box.kind == CODESTREAM_BOX)


def _list_image_header(found: Inventory, header: bytes) -> None:
    for kind, body in boxes.split(header):
        if kind == boxes.COLOUR:
            colour = read_colour(body)
            if colour.icc is not None:
                found.add(PROFILE)
            elif colour.code not in (CMYK, _SRGB, _GREY, YCC):
                found.add(COLOUR_SPACE)
        elif kind == _RESOLUTION_BOX:
            found.add(RESOLUTION)
        elif kind == PALETTE:
            found.coding["colour model"] = "a palette"
        elif kind not in _UNLISTED_HEADER_BOXES:
            found.add(f"{name_of(kind)} box")


def _list_codestream(found: Inventory, file: BinaryIO, box: boxes.Box) -> None:
    file.seek(max(box.start, box.end - _END_SEARCH_BYTES))
    if codestream.END not in file.read(_END_SEARCH_BYTES):
        raise DamageError("its codestream has no end")
    start = box.read(file, codestream.MAX_HEADER_BYTES)
    if codestream.is_lossless(start):
        found.add(LOSSLESS)
    for _ in codestream.comments(start):
        found.add_another("comment")


def _list_uuid_box(found: Inventory, file: BinaryIO, box: boxes.Box) -> None:
    uuid = box.read(file, len(EXIF_UUID))
    if uuid == EXIF_UUID:
        exif.list_block(found, box.read(file).removeprefix(EXIF_UUID))
    else:
        found.add_another(_UUID_NAMES.get(uuid, "uuid box"))


def list_jpeg2000(file: BinaryIO) -> Inventory:
    """Return the inventory of a JPEG 2000 file or of a bare codestream."""
    found = Inventory(coding={"colour model": "direct colour"})
    outer = outer_boxes(file)
    main_image = first_codestream(outer)
    _list_codestream(found, file, main_image)
    for box in outer:
        if box.kind == IMAGE_HEADER:
            _list_image_header(found, box.read(file))
        elif box.kind == CODESTREAM_BOX and box is not main_image:
            found.add("further images")
        elif box.kind == boxes.UUID:
            _list_uuid_box(found, file, box)
        elif box.kind not in (*STRUCTURE, *boxes.PADDING):
            found.add_another(f"{name_of(box.kind)} box")
    return found
