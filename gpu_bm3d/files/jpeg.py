"""JPEG. Its segments of metadata are carried over as they are, around newly encoded pixels.

A segment is the byte 0xFF, a marker that gives its type, a length and a body. The pixels follow in one or more scans.
"""

import contextlib
import io
import math
import re
import struct
import threading
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from PIL import ImageFile

from . import boxes, exif, pillow
from .errors import DamageError, FileError
from .file_format import LOSSY_QUALITY, Format, Size
from .inventory import ASPECT, EXIF, IPTC, LOSSLESS, PROFILE, RESOLUTION, THUMBNAIL, TRAILER, XMP, Inventory
from .picture import SHARED_METADATA, Picture, from_pixels

_MARKER_PREFIX = b"\xff"
_START_OF_IMAGE = b"\xff\xd8"
_END_OF_IMAGE = b"\xff\xd9"
_SIGNATURE = _START_OF_IMAGE + _MARKER_PREFIX
_LENGTH_SIZE = 2  # a segment's length counts these bytes too
_MAX_BODY_BYTES = 0xFFFF - _LENGTH_SIZE
_PIECE_BYTES = 65000  # of metadata that is split among segments. It leaves room for each one's prefix

# Markers, from table B.1 of ITU-T T.81. That of a frame header also tells the coding process.
_FIRST_MARKER = 0xC0  # lower ones are reserved, or are stuffing
_FRAME_HEADERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}  # SOF0 to SOF15, among which are DHT, JPG and DAC
_PROGRESSIVE_FRAME = 0xC2
_LOSSLESS_FRAME = 0xC3
_FIRST_ARITHMETIC_FRAME = 0xC9
_HIERARCHICAL_FRAMES = (0xC5, 0xC6, 0xC7, 0xCD, 0xCE, 0xCF)
_MARKERS_WITHOUT_BODY = range(0xD0, 0xDA)  # the restarts, and the image's start and end
_START_OF_SCAN = 0xDA
_APP0 = 0xE0  # JFIF
_APP1 = 0xE1  # EXIF and XMP
_APP2 = 0xE2  # an ICC profile
_APP13 = 0xED  # Photoshop's resources
_APP14 = 0xEE  # Adobe's colour transform, which is a part of the coding
_JPEG_LS_FRAME = 0xF7
_COMMENT = 0xFE
_END_OR_METADATA = re.compile(rb"\xff[\xd9\xe0-\xef\xfe]")  # the end of the image, any APP segment, or a comment

# What the bodies of segments start with.
_JFIF_PREFIX = b"JFIF\0"
_XMP_PREFIX = b"http://ns.adobe.com/xap/1.0/\0"
_ICC_PREFIX = b"ICC_PROFILE\0"
_PHOTOSHOP_PREFIX = b"Photoshop 3.0\0"
_MULTI_PICTURE_PREFIX = b"MPF\0"

# Fields of the JFIF segment.
_DENSITY_UNIT = slice(7, 8)  # 0 if the densities give only an aspect ratio
_DENSITY_ACROSS = slice(8, 10)
_DENSITY_DOWN = slice(10, 12)
_MAX_DPI = 0xFFFF  # the encoder would let a higher one, such as a microscope's, wrap round

_FURTHER_PICTURES = "further pictures or video"
_NAMES_BY_PREFIX = {
    b"JFXX": THUMBNAIL,
    _XMP_PREFIX: XMP,
    b"http://ns.adobe.com/xmp/extension/": "extended XMP",
    _ICC_PREFIX: PROFILE,
    _PHOTOSHOP_PREFIX: IPTC,
    _MULTI_PICTURE_PREFIX: _FURTHER_PICTURES,
}
_PADDING_BYTES = b"\0\xff\r\n "  # after the image
_MAX_CHANNELS = 4  # CMYK
_NO_SUBSAMPLING = 0  # as Pillow takes it
_BUFFER_LOCK = threading.Lock()


class _Segment(NamedTuple):
    marker: int
    body: bytes

    @property
    def is_metadata(self) -> bool:
        return self.marker >= _APP0 and self.marker != _APP14

    @property
    def is_jfif(self) -> bool:
        return self.body.startswith(_JFIF_PREFIX)

    def pack(self) -> bytes:
        return _MARKER_PREFIX + struct.pack(">BH", self.marker, _LENGTH_SIZE + len(self.body)) + self.body


class _FrameHeader(NamedTuple):
    marker: int
    bits: int  # to a sample
    height: int
    width: int


