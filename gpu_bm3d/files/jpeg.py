"""JPEG. Its segments of metadata are carried over as they are, around newly encoded pixels."""

import io
import re
import struct
import threading
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from PIL import ImageFile

from . import exif, pillow
from .errors import DamageError, FileError
from .file_format import LOSSY_QUALITY, Format, Size
from .inventory import ASPECT, EXIF, IPTC, LOSSLESS, PROFILE, RESOLUTION, THUMBNAIL, TRAILER, XMP, Inventory
from .picture import SHARED_METADATA, Picture, from_pixels

_FRAMES = {*range(0xC0, 0xD0)} - {0xC4, 0xC8, 0xCC}
_PROGRESSIVE, _LOSSLESS, _SCAN, _JFIF, _PHOTOSHOP, _ADOBE, _COMMENT = 0xC2, 0xC3, 0xDA, 0xE0, 0xED, 0xEE, 0xFE
_RESOURCES, _XMP = b"Photoshop 3.0\0", b"http://ns.adobe.com/xap/1.0/\0"
_MORE_PICTURES = b"MPF\0"
_FURTHER = "further pictures or video"
_SEGMENT_NAMES = {
    b"JFXX": THUMBNAIL,
    _XMP: XMP,
    b"http://ns.adobe.com/xmp/extension/": "extended XMP",
    b"ICC_PROFILE": PROFILE,
    _RESOURCES: IPTC,
    _MORE_PICTURES: _FURTHER,
}
_HIERARCHICAL = (0xC5, 0xC6, 0xC7, 0xCD, 0xCE, 0xCF)
_ARITHMETIC = 0xC9  # and the frames above it
_JPEG_LS = 0xF7
_END_OR_METADATA = re.compile(rb"\xff[\xd9\xe0-\xef\xfe]")
_LONGEST = 65533  # of a segment's body
_MOST_DPI = 65535  # that JFIF holds. The encoder would wrap a microscope's round
_buffer_lock = threading.Lock()


