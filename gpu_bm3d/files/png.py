"""PNG. libpng decodes, since Pillow drops 16-bit colour to 8; chunks of metadata are carried over as they are."""

import io
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from . import exif
from .errors import ANIMATION, DamageError, FileError
from .file_format import Format, Size
from .inventory import (
    ASPECT,
    COLOUR_SPACE,
    LIGHT_LEVELS,
    LOSSLESS,
    PROFILE,
    RESOLUTION,
    TRAILER,
    XMP,
    Inventory,
    name_of,
)
from .palettes import is_lut
from .picture import METRES_PER_INCH, Picture, from_pixels

SIGNATURE = b"\x89PNG\r\n\x1a\n"
# These stay true when the pixels change, as does any chunk whose last letter is in lower case.
_STILL_TRUE = (b"iCCP", b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV", b"cLLI", b"tIME", b"sCAL", b"sTER")
_IN_SAMPLES = (b"bKGD", b"pCAL")  # these do if the depth and the channels stay too
_XMP = b"XML:com.adobe.xmp\0\0\0\0\0"
_TEXT = (b"tEXt", b"zTXt", b"iTXt")
_UNLISTED = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"iDOT", b"IEND", b"sRGB")  # the pixels, and their usual meaning
_CHUNK_NAMES = {
    b"iCCP": PROFILE,
    b"gAMA": COLOUR_SPACE,
    b"cHRM": COLOUR_SPACE,
    b"cICP": COLOUR_SPACE,
    b"mDCV": LIGHT_LEVELS,
    b"cLLI": LIGHT_LEVELS,
    b"bKGD": "background colour",
    b"tIME": "time of last change",
    b"caBX": "content credentials",
}
_PALETTE = 3  # a colour type
_PER_METRE = b"\1"


def _chunks(file: BinaryIO) -> Iterator[tuple[bytes, bytes]]:
    """Yield each chunk's type and body, and leave the file at the end of the last. The pixels are not read."""
    size = file.seek(0, io.SEEK_END)
    file.seek(len(SIGNATURE))
    kind = b""
    while kind != b"IEND":
        head = file.read(8)
        length, kind = int.from_bytes(head[:4]), head[4:]
        end = file.tell() + length + 4
        if end > size:
            raise DamageError("it ends before its last chunk")
        yield kind, b"" if kind == b"IDAT" else file.read(length)
        file.seek(end)


def _chunk(kind: bytes, body: bytes) -> bytes:
    return len(body).to_bytes(4) + kind + body + zlib.crc32(kind + body).to_bytes(4)


