"""JPEG 2000, always written without loss. A file's boxes of metadata are carried over, around a new codestream."""

from dataclasses import replace
from typing import BinaryIO, NamedTuple

import numpy as np

from .. import boxes, exif, pillow
from ..file_format import Format, Size
from ..picture import Picture, from_pixels
from . import codestream, container
from .codestream import CodestreamHeader

_BYTES_PER_DECODED_SAMPLE = 4  # OpenJPEG holds each as a 32-bit integer


class _SourceHeader(NamedTuple):
    """The body of an input's image header box, and the samples that it describes."""

    body: bytes
    dtype: np.dtype
    max_sample: int | None

    def describes(self, picture: Picture) -> bool:
        return self.dtype == picture.samples.dtype and self.max_sample == picture.max_sample


def _measure(file: BinaryIO) -> Size:
    box = container.first_codestream(container.outer_boxes(file))
    header = codestream.read_header(box.read(file, codestream.MAX_HEADER_BYTES))
    pixels = header.height * header.width
    return Size(pixels=pixels, bytes=pixels * header.channels * _BYTES_PER_DECODED_SAMPLE)


def _sign_bits(dtype: np.dtype) -> int:
    return 1 if dtype.kind == "i" else 0


def _decode_to_rgb(file: BinaryIO, header: CodestreamHeader) -> np.ndarray:
    import imagecodecs

    file.seek(0)
    try:
        return imagecodecs.jpeg2k_decode(file.read())
    except NotImplementedError:  # it undoes only 4:2:2 and 4:2:0. Pillow undoes any subsampling, but only at 8 bits
        if not header.is_subsampled or header.bits != 8:
            raise
    return np.array(pillow.open_as("Jpeg2K", file))


def _has_alpha(definitions: bytes | None, is_cmyk: bool, metadata: list[boxes.LoadedBox]) -> bool:
    """Whether a second or fourth channel is alpha. Many writers do not mark it, so that is the default."""
    if definitions is not None:
        return container.defines_alpha(definitions)
    is_map = any(kind == container.ASSOCIATION or body.startswith(container.GEOTIFF_UUID) for kind, body in metadata)
    return not (is_cmyk or is_map)


def _add_metadata(picture: Picture, metadata: list[boxes.LoadedBox]) -> None:
    picture.own["boxes"] = metadata
    for _, body in metadata:
        if body.startswith(boxes.XMP_UUID):
            picture.xmp = body.removeprefix(boxes.XMP_UUID)
        elif body.startswith(container.EXIF_UUID):
            picture.exif = body.removeprefix(container.EXIF_UUID).removeprefix(exif.HEADER)


def _read(file: BinaryIO) -> list[Picture]:
    import imagecodecs

    outer = container.outer_boxes(file)
    stream = container.first_codestream(outer).read(file)
    header = codestream.read_header(stream)
    image_header = next((box.read(file) for box in outer if box.kind == container.IMAGE_HEADER), b"")
    header_boxes = dict(boxes.split(image_header))
    colour = container.read_colour(header_boxes.get(boxes.COLOUR, b""))
    metadata = [boxes.LoadedBox(box.kind, box.read(file)) for box in outer if box.kind not in container.STRUCTURE]

    has_palette = container.PALETTE in header_boxes
    becomes_rgb = has_palette or header.is_subsampled or colour.code == container.YCC
    if becomes_rgb:
        picture = from_pixels(_decode_to_rgb(file, header))
    else:
        picture = from_pixels(imagecodecs.jpeg2k_decode(stream), icc=colour.icc)

    dtype = picture.samples.dtype
    if header.bits < 8 * dtype.itemsize and not has_palette:
        picture.max_sample = 2 ** (header.bits - _sign_bits(dtype)) - 1
    is_cmyk = colour.code == container.CMYK
    if picture.kept and not _has_alpha(header_boxes.get(container.CHANNEL_DEFINITIONS), is_cmyk, metadata):
        picture.model = "cmyk" if is_cmyk else "other"
        picture.kept = 0
    if image_header and not becomes_rgb:
        picture.own["header"] = _SourceHeader(body=image_header, dtype=dtype, max_sample=picture.max_sample)
    _add_metadata(picture, metadata)
    return [picture]


