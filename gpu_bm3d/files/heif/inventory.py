"""What an AVIF or HEIC file holds: its boxes, its items, and the properties of its images."""

import struct
from typing import BinaryIO

from .. import boxes, exif
from ..inventory import (
    ASPECT,
    COLOUR_SPACE,
    GAIN_MAP,
    LIGHT_LEVELS,
    LOSSLESS,
    PROFILE,
    THUMBNAIL,
    TRAILER,
    XMP,
    Inventory,
    name_of,
)
from . import images, items
from .items import HeifItem, ItemTable
from .reading import NOT_A_BOX, outer_boxes, read_items

# Types of auxiliary image.
_ALPHA_TYPES = (b"urn:mpeg:mpegB:cicp:systems:auxiliary:alpha", b"urn:mpeg:hevc:2015:auxid:1")
_HEVC_DEPTH_TYPE_END = b"auxid:2"

_UNLISTED_PROPERTIES = (
    # These tell how the pixels are coded.
    items.IMAGE_SIZE,
    items.BITS_PER_CHANNEL,
    items.AV1_CONFIGURATION,
    items.HEVC_CONFIGURATION,
    b"a1op",  # AV1's operating point
    b"a1lx",  # the sizes of AV1's layers
    b"lsel",  # the layer to show
    # These are always kept or applied.
    items.ROTATION,
    items.MIRROR,
    # These are listed by what they say.
    boxes.COLOUR,
    boxes.CLEAN_APERTURE,
)
_PROPERTY_NAMES = {items.CONTENT_LIGHT: LIGHT_LEVELS, items.MASTERING_DISPLAY: LIGHT_LEVELS, items.PIXEL_ASPECT: ASPECT}
_SQUARE_PIXELS = struct.pack(">II", 1, 1)  # as the body of a pixel aspect ratio
_FIRST_DEPTH_OFFSET = items.VERSION_AND_FLAGS_SIZE + 1  # in the bits per channel, past the count of channels

_UNLISTED_BOXES = (boxes.FILE_TYPE, items.META, boxes.MEDIA_DATA, *boxes.PADDING)
_BOX_NAMES = {
    boxes.MOVIE: "video",
    b"mpvd": "video",  # of a motion photo
    NOT_A_BOX: TRAILER,
}

# An encoder pads an image to a multiple of its block and to a least size, and crops it again. That hides no content.
_MAX_PADDING = 8  # pixels
_MIN_CODED_SIDE = 64  # pixels


def _crops_more_than_padding(image: HeifItem) -> bool:
    crop = images.crop_of(image)
    if not crop:
        return False
    for stored, span in zip(images.stored_shape(image), crop, strict=True):
        shown = span.stop - span.start
        if stored > max(_MIN_CODED_SIDE, shown + _MAX_PADDING):
            return True
    return False


def _has_profile(image: HeifItem) -> bool:
    prefixes = items.COLOUR_BY_PROFILE, items.COLOUR_BY_RESTRICTED_PROFILE
    return any(image.find_property(boxes.COLOUR, prefix) for prefix in prefixes)


def _list_image(found: Inventory, image: HeifItem) -> None:
    codes = images.colour_codes(image)
    if _has_profile(image):
        found.add(PROFILE)
    elif not codes.may_be_srgb:
        found.add(COLOUR_SPACE)
    if _crops_more_than_padding(image):
        found.add("pixels outside the crop")
    for each in image.properties:
        says_nothing = each.kind == items.PIXEL_ASPECT and each.body == _SQUARE_PIXELS
        if each.kind not in _UNLISTED_PROPERTIES and not says_nothing:
            found.add(_PROPERTY_NAMES.get(each.kind, f"{name_of(each.kind)} property"))
    bits_per_channel = image.find_property(items.BITS_PER_CHANNEL) or b""
    if len(bits_per_channel) > _FIRST_DEPTH_OFFSET:
        found.coding["depth"] = f"{bits_per_channel[_FIRST_DEPTH_OFFSET]} bits"


def _list_auxiliary_image(found: Inventory, type_property: bytes) -> None:
    urn, _, _ = type_property[items.VERSION_AND_FLAGS_SIZE :].partition(b"\0")
    if b"gainmap" in urn:
        found.add(GAIN_MAP)
    elif b"depth" in urn or urn.endswith(_HEVC_DEPTH_TYPE_END):
        found.add("depth map")
    elif urn not in _ALPHA_TYPES:
        _, _, last_word = urn.rpartition(b":")
        found.add(f"auxiliary image {name_of(last_word)}")


def _tile_ids(table: ItemTable) -> set[int]:
    """Return the IDs of the images that only serve to make up others."""
    ids: set[int] = set()
    for item in table.items.values():
        ids.update(item.references.get(items.DERIVED_FROM, ()))
    return ids - {table.primary_id}


def _list_items(found: Inventory, file: BinaryIO) -> None:
    table = read_items(file)
    tile_ids = _tile_ids(table)
    for item_id, item in table.items.items():
        auxiliary_type = item.find_property(items.AUXILIARY_TYPE)
        if auxiliary_type:
            _list_auxiliary_image(found, auxiliary_type)
        elif item.kind == items.TONE_MAP_ITEM:
            found.add(GAIN_MAP)
        elif items.THUMBNAIL_OF in item.references:
            found.add(THUMBNAIL)
        elif item.kind == items.EXIF_ITEM:
            described_ids = item.references.get(items.DESCRIBES, [table.primary_id])
            if table.primary_id in described_ids:
                exif.list_block(found, exif.in_box(item.read(file)))
        elif item.content_type == items.XMP_CONTENT_TYPE:
            found.add(XMP)
        elif not item.find_property(items.IMAGE_SIZE):
            found.add(f"{name_of(item.content_type or item.kind)} item")
        elif item_id not in tile_ids:
            _list_image(found, item)
            if images.is_lossless(file, table, item):
                found.add(LOSSLESS)


def list_heif(file: BinaryIO) -> Inventory:
    """Return the inventory of an AVIF or HEIC file."""
    found = Inventory()
    _list_items(found, file)
    for kind in outer_boxes(file):
        if kind not in _UNLISTED_BOXES:
            found.add(_BOX_NAMES.get(kind, f"{name_of(kind)} box"))
    return found
