"""What a TIFF holds beside its samples."""

from typing import Any, BinaryIO

from .. import exif
from ..directories import POINTERS, TiffVariant, read_directory
from ..inventory import LOSSLESS, RESOLUTION, Inventory
from .pages import DESCRIPTION, ONLY_IN_TIFF, PALETTE, POINTING_INSIDE, YCBCR, every_page, open_tiff, resolution_of

_LOSSY = (6, 7, 33007, 34892)  # JPEG, by its several codes. Other codecs may be either, and are taken to be exact
_COLOUR_MODELS = {PALETTE: "a palette", YCBCR: "YCbCr"}
_TAG_NAMES = {code: name for name, codes in (ONLY_IN_TIFF | POINTING_INSIDE).items() for code in codes}


def _list_page(file: BinaryIO, page: Any) -> Inventory:
    found = Inventory()
    for tag in page.tags.values():
        text = tag.value if tag.code == DESCRIPTION and isinstance(tag.value, str) else ""
        if text.startswith("ImageJ=") or "<OME" in text:
            found.add_another("description of its axes and units")
        elif tag.code in _TAG_NAMES:
            found.add(_TAG_NAMES[tag.code], f"tag {tag.code}")
        elif tag.code not in (*exif.STORAGE, *POINTERS) and text != page.shaped_description:
            exif.list_tag(found, tag.code)
    if any(code in page.tags for code in POINTERS):
        others = frozenset(page.tags.keys()).difference(POINTERS)
        layout = TiffVariant(page.parent.byteorder, page.parent.is_bigtiff)
        for code, inner in read_directory(file, page.offset, layout, others).items():
            if isinstance(inner, dict):
                exif.list_tags(found, {code: inner})
    if resolution_of(page):
        found.add(RESOLUTION)
    return found


def inventory(file: BinaryIO) -> Inventory:
    """List each tag that any page has, as many times as any one page has it."""
    found = Inventory()
    with open_tiff(file) as tiff:
        pages = list(every_page(tiff.pages))
        for page in pages:
            found.entries |= _list_page(file, page).entries
    if not any(page.compression in _LOSSY for page in pages):
        found.add(LOSSLESS)
    compressions = {getattr(page.compression, "name", str(page.compression)).lower() for page in pages}
    models = {_COLOUR_MODELS.get(page.photometric, "direct colour") for page in pages}
    found.coding["compression"] = " and ".join(sorted(compressions)).replace("adobe_", "")
    found.coding["colour model"] = " and ".join(sorted(models))
    return found
