"""EXIF, between the block that most formats store and the tags of a TIFF file."""

import io
import struct

import numpy as np

from .directories import SHORT, Directory, Layout, Tag, read_directory, write_directory

HEADER = b"Exif\0\0"
ORIENTATION = 274
# Tags that say how samples are stored, or that point into the old file. They do not hold for another file.
STORAGE = frozenset(
    {254, 255, *range(256, 260), 262, 266, 273, *range(277, 280), 284, 288, 289, 292, 293, 317, 320, *range(322, 329)}
    | {330, 338, 339, 347, 400, *range(512, 522), *range(529, 533), 32997, 32998, 50674}
)


def parse(block: bytes | None) -> Directory:
    """Return the tags that describe the photograph."""
    if not block or len(block) < 8 or block[:2] not in (b"II", b"MM"):
        return {}
    layout = Layout("<" if block[:2] == b"II" else ">")
    return read_directory(io.BytesIO(block), struct.unpack_from(layout.offset, block, 4)[0], layout, STORAGE)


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
    samples = samples.swapaxes(1, 2) if turn in (5, 6, 7, 8) else samples
    return samples[:, :: -1 if turn in (3, 4, 7, 8) else 1, :: -1 if turn in (2, 3, 6, 7) else 1]
