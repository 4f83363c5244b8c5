"""EXIF, between the block that most formats store and the tags of a TIFF file."""

import io
import struct

import numpy as np
from PIL import ExifTags

from .directories import SHORT, Directory, Layout, Tag, read_directory, write_directory
from .inventory import EXIF, IPTC, PROFILE, RESOLUTION, THUMBNAIL, XMP, Inventory
from .iptc import RECORD_TAG, RESOURCES_TAG

HEADER = b"Exif\0\0"
ORIENTATION = 274
SWAPPING_AXES = (5, 6, 7, 8)  # orientations
# Tags that say how samples are stored, or that point into the old file. They do not hold for another file.
STORAGE = frozenset(
    {254, 255, *range(256, 260), 262, 266, 273, *range(277, 280), 284, 288, 289, 292, 293, 317, 320, *range(322, 329)}
    | {330, 338, 339, 347, 400, *range(512, 522), *range(529, 533), 32997, 32998, 50674}
)
X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT, SOFTWARE, GPS = 282, 283, 296, 305, 34853
XMP_TAG, ICC_TAG = 700, 34675
_NO_UNIT = 1
# Tags that other formats hold apart from their EXIF.
_PARTS = {ICC_TAG: PROFILE, XMP_TAG: XMP, RECORD_TAG: IPTC, RESOURCES_TAG: IPTC}
# An orientation that cannot be stored is applied, and the name of a file's writer is not true of another file.
_UNLISTED = (ORIENTATION, SOFTWARE, X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT)


def _start_of(block: bytes | None) -> tuple[Layout, int] | None:
    """Return the layout of a block and the offset of its first directory, if it starts like one."""
    if not block or len(block) < 8 or block[:2] not in (b"II", b"MM"):
        return None
    layout = Layout("<" if block[:2] == b"II" else ">")
    return layout, struct.unpack_from(layout.offset, block, 4)[0]


def parse(block: bytes | None) -> Directory:
    """Return the tags that describe the photograph."""
    if not block or not (start := _start_of(block)):
        return {}
    layout, offset = start
    return read_directory(io.BytesIO(block), offset, layout, STORAGE)


def list_tag(inventory: Inventory, code: int) -> None:
    """List a tag of a file's main directory."""
    if code in _PARTS:
        inventory.add(_PARTS[code])
    elif code not in _UNLISTED:
        inventory.add_another(EXIF, ExifTags.TAGS.get(code, f"tag {code}"))


def list_tags(inventory: Inventory, tags: Directory) -> None:
    """List a directory's tags, and those of the directories that it points to."""
    for code, tag in tags.items():
        if code == GPS and isinstance(tag, dict):  # whose codes have meanings of their own
            for inner in tag:
                inventory.add(EXIF, ExifTags.GPSTAGS.get(inner, f"GPS tag {inner}"))
        elif isinstance(tag, dict):
            list_tags(inventory, tag)
        else:
            list_tag(inventory, code)
    unit = tags.get(RESOLUTION_UNIT)
    if X_RESOLUTION in tags and not (isinstance(unit, Tag) and unit.numbers[0] == _NO_UNIT):
        inventory.add(RESOLUTION)


def list_block(inventory: Inventory, block: bytes) -> None:
    """List what a block holds. A second directory is for a thumbnail."""
    block = block.removeprefix(HEADER)
    if not (start := _start_of(block)):
        inventory.add(EXIF)
        return
    list_tags(inventory, parse(block))
    layout, offset = start
    count = int.from_bytes(block[offset : offset + 2], "little" if layout.order == "<" else "big")
    end = offset + 2 + count * layout.entry.size
    if any(block[end : end + 4]):
        inventory.add(THUMBNAIL)


def in_box(body: bytes) -> bytes:
    """Return the block in a box of JPEG XL or an item of HEIF, which starts with the offset of it."""
    return body[4 + int.from_bytes(body[:4]) :]


def build(tags: Directory) -> bytes | None:
    """Return the block for some tags."""
    return b"II*\0\x08\0\0\0" + write_directory(tags, 8, Layout()) if tags else None


def orientation(block: bytes | None) -> int:
    """Return the orientation tag, 1 to 8."""
    tag = parse(block).get(ORIENTATION)
    return int(tag.numbers[0]) if isinstance(tag, Tag) and tag.numbers[0] in range(1, 9) else 1


def turned_upright(block: bytes | None) -> bytes | None:
    """Return the block for pixels that have been turned already."""
    return block if orientation(block) == 1 else build(parse(block) | {ORIENTATION: Tag.of(SHORT, [1])})


def upright(samples: np.ndarray, block: bytes | None) -> np.ndarray:
    """Turn ``(images, height, width, samples)`` as the orientation tag says that a viewer should."""
    turn = orientation(block)
    samples = samples.swapaxes(1, 2) if turn in SWAPPING_AXES else samples
    return samples[:, :: -1 if turn in (3, 4, 7, 8) else 1, :: -1 if turn in (2, 3, 6, 7) else 1]