def _chroma_fits(pixels: np.ndarray, bits: int) -> bool:
    """Whether red and blue less green fit in `bits` with a sign. If not, OpenJPEG's colour transform may overflow."""
    green = pixels[..., 1].astype(np.int64 if pixels.itemsize > 2 else np.int32)
    return all(np.abs(pixels[..., channel] - green).max() < 2 ** (bits - 1) for channel in (0, 2))


def _encode(picture: Picture, codec_format: str) -> bytes:
    import imagecodecs

    pixels = np.ascontiguousarray(picture.samples[0])
    bits = picture.max_sample.bit_length() + _sign_bits(pixels.dtype) if picture.max_sample else None
    uses_colour_transform = picture.model == "rgb" and _chroma_fits(pixels, bits or 8 * pixels.itemsize)
    data = imagecodecs.jpeg2k_encode(
        pixels[..., 0] if picture.channels == 1 else pixels,
        codecformat=codec_format,
        bitspersample=bits,
        reversible=True,
        planar=False,
        mct=uses_colour_transform,
    )
    return bytes(data)


def _upright_if_converted(picture: Picture) -> Picture:
    """Apply the orientation of a picture from another format, since viewers of JPEG 2000 ignore EXIF's."""
    if "boxes" in picture.own:
        return picture
    return replace(picture, samples=exif.upright(picture.samples, picture.exif), exif=exif.turned_upright(picture.exif))


def _image_header(picture: Picture, from_encoder: bytes) -> bytes:
    """Return the source's image header if it still holds. If not, add the profile and any alpha to the encoder's."""
    source: _SourceHeader | None = picture.own.get("header")
    if source and source.describes(picture):
        return source.body
    header_boxes = dict(boxes.split(from_encoder))
    if picture.icc:
        header_boxes[boxes.COLOUR] = container.pack_profile(picture.icc)
    if picture.kept:
        header_boxes[container.CHANNEL_DEFINITIONS] = container.pack_definitions_with_alpha(picture.channels)
    return boxes.join(header_boxes.items())


def _new_boxes(picture: Picture) -> list[boxes.LoadedBox]:
    """Return the boxes for the metadata of a picture that is from another format."""
    metadata = []
    if picture.xmp:
        metadata.append(boxes.LoadedBox(boxes.UUID, boxes.XMP_UUID + picture.xmp))
    if picture.exif:
        metadata.append(boxes.LoadedBox(boxes.UUID, container.EXIF_UUID + picture.exif))
    return metadata


def _write_with_boxes(file: BinaryIO, pictures: list[Picture]) -> None:
    (picture,) = map(_upright_if_converted, pictures)
    encoded = dict(boxes.split(_encode(picture, "jp2")))
    file.write(boxes.pack(container.SIGNATURE_BOX, encoded[container.SIGNATURE_BOX]))
    file.write(boxes.pack(boxes.FILE_TYPE, encoded[boxes.FILE_TYPE]))
    file.write(boxes.pack(container.IMAGE_HEADER, _image_header(picture, encoded[container.IMAGE_HEADER])))
    file.write(boxes.join(picture.own.get("boxes") or _new_boxes(picture)))
    file.write(boxes.pack(container.CODESTREAM_BOX, encoded[container.CODESTREAM_BOX]))


def _write_codestream(file: BinaryIO, pictures: list[Picture]) -> None:
    (picture,) = map(_upright_if_converted, pictures)
    file.write(_encode(picture, "j2k"))


JPEG2000 = Format(
    name="jpeg2000",
    suffixes=(".jp2", ".jpx", ".jpf"),
    signature=b"\0\0\0\x0c" + container.SIGNATURE_BOX,
    measure=_measure,
    read=_read,
    write=_write_with_boxes,
    inventory=container.list_jpeg2000,
    dtypes=("uint8", "uint16"),
    keeps=("icc", "exif", "xmp"),
)
CODESTREAM = JPEG2000._replace(
    name="j2k", suffixes=(".j2k", ".j2c"), signature=codestream.START, write=_write_codestream, keeps=()
)
