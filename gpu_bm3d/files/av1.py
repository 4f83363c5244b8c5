"""Whether AV1 is coded without loss. No library tells, so its headers are read as far as the first quantiser.

Names in the comments are those of the syntax elements in the AV1 specification.
"""

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

MAX_HEADER_BYTES = 4096  # of a stream's start, in which the first frame's header is sought

# Types of OBU (open bitstream unit).
_OBU_SEQUENCE_HEADER = 1
_OBU_FRAME_HEADER = 3
_OBU_FRAME = 6

_SET_BY_EACH_FRAME = 2  # in place of a sequence's flag: SELECT_SCREEN_CONTENT_TOOLS and SELECT_INTEGER_MV
_SHOWN_KEY_FRAME = 0b0001  # show_existing_frame 0, frame_type 0 in two bits, show_frame 1
_LAST_LEVEL_WITHOUT_TIERS = 7  # as seq_level_idx

# The specification's limits on the tiles of an AV1 frame.
_MAX_TILE_WIDTH = 4096  # pixels
_MAX_TILE_AREA = 4096 * 2304  # pixels
_MAX_TILES_EACH_WAY = 64


class _NotFollowedError(Exception):
    """The headers end early, or use a rare feature past which they are not read."""


class _BitReader:
    """Reads unsigned integers from bytes, most significant bit first."""

    def __init__(self, data: bytes) -> None:
        self._value = int.from_bytes(data)
        self.remaining = 8 * len(data)

    def take(self, count: int) -> int:
        if count > self.remaining:
            raise _NotFollowedError
        self.remaining -= count
        mask = (1 << count) - 1
        return (self._value >> self.remaining) & mask

    def flag(self) -> bool:
        return bool(self.take(1))

    def skip(self, count: int) -> None:
        self.take(count)

    def expect(self, value: int, count: int = 1) -> None:
        if self.take(count) != value:
            raise _NotFollowedError

    def take_leb128(self) -> int:
        """Read an integer that is stored 7 bits to a byte, lowest first."""
        value = 0
        shift = 0
        while True:
            has_more = self.flag()
            value |= self.take(7) << shift
            shift += 7
            if not has_more:
                return value

    def skip_uvlc(self) -> None:
        """Pass over an integer in the exponential Golomb code."""
        leading_zeros = 0
        while not self.flag():
            leading_zeros += 1
        self.skip(leading_zeros)


class _FrameTools(NamedTuple):
    """What a sequence says of some coding tools. The defaults are those of a reduced header."""

    screen_content_tools: int = _SET_BY_EACH_FRAME
    integer_motion: int = _SET_BY_EACH_FRAME
    order_hint_bits: int = 0


class _SequenceHeader(NamedTuple):
    """As much of a sequence's header as decides which fields its frames' headers have."""

    is_reduced: bool  # as the header of a still picture may be
    width: int
    height: int
    superblock_side: int
    tools: _FrameTools
    has_superres: bool