def _next_marker(file: BinaryIO) -> int:
    """Read as far as the next marker. Decoders take any bytes before it for padding."""
    previous = b""
    while byte := file.read(1):
        if previous == _MARKER_PREFIX and byte != _MARKER_PREFIX:
            return byte[0]
        previous = byte
    raise DamageError("it ends before its pixels")


def _read_segments(file: BinaryIO) -> list[_Segment]:
    """Return the segments before the first scan, and leave the file at that scan's marker."""
    file.seek(len(_START_OF_IMAGE))
    segments = []
    while (marker := _next_marker(file)) != _START_OF_SCAN:
        if marker >= _FIRST_MARKER and marker not in _MARKERS_WITHOUT_BODY:
            length = int.from_bytes(file.read(_LENGTH_SIZE))
            segments.append(_Segment(marker, file.read(max(0, length - _LENGTH_SIZE))))
    file.seek(-len(_MARKER_PREFIX) - 1, io.SEEK_CUR)
    return segments


def _frame_header(segments: list[_Segment]) -> _FrameHeader:
    for marker, body in segments:
        if marker == _JPEG_LS_FRAME or marker in _HIERARCHICAL_FRAMES:
            process = "JPEG-LS" if marker == _JPEG_LS_FRAME else "hierarchical JPEG"
            raise FileError(f"it is a {process} file, which is not read; convert it to TIFF or PNG")
        if marker in _FRAME_HEADERS:
            bits, height, width, _channels = struct.unpack_from(">BHHB", body)
            return _FrameHeader(marker=marker, bits=bits, height=height, width=width)
    raise DamageError("it has no frame header")


def _measure(file: BinaryIO) -> Size:
    header = _frame_header(_read_segments(file))
    if not header.height:
        raise FileError("it gives its height only after its pixels, which is not read; convert it to TIFF or PNG")
    pixels = header.height * header.width
    return Size(pixels=pixels, bytes=pixels * _MAX_CHANNELS * math.ceil(header.bits / 8))


def _segment_name(segment: _Segment) -> str:
    for prefix, name in _NAMES_BY_PREFIX.items():
        if segment.body.startswith(prefix):
            return name
    return f"APP{segment.marker - _APP0} segment"


def _list_segment(found: Inventory, segment: _Segment) -> None:
    body = segment.body
    if body.startswith(exif.HEADER) and not found.has(EXIF):
        exif.list_block(found, body)
    elif segment.is_jfif:
        if any(body[_DENSITY_UNIT]):
            found.add(RESOLUTION)
        elif body[_DENSITY_ACROSS] != body[_DENSITY_DOWN]:
            found.add(ASPECT)
    elif segment.marker == _COMMENT:
        found.add_another("comment")
    elif segment.is_metadata:
        found.add(_segment_name(segment))


def _list_from_first_scan(found: Inventory, data: bytes) -> None:
    """List the metadata that lie among the scans, and whatever follows the end of the image."""
    match = _END_OR_METADATA.search(data)
    while match and match[0] != _END_OF_IMAGE:
        found.add("segments between its scans")
        length = int.from_bytes(data[match.end() : match.end() + _LENGTH_SIZE])
        match = _END_OR_METADATA.search(data, match.end() + length)
    trailer = data[match.end() :] if match else b""
    if _SIGNATURE in trailer or boxes.FILE_TYPE in trailer:  # the second starts a motion photo's MP4
        found.add(_FURTHER_PICTURES)
    elif trailer.strip(_PADDING_BYTES):
        found.add(TRAILER)


def _inventory(file: BinaryIO) -> Inventory:
    found = Inventory()
    segments = _read_segments(file)
    for segment in segments:
        _list_segment(found, segment)
    process = _frame_header(segments).marker
    found.coding["entropy coding"] = "arithmetic" if process >= _FIRST_ARITHMETIC_FRAME else "Huffman"
    if process == _LOSSLESS_FRAME:
        found.add(LOSSLESS)
    _list_from_first_scan(found, file.read())
    return found


def _decode(file: BinaryIO, header: _FrameHeader) -> Picture:
    if header.bits == 8 and header.marker != _LOSSLESS_FRAME:
        return pillow.to_picture(pillow.open_as("Jpeg", file), lossless=False)
    import imagecodecs

    file.seek(0)
    return from_pixels(imagecodecs.jpeg8_decode(file.read()), max_sample=2**header.bits - 1)


def _read(file: BinaryIO) -> list[Picture]:
    segments = _read_segments(file)
    header = _frame_header(segments)
    picture = _decode(file, header)
    # The index of further pictures would point at nothing in the output.
    carried = [each for each in segments if each.is_metadata and not each.body.startswith(_MULTI_PICTURE_PREFIX)]
    picture.own["segments"] = carried
    picture.own["process"] = header.marker
    resources = [body.removeprefix(_PHOTOSHOP_PREFIX) for _, body in carried if body.startswith(_PHOTOSHOP_PREFIX)]
    picture.photoshop = b"".join(resources) or None
    return [picture]


