"""PNG. libpng decodes, since Pillow drops 16-bit colour to 8; chunks of metadata are carried over as they are."""

import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from .picture import FileError, Format, Picture, Size, from_pixels

SIGNATURE = b"\x89PNG\r\n\x1a\n"
_COLOUR_CHUNKS = (b"iCCP", b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV", b"cLLI", b"tIME")
_XMP = b"XML:com.adobe.xmp\0\0\0\0\0"
_INCH = 0.0254


def _chunks(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    start, kind = len(SIGNATURE), b""
    while kind != b"IEND":
        length = int.from_bytes(data[start : start + 4])
        kind, end = data[start + 4 : start + 8], start + 8 + length
        if end + 4 > len(data):
            raise EOFError("it ends before its last chunk")
        yield kind, b"" if kind == b"IDAT" else data[start + 8 : end]
        start = end + 4


def _chunk(kind: bytes, body: bytes) -> bytes:
    return len(body).to_bytes(4) + kind + body + zlib.crc32(kind + body).to_bytes(4)


def _measure(file: BinaryIO) -> Size:
    width, height, depth, colour = struct.unpack(">16xIIBB", file.read(26))
    return Size(width * height, width * height * {0: 1, 2: 3, 4: 2}.get(colour, 4) * -(-depth // 8))


def _read(file: BinaryIO) -> list[Picture]:
    import imagecodecs

    data = file.read()
    chunks = list(_chunks(data))
    found = dict(chunks)
    if b"acTL" in found:
        raise FileError("it is an animation; save its frames as separate files or as a TIFF stack")
    picture = from_pixels(imagecodecs.png_decode(data), exif=found.get(b"eXIf"))
    depth, colour = found[b"IHDR"][8:10]
    if depth < 8 and colour == 0 and not picture.kept:
        picture.own["depth"] = depth
    # A chunk whose last letter is in lower case stays true when the pixels change.
    picture.own["chunks"] = [(kind, body) for kind, body in chunks if kind in _COLOUR_CHUNKS or kind[3:].islower()]
    if b"iCCP" in found:
        picture.icc = zlib.decompressobj().decompress(found[b"iCCP"].partition(b"\0")[2][1:], 1 << 26)
    if found.get(b"pHYs", b"")[8:] == b"\1":
        across, down = struct.unpack(">II", found[b"pHYs"][:8])
        picture.dpi = across * _INCH, down * _INCH
    picture.xmp = next((body[len(_XMP) :] for kind, body in chunks if kind == b"iTXt" and body.startswith(_XMP)), None)
    return [picture]


def _new_chunks(picture: Picture) -> list[tuple[bytes, bytes]]:
    chunks = {
        b"iCCP": picture.icc and b"ICC\0\0" + zlib.compress(picture.icc),
        b"eXIf": picture.exif,
        b"iTXt": picture.xmp and _XMP + picture.xmp,
        b"pHYs": picture.dpi and struct.pack(">IIB", *(min(round(each / _INCH), 2**31 - 1) for each in picture.dpi), 1),
    }
    return [(kind, body) for kind, body in chunks.items() if body]


def _encode_packed(grey: np.ndarray, depth: int) -> bytes:
    """Encode grey at 1, 2 or 4 bits, which libpng widened to 8."""
    levels = np.rint(grey * ((2**depth - 1) / 255)).astype(np.uint8)
    rows = np.packbits(np.unpackbits(levels[..., None], axis=2)[..., -depth:].reshape(len(grey), -1), axis=1)
    header = struct.pack(">IIB4x", grey.shape[1], grey.shape[0], depth)
    body = zlib.compress(np.pad(rows, [(0, 0), (1, 0)]).tobytes())
    return SIGNATURE + _chunk(b"IHDR", header) + _chunk(b"IDAT", body) + _chunk(b"IEND", b"")


def _write(file: BinaryIO, pictures: list[Picture]) -> None:
    import imagecodecs

    (picture,) = pictures
    pixels, depth = picture.samples[0], picture.own.get("depth")
    pixels = (pixels[..., 0] if pixels.shape[2] == 1 else pixels).copy()  # the encoder checks every stride
    data = _encode_packed(pixels, depth) if depth else imagecodecs.png_encode(pixels, level=3)
    metadata = picture.own["chunks"] if "chunks" in picture.own else _new_chunks(picture)
    header = len(SIGNATURE) + 25
    file.writelines([data[:header], *(_chunk(*chunk) for chunk in metadata), memoryview(data)[header:]])


PNG = Format("png", (".png",), SIGNATURE, _measure, _read, _write, ("uint8", "uint16"))
