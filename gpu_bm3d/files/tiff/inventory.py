"""What a TIFF holds beside its samples."""

from typing import Any, BinaryIO

from .. import exif
from ..directories import POINTERS, read_directory
from ..inventory import LOSSLESS, RESOLUTION, Inventory
from . import descriptions
from .codes import DESCRIPTION, JPEG_COMPRESSIONS, TIFF_ONLY_TAGS, UNMOVABLE_TAGS, Photometric
from .pages import every_page, name_of_code, open_tiff, resolution_of, variant_of

_COLOUR_MODELS = {Photometric.PALETTE: "a palette", Photometric.YCBCR: "YCbCr"}  # that an output may not keep
_PART_OF_TAG = {code: part for part, codes in (TIFF_ONLY_TAGS | UNMOVABLE_TAGS).items() for code in codes}


def inventory(file: BinaryIO) -> Inventory:
    """List each tag that any page has, as many times as any one page has it."""
    found = Inventory()
    with open_tiff(file) as tiff:
        pages = list(every_page(tiff))
        for page in pages:
            found.entries |= _inventory_of_page(file, page).entries
    # WebP, JPEG XL and JPEG 2000 may be lossy too, but no tag says so.
    if not any(page.compression in JPEG_COMPRESSIONS for page in pages):
        found.add(LOSSLESS)
    compressions = {name_of_code(page.compression).lower() for page in pages}
    models = {_COLOUR_MODELS.get(page.photometric, "direct colour") for page in pages}
    found.coding["compression"] = " and ".join(sorted(compressions)).replace("adobe_", "")  # of "adobe_deflate"
    found.coding["colour model"] = " and ".join(sorted(models))
    return found


def _inventory_of_page(file: BinaryIO, page: Any) -> Inventory:
    found = Inventory()
    for tag in page.tags.values():
        _list_tag(found, page, tag)
    if any(code in page.tags for code in POINTERS):
        _list_inner_directories(found, file, page)
    if resolution_of(page):
        found.add(RESOLUTION)
    return found


def _list_tag(found: Inventory, page: Any, tag: Any) -> None:
    description = tag.value if tag.code == DESCRIPTION and isinstance(tag.value, str) else ""
    only_gives_shape = description == page.shaped_description
    if descriptions.is_imagej(description) or descriptions.is_ome(description):
        found.add_another("description of its axes and units")
    elif tag.code in _PART_OF_TAG:
        found.add(_PART_OF_TAG[tag.code], f"tag {tag.code}")
    elif tag.code not in exif.STORAGE and tag.code not in POINTERS and not only_gives_shape:
        exif.list_tag(found, tag.code)


def _list_inner_directories(found: Inventory, file: BinaryIO, page: Any) -> None:
    """List the tags in the directories of Exif and GPS."""
    already_listed = frozenset(page.tags.keys()).difference(POINTERS)
    for code, inner in read_directory(file, page.offset, variant_of(page.parent), already_listed).items():
        if isinstance(inner, dict):
            exif.list_tags(found, {code: inner})
