"""The little of Matroska that FFmpeg, through PyAV, neither tells nor sets."""

from collections.abc import Iterator
from fractions import Fraction
from typing import BinaryIO, NamedTuple

SIGNATURE = b"\x1a\x45\xdf\xa3"
_SEGMENT, _TRACKS, _TRACK, _VIDEO = 0x18538067, 0x1654AE6B, 0xAE, 0xE0
_DISPLAY_WIDTH, _DISPLAY_HEIGHT, _DISPLAY_UNIT = 0x54B0, 0x54BA, 0x54B2
_NAME, _VOID = 0x536E, 0xEC
ROOM = " " * 24  # to add to a track's title, which `set_aspect` takes away again
_RESHAPING = {0x53B8, 0x54AA, 0x54BB, 0x54CC, 0x54DD}  # stereo and crops, which change what a display size means
_LONGEST_CODE, _LONGEST_LENGTH = 4, 8  # bytes


class _Element(NamedTuple):
    code: int
    start: int  # of its body
    end: int | None  # which a file that was written as a stream does not give


def _width(first: bytes) -> int:
    """Return the count of a number's bytes, which its leading zeros give."""
    return 9 - int.from_bytes(first[:1]).bit_length()


def _element_at(file: BinaryIO, place: int) -> _Element:
    file.seek(place)
    head = file.read(_LONGEST_CODE + _LONGEST_LENGTH)
    code, rest = head[: _width(head)], head[_width(head) :]
    width = _width(rest)
    unknown = (1 << 7 * width) - 1
    length = int.from_bytes(rest[:width]) & unknown
    start = place + len(code) + width
    return _Element(int.from_bytes(code), start, None if length == unknown else start + length)


def _children(file: BinaryIO, parent: _Element) -> Iterator[_Element]:
    place: int | None = parent.start
    while place is not None and place < (parent.end or 0):
        yield (child := _element_at(file, place))
        place = child.end


def _segment(file: BinaryIO) -> _Element:
    return _element_at(file, _element_at(file, 0).end or 0)


def stated_length(file: BinaryIO) -> int:
    """Return the length that a file says it has, or 0 if it does not say."""
    segment = _segment(file)
    return (segment.end or 0) if segment.code == _SEGMENT else 0


def _pack(code: int, body: bytes, least_width: int = 1) -> bytes:
    width = next(each for each in range(least_width, _LONGEST_LENGTH + 1) if len(body) < (1 << 7 * each) - 1)
    return code.to_bytes(-(-code.bit_length() // 8)) + (1 << 7 * width | len(body)).to_bytes(width) + body


def _body(file: BinaryIO, element: _Element) -> bytes:
    file.seek(element.start)
    return file.read((element.end or 0) - element.start)


def _with_display_size(file: BinaryIO, track: _Element, size: tuple[int, int]) -> bytes:
    parts = b""
    for part in _children(file, track):
        body = _body(file, part)
        if part.code == _NAME and not (body := body.removesuffix(ROOM.encode())):
            continue
        settings = list(_children(file, part)) if part.code == _VIDEO else []
        if settings and not _RESHAPING.intersection(each.code for each in settings):
            others = (each for each in settings if each.code not in (_DISPLAY_WIDTH, _DISPLAY_HEIGHT, _DISPLAY_UNIT))
            body = b"".join(_pack(each.code, _body(file, each)) for each in others)
            body += _pack(_DISPLAY_WIDTH, size[0].to_bytes(4)) + _pack(_DISPLAY_HEIGHT, size[1].to_bytes(4))
        parts += _pack(part.code, body)
    return parts


def set_aspect(file: BinaryIO, number: int, shape: Fraction, height: int) -> None:
    """Give a written file's track, counted from 0, a ratio of width to height. Its title must end with `ROOM`.

    The list of tracks is written again where it is, without its optional checksum, and padded to its old length.
    """
    tracks = next(each for each in _children(file, _segment(file)) if each.code == _TRACKS)
    width = shape * height
    size = (int(width), height) if width.denominator == 1 else shape.limit_denominator(1 << 16).as_integer_ratio()
    entries = [each for each in _children(file, tracks) if each.code == _TRACK]
    bodies = [_body(file, entry) for entry in entries]
    bodies[number] = _with_display_size(file, entries[number], size)
    listing = b"".join(_pack(_TRACK, body) for body in bodies)
    spare = len(_body(file, tracks)) - len(listing) - 1 - _LONGEST_LENGTH
    file.seek(tracks.start)
    file.write(listing + _pack(_VOID, bytes(spare), _LONGEST_LENGTH))
