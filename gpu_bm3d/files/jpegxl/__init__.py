"""JPEG XL. Its boxes of metadata are carried over, around a new codestream."""

import io
from typing import BinaryIO

import numpy as np

from ...common.dtypes import cast
from .. import boxes, exif
from ..errors import DamageError, FileError
from ..file_format import Format, Size
from ..inventory import COLOUR_SPACE, GAIN_MAP, LIGHT_LEVELS, LOSSLESS, PROFILE, THUMBNAIL, XMP, Inventory, name_of
from ..picture import Picture, from_pixels
from . import header as headers
from .header import ALPHA, CHANNEL_NAMES, START, Header

_CONTAINER = [(b"JXL ", b"\r\n\x87\n"), (b"ftyp", b"jxl \0\0\0\0jxl ")]
_STRUCTURE = (b"JXL ", b"ftyp", b"jxll", b"jxli", b"jxlc", b"jxlp", *boxes.PADDING)
_BOX_NAMES = {b"xml ": XMP, b"jbrd": "means to restore the JPEG that it was made from", b"jhgm": GAIN_MAP}
_OF_THE_OLD_PIXELS = (b"jbrd", b"jhgm")
_LONGEST_BOX = 1 << 24  # once it is decompressed
_DISTANCE = 0.5  # about JPEG's quality 95
_EFFORT = 3  # of 10


def _split(file: BinaryIO, most: int | None = None) -> tuple[bytes, list[tuple[bytes, bytes]]]:
    """Return the codestream, or at least its start, and the boxes of metadata."""
    file.seek(0)
    if file.read(len(START)) == START:
        return START + file.read(most or -1), []
    stream = bytearray()
    metadata = []
    for box in boxes.walk(file):
        if box.kind == b"jxlc":
            stream += box.read(file, most)
        elif box.kind == b"jxlp":  # a numbered piece
            stream += box.read(file, most)[4:]
        elif box.kind not in _STRUCTURE:
            metadata.append((box.kind, box.read(file)))
    if not stream.startswith(START):
        raise DamageError("it has no codestream")
    return bytes(stream), metadata


def _unpacked(kind: bytes, body: bytes) -> tuple[bytes, bytes]:
    import imagecodecs

    if kind != b"brob":
        return kind, body
    return body[:4], bytes(imagecodecs.brotli_decode(body[4:], out=_LONGEST_BOX))


def _measure(file: BinaryIO) -> Size:
    header = headers.parse(_split(file, headers.LONGEST)[0])
    return Size(header.height * header.width, header.height * header.width * 16)


def _inventory(file: BinaryIO) -> Inventory:
    found = Inventory()
    stream, metadata = _split(file, headers.LONGEST)
    header = headers.parse(stream)
    in_header = {
        PROFILE: header.has_profile,
        COLOUR_SPACE: header.colour_space,
        LIGHT_LEVELS: header.light_levels,
        THUMBNAIL: header.has_preview,
        LOSSLESS: not header.lossy,
    }
    for name in filter(in_header.get, in_header):
        found.add(name)
    others = list(header.channels)
    if ALPHA in others:
        others.remove(ALPHA)
    for channel in others:
        found.add_another(f"{CHANNEL_NAMES.get(channel, 'further')} channel")
    for kind, body in (_unpacked(*box) for box in metadata):
        if kind == b"Exif":
            exif.list_block(found, exif.in_box(body))
        else:
            found.add_another(_BOX_NAMES.get(kind, f"{name_of(kind)} box"))
    return found


def _decode_to_srgb(stream: bytes, header: Header) -> np.ndarray:
    """Decode a lossy image with a profile. The codec cannot apply that, and gives linear light in sRGB's primaries."""
    import imagecodecs

    pixels = np.atleast_3d(imagecodecs.jpegxl_decode(headers.as_floats(stream)))
    dtype = np.dtype(np.uint8) if header.bits <= 8 else pixels.dtype
    white = 1 if dtype.kind == "f" else 2**header.bits - 1
    values = pixels.astype(np.float32) / (1 if pixels.dtype.kind == "f" else white)
    light = values[..., : 1 if header.grey else 3]
    light[...] = np.where(light <= 0.0031308, 12.92 * light, 1.055 * np.abs(light) ** (1 / 2.4) - 0.055)  # sRGB's curve
    return values.astype(dtype) if dtype.kind == "f" else cast(np, white * values.clip(0, 1), dtype)


def _read(file: BinaryIO) -> list[Picture]:
    import imagecodecs

    stream, metadata = _split(file)
    header = headers.parse(stream)
    if header.channels not in ([], [ALPHA]):
        names = " and ".join(dict.fromkeys(CHANNEL_NAMES.get(each, "further") for each in header.channels))
        raise FileError(f"it has {names} channels beside its colours, which are not read; make a PNG of it with djxl")
    is_linear = header.lossy and header.has_profile
    pixels = _decode_to_srgb(stream, header) if is_linear else imagecodecs.jpegxl_decode(stream)
    bodies = dict(_unpacked(*box) for box in metadata)
    picture = from_pixels(
        pixels,
        lossless=not header.lossy,
        premultiplied=header.premultiplied,
        exif=exif.turned_upright(exif.in_box(bodies.get(b"Exif", b""))) or None,
        xmp=bodies.get(b"xml "),
        own={"boxes": [box for box in metadata if box[0] not in _OF_THE_OLD_PIXELS], "header": header},
    )
    if pixels.dtype.kind == "u" and header.bits < 8 * pixels.itemsize and pixels.max() < 2**header.bits:
        picture.max_sample = 2**header.bits - 1
    if is_linear:
        picture.notes.append("its colours are converted to sRGB")
    return [picture]


def _new_boxes(picture: Picture) -> list[tuple[bytes, bytes]]:
    found = []
    if block := exif.turned_upright(picture.exif):
        found.append((b"Exif", bytes(4) + block))
    if picture.xmp:
        found.append((b"xml ", picture.xmp))
    return found


def _encode(picture: Picture) -> bytes:
    import imagecodecs

    pixels = exif.upright(picture.samples, picture.exif)[0]  # its viewers ignore EXIF's turn
    pixels = np.ascontiguousarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels)
    source: Header | None = picture.own.get("header")
    is_unusual = source and (source.colour_space or source.light_levels or source.premultiplied)
    # The encoder takes 8 bits for sRGB and more for linear light. Only a lossless stream can be given another meaning.
    needs_label = pixels.itemsize > 1 or is_unusual
    data = imagecodecs.jpegxl_encode(
        pixels,
        lossless=bool(picture.lossless or needs_label),
        distance=_DISTANCE,
        effort=_EFFORT,
        bitspersample=picture.max_sample and picture.max_sample.bit_length(),
    )
    stream = _split(io.BytesIO(data))[0]
    return headers.relabel(stream, source) if needs_label else stream


def _write(file: BinaryIO, pictures: list[Picture]) -> None:
    (picture,) = pictures
    stream = _encode(picture)
    metadata = picture.own.get("boxes") or _new_boxes(picture)
    level = [(b"jxll", bytes([10]))] if picture.samples.itemsize > 1 else []  # the basic level ends at 12 bits
    file.write(boxes.join([*_CONTAINER, *level, *metadata, (b"jxlc", stream)]) if level or metadata else stream)


JPEGXL = Format(
    name="jpegxl",
    suffixes=(".jxl",),
    signature=b"\0\0\0\x0cJXL ",
    hint=START,
    measure=_measure,
    read=_read,
    write=_write,
    inventory=_inventory,
    dtypes=("uint8", "uint16", "float16", "float32"),
    keeps=("exif", "xmp"),
)
