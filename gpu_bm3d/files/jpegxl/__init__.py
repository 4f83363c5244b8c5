"""JPEG XL. Its boxes of metadata are carried over, around a new codestream."""

import io
from typing import BinaryIO, NamedTuple

import numpy as np

from ...common.dtypes import cast
from .. import boxes, exif
from ..boxes import LoadedBox
from ..errors import DamageError, FileError
from ..file_format import Format, Size
from ..inventory import COLOUR_SPACE, GAIN_MAP, LIGHT_LEVELS, LOSSLESS, PROFILE, THUMBNAIL, XMP, Inventory, name_of
from ..picture import Picture, from_pixels
from .header import ALPHA, MAX_HEADER_BYTES, START, ImageHeader, as_floats, channel_name, parse, relabel

# Types of box.
_SIGNATURE_BOX = b"JXL "
_LEVEL = b"jxll"
_FRAME_INDEX = b"jxli"
_CODESTREAM = b"jxlc"
_PARTIAL_CODESTREAM = b"jxlp"
_EXIF_BOX = b"Exif"
_XMP_BOX = b"xml "
_JPEG_RECONSTRUCTION = b"jbrd"
_GAIN_MAP_BOX = b"jhgm"
_BROTLI_BOX = b"brob"  # another box's type, and then its body compressed

_NOT_METADATA = (_SIGNATURE_BOX, boxes.FILE_TYPE, _LEVEL, _FRAME_INDEX, *boxes.PADDING)
_TIED_TO_OLD_PIXELS = (_JPEG_RECONSTRUCTION, _GAIN_MAP_BOX)
_BOX_NAMES = {
    _XMP_BOX: XMP,
    _JPEG_RECONSTRUCTION: "means to restore the JPEG that it was made from",
    _GAIN_MAP_BOX: GAIN_MAP,
}
_FIRST_BOXES = (LoadedBox(_SIGNATURE_BOX, b"\r\n\x87\n"), LoadedBox(boxes.FILE_TYPE, b"jxl \0\0\0\0jxl "))
_LEVEL_10 = LoadedBox(_LEVEL, bytes([10]))  # the default, level 5, ends at 12 bits
_PART_NUMBER_SIZE = 4  # bytes, with which a partial codestream starts
_MAX_BOX_BYTES = 1 << 24  # once it is decompressed, so that a small file cannot fill the memory
_MAX_BYTES_PER_PIXEL = 16  # RGBA of float32

_LOSSY_DISTANCE = 0.5  # about JPEG's quality 95
_ENCODER_EFFORT = 3  # from 1 to 10. A higher one gives a smaller file, and takes longer


class _Contents(NamedTuple):
    stream: bytes
    metadata: list[LoadedBox]


def _read_contents(file: BinaryIO, most: int | None = None) -> _Contents:
    """Return a file's codestream and its boxes of metadata. Given `most`, read only the start of the codestream."""
    file.seek(0)
    if file.read(len(START)) == START:  # a bare codestream
        return _Contents(stream=START + file.read(most or -1), metadata=[])
    stream = bytearray()
    metadata = []
    for box in boxes.walk(file):
        if box.kind == _CODESTREAM:
            stream += box.read(file, most)
        elif box.kind == _PARTIAL_CODESTREAM:
            stream += box.read(file, most)[_PART_NUMBER_SIZE:]
        elif box.kind not in _NOT_METADATA:
            metadata.append(LoadedBox(box.kind, box.read(file)))
    if not stream.startswith(START):
        raise DamageError("it has no codestream")
    return _Contents(stream=bytes(stream), metadata=metadata)


def _decompressed(box: LoadedBox) -> LoadedBox:
    import imagecodecs

    if box.kind != _BROTLI_BOX:
        return box
    body = imagecodecs.brotli_decode(box.body[4:], out=_MAX_BOX_BYTES)
    return LoadedBox(kind=box.body[:4], body=bytes(body))


def _measure(file: BinaryIO) -> Size:
    header = parse(_read_contents(file, MAX_HEADER_BYTES).stream)
    pixels = header.height * header.width
    return Size(pixels=pixels, bytes=_MAX_BYTES_PER_PIXEL * pixels)


def _list_header(found: Inventory, header: ImageHeader) -> None:
    if header.has_profile:
        found.add(PROFILE)
    if header.colour_space:
        found.add(COLOUR_SPACE)
    if header.light_levels:
        found.add(LIGHT_LEVELS)
    if header.has_preview:
        found.add(THUMBNAIL)
    if not header.is_lossy:
        found.add(LOSSLESS)
    unread_channels = list(header.extra_channels)
    if ALPHA in unread_channels:
        unread_channels.remove(ALPHA)  # only the first
    for kind in unread_channels:
        found.add_another(f"{channel_name(kind)} channel")


def _inventory(file: BinaryIO) -> Inventory:
    found = Inventory()
    stream, metadata = _read_contents(file, MAX_HEADER_BYTES)
    _list_header(found, parse(stream))
    for kind, body in map(_decompressed, metadata):
        if kind == _EXIF_BOX:
            exif.list_block(found, exif.in_box(body))
        else:
            found.add_another(_BOX_NAMES.get(kind, f"{name_of(kind)} box"))
    return found


