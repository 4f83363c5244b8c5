"""The little of MP4 and QuickTime that FFmpeg, through PyAV, does not tell."""

import contextlib
from typing import BinaryIO, NamedTuple

from .. import boxes
from ..boxes import Box
from ..errors import DamageError

# How a file is laid out, which decides whether it can play while it downloads. Notes quote these.
IN_FRAGMENTS = "fragments"
INDEX_FIRST = "index first"
INDEX_LAST = "index last"

# Types of box.
_FRAGMENT = b"moof"
_TRACK = b"trak"
_USER_DATA = b"udta"
_PATH_TO_DESCRIPTIONS = (b"mdia", b"minf", b"stbl", b"stsd")  # from a track
_ESSENTIAL_BOXES = (boxes.MOVIE, boxes.MEDIA_DATA, _FRAGMENT)

_LENGTH_SIZE = 4  # bytes of a box before its type
_DESCRIPTIONS_HEAD_SIZE = 8  # a version, flags and a count
_VISUAL_FIELDS_SIZE = 78  # bytes of a video's description before its boxes


class SampleDescription(NamedTuple):
    """How a file describes the contents of one track."""

    code: bytes = b""  # four characters, such as b"avc1" or b"tmcd"
    extensions: tuple[Box, ...] = ()  # the boxes in it, if the track is of video


def _leading_boxes(file: BinaryIO, start: int = 0, end: int | None = None) -> list[Box]:
    """Return the boxes between two offsets, as far as the first bytes that are no box."""
    found: list[Box] = []
    with contextlib.suppress(DamageError):
        found.extend(boxes.walk(file, start, end))
    return found


def _children(file: BinaryIO, parents: list[Box], skip: int = 0) -> list[Box]:
    """Return the boxes inside some others, which each start with `skip` bytes of fields."""
    return [child for parent in parents for child in _leading_boxes(file, parent.start + skip, parent.end)]


def _of_kind(found: list[Box], kind: bytes) -> list[Box]:
    return [box for box in found if box.kind == kind]


def _descend(file: BinaryIO, parents: list[Box], path: tuple[bytes, ...]) -> list[Box]:
    """Return the boxes that a path of types leads to from some parents."""
    found = parents
    for kind in path:
        found = _of_kind(_children(file, found), kind)
    return found


def outer_boxes(file: BinaryIO) -> list[Box]:
    """Return a file's boxes. Raise a `DamageError` if its index is missing, or if that or its frames are cut off."""
    found = _leading_boxes(file)
    end = found[-1].end if found else 0
    file.seek(end + _LENGTH_SIZE)
    cut_off_kind = file.read(4)
    if cut_off_kind in _ESSENTIAL_BOXES or not _of_kind(found, boxes.MOVIE):
        raise DamageError("it ends before its last frame or its index")
    return found


def _in_movie(file: BinaryIO, kind: bytes) -> list[Box]:
    return _descend(file, _of_kind(outer_boxes(file), boxes.MOVIE), (kind,))


def user_data(file: BinaryIO) -> list[Box]:
    """Return the boxes of metadata that describe the whole movie."""
    return _children(file, _in_movie(file, _USER_DATA))


def _first_description(file: BinaryIO, track: Box) -> SampleDescription:
    entries = _children(file, _descend(file, [track], _PATH_TO_DESCRIPTIONS), skip=_DESCRIPTIONS_HEAD_SIZE)
    if not entries:
        return SampleDescription()
    first = entries[0]
    return SampleDescription(code=first.kind, extensions=tuple(_children(file, [first], skip=_VISUAL_FIELDS_SIZE)))


def descriptions(file: BinaryIO) -> list[SampleDescription]:
    """Return the first description of each track."""
    return [_first_description(file, track) for track in _in_movie(file, _TRACK)]


def layout_of(file: BinaryIO) -> str:
    """Return `IN_FRAGMENTS`, `INDEX_FIRST` or `INDEX_LAST`."""
    kinds = [box.kind for box in outer_boxes(file) if box.kind in _ESSENTIAL_BOXES]
    if _FRAGMENT in kinds:
        return IN_FRAGMENTS
    return INDEX_FIRST if kinds[0] == boxes.MOVIE else INDEX_LAST
