"""From the boxes of a HEIF file to its table of items."""

import io
from typing import BinaryIO

from .. import boxes
from ..errors import DamageError
from .items import (
    ITEM_DATA,
    ITEM_INFO,
    ITEM_LOCATIONS,
    ITEM_PROPERTIES,
    ITEM_REFERENCES,
    META,
    PRIMARY_ITEM,
    PROPERTY_ASSOCIATIONS,
    PROPERTY_CONTAINER,
    VERSION_AND_FLAGS_SIZE,
    Extent,
    HeifItem,
    ItemProperty,
    ItemTable,
)

NOT_A_BOX = b""  # the type under which `outer_boxes` lists any data after the last box
_REQUIRED_BOXES = {PRIMARY_ITEM, ITEM_INFO, ITEM_LOCATIONS, ITEM_PROPERTIES}
_HAS_WIDE_INDICES = 1  # a flag of the associations: each takes two bytes
_IN_ITEM_DATA = 1  # a construction method: an item's offsets count from the body of the `ITEM_DATA` box
_REFERENCE_COUNT_SIZE = 2


class _FullBox(io.BytesIO):
    """Reads the body of a box that starts with a version and flags."""

    def __init__(self, body: bytes) -> None:
        super().__init__(body)
        self.version = self.take(1)
        self.flags = self.take(3)

    def take(self, size: int) -> int:
        """Read an unsigned integer of `size` bytes."""
        data = self.read(size)
        if len(data) < size:
            raise DamageError("one of its boxes is too short")
        return int.from_bytes(data)

    def id_size(self, wide_from_version: int) -> int:
        """Return the bytes of an item's ID or of a count of items, which each box widened in a version of its own."""
        return 4 if self.version >= wide_from_version else 2


def _item_by_id(items: dict[int, HeifItem], item_id: int) -> HeifItem:
    if item_id not in items:
        raise DamageError(f"it has no item {item_id}")
    return items[item_id]


def _read_item_info(body: bytes) -> dict[int, HeifItem]:
    info = _FullBox(body)
    info.take(info.id_size(wide_from_version=1))  # entry_count
    items = {}
    for box in boxes.split(info.read()):
        entry = _FullBox(box.body)
        item_id = entry.take(entry.id_size(wide_from_version=3))
        entry.take(2)  # item_protection_index
        kind = entry.read(4)
        _name, _, after_name = entry.read().partition(b"\0")
        content_type, _, _ = after_name.partition(b"\0")
        items[item_id] = HeifItem(kind=kind, content_type=content_type)
    return items


def _add_references(items: dict[int, HeifItem], body: bytes) -> None:
    references = _FullBox(body)
    id_size = references.id_size(wide_from_version=1)
    for kind, entry in boxes.split(references.read()):
        item = _item_by_id(items, int.from_bytes(entry[:id_size]))
        targets = entry[id_size + _REFERENCE_COUNT_SIZE :]
        item.references[kind] = [int.from_bytes(targets[i : i + id_size]) for i in range(0, len(targets), id_size)]


def _associate(items: dict[int, HeifItem], body: bytes, properties: list[boxes.LoadedBox]) -> None:
    """Give items the properties that one box of associations names, by their indices from 1."""
    associations = _FullBox(body)
    index_size = 2 if associations.flags & _HAS_WIDE_INDICES else 1
    essential_bit = 1 << (8 * index_size - 1)
    item_count = associations.take(4)
    for _ in range(item_count):
        item = _item_by_id(items, associations.take(associations.id_size(wide_from_version=1)))
        property_count = associations.take(1)
        for _ in range(property_count):
            essential, index = divmod(associations.take(index_size), essential_bit)
            if 0 < index <= len(properties):
                box = properties[index - 1]
                item.properties.append(ItemProperty(kind=box.kind, body=box.body, essential=bool(essential)))


def _add_properties(items: dict[int, HeifItem], body: bytes) -> None:
    parts = boxes.split(body)
    properties = boxes.split(dict(parts).get(PROPERTY_CONTAINER, b""))
    for part in parts:
        if part.kind == PROPERTY_ASSOCIATIONS:
            _associate(items, part.body, properties)


def _add_extents(items: dict[int, HeifItem], body: bytes, item_data_start: int) -> None:
    locations = _FullBox(body)
    offset_size, length_size = divmod(locations.take(1), 16)  # four bits each
    base_offset_size, index_size = divmod(locations.take(1), 16)
    id_size = locations.id_size(wide_from_version=2)
    item_count = locations.take(id_size)
    for _ in range(item_count):
        item = _item_by_id(items, locations.take(id_size))
        construction_method = locations.take(2) if locations.version else 0
        locations.take(2)  # data_reference_index
        base_offset = locations.take(base_offset_size)
        if construction_method == _IN_ITEM_DATA:
            base_offset += item_data_start
        extent_count = locations.take(2)
        for _ in range(extent_count):
            if locations.version:
                locations.take(index_size)  # extent_index
            offset = locations.take(offset_size)
            length = locations.take(length_size)
            item.extents.append(Extent(offset=base_offset + offset, length=length))


def outer_boxes(file: BinaryIO) -> dict[bytes, boxes.Box]:
    """Return a file's boxes by their types. Some phones append data that is no box, which is listed as `NOT_A_BOX`."""
    found: dict[bytes, boxes.Box] = {}
    try:
        for box in boxes.walk(file):
            found[box.kind] = box
    except DamageError:
        if boxes.MEDIA_DATA not in found:
            raise
        found[NOT_A_BOX] = boxes.Box(kind=NOT_A_BOX, start=0, end=0)
    return found


def has_items(file: BinaryIO) -> bool:
    """Whether a file has still images, and not only a track of moving ones."""
    return META in outer_boxes(file)


def read_items(file: BinaryIO) -> ItemTable:
    """Return the items of a HEIF file, with their properties, references and extents."""
    meta = outer_boxes(file).get(META)
    if not meta:
        raise DamageError("it has no list of items")
    parts = {box.kind: box for box in boxes.walk(file, meta.start + VERSION_AND_FLAGS_SIZE, meta.end)}
    if not _REQUIRED_BOXES.issubset(parts):
        raise DamageError("its list of items is incomplete")

    items = _read_item_info(parts[ITEM_INFO].read(file))
    _add_properties(items, parts[ITEM_PROPERTIES].read(file))
    item_data_start = parts[ITEM_DATA].start if ITEM_DATA in parts else 0
    _add_extents(items, parts[ITEM_LOCATIONS].read(file), item_data_start)
    if ITEM_REFERENCES in parts:
        _add_references(items, parts[ITEM_REFERENCES].read(file))

    primary_id = int.from_bytes(parts[PRIMARY_ITEM].read(file)[VERSION_AND_FLAGS_SIZE:])
    _item_by_id(items, primary_id)  # raises if there is none
    return ItemTable(items=items, primary_id=primary_id)