def _linear_to_srgb(light: np.ndarray) -> np.ndarray:
    """Apply the transfer function of IEC 61966-2-1 to linear light from 0 to 1."""
    return np.where(light <= 0.0031308, 12.92 * light, 1.055 * np.abs(light) ** (1 / 2.4) - 0.055)


def _decode_to_srgb(stream: bytes, header: ImageHeader) -> np.ndarray:
    """Decode a lossy image with a profile. The codec cannot apply that, and gives linear light in sRGB's primaries."""
    import imagecodecs

    decoded = np.atleast_3d(imagecodecs.jpegxl_decode(as_floats(stream)))
    peak = 2**header.bits_per_sample - 1
    values = decoded.astype(np.float32)
    if decoded.dtype.kind != "f":
        values /= peak
    colours = values[..., : 1 if header.is_grey else 3]
    colours[...] = _linear_to_srgb(colours)

    dtype = np.dtype(np.uint8) if header.bits_per_sample <= 8 else decoded.dtype
    if dtype.kind == "f":
        return values.astype(dtype)
    return cast(np, peak * values.clip(0, 1), dtype)


def _refuse_extra_channels(header: ImageHeader) -> None:
    if header.extra_channels not in ([], [ALPHA]):
        distinct_names = dict.fromkeys(map(channel_name, header.extra_channels))
        names = " and ".join(distinct_names)
        raise FileError(f"it has {names} channels beside its colours, which are not read; make a PNG of it with djxl")


def _read(file: BinaryIO) -> list[Picture]:
    import imagecodecs

    stream, metadata = _read_contents(file)
    header = parse(stream)
    _refuse_extra_channels(header)
    becomes_srgb = header.is_lossy and header.has_profile
    pixels = _decode_to_srgb(stream, header) if becomes_srgb else imagecodecs.jpegxl_decode(stream)

    bodies = dict(map(_decompressed, metadata))
    exif_block = exif.in_box(bodies.get(_EXIF_BOX, b""))
    picture = from_pixels(
        pixels,
        lossless=not header.is_lossy,
        premultiplied=header.is_premultiplied,
        exif=exif.turned_upright(exif_block) or None,  # the codec has turned the pixels
        xmp=bodies.get(_XMP_BOX),
    )
    picture.own["header"] = header
    picture.own["boxes"] = [box for box in metadata if box.kind not in _TIED_TO_OLD_PIXELS]
    max_sample = 2**header.bits_per_sample - 1
    has_spare_bits = pixels.dtype.kind == "u" and header.bits_per_sample < 8 * pixels.itemsize
    if has_spare_bits and pixels.max() <= max_sample:  # or the codec has scaled them to fill the dtype
        picture.max_sample = max_sample
    if becomes_srgb:
        picture.notes.append("its colours are converted to sRGB")
    return [picture]


def _new_boxes(picture: Picture) -> list[LoadedBox]:
    """Return the boxes for the metadata of a picture that is from another format."""
    metadata = []
    exif_block = exif.turned_upright(picture.exif)
    if exif_block:
        metadata.append(LoadedBox(_EXIF_BOX, exif.to_box(exif_block)))
    if picture.xmp:
        metadata.append(LoadedBox(_XMP_BOX, picture.xmp))
    return metadata


def _encode(picture: Picture) -> bytes:
    """Return the codestream for a picture, turned upright since viewers of JPEG XL ignore EXIF's orientation."""
    import imagecodecs

    pixels = exif.upright(picture.samples, picture.exif)[0]
    if picture.channels == 1:
        pixels = pixels[..., 0]
    # The encoder labels 8 bits as sRGB and more as linear light. Only a lossless stream can be given another label.
    source: ImageHeader | None = picture.own.get("header")
    has_own_label = source and (source.colour_space or source.light_levels or source.is_premultiplied)
    needs_relabelling = pixels.itemsize > 1 or bool(has_own_label)
    data = imagecodecs.jpegxl_encode(
        np.ascontiguousarray(pixels),
        lossless=picture.lossless or needs_relabelling,
        distance=_LOSSY_DISTANCE,
        effort=_ENCODER_EFFORT,
        bitspersample=picture.max_sample.bit_length() if picture.max_sample else None,
    )
    stream = _read_contents(io.BytesIO(data)).stream
    return relabel(stream, like=source) if needs_relabelling else stream


def _write(file: BinaryIO, pictures: list[Picture]) -> None:
    (picture,) = pictures
    stream = _encode(picture)
    optional_boxes = [_LEVEL_10] if picture.samples.itemsize > 1 else []
    optional_boxes += picture.own.get("boxes") or _new_boxes(picture)
    if optional_boxes:
        file.write(boxes.join([*_FIRST_BOXES, *optional_boxes, LoadedBox(_CODESTREAM, stream)]))
    else:
        file.write(stream)


JPEGXL = Format(
    name="jpegxl",
    suffixes=(".jxl",),
    signature=b"\0\0\0\x0c" + _SIGNATURE_BOX,
    hint=START,
    measure=_measure,
    read=_read,
    write=_write,
    inventory=_inventory,
    dtypes=("uint8", "uint16", "float16", "float32"),
    keeps=("exif", "xmp"),
)
