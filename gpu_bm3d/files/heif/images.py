"""What the properties of a HEIF image say: its size, its crop, its colour space, and whether it is lossless."""

import struct
from fractions import Fraction
from typing import BinaryIO

from .. import av1, boxes, cicp
from .items import AV1_ITEM, COLOUR_BY_CODES, DERIVED_FROM, IMAGE_SIZE, HeifItem, ItemTable

_SIZE = struct.Struct(">4xII")  # a version and flags, the width, the height
_CODES = struct.Struct(">3H")  # the primaries, the transfer, the matrix
_CLEAN_APERTURE = struct.Struct(">8i")  # four fractions: the width, the height, and the centre's offset across and down


def colour_codes(image: HeifItem) -> cicp.ColourCodes:
    """Return the codes of an image's colour space, which are all unspecified if it has none."""
    body = image.find_property(boxes.COLOUR, COLOUR_BY_CODES)
    if not body:
        return cicp.ColourCodes()
    primaries, transfer, matrix = _CODES.unpack_from(body)
    return cicp.ColourCodes(primaries=primaries, transfer=transfer, matrix=matrix)


def coded_part(table: ItemTable, image: HeifItem) -> HeifItem:
    """Return the item that tells how an image is coded: the image itself, or its first tile if it is a grid."""
    tile_ids = image.references.get(DERIVED_FROM)
    return table.items.get(tile_ids[0], image) if tile_ids else image


def is_lossless(file: BinaryIO, table: ItemTable, image: HeifItem) -> bool:
    """Whether an image is coded without loss. AV1 is judged by its quantiser, and HEVC by its matrix."""
    coded = coded_part(table, image)
    if coded.kind == AV1_ITEM:
        return av1.is_lossless(coded.read(file, av1.MAX_HEADER_BYTES))
    return cicp.IDENTITY_MATRIX in (colour_codes(image).matrix, colour_codes(coded).matrix)


def stored_shape(image: HeifItem) -> tuple[int, int]:
    """Return an image's height and width before any crop."""
    width, height = _SIZE.unpack(image.find_property(IMAGE_SIZE) or b"")
    return height, width


def _shown_span(stored: int, shown: Fraction, centre_offset: Fraction) -> slice | None:
    """Return the pixels that a crop shows along one axis, or None if they do not lie within the image."""
    start = int((stored - shown) / 2 + centre_offset)
    if shown < 1 or not 0 <= start <= stored - shown:
        return None
    return slice(start, start + int(shown))


def crop_of(image: HeifItem) -> tuple[slice, slice] | None:
    """Return the rows and columns of an image's clean aperture. Like viewers, ignore one that is invalid."""
    body = image.find_property(boxes.CLEAN_APERTURE)
    if not body:
        return None
    numbers = _CLEAN_APERTURE.unpack(body)
    numerators = numbers[::2]
    denominators = numbers[1::2]
    if not all(denominators):
        return None
    width, height, offset_across, offset_down = map(Fraction, numerators, denominators)
    stored_height, stored_width = stored_shape(image)
    rows = _shown_span(stored_height, height, offset_down)
    columns = _shown_span(stored_width, width, offset_across)
    if rows is None or columns is None:
        return None
    return rows, columns
