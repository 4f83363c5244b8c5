"""AVIF. imagecodecs codes every depth but knows no metadata, so the metadata is added to the file that it encodes."""

import io
from functools import partial
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from . import boxes, cicp, exif, pillow
from .errors import ANIMATION, FileError
from .file_format import LOSSY_QUALITY, Format
from .heif import images, items
from .heif.inventory import list_heif
from .heif.items import HeifItem, ItemProperty, ItemTable
from .heif.reading import read_items
from .heif.writing import pack_file
from .picture import Picture, from_pixels

_ENCODER_SPEED = 8  # from 0 to 10. A lower one gives a smaller file, and takes much longer
_SRGB_CODES = cicp.ColourCodes(primaries=cicp.SRGB_PRIMARIES, transfer=cicp.SRGB_TRANSFER)

# The byte of AV1's configuration that gives the depth, and two of its bits.
_DEPTH_FLAGS = slice(2, 3)
_HIGH_BITDEPTH = 0x40
_TWELVE_BIT = 0x20

# Values of the mirror property.
_SWAP_TOP_AND_BOTTOM = 0
_SWAP_LEFT_AND_RIGHT = 1


class _Turn(NamedTuple):
    """How a viewer of HEIF turns the stored pixels: it rotates them, and then mirrors them."""

    quarters_anticlockwise: int = 0
    mirror: int | None = None


_TURNS_BY_EXIF_ORIENTATION = {
    1: _Turn(),
    2: _Turn(mirror=_SWAP_LEFT_AND_RIGHT),
    3: _Turn(quarters_anticlockwise=2),
    4: _Turn(mirror=_SWAP_TOP_AND_BOTTOM),
    5: _Turn(quarters_anticlockwise=1, mirror=_SWAP_TOP_AND_BOTTOM),
    6: _Turn(quarters_anticlockwise=3),
    7: _Turn(quarters_anticlockwise=3, mirror=_SWAP_TOP_AND_BOTTOM),
    8: _Turn(quarters_anticlockwise=1),
}

# Properties that stay true when the pixels are denoised.
_CARRIED_PROPERTIES = (
    boxes.CLEAN_APERTURE,
    items.PIXEL_ASPECT,
    items.CONTENT_LIGHT,
    items.MASTERING_DISPLAY,
    b"cclv",  # content colour volume
    b"amve",  # ambient viewing environment
    b"reve",  # reference viewing environment
    b"ndwt",  # nominal diffuse white
    b"udes",  # user description
    b"altt",  # accessibility text
    b"crtt",  # creation time
)


def _max_sample(coded: HeifItem) -> int | None:
    """Return the largest value of a 10-bit or 12-bit image, or None for an 8-bit one."""
    configuration = coded.find_property(items.AV1_CONFIGURATION) or b""
    flags = int.from_bytes(configuration[_DEPTH_FLAGS])
    if not flags & _HIGH_BITDEPTH:
        return None
    bits = 12 if flags & _TWELVE_BIT else 10
    return 2**bits - 1


def _read(file: BinaryIO) -> list[Picture]:
    import imagecodecs

    image = pillow.open_as("Avif", file)  # which gives the container's rotation and mirror as EXIF's orientation
    if image.is_animated:
        raise FileError(ANIMATION)
    table = read_items(file)
    primary = table.primary
    lossless = images.is_lossless(file, table, primary)
    file.seek(0)
    picture = from_pixels(
        imagecodecs.avif_decode(file.read(), index=0),
        max_sample=_max_sample(images.coded_part(table, primary)),
        lossless=lossless,
        crop=images.crop_of(primary),
        **pillow.metadata_of(image),
    )
    picture.own["colour codes"] = images.colour_codes(primary)
    picture.own["properties"] = [each for each in primary.properties if each.kind in _CARRIED_PROPERTIES]
    return [picture]


def _encode(picture: Picture) -> io.BytesIO:
    """Return an AVIF file of a picture's pixels, with no metadata."""
    import imagecodecs

    codes = picture.own.get("colour codes", _SRGB_CODES)
    options: dict[str, Any] = {"primaries": codes.primaries, "transfer": codes.transfer, "speed": _ENCODER_SPEED}
    if picture.max_sample:
        options["bitspersample"] = picture.max_sample.bit_length()
    if not picture.lossless:
        options["level"] = LOSSY_QUALITY
        options["pixelformat"] = "444" if picture.model == "rgb" else None
    pixels = picture.samples[0]
    if pixels.shape[2] == 1:
        pixels = pixels[..., 0]
    return io.BytesIO(imagecodecs.avif_encode(np.ascontiguousarray(pixels), **options))


def _add_properties(table: ItemTable, picture: Picture) -> None:
    """Give a newly encoded image the picture's properties. Those that transform it must be last, and in this order."""
    transforms = []
    for each in picture.own.get("properties", ()):
        if each.kind == boxes.CLEAN_APERTURE:
            transforms.append(each)
        else:
            table.primary.properties.append(each)
    if picture.icc:
        table.primary.properties.append(ItemProperty(boxes.COLOUR, items.COLOUR_BY_PROFILE + picture.icc))

    turn = _TURNS_BY_EXIF_ORIENTATION[exif.orientation(picture.exif)]
    if turn.quarters_anticlockwise:
        transforms.append(ItemProperty(items.ROTATION, bytes([turn.quarters_anticlockwise]), essential=True))
    if turn.mirror is not None:
        transforms.append(ItemProperty(items.MIRROR, bytes([turn.mirror]), essential=True))
    for image in table.items.values():  # the colours, and any alpha
        image.properties += transforms


def _write(file: BinaryIO, pictures: list[Picture]) -> None:
    (picture,) = pictures
    encoded = _encode(picture)
    brands = next(boxes.walk(encoded)).read(encoded)
    table = read_items(encoded)
    contents = {item_id: item.read(encoded) for item_id, item in table.items.items()}
    _add_properties(table, picture)

    def add_metadata(item: HeifItem, data: bytes) -> None:
        item_id = max(table.items) + 1
        item.references[items.DESCRIBES] = [table.primary_id]
        table.items[item_id] = item
        contents[item_id] = data

    if picture.exif:
        add_metadata(HeifItem(kind=items.EXIF_ITEM), exif.to_box(picture.exif))
    if picture.xmp:
        add_metadata(HeifItem(kind=items.MIME_ITEM, content_type=items.XMP_CONTENT_TYPE), picture.xmp)
    file.write(pack_file(brands, table, contents))


AVIF = Format(
    name="avif",
    suffixes=(".avif",),
    signature=b"....ftyp(?:....){0,12}?avi[fs]",  # among the first brands
    measure=partial(pillow.measure_as, "Avif"),
    read=_read,
    write=_write,
    inventory=list_heif,
    dtypes=("uint8",),
    keeps=("icc", "exif", "xmp"),
    longest_side=32768,  # past which libavif does not read
)
