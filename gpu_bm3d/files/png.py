"""PNG. libpng decodes, since Pillow drops 16-bit colour to 8 bits. Chunks of metadata are carried over as they are.

A file is a signature and a list of chunks. Each is a length, a type of four letters, a body and a checksum.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from . import exif, resolution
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
from .picture import Picture, from_pixels

SIGNATURE = b"\x89PNG\r\n\x1a\n"
_CHUNK_HEAD = struct.Struct(">I4s")  # the length of the body, and the type
_CHECKSUM_SIZE = 4

# Types of chunk.
_HEADER = b"IHDR"
_PALETTE = b"PLTE"
_TRANSPARENCY = b"tRNS"
_PIXELS = b"IDAT"
_END = b"IEND"
_ANIMATION_CONTROL = b"acTL"
_APPLE_VARIANT = b"CgBI"
_ICC_PROFILE = b"iCCP"
_SRGB = b"sRGB"
_GAMMA = b"gAMA"
_CHROMATICITIES = b"cHRM"
_EXIF = b"eXIf"
_PIXEL_DENSITY = b"pHYs"
_SIGNIFICANT_BITS = b"sBIT"
_INTERNATIONAL_TEXT = b"iTXt"
_TEXTS = (b"tEXt", b"zTXt", _INTERNATIONAL_TEXT)

# These stay true when the pixels change, though their names do not mark them as safe to copy.
_CARRIED_CHUNKS = (_ICC_PROFILE, _GAMMA, _CHROMATICITIES, _SRGB, b"cICP", b"mDCV", b"cLLI", b"tIME", b"sCAL", b"sTER")
# These are in the units of the samples, so they stay true only if the depth and the colour type stay too.
_CHUNKS_IN_SAMPLE_UNITS = (b"bKGD", b"pCAL")
# These hold the pixels, or give them their usual meaning.
_UNLISTED_CHUNKS = (_HEADER, _PALETTE, _TRANSPARENCY, _PIXELS, b"iDOT", _END, _SRGB)
_CHUNK_NAMES = {
    _ICC_PROFILE: PROFILE,
    _GAMMA: COLOUR_SPACE,
    _CHROMATICITIES: COLOUR_SPACE,
    b"cICP": COLOUR_SPACE,
    b"mDCV": LIGHT_LEVELS,
    b"cLLI": LIGHT_LEVELS,
    b"bKGD": "background colour",
    b"tIME": "time of last change",
    b"caBX": "content credentials",
}

# Colour types.
_GREY = 0
_RGB = 2
_INDEXED = 3
_GREY_AND_ALPHA = 4
_RGBA = 6
_CHANNELS_BY_COLOUR_TYPE = {_GREY: 1, _GREY_AND_ALPHA: 2, _RGB: 3, _RGBA: 4}
_COLOUR_TYPES_BY_CHANNELS = {channels: colour_type for colour_type, channels in _CHANNELS_BY_COLOUR_TYPE.items()}
_MAX_CHANNELS = 4  # to which a palette may decode

_HEADER_FIELDS = struct.Struct(">IIBB2xB")  # those of `_PngHeader`. The methods of compression and filtering are 0
_DENSITY_FIELDS = struct.Struct(">IIB")  # pixels per unit across and down, and the unit
_METRE = 1  # as that unit
_XMP_KEYWORD = b"XML:com.adobe.xmp"
_XMP_PREFIX = _XMP_KEYWORD + bytes(5)  # the keyword's end, no compression, no language and no translation
_ICC_PREFIX = b"ICC\0\0"  # a name for the profile, and deflate as its compression
_MAX_ICC_BYTES = 1 << 26  # once it is decompressed, so that a small file cannot fill the memory

_UP_FILTER = 2  # which stores the difference from the row above
_DEFLATE_LEVEL = 1  # the fastest
_BYTES_PER_PIXEL_CHUNK = 1 << 20  # any size is valid


class _Chunk(NamedTuple):
    kind: bytes
    body: bytes

    @property
    def is_carried(self) -> bool:
        """Whether it stays true when the pixels change. A last letter in lower case marks it as safe to copy."""
        return self.kind in _CARRIED_CHUNKS or self.kind[-1:].islower()


class _PngHeader(NamedTuple):
    width: int
    height: int
    depth: int  # bits to a sample
    colour_type: int
    interlace_method: int = 0

    @classmethod
    def unpack(cls, body: bytes) -> "_PngHeader":
        return cls._make(_HEADER_FIELDS.unpack_from(body))

    def pack(self) -> bytes:
        return _HEADER_FIELDS.pack(*self)


def _chunks(file: BinaryIO) -> Iterator[_Chunk]:
    """Yield every chunk, and leave the file at the end of the last. Those of pixels are given empty bodies."""
    file_size = file.seek(0, io.SEEK_END)
    start = len(SIGNATURE)
    kind = b""
    while kind != _END:
        file.seek(start)
        head = file.read(_CHUNK_HEAD.size)
        length, kind = _CHUNK_HEAD.unpack(head.ljust(_CHUNK_HEAD.size, b"\0"))
        start += _CHUNK_HEAD.size + length + _CHECKSUM_SIZE
        if start > file_size:
            raise DamageError("it ends before its last chunk")
        yield _Chunk(kind, b"" if kind == _PIXELS else file.read(length))
    file.seek(start)


def _chunk(kind: bytes, body: bytes) -> bytes:
    """Return the bytes of one chunk."""
    checksum = zlib.crc32(kind + body)
    return _CHUNK_HEAD.pack(len(body), kind) + body + checksum.to_bytes(_CHECKSUM_SIZE)


def _measure(file: BinaryIO) -> Size:
    file.seek(len(SIGNATURE))
    _, kind = _CHUNK_HEAD.unpack(file.read(_CHUNK_HEAD.size))
    if kind == _APPLE_VARIANT:
        raise FileError("it is Apple's CgBI variant of PNG, which is not read; export it as a standard PNG")
    if kind != _HEADER:
        raise DamageError("it has no header")
    header = _PngHeader.unpack(file.read(_HEADER_FIELDS.size))
    pixels = header.width * header.height
    channels = _CHANNELS_BY_COLOUR_TYPE.get(header.colour_type, _MAX_CHANNELS)
    return Size(pixels=pixels, bytes=pixels * channels * math.ceil(header.depth / 8))


def _dpi(density: bytes) -> tuple[float, float] | None:
    """Return the resolution in a chunk of pixel density, or None if that has no unit."""
    if len(density) != _DENSITY_FIELDS.size:
        return None
    across, down, unit = _DENSITY_FIELDS.unpack(density)
    return resolution.to_dpi(across, down) if unit == _METRE else None


def _list_density(found: Inventory, density: bytes) -> None:
    across = int.from_bytes(density[:4])
    down = int.from_bytes(density[4:8])
    if _dpi(density):
        found.add(RESOLUTION)
    elif across not in (down, 0):
        found.add(ASPECT)


def _list_chunk(found: Inventory, chunk: _Chunk, header: _PngHeader) -> None:
    if chunk.kind == _EXIF:
        exif.list_block(found, chunk.body)
    elif chunk.kind == _PIXEL_DENSITY:
        _list_density(found, chunk.body)
    elif chunk.kind == _SIGNIFICANT_BITS:
        if set(chunk.body) != {header.depth}:  # or it only repeats the header
            found.add("count of significant bits")
    elif chunk.kind in _TEXTS and chunk.body.startswith(_XMP_KEYWORD):
        found.add(XMP)
    elif chunk.kind in _TEXTS:
        keyword, _, _ = chunk.body.partition(b"\0")
        found.add_another("text", name_of(keyword))
    elif chunk.kind not in _UNLISTED_CHUNKS:
        found.add(_CHUNK_NAMES.get(chunk.kind, f"{name_of(chunk.kind)} chunk"))


def _inventory(file: BinaryIO) -> Inventory:
    found = Inventory()
    found.add(LOSSLESS)
    chunks = list(_chunks(file))
    if file.read(1):
        found.add(TRAILER)
    header = _PngHeader.unpack(chunks[0].body)
    found.coding["colour model"] = "a palette" if header.colour_type == _INDEXED else "direct colour"
    found.coding["interlacing"] = "Adam7" if header.interlace_method else "none"
    if any(chunk.kind in (_SRGB, _ICC_PROFILE) for chunk in chunks):  # either of which overrules these
        chunks = [chunk for chunk in chunks if chunk.kind not in (_GAMMA, _CHROMATICITIES)]
    for chunk in chunks:
        _list_chunk(found, chunk, header)
    return found


def _verify_checksums(data: bytes) -> None:
    start = len(SIGNATURE)
    while start + _CHUNK_HEAD.size <= len(data):
        length, kind = _CHUNK_HEAD.unpack_from(data, start)
        if kind == _END:
            return
        body_start = start + _CHUNK_HEAD.size
        body_end = body_start + length
        start = body_end + _CHECKSUM_SIZE
        if zlib.crc32(kind + data[body_start:body_end]) != int.from_bytes(data[body_end:start]):
            raise DamageError(f"its {name_of(kind)!r} chunk fails its checksum")


def _decode(data: bytes) -> np.ndarray:
    import imagecodecs

    try:
        return imagecodecs.png_decode(data)
    except imagecodecs.PngError:
        _verify_checksums(data)  # which tell damage for certain, where libpng's message may not
        raise


def _as_grey(data: bytes, header: _PngHeader) -> bytes:
    """Return an indexed file relabelled as grey, which then decodes to its indices and not to their colours."""
    start = len(SIGNATURE)
    while True:
        length, kind = _CHUNK_HEAD.unpack_from(data, start)
        if kind == _PIXELS:
            return SIGNATURE + _chunk(_HEADER, header._replace(colour_type=_GREY).pack()) + data[start:]
        start += _CHUNK_HEAD.size + length + _CHECKSUM_SIZE


def _icc_profile(body: bytes) -> bytes:
    _name, _, method_and_profile = body.partition(b"\0")
    return zlib.decompressobj().decompress(method_and_profile[1:], _MAX_ICC_BYTES)


def _xmp(chunks: list[_Chunk]) -> bytes | None:
    for chunk in chunks:
        if chunk.kind == _INTERNATIONAL_TEXT and chunk.body.startswith(_XMP_PREFIX):
            return chunk.body.removeprefix(_XMP_PREFIX)
    return None


def _add_metadata(picture: Picture, chunks: list[_Chunk], header: _PngHeader) -> None:
    bodies = dict(chunks)
    picture.exif = bodies.get(_EXIF)
    picture.xmp = _xmp(chunks)
    picture.dpi = _dpi(bodies.get(_PIXEL_DENSITY, b""))
    if _ICC_PROFILE in bodies:
        picture.icc = _icc_profile(bodies[_ICC_PROFILE])
    picture.own["chunks"] = [chunk for chunk in chunks if chunk.is_carried]
    if header.colour_type != _INDEXED:
        in_sample_units = [chunk for chunk in chunks if chunk.kind in _CHUNKS_IN_SAMPLE_UNITS]
        picture.own["chunks by depth and colour type"] = {(header.depth, header.colour_type): in_sample_units}


def _read(file: BinaryIO) -> list[Picture]:
    data = file.read()
    chunks = list(_chunks(file))
    bodies = dict(chunks)
    if _ANIMATION_CONTROL in bodies:
        raise FileError(ANIMATION)
    header = _PngHeader.unpack(chunks[0].body)
    palette = bodies.get(_PALETTE, b"")
    if _PIXELS not in bodies or len(palette) % 3:
        raise DamageError("its pixels or its palette are incomplete")

    has_opaque_palette = header.colour_type == _INDEXED and _TRANSPARENCY not in bodies
    if has_opaque_palette and is_lut(np.frombuffer(palette, np.uint8).reshape(-1, 3)):
        picture = from_pixels(_decode(_as_grey(data, header)), own={"palette": palette}, own_names=["LUT"])
    else:
        picture = from_pixels(_decode(data))
    if header.depth < 8 and header.colour_type == _GREY and not picture.kept:
        picture.own["depth"] = header.depth  # which libpng has widened to 8 bits
    _add_metadata(picture, chunks, header)
    return [picture]


def _new_chunks(picture: Picture) -> list[_Chunk]:
    """Return the chunks for the metadata of a picture that is from another format."""
    chunks = []
    if picture.icc:
        chunks.append(_Chunk(_ICC_PROFILE, _ICC_PREFIX + zlib.compress(picture.icc)))
    if picture.exif:
        chunks.append(_Chunk(_EXIF, picture.exif))
    if picture.xmp:
        chunks.append(_Chunk(_INTERNATIONAL_TEXT, _XMP_PREFIX + picture.xmp))
    if picture.dpi:
        across, down = resolution.to_pixels_per_metre(picture.dpi)
        chunks.append(_Chunk(_PIXEL_DENSITY, _DENSITY_FIELDS.pack(across, down, _METRE)))
    return chunks


def _row_bytes(pixels: np.ndarray, depth: int) -> np.ndarray:
    """Return ``(height, bytes)``: the samples in big-endian order, or scaled from 8 bits to fewer and packed."""
    height = len(pixels)
    if depth >= 8:
        big_endian = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder(">"))
        return big_endian.reshape(height, -1).view(np.uint8)
    narrowed = np.rint(pixels * ((2**depth - 1) / 255)).astype(np.uint8)
    bits = np.unpackbits(narrowed, axis=2)[..., -depth:]
    return np.packbits(bits.reshape(height, -1), axis=1)


def _pixel_chunks(pixels: np.ndarray, depth: int) -> list[_Chunk]:
    """Filter and compress an image. One filter serves every row: it is quick, and suits a denoised image."""
    import imagecodecs

    rows = _row_bytes(pixels, depth)
    height, row_size = rows.shape
    scanlines = np.empty((height, 1 + row_size), np.uint8)
    scanlines[:, 0] = _UP_FILTER
    scanlines[0, 1:] = rows[0]
    np.subtract(rows[1:], rows[:-1], out=scanlines[1:, 1:])
    data = imagecodecs.deflate_encode(scanlines, level=_DEFLATE_LEVEL)  # type: ignore[arg-type]
    starts = range(0, len(data), _BYTES_PER_PIXEL_CHUNK)
    return [_Chunk(_PIXELS, bytes(data[start : start + _BYTES_PER_PIXEL_CHUNK])) for start in starts]


def _write(file: BinaryIO, pictures: list[Picture]) -> None:
    (picture,) = pictures
    own = picture.own
    pixels = picture.samples[0]
    height, width, channels = pixels.shape
    has_lut = "palette" in own and pixels.itemsize == 1  # an index has 8 bits at most
    header = _PngHeader(
        width=width,
        height=height,
        depth=own.get("depth", 8 * pixels.itemsize),
        colour_type=_INDEXED if has_lut else _COLOUR_TYPES_BY_CHANNELS[channels],
    )

    chunks = [_Chunk(_HEADER, header.pack())]
    chunks += own["chunks"] if "chunks" in own else _new_chunks(picture)
    chunks += own.get("chunks by depth and colour type", {}).get((header.depth, header.colour_type), [])
    if has_lut:
        chunks.append(_Chunk(_PALETTE, own["palette"]))
    chunks += _pixel_chunks(pixels, header.depth)
    chunks.append(_Chunk(_END, b""))

    file.write(SIGNATURE)
    for kind, body in chunks:
        file.write(_chunk(kind, body))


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
