"""The header of a JPEG XL codestream. The codec neither tells what it says, nor lets us choose its colour space."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ..errors import ANIMATION, FileError

START = b"\xff\x0a"
LONGEST = 4096  # bytes
ALPHA = 0
CHANNEL_NAMES = {ALPHA: "alpha", 1: "depth", 2: "spot colour", 3: "selection mask", 4: "black", 5: "mosaic"}
_SPOT_COLOUR, _MOSAIC = 2, 5
_RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
_GREY, _XYB = 1, 2  # colour spaces
_D65, _SRGB_PRIMARIES, _CUSTOM = 1, 1, 2
_SRGB_TRANSFER = 13
_RELATIVE = 1  # a rendering intent


class Bits(NamedTuple):
    """A run of bits. The first is the lowest."""

    value: int = 0
    length: int = 0


def _joined(*runs: Bits) -> Bits:
    value = length = 0
    for run in runs:
        value |= run.value << length
        length += run.length
    return Bits(value, length)


_NO, _YES = Bits(0, 1), Bits(1, 1)
_EIGHT_BITS = Bits(0, 3)  # a depth


def _enum(value: int) -> Bits:
    return Bits(value, 2) if value < 2 else _joined(Bits(2, 2), Bits(value - 2, 4))


class _Reader:
    def __init__(self, stream: bytes) -> None:
        self.value = int.from_bytes(stream[:LONGEST], "little")
        self.place = 8 * len(START)

    def since(self, start: int) -> Bits:
        return _cut(self.value, start, self.place)

    def take(self, count: int = 1) -> int:
        self.place += count
        return self.since(self.place - count).value

    def one_of(self, *choices: tuple[int, int]) -> int:
        """Read a number whose first two bits choose its offset and its count of bits."""
        offset, count = choices[self.take(2)]
        return offset + self.take(count)

    def enum(self) -> int:
        return self.one_of((0, 0), (1, 0), (2, 4), (18, 6))

    def size(self) -> tuple[int, int]:
        small = self.take()

        def side() -> int:
            return 8 * (self.take(5) + 1) if small else self.one_of((1, 9), (1, 13), (1, 18), (1, 30))

        height = side()
        if not (ratio := self.take(3)):
            return height, side()
        across, down = _RATIOS[ratio - 1]
        return height, height * across // down

    def skip_preview_size(self) -> None:
        choices = ((16, 0), (32, 0), (1, 5), (33, 9)) if self.take() else ((1, 6), (65, 8), (321, 10), (1345, 12))
        self.one_of(*choices)
        if not self.take(3):
            self.one_of(*choices)

    def depth(self) -> int:
        if not self.take():
            return self.one_of((8, 0), (10, 0), (12, 0), (1, 6))
        bits = self.one_of((32, 0), (16, 0), (24, 0), (1, 6))
        self.take(4)  # of them, those of the exponent
        return bits

    def skip_chromaticities(self, count: int) -> None:
        for _ in range(2 * count):
            self.one_of((0, 19), (0, 19), (0, 20), (0, 21))


def _cut(value: int, start: int, end: int) -> Bits:
    return Bits(value >> start & (1 << end - start) - 1, end - start)


@dataclass
class Header:
    """What a header says. The runs of bits are kept, to be written into another."""

    height: int
    width: int
    size: Bits
    bits: int = 8
    depth: Bits = _EIGHT_BITS
    channels: list[int] = field(default_factory=list)  # the kind of each one past the colours
    premultiplied: bool = False
    lossy: bool = True
    grey: bool = False
    has_preview: bool = False
    has_profile: bool = False
    colour_space: Bits | None = None  # if it is given by numbers, and is not sRGB
    light_levels: Bits | None = None
    depth_start: int | None = None  # places in the stream, in bits
    end: int | None = None  # unless it has extensions or transforms of its own


def _read_channel(reader: _Reader, header: Header) -> None:
    if reader.take():  # all is as usual
        header.channels.append(ALPHA)
        return
    kind = reader.enum()
    header.channels.append(kind)
    reader.depth()
    reader.one_of((0, 0), (3, 0), (4, 0), (1, 3))  # how far it is subsampled
    reader.take(8 * reader.one_of((0, 0), (0, 4), (16, 5), (48, 10)))  # its name
    if kind == ALPHA:
        header.premultiplied |= bool(reader.take())
    elif kind == _SPOT_COLOUR:
        reader.take(4 * 16)
    elif kind == _MOSAIC:
        reader.one_of((1, 0), (0, 2), (3, 4), (19, 8))


def _read_colour_space(reader: _Reader, header: Header) -> None:
    start = reader.place
    if reader.take():  # sRGB
        return
    header.has_profile = bool(reader.take())
    space = reader.enum()
    header.grey = space == _GREY
    if header.has_profile:
        return
    white, primaries, transfer = _D65, _SRGB_PRIMARIES, None
    if space != _XYB:
        if (white := reader.enum()) == _CUSTOM:
            reader.skip_chromaticities(1)
        if space != _GREY and (primaries := reader.enum()) == _CUSTOM:
            reader.skip_chromaticities(3)
        if reader.take():
            reader.take(24)  # a gamma
        else:
            transfer = reader.enum()
    reader.enum()  # the rendering intent
    if (white, primaries, transfer) != (_D65, _SRGB_PRIMARIES, _SRGB_TRANSFER):
        header.colour_space = reader.since(start)


def parse(stream: bytes) -> Header:
    """Read the header at the start of a codestream."""
    reader = _Reader(stream)
    height, width = reader.size()
    header = Header(height=height, width=width, size=reader.since(0))
    if reader.take():  # all is as usual
        return header
    if has_more_fields := reader.take():
        reader.take(3)  # the orientation, which the codec applies
        if reader.take():
            reader.size()  # at which to show it
        if reader.take():
            header.has_preview = True
            reader.skip_preview_size()
        if reader.take():
            raise FileError(ANIMATION)
    header.depth_start = reader.place
    header.bits = reader.depth()
    header.depth = reader.since(header.depth_start)
    reader.take()  # whether 16 bits are enough to decode it
    for _ in range(reader.one_of((0, 0), (1, 0), (2, 4), (1, 12))):
        _read_channel(reader, header)
    header.lossy = bool(reader.take())
    _read_colour_space(reader, header)
    start = reader.place
    if has_more_fields and not reader.take():
        reader.take(16 + 16 + 1 + 16)
        header.light_levels = reader.since(start)
    if not reader.take(2) and reader.take():
        header.end = reader.place
    return header


def _srgb(grey: bool) -> Bits:
    if not grey:
        return _YES
    return _joined(_NO, _NO, _enum(_GREY), _enum(_D65), _NO, _enum(_SRGB_TRANSFER), _enum(_RELATIVE))


def _as_bytes(bits: Bits) -> bytes:
    return bits.value.to_bytes(-(-bits.length // 8), "little")


def relabel(stream: bytes, like: Header | None) -> bytes:
    """Return our encoder's lossless stream, with the colour space, light levels and kind of alpha of another header.

    With no header to follow, it is marked as sRGB. The encoder marks whatever is deeper than 8 bits as linear light.
    """
    own = parse(stream)
    assert own.end and not own.lossy, "the frame follows at the next byte, and its values are stored as they are"
    light_levels = like.light_levels if like else None
    # Light levels need the further fields, which say that it is upright, with no other size, preview or animation.
    more_fields = _joined(_YES, Bits(0, 6)) if light_levels else _NO
    channels = [Bits(len(own.channels), 2)]
    if own.channels:
        premultiplied = _YES if like and like.premultiplied else _NO
        channels += [_NO, _enum(ALPHA), own.depth, Bits(0, 4), premultiplied]  # at full size, and with no name
    header = _joined(
        own.size,
        _NO,  # not all is as usual
        more_fields,
        own.depth,
        _NO,  # 16 bits may not be enough to decode it
        *channels,
        _NO,  # it is not in XYB
        (like and like.colour_space) or _srgb(own.grey),
        light_levels or Bits(),
        Bits(0, 2),  # no extensions
        _YES,  # the usual transforms
    )
    return _as_bytes(header) + stream[-(-own.end // 8) :]


def as_floats(stream: bytes) -> bytes:
    """Return a lossy 8-bit stream that says it holds floats, so that the codec does not round what it decodes.

    A profile follows the header with no padding, so the header may only grow by a whole byte. The depth takes four
    more bits, and the usual transforms are spelt out in four more.
    """
    own = parse(stream)
    if not (own.depth_start and own.end and own.depth == _EIGHT_BITS):
        return stream
    length = -(-own.end // 8)
    old = int.from_bytes(stream[:length], "little")
    header = _joined(
        _cut(old, 0, own.depth_start),
        _joined(_YES, Bits(0, 2), Bits(7, 4)),  # a float of 32 bits, with 8 for its exponent
        _cut(old, own.depth_start + own.depth.length, own.end - 1),
        _joined(_NO, _YES, Bits(0, 3)),
        _cut(old, own.end, 8 * length),
    )
    return _as_bytes(header) + stream[length:]
