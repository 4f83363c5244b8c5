"""The items of a HEIF file, and the codes of the boxes that describe them."""

from dataclasses import dataclass, field
from typing import BinaryIO, NamedTuple

from .. import boxes

# The box that describes all items, and the boxes in it.
META = b"meta"
HANDLER = b"hdlr"
PRIMARY_ITEM = b"pitm"
ITEM_INFO = b"iinf"
ITEM_INFO_ENTRY = b"infe"
ITEM_LOCATIONS = b"iloc"
ITEM_DATA = b"idat"
ITEM_REFERENCES = b"iref"
ITEM_PROPERTIES = b"iprp"
PROPERTY_CONTAINER = b"ipco"
PROPERTY_ASSOCIATIONS = b"ipma"

# Types of item.
AV1_ITEM = b"av01"
EXIF_ITEM = b"Exif"
MIME_ITEM = b"mime"
TONE_MAP_ITEM = b"tmap"
XMP_CONTENT_TYPE = b"application/rdf+xml"  # of a MIME item

# Types of reference, from one item to others.
DERIVED_FROM = b"dimg"  # as a grid is from its tiles
DESCRIBES = b"cdsc"
THUMBNAIL_OF = b"thmb"

# Types of property.
IMAGE_SIZE = b"ispe"
BITS_PER_CHANNEL = b"pixi"
AV1_CONFIGURATION = b"av1C"
HEVC_CONFIGURATION = b"hvcC"
AUXILIARY_TYPE = b"auxC"
ROTATION = b"irot"
MIRROR = b"imir"
PIXEL_ASPECT = b"pasp"
CONTENT_LIGHT = b"clli"
MASTERING_DISPLAY = b"mdcv"

# What the body of a colour property starts with.
COLOUR_BY_CODES = b"nclx"
COLOUR_BY_PROFILE = b"prof"
COLOUR_BY_RESTRICTED_PROFILE = b"rICC"

VERSION_AND_FLAGS_SIZE = 4  # bytes, with which a "full box" starts. Most boxes here are such


class ItemProperty(NamedTuple):
    """A box that describes an item."""

    kind: bytes
    body: bytes
    essential: bool = False  # whether a viewer that does not know this property must refuse the item


class Extent(NamedTuple):
    """Where in the file a piece of an item's data lies, in bytes."""

    offset: int
    length: int


@dataclass
class HeifItem:
    """An image, a tile of one, or a piece of metadata."""

    kind: bytes
    content_type: bytes = b""
    properties: list[ItemProperty] = field(default_factory=list)
    references: dict[bytes, list[int]] = field(default_factory=dict)  # the IDs of other items, by type of reference
    extents: list[Extent] = field(default_factory=list)

    def find_property(self, kind: bytes, prefix: bytes = b"") -> bytes | None:
        """Return what follows `prefix` in the first property of this type whose body starts so."""
        for each in self.properties:
            if each.kind == kind and each.body.startswith(prefix):
                return each.body.removeprefix(prefix)
        return None

    def read(self, file: BinaryIO, most: int | None = None) -> bytes:
        """Return the item's data, or the first `most` bytes of each of its extents."""
        pieces = [boxes.Box(kind=self.kind, start=offset, end=offset + length) for offset, length in self.extents]
        return b"".join(piece.read(file, most) for piece in pieces)


class ItemTable(NamedTuple):
    """All the items of a file."""

    items: dict[int, HeifItem]  # by their IDs
    primary_id: int

    @property
    def primary(self) -> HeifItem:
        """The image that viewers show."""
        return self.items[self.primary_id]