def _obus(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield the type and the body of each OBU. The last may be cut short."""
    bits = _BitReader(data[:MAX_HEADER_BYTES])
    while bits.remaining:
        kind = bits.take(5)  # obu_forbidden_bit, obu_type
        has_extension = bits.flag()
        has_size = bits.flag()
        bits.skip(1)  # obu_reserved_1bit
        if has_extension:
            bits.skip(8)
        stated_length = bits.take_leb128() if has_size else len(data)
        length = min(stated_length, bits.remaining // 8)
        yield kind, bits.take(8 * length).to_bytes(length)


def _skip_timing_and_operating_points(bits: _BitReader) -> None:
    if bits.flag():  # timing_info_present_flag
        bits.skip(32 + 32)  # num_units_in_display_tick, time_scale
        if bits.flag():  # equal_picture_interval
            bits.skip_uvlc()  # num_ticks_per_picture_minus_1
        bits.expect(0)  # decoder_model_info_present_flag
    has_display_delays = bits.flag()
    operating_points = bits.take(5) + 1
    for _ in range(operating_points):
        bits.skip(12)  # operating_point_idc
        if bits.take(5) > _LAST_LEVEL_WITHOUT_TIERS:
            bits.skip(1)  # seq_tier
        if has_display_delays and bits.flag():
            bits.skip(4)  # initial_display_delay_minus_1


def _read_forced_flag(bits: _BitReader) -> int:
    """Read a flag that a sequence either sets for all its frames or leaves to each."""
    return _SET_BY_EACH_FRAME if bits.flag() else bits.take(1)


def _read_frame_tools(bits: _BitReader) -> _FrameTools:
    bits.skip(4)  # enable_interintra_compound to enable_dual_filter
    has_order_hint = bits.flag()
    if has_order_hint:
        bits.skip(2)  # enable_jnt_comp, enable_ref_frame_mvs
    screen_content_tools = _read_forced_flag(bits)
    integer_motion = _read_forced_flag(bits) if screen_content_tools else _SET_BY_EACH_FRAME
    order_hint_bits = bits.take(3) + 1 if has_order_hint else 0
    return _FrameTools(
        screen_content_tools=screen_content_tools, integer_motion=integer_motion, order_hint_bits=order_hint_bits
    )


def _read_sequence_header(bits: _BitReader) -> _SequenceHeader:
    bits.skip(3 + 1)  # seq_profile, still_picture
    is_reduced = bits.flag()
    if is_reduced:
        bits.skip(5)  # seq_level_idx
    else:
        _skip_timing_and_operating_points(bits)
    width_bits = bits.take(4) + 1
    height_bits = bits.take(4) + 1
    width = bits.take(width_bits) + 1
    height = bits.take(height_bits) + 1
    if not is_reduced:
        bits.expect(0)  # frame_id_numbers_present_flag
    superblock_side = 128 if bits.flag() else 64
    bits.skip(2)  # enable_filter_intra, enable_intra_edge_filter
    tools = _FrameTools() if is_reduced else _read_frame_tools(bits)
    has_superres = bits.flag()
    return _SequenceHeader(
        is_reduced=is_reduced,
        width=width,
        height=height,
        superblock_side=superblock_side,
        tools=tools,
        has_superres=has_superres,
    )


def _halvings(count: int, limit: int) -> int:
    """Return how often `count` must be halved to be at most `limit`. The specification calls this tile_log2."""
    return (math.ceil(count / limit) - 1).bit_length()


def _read_tiles_log2(bits: _BitReader, least: int, superblocks: int) -> int:
    """Read the base-2 logarithm of the count of tiles along one axis, which is coded in unary from `least` up."""
    most = _halvings(min(superblocks, _MAX_TILES_EACH_WAY), 1)
    log2 = least
    while log2 < most and bits.flag():
        log2 += 1
    return log2


def _skip_tile_info(bits: _BitReader, sequence: _SequenceHeader) -> None:
    bits.expect(1)  # uniform_tile_spacing_flag
    side = sequence.superblock_side
    columns = math.ceil(sequence.width / side)
    rows = math.ceil(sequence.height / side)
    least_across = _halvings(columns, _MAX_TILE_WIDTH // side)
    least_in_all = max(least_across, _halvings(rows * columns, _MAX_TILE_AREA // side**2))
    across = _read_tiles_log2(bits, least_across, columns)
    down = _read_tiles_log2(bits, max(least_in_all - across, 0), rows)
    if across or down:
        bits.skip(across + down + 2)  # context_update_tile_id, tile_size_bytes_minus_1


def _read_quantiser(bits: _BitReader, sequence: _SequenceHeader) -> int:
    """Read a key frame's header as far as base_q_idx, and return that."""
    tools = sequence.tools
    if not sequence.is_reduced:
        bits.expect(_SHOWN_KEY_FRAME, 4)
    disables_cdf_update = bits.flag()
    screen_content_tools = tools.screen_content_tools
    if screen_content_tools == _SET_BY_EACH_FRAME:
        screen_content_tools = bits.take(1)
    if screen_content_tools and tools.integer_motion == _SET_BY_EACH_FRAME:
        bits.skip(1)  # force_integer_mv
    if not sequence.is_reduced:
        bits.expect(0)  # frame_size_override_flag
    bits.skip(tools.order_hint_bits)
    if sequence.has_superres:
        bits.expect(0)  # use_superres
    if bits.flag():  # render_and_frame_size_different
        bits.skip(16 + 16)  # render_width_minus_1, render_height_minus_1
    if screen_content_tools:
        bits.skip(1)  # allow_intrabc
    if not sequence.is_reduced and not disables_cdf_update:
        bits.skip(1)  # disable_frame_end_update_cdf
    _skip_tile_info(bits, sequence)
    return bits.take(8)


def is_lossless(data: bytes) -> bool:
    """Whether the key frame at the start of an AV1 stream has a quantiser of 0. False if that cannot be told."""
    sequence = None
    with contextlib.suppress(_NotFollowedError):
        for kind, body in _obus(data):
            if kind == _OBU_SEQUENCE_HEADER:
                sequence = _read_sequence_header(_BitReader(body))
            elif kind in (_OBU_FRAME_HEADER, _OBU_FRAME) and sequence:
                return _read_quantiser(_BitReader(body), sequence) == 0
    return False
