"""JPEG 2000, written without loss. A file's boxes are kept around a new codestream."""

import io
import re
import struct
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import BinaryIO, NamedTuple

import numpy as np

from . import boxes, exif, pillow
from .errors import DamageError, FileError
from .file_format import Format, Size
from .inventory import COLOUR_SPACE, IPTC, LOSSLESS, PROFILE, RESOLUTION, XMP, Inventory, name_of
from .picture import Picture, from_pixels

_START = b"\xff\x4f\xff\x51"
_END = b"\xff\xd9"
_CODING_STYLE, _COMMENT, _TILE = 0xFF52, 0xFF64, 0xFF90
_REVERSIBLE = b"\1"  # the wavelet, in the tenth byte of the coding style
_LONGEST_HEADER = 1 << 17
_ENCODERS_NAME = re.compile(rb"(?s)..(Created by|Creator:|Kakadu|Kdu-|Lavc)")
_XMP = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_EXIF = b"JpgTiffExif->JP2"
_GEO = bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03")
_UUID_NAMES = {_XMP: XMP, _GEO: "georeferencing", bytes.fromhex("33c7a4d2b81d4723a0baf1a3e097ad38"): IPTC}
_STRUCTURE = (b"jP  ", b"ftyp", b"jp2h", b"jp2c", b"rreq")
_IMAGE_STRUCTURE = (b"ihdr", b"bpcc", b"cdef", b"cmap", b"pclr")
_PROFILE_METHODS = (b"\2", b"\3")
_CMYK, _SRGB, _GREY, _YCC = (code.to_bytes(4) for code in (12, 16, 17, 18))


class _Header(NamedTuple):
    height: int
    width: int
    channels: int
    bits: int
    subsampled: bool


def _header(stream: bytes) -> _Header:
    if not stream.startswith(_START):
        raise DamageError("its codestream has no header")
    right, bottom, left, top, count = struct.unpack_from(">4I16xH", stream, 8)
    channels = [struct.unpack_from("3B", stream, 42 + 3 * i) for i in range(count)]
    if not channels or right <= left or bottom <= top:
        raise DamageError("its header gives it no pixels")
    return _Header(
        height=bottom - top,
        width=right - left,
        channels=count,
        bits=1 + max(depth & 0x7F for depth, _, _ in channels),
        subsampled=any(max(across, down) > 1 for _, across, down in channels),
    )


def _boxes(file: BinaryIO) -> list[boxes.Box]:
    """Return a file's boxes. A bare codestream counts as one."""
    file.seek(0)
    if file.read(len(_START)) == _START:
        return [boxes.Box(b"jp2c", 0, file.seek(0, io.SEEK_END))]
    found = list(boxes.walk(file))
    kinds = {box.kind for box in found}
    if b"jp2c" in kinds:
        return found
    if b"moov" in kinds:
        raise FileError("it is a Motion JPEG 2000 video; repack it: ffmpeg -i FILE -c copy FILE.mov")
    if b"ftbl" in kinds:
        raise FileError("its codestream is stored in fragments, which are not read; convert it to JP2 or TIFF")
    raise DamageError("it ends before its pixels")


def _first_stream(found: list[boxes.Box]) -> boxes.Box:
    return next(box for box in found if box.kind == b"jp2c")


def _measure(file: BinaryIO) -> Size:
    header = _header(_first_stream(_boxes(file)).read(file, _LONGEST_HEADER))
    return Size(header.height * header.width, header.height * header.width * header.channels * 4)