def _pieces(data: bytes | None) -> list[bytes]:
    data = data or b""
    return [data[start : start + _PIECE_BYTES] for start in range(0, len(data), _PIECE_BYTES)]


def _new_segments(picture: Picture) -> list[_Segment]:
    """Return the segments for the metadata of a picture from another format. EXIF and XMP must each fit in one."""
    segments = []
    for prefix, data in ((exif.HEADER, picture.exif), (_XMP_PREFIX, picture.xmp)):
        if data and len(prefix + data) <= _MAX_BODY_BYTES:
            segments.append(_Segment(_APP1, prefix + data))
    icc_pieces = _pieces(picture.icc)
    for number, piece in enumerate(icc_pieces, start=1):
        segments.append(_Segment(_APP2, _ICC_PREFIX + bytes([number, len(icc_pieces)]) + piece))
    for piece in _pieces(picture.photoshop):
        segments.append(_Segment(_APP13, _PHOTOSHOP_PREFIX + piece))
    return segments


@contextlib.contextmanager
def _pillow_buffer_of_at_least(size: int) -> Iterator[None]:
    """Enlarge the buffer of Pillow's encoders, which only a global sets."""
    with _BUFFER_LOCK:
        usual = ImageFile.MAXBLOCK
        ImageFile.MAXBLOCK = max(usual, size)
        try:
            yield
        finally:
            ImageFile.MAXBLOCK = usual


def _encode_with_pillow(picture: Picture) -> io.BytesIO:
    image = pillow.to_image(picture)
    options: dict[str, Any] = {"quality": LOSSY_QUALITY, "subsampling": _NO_SUBSAMPLING}
    if picture.dpi and round(max(picture.dpi)) <= _MAX_DPI:
        options["dpi"] = picture.dpi
    encoded = io.BytesIO()
    if picture.own.get("process") == _PROGRESSIVE_FRAME:
        # Such a file is written in one piece, and Pillow guesses too small a buffer for a detailed image.
        with _pillow_buffer_of_at_least(2 * picture.samples.size):
            image.save(encoded, "JPEG", progressive=True, **options)
    else:
        image.save(encoded, "JPEG", **options)
    return encoded


def _encode(picture: Picture) -> io.BytesIO:
    """Return a JPEG file of a picture's pixels, coded by the process of its source."""
    if not picture.max_sample:  # which only a lossless or a 12-bit source gives it
        return _encode_with_pillow(picture)
    import imagecodecs

    options: dict[str, Any] = {"bitspersample": picture.max_sample.bit_length()}
    if picture.own.get("process") == _LOSSLESS_FRAME:
        options["lossless"] = True
    else:
        options["level"] = LOSSY_QUALITY
        options["subsampling"] = "444"
    pixels = picture.samples[0]
    if picture.channels == 1:  # the encoder checks the stride even of an axis of length 1
        pixels = pixels[..., 0]
    return io.BytesIO(imagecodecs.jpeg8_encode(np.ascontiguousarray(pixels), **options))


def _merged(metadata: list[_Segment], from_encoder: list[_Segment]) -> list[_Segment]:
    """Return the output's segments: JFIF, the metadata, and then the encoder's tables and frame header."""
    others = [each for each in metadata + from_encoder if not each.is_jfif]
    if from_encoder[0].marker != _APP0:  # JFIF would declare YCbCr, which the encoder has not used
        return others
    jfif_segments = [each for each in from_encoder + metadata if each.is_jfif]
    return [jfif_segments[-1], *others]  # the source's own, if it has one


def _write(file: BinaryIO, pictures: list[Picture]) -> None:
    (picture,) = pictures
    encoded = _encode(picture)
    metadata = picture.own["segments"] if "segments" in picture.own else _new_segments(picture)
    file.write(_START_OF_IMAGE)
    for segment in _merged(metadata, _read_segments(encoded)):
        file.write(segment.pack())
    file.write(encoded.read())  # the scans


JPEG = Format(
    name="jpeg",
    suffixes=(".jpg", ".jpeg", ".jpe", ".jfif"),
    signature=_SIGNATURE,
    measure=_measure,
    read=_read,
    write=_write,
    inventory=_inventory,
    dtypes=("uint8",),
    models=("grey", "rgb", "cmyk"),
    alpha=False,
    keeps=SHARED_METADATA,
    longest_side=65500,  # libjpeg's limit
)