def _segments(file: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """Yield each marker and body before the first scan, and leave the file there."""
    file.seek(2)
    while start := file.read(1):
        marker = file.read(1) if start == b"\xff" else b""  # other bytes are padding, as decoders take them
        if marker == b"\xff":
            file.seek(-1, 1)
        elif marker and marker[0] == _SCAN:
            file.seek(-2, 1)
            return
        elif marker and marker[0] >= 0xC0 and not 0xD0 <= marker[0] <= 0xD9:
            yield marker[0], file.read(max(0, int.from_bytes(file.read(2)) - 2))
    raise DamageError("it ends before its pixels")


def _frame(segments: list[tuple[int, bytes]]) -> tuple[int, ...]:
    """Return the frame's marker, bits, height, width and channels."""
    for marker, body in segments:
        if marker == _JPEG_LS or marker in _HIERARCHICAL:
            process = "JPEG-LS" if marker == _JPEG_LS else "hierarchical JPEG"
            raise FileError(f"it is a {process} file, which is not read; convert it to TIFF or PNG")
        if marker in _FRAMES:
            return marker, *struct.unpack_from(">BHHB", body)
    raise DamageError("it has no frame header")


def _measure(file: BinaryIO) -> Size:
    _, bits, height, width, _ = _frame(list(_segments(file)))
    if not height:
        raise FileError("it gives its height only after its pixels, which is not read; convert it to TIFF or PNG")
    return Size(height * width, height * width * 4 * -(-bits // 8))


def _list_segment(found: Inventory, marker: int, body: bytes) -> None:
    if body.startswith(exif.HEADER) and not found.has(EXIF):
        exif.list_block(found, body)
    elif body.startswith(b"JFIF\0"):
        if any(body[7:8]):  # its unit
            found.add(RESOLUTION)
        elif body[8:10] != body[10:12]:
            found.add(ASPECT)
    elif marker == _COMMENT:
        found.add_another("comment")
    elif marker >= _JFIF and marker != _ADOBE:
        names = (name for start, name in _SEGMENT_NAMES.items() if body.startswith(start))
        found.add(next(names, f"APP{marker - _JFIF} segment"))


def _inventory(file: BinaryIO) -> Inventory:
    found = Inventory()
    segments = list(_segments(file))
    for segment in segments:
        _list_segment(found, *segment)
    kind = _frame(segments)[0]
    found.coding["entropy coding"] = "arithmetic" if kind >= _ARITHMETIC else "Huffman"
    if kind == _LOSSLESS:
        found.add(LOSSLESS)
    rest = file.read()
    end = 0
    while (marker := _END_OR_METADATA.search(rest, end)) and marker[0] != b"\xff\xd9":
        found.add("segments between its scans")
        end = marker.end() + int.from_bytes(rest[marker.end() : marker.end() + 2])
    after = rest[marker.end() :] if marker else b""
    if b"\xff\xd8\xff" in after or b"ftyp" in after:
        found.add(_FURTHER)
    elif after.strip(b"\0\xff\r\n "):  # which would be padding
        found.add(TRAILER)
    return found


def _read(file: BinaryIO) -> list[Picture]:
    segments = list(_segments(file))
    kind, bits, *_ = _frame(segments)
    if bits == 8 and kind != _LOSSLESS:
        picture = pillow.to_picture(pillow.open_as("Jpeg", file), False)
    else:
        import imagecodecs

        file.seek(0)
        picture = from_pixels(imagecodecs.jpeg8_decode(file.read()), max_sample=2**bits - 1)
    kept = [
        (marker, body)
        for marker, body in segments
        if marker >= _JFIF and marker != _ADOBE and not body.startswith(_MORE_PICTURES)
    ]
    picture.own |= {"segments": kept, "frame": kind}
    picture.photoshop = (
        b"".join(body.removeprefix(_RESOURCES) for _, body in kept if body.startswith(_RESOURCES)) or None
    )
    return [picture]


def _new_segments(picture: Picture) -> list[tuple[int, bytes]]:
    segments = []
    for start, body in ((exif.HEADER, picture.exif), (_XMP, picture.xmp)):
        if body and len(start + body) <= _LONGEST:
            segments.append((_JFIF + 1, start + body))
    icc, resources = (
        [data[i : i + 65000] for i in range(0, len(data), 65000)]
        for data in (picture.icc or b"", picture.photoshop or b"")
    )
    segments += [(_JFIF + 2, b"ICC_PROFILE\0" + bytes([i, len(icc)]) + part) for i, part in enumerate(icc, 1)]
    return segments + [(_PHOTOSHOP, _RESOURCES + part) for part in resources]


def _encode(picture: Picture) -> io.BytesIO:
    options: dict[str, Any]
    kind, encoded = picture.own.get("frame"), io.BytesIO()
    if picture.max_sample:
        import imagecodecs

        options = {"lossless": True} if kind == _LOSSLESS else {"level": LOSSY_QUALITY, "subsampling": "444"}
        pixels = np.ascontiguousarray(picture.samples[0])
        return io.BytesIO(imagecodecs.jpeg8_encode(pixels, bitspersample=picture.max_sample.bit_length(), **options))
    image = pillow.to_image(picture)
    options = {"quality": LOSSY_QUALITY, "subsampling": 0}
    if picture.dpi and round(max(picture.dpi)) <= _MOST_DPI:
        options["dpi"] = picture.dpi
    if kind != _PROGRESSIVE:
        image.save(encoded, "JPEG", **options)
        return encoded
    with _buffer_lock:  # it is written in one piece, and Pillow guesses too small a buffer for a detailed one
        usual, ImageFile.MAXBLOCK = ImageFile.MAXBLOCK, max(ImageFile.MAXBLOCK, 2 * picture.samples.size)
        try:
            image.save(encoded, "JPEG", progressive=True, **options)
        finally:
            ImageFile.MAXBLOCK = usual
    return encoded


def _write(file: BinaryIO, pictures: list[Picture]) -> None:
    (picture,) = pictures
    encoded, kept = _encode(picture), picture.own["segments"] if "segments" in picture.own else _new_segments(picture)
    fresh = list(_segments(encoded))
    first = ([each for each in fresh + kept if each[1].startswith(b"JFIF\0")] if fresh[0][0] == _JFIF else [])[-1:]
    rest = [each for each in kept + fresh if not each[1].startswith(b"JFIF\0")]
    file.writelines(
        [
            b"\xff\xd8",
            *(struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body for marker, body in first + rest),
            encoded.read(),
        ]
    )


JPEG = Format(
    name="jpeg",
    suffixes=(".jpg", ".jpeg", ".jpe", ".jfif"),
    signature=b"\xff\xd8\xff",
    measure=_measure,
    read=_read,
    write=_write,
    inventory=_inventory,
    dtypes=("uint8",),
    models=("grey", "rgb", "cmyk"),
    alpha=False,
    keeps=SHARED_METADATA,
    longest_side=65500,
)