def _markers(stream: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield the segments before the first tile."""
    start = 2
    while start + 4 <= len(stream):
        marker, length = struct.unpack_from(">HH", stream, start)
        if marker == _TILE:
            return
        yield marker, stream[start + 4 : start + 2 + length]
        start += 2 + length


def _list_image_header(found: Inventory, body: bytes) -> None:
    for kind, inner in boxes.split(body):
        if kind == b"colr" and inner[:1] in _PROFILE_METHODS:
            found.add(PROFILE)
        elif kind == b"colr" and inner[3:7] not in (_CMYK, _SRGB, _GREY, _YCC):
            found.add(COLOUR_SPACE)
        elif kind == b"res ":
            found.add(RESOLUTION)
        elif kind == b"pclr":
            found.coding["colour model"] = "a palette"
        elif kind not in (b"colr", *_IMAGE_STRUCTURE):
            found.add(f"{name_of(kind)} box")


def _inventory(file: BinaryIO) -> Inventory:
    found = Inventory(coding={"colour model": "direct colour"})
    parts = _boxes(file)
    stream = _first_stream(parts)
    file.seek(max(stream.start, stream.end - 64))  # some writers pad it
    if _END not in file.read(64):
        raise DamageError("its codestream has no end")
    for marker, body in _markers(stream.read(file, _LONGEST_HEADER)):
        if marker == _CODING_STYLE and body[9:10] == _REVERSIBLE:
            found.add(LOSSLESS)
        elif marker == _COMMENT and not _ENCODERS_NAME.match(body):
            found.add_another("comment")
    for box in parts:
        if box.kind == b"jp2h":
            _list_image_header(found, box.read(file))
        elif box.kind == b"jp2c" and box is not stream:
            found.add("further images")
        elif box.kind == b"uuid" and box.read(file, len(_EXIF)) == _EXIF:
            exif.list_block(found, box.read(file).removeprefix(_EXIF))
        elif box.kind == b"uuid":
            found.add_another(_UUID_NAMES.get(box.read(file, len(_XMP)), "uuid box"))
        elif box.kind not in (*_STRUCTURE, *boxes.PADDING):
            found.add_another(f"{name_of(box.kind)} box")
    return found


def _decode_to_rgb(file: BinaryIO, header: _Header) -> np.ndarray:
    import imagecodecs

    file.seek(0)
    try:
        return imagecodecs.jpeg2k_decode(file.read())
    except NotImplementedError:  # it knows only 4:2:2 and 4:2:0, and Pillow only 8 bits
        if not header.subsampled or header.bits != 8:
            raise
    return np.array(pillow.open_as("Jpeg2K", file))


def _read(file: BinaryIO) -> list[Picture]:
    import imagecodecs

    parts = _boxes(file)
    stream = _first_stream(parts).read(file)
    header = _header(stream)
    image_header = next((box.read(file) for box in parts if box.kind == b"jp2h"), b"")
    described = dict(boxes.split(image_header))
    colour = described.get(b"colr", b"")
    others = [(box.kind, box.read(file)) for box in parts if box.kind not in _STRUCTURE]
    # A palette or YCC is decoded to RGB, which needs a new header. Any other describes the codestream as it is.
    converted = b"pclr" in described or header.subsampled or colour[3:] == _YCC
    pixels = _decode_to_rgb(file, header) if converted else imagecodecs.jpeg2k_decode(stream)
    picture = from_pixels(pixels, icc=colour[3:] if colour[:1] in _PROFILE_METHODS and not converted else None)
    if header.bits < 8 * pixels.itemsize and b"pclr" not in described:
        picture.max_sample = 2 ** (header.bits - (pixels.dtype.kind == "i")) - 1
    # Many writers do not mark alpha. A last channel is taken for it, unless it is said not to be, or this is a map.
    inks = colour[3:] == _CMYK
    bands = inks or b"cdef" in described or any(body.startswith(_GEO) or kind == b"asoc" for kind, body in others)
    if picture.kept and bands and not re.search(rb"(?s)^..(?:.{6})*..\0[\1\2]", described.get(b"cdef", b"")):
        picture.model = "cmyk" if inks else "other"
        picture.kept = 0
    picture.own = {
        "boxes": others,
        "header": None if converted else image_header,
        "dtype": (pixels.dtype, picture.max_sample),
    }
    for _, body in others:
        if body.startswith(_XMP):
            picture.xmp = body.removeprefix(_XMP)
        elif body.startswith(_EXIF):
            picture.exif = body.removeprefix(_EXIF).removeprefix(exif.HEADER)
    return [picture]


def _chroma_fits(pixels: np.ndarray, bits: int) -> bool:
    """Whether red and blue less green fit the samples' own range. Past it, OpenJPEG's colour transform may overflow."""
    green = pixels[..., 1].astype(np.int64 if pixels.itemsize > 2 else np.int32)
    return all(np.abs(pixels[..., channel] - green).max() < 2 ** (bits - 1) for channel in (0, 2))


def _encode(picture: Picture, boxed: bool) -> bytes:
    import imagecodecs

    pixels = np.ascontiguousarray(picture.samples[0])
    bits = picture.max_sample.bit_length() + (pixels.dtype.kind == "i") if picture.max_sample else None
    data = imagecodecs.jpeg2k_encode(
        pixels[..., 0] if pixels.shape[2] == 1 else pixels,
        codecformat="jp2" if boxed else "j2k",
        bitspersample=bits,
        reversible=True,
        planar=False,
        mct=picture.model == "rgb" and _chroma_fits(pixels, bits or 8 * pixels.itemsize),
    )
    return bytes(data)


def _new_header(picture: Picture, encoders: bytes) -> bytes:
    """Return the encoder's header, with the profile, and with the last channel marked if it is alpha."""
    parts = dict(boxes.split(encoders))
    if picture.icc:
        parts[b"colr"] = b"\2\0\0" + picture.icc
    if picture.kept:
        count = picture.samples.shape[3]
        colours = [number for i in range(count - 1) for number in (i, 0, i + 1)]
        parts[b"cdef"] = np.array([count, *colours, count - 1, 1, 0], ">u2").tobytes()
    return boxes.join(parts.items())


def _write(boxed: bool, file: BinaryIO, pictures: list[Picture]) -> None:
    (picture,) = pictures
    own = picture.own
    if "boxes" not in own:  # it is from another format, and viewers of this one ignore EXIF's turn
        upright = exif.upright(picture.samples, picture.exif)
        picture = replace(picture, samples=upright, exif=exif.turned_upright(picture.exif))
    data = _encode(picture, boxed)
    if not boxed:
        file.write(data)
        return
    signature, brand, (_, header), stream = (each for each in boxes.split(data) if each[0] in _STRUCTURE)
    if own.get("header") and own["dtype"] == (picture.samples.dtype, picture.max_sample):
        header = own["header"]
    else:
        header = _new_header(picture, header)
    others = own.get("boxes") or [
        (b"uuid", key + body) for key, body in ((_XMP, picture.xmp), (_EXIF, picture.exif)) if body
    ]
    file.write(boxes.join([signature, brand, (b"jp2h", header), *others, stream]))


JPEG2000 = Format(
    name="jpeg2000",
    suffixes=(".jp2", ".jpx", ".jpf"),
    signature=b"\0\0\0\x0cjP  ",
    measure=_measure,
    read=_read,
    write=partial(_write, True),
    inventory=_inventory,
    dtypes=("uint8", "uint16"),
    keeps=("icc", "exif", "xmp"),
)
CODESTREAM = JPEG2000._replace(
    name="j2k", suffixes=(".j2k", ".j2c"), signature=_START, write=partial(_write, False), keeps=()
)
