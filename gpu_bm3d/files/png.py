"""PNG. libpng decodes, since Pillow drops 16-bit colour to 8; chunks of metadata are carried over as they are."""

import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from .picture import ANIMATION, FileError, Format, Picture, Size, from_pixels, is_display_table

SIGNATURE = b"\x89PNG\r\n\x1a\n"
_COLOUR_CHUNKS = (b"iCCP", b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV", b"cLLI", b"tIME")
_XMP = b"XML:com.adobe.xmp\0\0\0\0\0"
_INCH = 0.0254
_CHUNK_NAMES = dict.fromkeys((b"tEXt", b"zTXt", b"iTXt"), "text") | dict.fromkeys(
    (b"gAMA", b"cHRM", b"cICP"), "colour space"
)
_CHUNK_NAMES |= dict.fromkeys(
    (b"iCCP", b"eXIf", b"pHYs", b"sRGB", b"tIME"), ""
)  # other formats have these, or need none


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
        raise FileError(ANIMATION)
    depth, colour = found[b"IHDR"][8:10]
    palette = found.get(b"PLTE", b"")
    displays = (
        colour == 3 and b"tRNS" not in found and is_display_table(np.frombuffer(palette, np.uint8).reshape(-1, 3))
    )
    if displays:  # as grey, it decodes to the values and not to their colours
        header = found[b"IHDR"][:9] + b"\0" + found[b"IHDR"][10:]
        data = SIGNATURE + _chunk(b"IHDR", header) + data[data.index(b"IDAT", data.index(palette) + len(palette)) - 4 :]
    picture = from_pixels(imagecodecs.png_decode(data), exif=found.get(b"eXIf"))
    picture.own |= {"palette": palette} if displays else {}
    if depth < 8 and colour == 0 and not picture.kept:
        picture.own["depth"] = depth
    # A chunk whose last letter is in lower case stays true when the pixels change.
    picture.own["chunks"] = [(kind, body) for kind, body in chunks if kind in _COLOUR_CHUNKS or kind[3:].islower()]
    names = (
        _CHUNK_NAMES.get(kind, f"{kind.decode('latin-1')} chunk")
        for kind, body in picture.own["chunks"]
        if not body.startswith(_XMP)
    )
    picture.own_names += dict.fromkeys(filter(None, [*names, "display table" * displays]))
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


def _scanlines(pixels: np.ndarray, depth: int) -> np.ndarray:
    """Return each row's filter and bytes. The difference from the row above is quick, and suits a denoised image."""
    if depth < 8:  # which libpng widened to 8
        levels = np.rint(pixels * ((2**depth - 1) / 255)).astype(np.uint8)
        rows = np.packbits(np.unpackbits(levels, axis=2)[..., -depth:].reshape(len(pixels), -1), axis=1)
    else:
        rows = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder(">")).reshape(len(pixels), -1).view(np.uint8)
    lines = np.empty((len(rows), 1 + rows.shape[1]), np.uint8)
    lines[:, 0], lines[0, 1:] = 2, rows[0]
    np.subtract(rows[1:], rows[:-1], out=lines[1:, 1:])
    return lines


def _write(file: BinaryIO, pictures: list[Picture]) -> None:
    import imagecodecs

    (picture,) = pictures
    pixels, palette = picture.samples[0], picture.own.get("palette") if picture.samples.itemsize == 1 else None
    depth, colour = picture.own.get("depth", 8 * pixels.itemsize), 3 if palette else (0, 4, 2, 6)[pixels.shape[2] - 1]
    chunks = [(b"IHDR", struct.pack(">IIBB3x", pixels.shape[1], pixels.shape[0], depth, colour))]
    chunks += picture.own["chunks"] if "chunks" in picture.own else _new_chunks(picture)
    data = imagecodecs.deflate_encode(_scanlines(pixels, depth), level=1)  # type: ignore[arg-type]
    chunks += [(b"PLTE", palette)] if palette else []
    chunks += [(b"IDAT", bytes(data[i : i + (1 << 20)])) for i in range(0, len(data), 1 << 20)]
    file.writelines([SIGNATURE, *(_chunk(*chunk) for chunk in (*chunks, (b"IEND", b"")))])


PNG = Format(
    "png", (".png",), SIGNATURE, _measure, _read, _write, ("uint8", "uint16"), keeps=("icc", "exif", "xmp", "dpi")
)
