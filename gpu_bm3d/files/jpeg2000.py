"""JPEG 2000, written without loss. A file's boxes are kept around a new codestream."""

import re
import struct
from functools import partial
from typing import BinaryIO

import numpy as np

from . import boxes, exif
from .picture import Format, Picture, Size, from_pixels

_START = b"\xff\x4f\xff\x51"
_XMP, _EXIF, _GEO = (
    bytes.fromhex("be7acfcb97a942e89c71999491e3afac"),
    b"JpgTiffExif->JP2",
    bytes.fromhex("b14bf8bd083d4b43"),
)
_STRUCTURE = (b"jP  ", b"ftyp", b"jp2h", b"jp2c", b"rreq")


def _header(stream: bytes) -> tuple[int, int, int, int, bool]:
    """Return the height, the width, the channels, their bits, and whether any are subsampled."""
    right, bottom, left, top, count = struct.unpack_from(">4I16xH", stream, 8)
    channels = np.frombuffer(stream, np.uint8, 3 * count, 42).reshape(-1, 3)
    return bottom - top, right - left, count, int((channels[:, 0] & 127).max()) + 1, bool((channels[:, 1:] > 1).any())


def _measure(file: BinaryIO) -> Size:
    while (head := file.read(8))[:4] != _START:
        length = int.from_bytes(file.read(8)) - 8 if head[:4] == b"\0\0\0\1" else int.from_bytes(head[:4])
        if head[4:] != b"jp2c" and length < 8:
            raise EOFError("it ends before its pixels")
        file.seek(0 if head[4:] == b"jp2c" else length - 8, 1)
    height, width, channels, *_ = _header(head + file.read(1 << 16))
    return Size(height * width, height * width * channels * 4)


def _read(file: BinaryIO) -> list[Picture]:
    import imagecodecs

    data = file.read()
    found = [(b"jp2c", data)] if data.startswith(_START) else boxes.split(data)
    stream, *more = (body for kind, body in found if kind == b"jp2c")
    header, (*_, bits, subsampled) = dict(boxes.split(dict(found).get(b"jp2h", b""))), _header(stream)
    colour = header.get(b"colr", b"")
    # A palette or YCC is decoded to RGB, which needs a new header. Any other describes the codestream as it is.
    converted = b"pclr" in header or subsampled or colour == b"\1\0\0\0\0\0\x12"
    pixels = imagecodecs.jpeg2k_decode(data if converted else stream)
    picture = from_pixels(pixels, icc=colour[3:] if colour[:1] in (b"\2", b"\3") and not converted else None)
    if bits < 8 * pixels.itemsize and b"pclr" not in header:
        picture.peak = 2 ** (bits - (pixels.dtype.kind == "i")) - 1
    others, inks = [each for each in found if each[0] not in _STRUCTURE], colour[3:] == b"\0\0\0\x0c"
    # Many writers do not mark alpha. A last channel is taken for it, unless it is said not to be, or this is a map.
    bands = inks or b"cdef" in header or any(body.startswith(_GEO) or kind == b"asoc" for kind, body in others)
    if picture.kept and bands and not re.search(rb"(?s)^..(?:.{6})*..\0[\1\2]", header.get(b"cdef", b"")):
        picture.model, picture.kept = "cmyk" if inks else "other", 0
    picture.own = {"boxes": others, "header": None if converted else dict(found).get(b"jp2h")}
    for kind, body in others:
        if body.startswith(_XMP):
            picture.xmp = body[16:]
        elif body.startswith(_EXIF):
            picture.exif = body[16:].removeprefix(exif.HEADER)
        else:
            picture.own_names.append(
                "georeferencing" if body.startswith(_GEO) else f"{kind.decode('latin-1').strip()} box"
            )
    picture.notes += ["only the first of its images is kept"] * bool(more)
    picture.own["dtype"] = pixels.dtype, picture.peak
    return [picture]


def _write(boxed: bool, file: BinaryIO, pictures: list[Picture]) -> None:
    import imagecodecs

    (picture,) = pictures
    pixels, own = np.ascontiguousarray(picture.samples[0]), picture.own
    bits = picture.peak and picture.peak.bit_length() + (pixels.dtype.kind == "i")
    data = imagecodecs.jpeg2k_encode(
        pixels[..., 0] if pixels.shape[2] == 1 else pixels, codecformat="jp2" if boxed else "j2k", bitspersample=bits,
        reversible=True, planar=False, mct=picture.model == "rgb",
    )  # fmt: skip
    if not boxed:
        file.write(data)
        return
    signature, brand, (_, header), stream = (each for each in boxes.split(bytes(data)) if each[0] in _STRUCTURE)
    if own.get("header") and own["dtype"] == (pixels.dtype, picture.peak):
        header = own["header"]
    else:
        parts, count = dict(boxes.split(header)), pixels.shape[2]
        parts |= {b"colr": b"\2\0\0" + picture.icc} if picture.icc else {}
        meanings = [count, *(each for i in range(count - 1) for each in (i, 0, i + 1)), count - 1, 1, 0]
        parts |= {b"cdef": np.array(meanings, ">u2").tobytes()} if picture.kept else {}
        header = boxes.join(parts.items())
    others = own.get("boxes") or [
        (b"uuid", key + body) for key, body in ((_XMP, picture.xmp), (_EXIF, picture.exif)) if body
    ]
    file.write(boxes.join([signature, brand, (b"jp2h", header), *others, stream]))


JPEG2000 = Format(
    "jpeg2000", (".jp2", ".jpx", ".jpf"), b"\0\0\0\x0cjP  ", _measure, _read, partial(_write, True),
    ("uint8", "uint16"), keeps=("icc", "exif", "xmp"),
)  # fmt: skip
CODESTREAM = JPEG2000._replace(
    name="j2k", suffixes=(".j2k", ".j2c"), signature=_START, write=partial(_write, False), keeps=()
)
