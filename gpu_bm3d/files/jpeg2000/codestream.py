"""The main header of a JPEG 2000 codestream (ITU-T T.800, annex A), which is a list of marker segments."""

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

from ..errors import DamageError

START = b"\xff\x4f\xff\x51"  # the markers SOC, which has no body, and SIZ
END = b"\xff\xd9"
MAX_HEADER_BYTES = 1 << 17  # of a codestream's start, in which its main header is sought

_MARKER_SIZE = 2
_SEGMENT_HEAD = struct.Struct(">HH")  # the marker, and the length of all that follows it
_CODING_STYLE = 0xFF52
_COMMENT = 0xFF64
_START_OF_TILE = 0xFF90

# From the codestream's start: the image's right, bottom, left and top edges, and the count of channels.
_IMAGE_FIELDS = struct.Struct(">8x4I16xH")
_CHANNEL_FIELDS = struct.Struct("3B")  # its depth, and its subsampling across and down
_DEPTH_MASK = 0x7F  # which leaves the count of bits less 1. The top bit says whether samples are signed

_WAVELET_FIELD = slice(9, 10)  # of the coding style
_REVERSIBLE_WAVELET = b"\1"
_ENCODER_COMMENT = re.compile(rb"(?s)..(Created by|Creator:|Kakadu|Kdu-|Lavc)")  # after two bytes for its encoding


class CodestreamHeader(NamedTuple):
    """The size and the sampling of an image."""

    height: int
    width: int
    channels: int
    bits: int  # of the deepest channel
    is_subsampled: bool


def read_header(stream: bytes) -> CodestreamHeader:
    """Read the segment with which every codestream starts."""
    if not stream.startswith(START):
        raise DamageError("its codestream has no header")
    right, bottom, left, top, channels = _IMAGE_FIELDS.unpack_from(stream)
    bits = 0
    is_subsampled = False
    for channel in range(channels):
        depth, across, down = _CHANNEL_FIELDS.unpack_from(stream, _IMAGE_FIELDS.size + channel * _CHANNEL_FIELDS.size)
        bits = max(bits, (depth & _DEPTH_MASK) + 1)
        is_subsampled |= across > 1 or down > 1
    if not channels or right <= left or bottom <= top:
        raise DamageError("its header gives it no pixels")
    return CodestreamHeader(
        height=bottom - top, width=right - left, channels=channels, bits=bits, is_subsampled=is_subsampled
    )


def _bodies(stream: bytes, wanted_marker: int) -> Iterator[bytes]:
    """Yield the bodies of one type of segment, as far as the first tile."""
    start = _MARKER_SIZE
    while start + _SEGMENT_HEAD.size <= len(stream):
        marker, length = _SEGMENT_HEAD.unpack_from(stream, start)
        if marker == _START_OF_TILE:
            return
        end = start + _MARKER_SIZE + length
        if marker == wanted_marker:
            yield stream[start + _SEGMENT_HEAD.size : end]
        start = end


def is_lossless(stream: bytes) -> bool:
    """Whether a codestream uses the reversible wavelet, which is taken to mean that it is lossless."""
    return any(style[_WAVELET_FIELD] == _REVERSIBLE_WAVELET for style in _bodies(stream, _CODING_STYLE))


def comments(stream: bytes) -> list[bytes]:
    """Return a codestream's comments, other than those in which an encoder names itself."""
    return [body for body in _bodies(stream, _COMMENT) if not _ENCODER_COMMENT.match(body)]
