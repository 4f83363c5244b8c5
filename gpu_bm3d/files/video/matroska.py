"""The little of Matroska that FFmpeg, through PyAV, neither tells nor sets.

A file is a tree of EBML elements (RFC 8794). Each is an ID, a length and a body. The ID and the length are of variable
size: the first byte of either has one leading zero for each further byte, and then a 1.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import BinaryIO, NamedTuple

SIGNATURE = b"\x1a\x45\xdf\xa3"
TITLE_PADDING = " " * 24  # reserves bytes in a track's header, which `set_display_aspect` then uses

# IDs of elements.
_SEGMENT = 0x18538067
_TRACKS = 0x1654AE6B
_TRACK_ENTRY = 0xAE
_NAME = 0x536E
_VIDEO = 0xE0
_DISPLAY_WIDTH = 0x54B0
_DISPLAY_HEIGHT = 0x54BA
_DISPLAY_UNIT = 0x54B2
_VOID = 0xEC
_RESHAPING = {0x53B8, 0x54AA, 0x54BB, 0x54CC, 0x54DD}  # StereoMode and the crops, which alter what a display size means

_MAX_ID_SIZE = 4  # bytes
_MAX_LENGTH_SIZE = 8
_SIDE_SIZE = 4  # bytes, in which a display width or height is written
_MAX_DENOMINATOR = 1 << 16  # of a ratio that is written as a display size, so that both its terms fit


class _Element(NamedTuple):
    id: int
    start: int  # of its body
    end: int | None  # unknown in a file that was written to a pipe


def _number_size(data: bytes) -> int:
    """Return the bytes of the ID or the length with which some data starts."""
    leading_zeros = 8 - int.from_bytes(data[:1]).bit_length()
    return leading_zeros + 1


def _unknown_length(size: int) -> int:
    """Return the value, all ones, that stands for no length in a field of `size` bytes."""
    return (1 << (7 * size)) - 1


def _element_at(file: BinaryIO, offset: int) -> _Element:
    file.seek(offset)
    head = file.read(_MAX_ID_SIZE + _MAX_LENGTH_SIZE)
    id_bytes = head[: _number_size(head)]
    after_id = head[len(id_bytes) :]
    length_size = _number_size(after_id)
    unknown = _unknown_length(length_size)
    length = int.from_bytes(after_id[:length_size]) & unknown  # which removes the leading 1
    start = offset + len(id_bytes) + length_size
    return _Element(id=int.from_bytes(id_bytes), start=start, end=None if length == unknown else start + length)


def _children(file: BinaryIO, parent: _Element) -> Iterator[_Element]:
    offset: int | None = parent.start
    while offset is not None and offset < (parent.end or 0):
        child = _element_at(file, offset)
        yield child
        offset = child.end


def _body(file: BinaryIO, element: _Element) -> bytes:
    file.seek(element.start)
    return file.read((element.end or 0) - element.start)


def _pack(element_id: int, body: bytes, min_length_size: int = 1) -> bytes:
    length_size = min_length_size
    while len(body) >= _unknown_length(length_size):
        length_size += 1
    leading_one = 1 << (7 * length_size)
    id_size = math.ceil(element_id.bit_length() / 8)
    return element_id.to_bytes(id_size) + (leading_one | len(body)).to_bytes(length_size) + body


def _void(size: int) -> bytes:
    """Return an element of `size` bytes in all, which readers pass over."""
    head_size = len(_pack(_VOID, b"", _MAX_LENGTH_SIZE))
    return _pack(_VOID, bytes(size - head_size), _MAX_LENGTH_SIZE)


def _segment(file: BinaryIO) -> _Element:
    """Return the element after the file's header, which should hold all the others."""
    header = _element_at(file, 0)
    return _element_at(file, header.end or 0)


def stated_length(file: BinaryIO) -> int:
    """Return the length that a file says it has, or 0 if it does not say."""
    segment = _segment(file)
    if segment.id != _SEGMENT or segment.end is None:
        return 0
    return segment.end


def _display_size(aspect: Fraction, height: int) -> tuple[int, int]:
    """Return a width and a height in the ratio `aspect`. The height is the frame's, if that suits an integer width."""
    width = aspect * height
    if width.denominator == 1:
        return int(width), height
    return aspect.limit_denominator(_MAX_DENOMINATOR).as_integer_ratio()


def _video_with_display_size(file: BinaryIO, video: _Element, size: tuple[int, int]) -> bytes:
    settings = list(_children(file, video))
    if not settings or any(each.id in _RESHAPING for each in settings):
        return _body(file, video)
    body = b""
    for each in settings:
        if each.id not in (_DISPLAY_WIDTH, _DISPLAY_HEIGHT, _DISPLAY_UNIT):
            body += _pack(each.id, _body(file, each))
    width, height = size
    return (
        body + _pack(_DISPLAY_WIDTH, width.to_bytes(_SIDE_SIZE)) + _pack(_DISPLAY_HEIGHT, height.to_bytes(_SIDE_SIZE))
    )


def _track_with_display_size(file: BinaryIO, track: _Element, size: tuple[int, int]) -> bytes:
    body = b""
    for part in _children(file, track):
        if part.id == _VIDEO:
            body += _pack(_VIDEO, _video_with_display_size(file, part, size))
        elif part.id == _NAME:
            title = _body(file, part).removesuffix(TITLE_PADDING.encode())
            if title:
                body += _pack(_NAME, title)
        else:
            body += _pack(part.id, _body(file, part))
    return body


def set_display_aspect(file: BinaryIO, track_number: int, aspect: Fraction, height: int) -> None:
    """Set the shape at which a written file's video is shown.

    The list of tracks is written again in place, without its optional checksum, and padded to its old length.

    Parameters
    ----------
    file
        Open for reading and writing.
    track_number
        Counted from 0. The track's title must end with `TITLE_PADDING`, which is removed.
    aspect
        The ratio of the shown width to the shown height.
    height
        Of the frames, in pixels.
    """
    tracks = next(each for each in _children(file, _segment(file)) if each.id == _TRACKS)
    entries = [each for each in _children(file, tracks) if each.id == _TRACK_ENTRY]
    bodies = [_body(file, entry) for entry in entries]
    bodies[track_number] = _track_with_display_size(file, entries[track_number], _display_size(aspect, height))
    new_list = b"".join(_pack(_TRACK_ENTRY, body) for body in bodies)
    spare_bytes = len(_body(file, tracks)) - len(new_list)
    file.seek(tracks.start)
    file.write(new_list + _void(spare_bytes))