def _measure(file: BinaryIO) -> Size:
    first, width, height, depth, colour = struct.unpack(">12x4sIIBB", file.read(26))
    if first == b"CgBI":
        raise FileError("it is Apple's CgBI variant of PNG, which is not read; export it as a standard PNG")
    if first != b"IHDR":
        raise DamageError("it has no header")
    return Size(width * height, width * height * {0: 1, 2: 3, 4: 2}.get(colour, 4) * -(-depth // 8))


def _inventory(file: BinaryIO) -> Inventory:
    found = Inventory()
    found.add(LOSSLESS)
    chunks = list(_chunks(file))
    if file.read(1):
        found.add(TRAILER)
    header = chunks[0][1]
    found.coding["colour model"] = "a palette" if header[9:10] == bytes([_PALETTE]) else "direct colour"
    found.coding["interlacing"] = "Adam7" if any(header[12:]) else "none"
    overruled = (b"gAMA", b"cHRM") if dict(chunks).keys() & {b"sRGB", b"iCCP"} else ()
    for kind, body in chunks:
        if kind == b"eXIf":
            exif.list_block(found, body)
        elif kind == b"pHYs" and body[8:] == _PER_METRE:
            found.add(RESOLUTION)
        elif kind == b"pHYs":
            if body[:4] not in (body[4:8], bytes(4)):
                found.add(ASPECT)
        elif kind == b"sBIT":
            if set(body) != set(header[8:9]):  # which would only repeat its depth
                found.add("count of significant bits")
        elif kind in _TEXT and body.startswith(_XMP.rstrip(b"\0")):
            found.add(XMP)
        elif kind in _TEXT:
            found.add_another("text", name_of(body.partition(b"\0")[0]))
        elif kind not in (*_UNLISTED, *overruled):
            found.add(_CHUNK_NAMES.get(kind, f"{name_of(kind)} chunk"))
    return found


def _check_sums(data: bytes) -> None:
    start = len(SIGNATURE)
    while data[start + 4 : start + 8] not in (b"IEND", b""):
        end = start + 8 + int.from_bytes(data[start : start + 4])
        if zlib.crc32(data[start + 4 : end]) != int.from_bytes(data[end : end + 4]):
            raise DamageError(f"its {name_of(data[start + 4 : start + 8])!r} chunk fails its checksum")
        start = end + 4


def _decode(data: bytes) -> np.ndarray:
    import imagecodecs

    try:
        return imagecodecs.png_decode(data)
    except imagecodecs.PngError:
        _check_sums(data)  # which tell damage for certain, where libpng's words may not
        raise


def _read(file: BinaryIO) -> list[Picture]:
    data = file.read()
    chunks = list(_chunks(file))
    found = dict(chunks)
    if b"acTL" in found:
        raise FileError(ANIMATION)
    depth, colour = struct.unpack_from("8xBB", chunks[0][1])
    palette = found.get(b"PLTE", b"")
    if b"IDAT" not in found or len(palette) % 3:
        raise DamageError("its pixels or its palette are not whole")
    is_opaque_palette = colour == _PALETTE and b"tRNS" not in found
    displays = is_opaque_palette and is_lut(np.frombuffer(palette, np.uint8).reshape(-1, 3))
    if displays:  # as grey, it decodes to the values and not to their colours
        header = found[b"IHDR"][:9] + b"\0" + found[b"IHDR"][10:]
        data = SIGNATURE + _chunk(b"IHDR", header) + data[data.find(b"IDAT", data.index(palette) + len(palette)) - 4 :]
    picture = from_pixels(_decode(data), exif=found.get(b"eXIf"))
    if displays:
        picture.own["palette"] = palette
        picture.own_names.append("LUT")
    if depth < 8 and colour == 0 and not picture.kept:
        picture.own["depth"] = depth
    picture.own["chunks"] = [(kind, body) for kind, body in chunks if kind in _STILL_TRUE or kind[3:].islower()]
    if colour != _PALETTE:
        picture.own["chunks by type"] = {(depth, colour): [each for each in chunks if each[0] in _IN_SAMPLES]}
    if b"iCCP" in found:
        picture.icc = zlib.decompressobj().decompress(found[b"iCCP"].partition(b"\0")[2][1:], 1 << 26)
    if found.get(b"pHYs", b"")[8:] == _PER_METRE:
        across, down = struct.unpack(">II", found[b"pHYs"][:8])
        picture.dpi = across * METRES_PER_INCH, down * METRES_PER_INCH
    picture.xmp = next((body[len(_XMP) :] for kind, body in chunks if kind == b"iTXt" and body.startswith(_XMP)), None)
    return [picture]


def _new_chunks(picture: Picture) -> list[tuple[bytes, bytes]]:
    chunks = {
        b"iCCP": picture.icc and b"ICC\0\0" + zlib.compress(picture.icc),
        b"eXIf": picture.exif,
        b"iTXt": picture.xmp and _XMP + picture.xmp,
        b"pHYs": picture.dpi
        and struct.pack(">IIB", *(min(round(each / METRES_PER_INCH), 2**31 - 1) for each in picture.dpi), 1),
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
    chunks += picture.own.get("chunks by type", {}).get((depth, colour), [])
    data = imagecodecs.deflate_encode(_scanlines(pixels, depth), level=1)  # type: ignore[arg-type]
    chunks += [(b"PLTE", palette)] if palette else []
    chunks += [(b"IDAT", bytes(data[i : i + (1 << 20)])) for i in range(0, len(data), 1 << 20)]
    file.writelines([SIGNATURE, *(_chunk(*chunk) for chunk in (*chunks, (b"IEND", b"")))])


PNG = Format(
    name="png",
    suffixes=(".png",),
    signature=SIGNATURE,
    measure=_measure,
    read=_read,
    write=_write,
    inventory=_inventory,
    dtypes=("uint8", "uint16"),
    keeps=("icc", "exif", "xmp", "dpi"),
)
