"""From a table of items and their data to the bytes of a HEIF file. Every box is in its oldest usable version."""

import struct

from .. import boxes
from .items import (
    HANDLER,
    ITEM_INFO,
    ITEM_INFO_ENTRY,
    ITEM_LOCATIONS,
    ITEM_PROPERTIES,
    ITEM_REFERENCES,
    META,
    PRIMARY_ITEM,
    PROPERTY_ASSOCIATIONS,
    PROPERTY_CONTAINER,
    Extent,
    HeifItem,
    ItemTable,
)

_PICTURE_HANDLER = struct.pack(">4x4s13x", b"pict")  # the zeros are reserved fields and an empty name
_ENTRY_VERSION = 2  # the first in which an item has a type
_ENTRY = struct.Struct(">H2x4sx")  # the item's ID, no protection, its type, and an empty name
_LOCATION = struct.Struct(">H2xHII")  # the item's ID, this file, the count of extents, and an extent
_LOCATION_FIELD_SIZES = bytes([0x44, 0x00])  # offsets and lengths take 4 bytes; there are no base offsets
_ESSENTIAL_BIT = 0x80


def _full_box(kind: bytes, body: bytes, version: int = 0) -> bytes:
    return boxes.pack(kind, struct.pack(">B3x", version) + body)


def _item_info_box(items: dict[int, HeifItem]) -> bytes:
    body = len(items).to_bytes(2)
    for item_id, item in items.items():
        entry = _ENTRY.pack(item_id, item.kind)
        if item.content_type:
            entry += item.content_type + b"\0"
        body += _full_box(ITEM_INFO_ENTRY, entry, _ENTRY_VERSION)
    return _full_box(ITEM_INFO, body)


def _locations_box(items: dict[int, HeifItem], extents: dict[int, Extent]) -> bytes:
    body = _LOCATION_FIELD_SIZES + len(items).to_bytes(2)
    for item_id in items:
        body += _LOCATION.pack(item_id, 1, extents[item_id].offset, extents[item_id].length)
    return _full_box(ITEM_LOCATIONS, body)


def _references_box(items: dict[int, HeifItem]) -> bytes:
    """Return the box of all references between items, or no bytes if there are none."""
    body = b""
    for item_id, item in items.items():
        for kind, targets in item.references.items():
            body += boxes.pack(kind, struct.pack(f">HH{len(targets)}H", item_id, len(targets), *targets))
    return _full_box(ITEM_REFERENCES, body) if body else b""


def _properties_box(items: dict[int, HeifItem]) -> bytes:
    properties = []
    associations = len(items).to_bytes(4)
    for item_id, item in items.items():
        associations += struct.pack(">HB", item_id, len(item.properties))
        for each in item.properties:
            properties.append(boxes.pack(each.kind, each.body))
            index = len(properties)  # which counts from 1
            associations += bytes([_ESSENTIAL_BIT | index if each.essential else index])
    container = boxes.pack(PROPERTY_CONTAINER, b"".join(properties))
    return boxes.pack(ITEM_PROPERTIES, container + _full_box(PROPERTY_ASSOCIATIONS, associations))


def _meta_box(table: ItemTable, extents: dict[int, Extent]) -> bytes:
    parts = [
        _full_box(HANDLER, _PICTURE_HANDLER),
        _full_box(PRIMARY_ITEM, table.primary_id.to_bytes(2)),
        _locations_box(table.items, extents),
        _item_info_box(table.items),
        _references_box(table.items),
        _properties_box(table.items),
    ]
    return _full_box(META, b"".join(parts))


def pack_file(brands: bytes, table: ItemTable, contents: dict[int, bytes]) -> bytes:
    """Return a HEIF file, given the body of its file type box, its items, and the data of each by its ID."""
    file_type = boxes.pack(boxes.FILE_TYPE, brands)
    # The data follows the box that gives its offsets. That box has the same length whatever they are.
    extents = dict.fromkeys(table.items, Extent(offset=0, length=0))
    offset = len(file_type + _meta_box(table, extents) + boxes.pack(boxes.MEDIA_DATA, b""))
    for item_id, data in contents.items():
        extents[item_id] = Extent(offset=offset, length=len(data))
        offset += len(data)
    return file_type + _meta_box(table, extents) + boxes.pack(boxes.MEDIA_DATA, b"".join(contents.values()))
