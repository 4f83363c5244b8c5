"""Whether AV1 is coded without loss. No library tells, so its headers are read as far as the first quantiser."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

LONGEST_HEADERS = 4096  # bytes
_SEQUENCE_HEADER, _FRAME_HEADERS = 1, (3, 6)  # kinds of unit
_EACH_FRAME_SAYS = 2  # in place of a flag
_SHOWN_KEY_FRAME = 0b0001  # not an old frame shown again, of type 0, and shown
_WIDEST_TILE, _LARGEST_TILE, _MOST_TILES = 4096, 4096 * 2304, 64  # pixels, pixels, and tiles each way


class _NotFollowedError(Exception):
    """The headers end early, or use a rare feature past which they are not read."""


class _Bits:
    def __init__(self, data: bytes) -> None:
        self.value = int.from_bytes(data)
        self.left = 8 * len(data)

    def take(self, count: int = 1) -> int:
        if count > self.left:
            raise _NotFollowedError
        self.left -= count
        return self.value >> self.left & (1 << count) - 1

    def expect(self, value: int, count: int = 1) -> None:
        if self.take(count) != value:
            raise _NotFollowedError


class _Sequence(NamedTuple):
    reduced: bool  # as the header of a still picture may be
    width: int
    height: int
    superblock: int
    screen_tools: int = _EACH_FRAME_SAYS
    whole_motion: int = _EACH_FRAME_SAYS
    order_bits: int = 0
    may_upscale: bool = False


def _units(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield each unit's kind and body."""
    bits = _Bits(data[:LONGEST_HEADERS])
    while bits.left:
        kind = bits.take(5)
        has_extension, has_length, _ = bits.take(), bits.take(), bits.take()
        bits.take(8 * has_extension)
        length = shift = 0
        more = has_length
        while more:
            more = bits.take()
            length |= bits.take(7) << shift
            shift += 7
        length = min(length, bits.left // 8) if has_length else bits.left // 8
        yield kind, bits.take(8 * length).to_bytes(length)


def _skip_operating_points(bits: _Bits) -> None:
    if bits.take():  # it has timing
        bits.take(32 + 32)
        if bits.take():  # and a fixed count of ticks, in an exponential code
            zeros = 0
            while not bits.take():
                zeros += 1
            bits.take(zeros)
        bits.expect(0)  # a model of the decoder
    has_delays = bits.take()
    for _ in range(bits.take(5) + 1):
        bits.take(12)
        if bits.take(5) > 7:  # a level that has tiers
            bits.take()
        if has_delays and bits.take():
            bits.take(4)


def _sequence(bits: _Bits) -> _Sequence:
    bits.take(3 + 1)  # the profile, and whether it is still
    if reduced := bool(bits.take()):
        bits.take(5)  # the level
    else:
        _skip_operating_points(bits)
    width_bits, height_bits = bits.take(4) + 1, bits.take(4) + 1
    width, height = bits.take(width_bits) + 1, bits.take(height_bits) + 1
    if not reduced:
        bits.expect(0)  # numbers for frames
    sequence = _Sequence(reduced=reduced, width=width, height=height, superblock=128 if bits.take() else 64)
    bits.take(2)  # tools within a frame
    if not reduced:
        bits.take(4)  # tools between frames
        has_order = bits.take()
        bits.take(2 * has_order)
        screen_tools = _EACH_FRAME_SAYS if bits.take() else bits.take()
        whole_motion = _EACH_FRAME_SAYS if not screen_tools or bits.take() else bits.take()
        order_bits = bits.take(3) + 1 if has_order else 0
        sequence = sequence._replace(screen_tools=screen_tools, whole_motion=whole_motion, order_bits=order_bits)
    return sequence._replace(may_upscale=bool(bits.take()))


def _halvings(count: int, most: int) -> int:
    """Return how often a count must be halved to be at most `most`."""
    return (-(-count // most) - 1).bit_length()


def _skip_tiles(bits: _Bits, sequence: _Sequence) -> None:
    bits.expect(1)  # they are evenly spaced
    columns = -(-sequence.width // sequence.superblock)
    rows = -(-sequence.height // sequence.superblock)
    across = _halvings(columns, _WIDEST_TILE // sequence.superblock)
    least = max(across, _halvings(rows * columns, _LARGEST_TILE // sequence.superblock**2))
    while across < _halvings(min(columns, _MOST_TILES), 1) and bits.take():
        across += 1
    down = max(least - across, 0)
    while down < _halvings(min(rows, _MOST_TILES), 1) and bits.take():
        down += 1
    if across or down:
        bits.take(across + down + 2)


def _quantiser(bits: _Bits, sequence: _Sequence) -> int:
    if not sequence.reduced:
        bits.expect(_SHOWN_KEY_FRAME, 4)
    fixed_statistics = bits.take()
    screen_tools = bits.take() if sequence.screen_tools == _EACH_FRAME_SAYS else sequence.screen_tools
    if screen_tools and sequence.whole_motion == _EACH_FRAME_SAYS:
        bits.take()
    if not sequence.reduced:
        bits.expect(0)  # a size of its own
    bits.take(sequence.order_bits)
    if sequence.may_upscale:
        bits.expect(0)
    if bits.take():  # it is shown at another size
        bits.take(16 + 16)
    if screen_tools:
        bits.take()  # whether blocks are copied
    if not sequence.reduced and not fixed_statistics:
        bits.take()
    _skip_tiles(bits, sequence)
    return bits.take(8)


def is_lossless(data: bytes) -> bool:
    """Whether the key frame at the start of some data has a quantiser of 0."""
    sequence = None
    with contextlib.suppress(_NotFollowedError):
        for kind, body in _units(data):
            if kind == _SEQUENCE_HEADER:
                sequence = _sequence(_Bits(body))
            elif kind in _FRAME_HEADERS and sequence:
                return _quantiser(_Bits(body), sequence) == 0
    return False
