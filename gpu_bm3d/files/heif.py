"""The container of AVIF and HEIC: items, such as images and EXIF, each with its properties."""

import io
import struct
from dataclasses import dataclass, field
from fractions import Fraction
from typing import BinaryIO, NamedTuple

from . import av1, boxes, exif
from .errors import DamageError
from .inventory import (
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

XMP_TYPE = b"application/rdf+xml"
_VERSION_0 = bytes(4)  # a version and flags, with which most boxes here start
_UNSPECIFIED = 2  # as a code for primaries, a transfer or a matrix
_SRGB_PRIMARIES = (1, _UNSPECIFIED)
_SRGB_TRANSFERS = (13, _UNSPECIFIED)
_IDENTITY = 0  # the matrix that stores RGB as it is, which only a lossless file has a use for
_ALPHA = (b"urn:mpeg:mpegB:cicp:systems:auxiliary:alpha", b"urn:mpeg:hevc:2015:auxid:1")
# Properties that tell how the pixels are coded, or that turn them, which is always kept or applied.
_CODING = (b"ispe", b"pixi", b"av1C", b"hvcC", b"a1op", b"a1lx", b"lsel", b"irot", b"imir")
_PROPERTY_NAMES = {b"clli": LIGHT_LEVELS, b"mdcv": LIGHT_LEVELS, b"pasp": ASPECT}
_BOX_NAMES = {b"moov": "video", b"mpvd": "video", b"": TRAILER}
_SQUARE = struct.pack(">II", 1, 1)
# An encoder pads an image to a whole number of blocks and to a least size, and crops it again.
_BLOCK, _LEAST_SIDE = 8, 64


class Property(NamedTuple):
    """A box that describes an item."""

    kind: bytes
    body: bytes
    essential: bool = False  # whether a viewer that does not know it must refuse the item


@dataclass
class Item:
    """An image, a tile of one, or a block of metadata."""

    kind: bytes
    content_type: bytes = b""
    properties: list[Property] = field(default_factory=list)
    references: dict[bytes, list[int]] = field(default_factory=dict)  # to other items, by the kind of relation
    extents: list[tuple[int, int]] = field(default_factory=list)  # offsets in the file, and lengths

    def find(self, kind: bytes, start: bytes = b"") -> bytes | None:
        """Return the body of a property, after the start that it must have."""
        bodies = (each.body for each in self.properties if each.kind == kind and each.body.startswith(start))
        return next((body.removeprefix(start) for body in bodies), None)

    def read(self, file: BinaryIO, most: int | None = None) -> bytes:
        """Return its data, or at least the start of it."""
        return b"".join(boxes.Box(b"", start, start + length).read(file, most) for start, length in self.extents)


class _Numbers(io.BytesIO):
    """The body of a box that starts with a version and flags."""

    def __init__(self, body: bytes) -> None:
        super().__init__(body)
        self.version = self.take(1)
        self.flags = self.take(3)

    def take(self, size: int) -> int:
        if len(data := self.read(size)) < size:
            raise DamageError("one of its boxes is too short")
        return int.from_bytes(data)


def _items(body: bytes) -> dict[int, Item]:
    listing = _Numbers(body)
    listing.take(4 if listing.version else 2)  # the count
    items = {}
    for _, entry in boxes.split(listing.read()):
        numbers = _Numbers(entry)
        number = numbers.take(4 if numbers.version > 2 else 2)
        numbers.take(2)  # its protection
        kind = numbers.read(4)
        _name, _, rest = numbers.read().partition(b"\0")
        items[number] = Item(kind, content_type=rest.partition(b"\0")[0])
    return items


def _item(items: dict[int, Item], number: int) -> Item:
    if number not in items:
        raise DamageError(f"it has no item {number}")
    return items[number]


def _add_references(items: dict[int, Item], body: bytes) -> None:
    listing = _Numbers(body)
    size = 4 if listing.version else 2
    for kind, entry in boxes.split(listing.read()):
        targets = [int.from_bytes(entry[at : at + size]) for at in range(size + 2, len(entry), size)]
        _item(items, int.from_bytes(entry[:size])).references[kind] = targets


def _add_properties(items: dict[int, Item], body: bytes) -> None:
    parts = boxes.split(body)
    known = boxes.split(dict(parts).get(b"ipco", b""))
    for numbers in (_Numbers(entry) for kind, entry in parts if kind == b"ipma"):
        size = 2 if numbers.flags & 1 else 1
        for _ in range(numbers.take(4)):
            item = _item(items, numbers.take(4 if numbers.version else 2))
            for _ in range(numbers.take(1)):
                essential, place = divmod(numbers.take(size), 1 << (8 * size - 1))
                if 0 < place <= len(known):
                    item.properties.append(Property(*known[place - 1], essential=bool(essential)))


def _add_extents(items: dict[int, Item], body: bytes, inline_start: int) -> None:
    numbers = _Numbers(body)
    offset_size, length_size = divmod(numbers.take(1), 16)
    base_size, index_size = divmod(numbers.take(1), 16)
    size = 4 if numbers.version > 1 else 2
    for _ in range(numbers.take(size)):
        item = _item(items, numbers.take(size))
        is_inline = numbers.version and numbers.take(2) == 1
        numbers.take(2)  # the file that holds it
        base = numbers.take(base_size) + (inline_start if is_inline else 0)
        for _ in range(numbers.take(2)):
            numbers.take(index_size if numbers.version else 0)
            item.extents.append((base + numbers.take(offset_size), numbers.take(length_size)))


def _outer_boxes(file: BinaryIO) -> dict[bytes, boxes.Box]:
    """Return a file's boxes. Some phones append data that is no box, and that counts as one of no type."""
    found: dict[bytes, boxes.Box] = {}
    try:
        for box in boxes.walk(file):
            found[box.kind] = box
    except DamageError:
        if b"mdat" not in found:
            raise
        found[b""] = boxes.Box(b"", 0, 0)
    return found


def has_items(file: BinaryIO) -> bool:
    """Whether a file has still images, and not only a track of moving ones."""
    return b"meta" in _outer_boxes(file)


def parse(file: BinaryIO) -> tuple[dict[int, Item], int]:
    """Return a file's items by their numbers, and the number of its main image."""
    if not (meta := _outer_boxes(file).get(b"meta")):
        raise DamageError("it has no list of items")
    parts = {box.kind: box for box in boxes.walk(file, meta.start + len(_VERSION_0), meta.end)}
    if not parts.keys() >= {b"pitm", b"iinf", b"iloc", b"iprp"}:
        raise DamageError("its list of items is not whole")
    items = _items(parts[b"iinf"].read(file))
    _add_properties(items, parts[b"iprp"].read(file))
    _add_extents(items, parts[b"iloc"].read(file), parts[b"idat"].start if b"idat" in parts else 0)
    if b"iref" in parts:
        _add_references(items, parts[b"iref"].read(file))
    primary = int.from_bytes(parts[b"pitm"].read(file)[len(_VERSION_0) :])
    _item(items, primary)
    return items, primary


def _meta(items: dict[int, Item], primary: int) -> bytes:
    names = references = places = links = b""
    properties: list[Property] = []
    for number, item in items.items():
        content_type = item.content_type + b"\0" if item.content_type else b""
        names += boxes.pack(b"infe", struct.pack(">B3xHH4sx", 2, number, 0, item.kind) + content_type)
        for kind, targets in item.references.items():
            references += boxes.pack(kind, struct.pack(f">HH{len(targets)}H", number, len(targets), *targets))
        places += struct.pack(">HHHII", number, 0, 1, *item.extents[0])
        links += struct.pack(">HB", number, len(item.properties))
        for each in item.properties:
            properties.append(each)
            links += bytes([each.essential << 7 | len(properties)])
    described = [
        (b"ipco", boxes.join((each.kind, each.body) for each in properties)),
        (b"ipma", _VERSION_0 + len(items).to_bytes(4) + links),
    ]
    parts = [
        (b"hdlr", struct.pack(">8x4s13x", b"pict")),
        (b"pitm", _VERSION_0 + primary.to_bytes(2)),
        (b"iloc", _VERSION_0 + struct.pack(">BBH", 0x44, 0, len(items)) + places),  # offsets and lengths of 4 bytes
        (b"iinf", _VERSION_0 + len(items).to_bytes(2) + names),
        (b"iref", _VERSION_0 + references),
        (b"iprp", boxes.join(described)),
    ]
    return boxes.pack(b"meta", _VERSION_0 + boxes.join(part for part in parts if part[1] != _VERSION_0))


def build(brands: bytes, items: dict[int, Item], primary: int, contents: dict[int, bytes]) -> bytes:
    """Return a file of these items, each with its contents."""
    start = boxes.pack(b"ftyp", brands)
    for item in items.values():
        item.extents = [(0, 0)]
    offset = len(start + _meta(items, primary) + boxes.pack(b"mdat", b""))
    for number, data in contents.items():
        items[number].extents = [(offset, len(data))]
        offset += len(data)
    return start + _meta(items, primary) + boxes.pack(b"mdat", b"".join(contents.values()))


def colour_codes(image: Item) -> tuple[int, ...]:
    """Return the codes of an image's primaries, transfer and matrix."""
    codes = image.find(b"colr", b"nclx")
    return struct.unpack_from(">3H", codes) if codes else (_UNSPECIFIED,) * 3


def coded_part(items: dict[int, Item], image: Item) -> Item:
    """Return an image, or its first tile if it is a grid of them."""
    tiles = image.references.get(b"dimg")
    return items.get(tiles[0], image) if tiles else image


def is_lossless(file: BinaryIO, items: dict[int, Item], image: Item) -> bool:
    """Whether an image is coded without loss. For HEVC, that is judged by its matrix."""
    coded = coded_part(items, image)
    if coded.kind == b"av01":
        return av1.is_lossless(coded.read(file, av1.LONGEST_HEADERS))
    return _IDENTITY in (colour_codes(image)[2], colour_codes(coded)[2])


def _size(image: Item) -> tuple[int, int]:
    width, height = struct.unpack(">4xII", image.find(b"ispe") or b"")
    return height, width


def crop_of(image: Item) -> tuple[slice, slice] | None:
    """Return the rows and columns of an image's clean aperture, which is given by its size and its centre's offset."""
    if not (body := image.find(b"clap")):
        return None
    numbers = struct.unpack(">8i", body)
    if not all(numbers[1::2]):
        return None
    width, height, across, down = map(Fraction, numbers[::2], numbers[1::2])
    spans = []
    for stored, shown, offset in zip(_size(image), (height, width), (down, across), strict=True):
        start = int((stored - shown) / 2 + offset)
        if shown < 1 or not 0 <= start <= stored - shown:
            return None  # as viewers ignore it
        spans.append(slice(start, start + int(shown)))
    return spans[0], spans[1]


def _crops_more_than_padding(image: Item) -> bool:
    if not (crop := crop_of(image)):
        return False
    shown = (span.stop - span.start for span in crop)
    return any(stored > max(_LEAST_SIDE, side + _BLOCK) for stored, side in zip(_size(image), shown, strict=True))


def _list_image(found: Inventory, image: Item) -> None:
    primaries, transfer, _ = colour_codes(image)
    if image.find(b"colr", b"prof") or image.find(b"colr", b"rICC"):
        found.add(PROFILE)
    elif primaries not in _SRGB_PRIMARIES or transfer not in _SRGB_TRANSFERS:
        found.add(COLOUR_SPACE)
    if _crops_more_than_padding(image):
        found.add("pixels outside the crop")
    for kind, body, _ in image.properties:
        if kind not in (*_CODING, b"colr", b"clap") and (kind, body) != (b"pasp", _SQUARE):
            found.add(_PROPERTY_NAMES.get(kind, f"{name_of(kind)} property"))
    if depths := (image.find(b"pixi") or b"")[len(_VERSION_0) + 1 :]:
        found.coding["depth"] = f"{depths[0]} bits"


def _list_auxiliary(found: Inventory, purpose: bytes) -> None:
    if b"gainmap" in purpose:
        found.add(GAIN_MAP)
    elif b"depth" in purpose or purpose.endswith(b"auxid:2"):
        found.add("depth map")
    elif purpose not in _ALPHA:
        found.add(f"auxiliary image {name_of(purpose.rpartition(b':')[2])}")


def inventory(file: BinaryIO) -> Inventory:
    """List the boxes, the items, and the properties of the images."""
    found = Inventory()
    items, primary = parse(file)
    inputs = {number for item in items.values() for number in item.references.get(b"dimg", ())} - {primary}
    for number, item in items.items():
        if purpose := item.find(b"auxC"):
            _list_auxiliary(found, purpose[len(_VERSION_0) :].partition(b"\0")[0])
        elif item.kind == b"tmap":
            found.add(GAIN_MAP)
        elif b"thmb" in item.references:
            found.add(THUMBNAIL)
        elif item.kind == b"Exif":
            if primary in item.references.get(b"cdsc", [primary]):
                exif.list_block(found, exif.in_box(item.read(file)))
        elif item.content_type == XMP_TYPE:
            found.add(XMP)
        elif not item.find(b"ispe"):
            found.add(f"{name_of(item.content_type or item.kind)} item")
        elif number not in inputs:  # which are tiles
            _list_image(found, item)
            if is_lossless(file, items, item):
                found.add(LOSSLESS)
    for kind in _outer_boxes(file):
        if kind not in (b"ftyp", b"meta", b"mdat", *boxes.PADDING):
            found.add(_BOX_NAMES.get(kind, f"{name_of(kind)} box"))
    return found
