"""The header of a JPEG XL codestream (ISO/IEC 18181-1), which is read and rewritten here.

imagecodecs neither tells what the header says, nor lets us choose its colour space. Names in the comments are those of
the specification's fields.
"""

import math
from dataclasses import dataclass, field

from .. import cicp
from ..errors import ANIMATION, FileError
from .bits import FALSE, TRUE, BitReader, Bits, U32Code, join, pack_enum, pack_u32, zeros

START = b"\xff\x0a"
MAX_HEADER_BYTES = 4096  # of a codestream's start, in which its header is sought

# Types of extra channel.
ALPHA = 0
_SPOT_COLOUR = 2
_MOSAIC = 5
_CHANNEL_NAMES = {
    ALPHA: "alpha",
    1: "depth",
    _SPOT_COLOUR: "spot colour",
    3: "selection mask",
    4: "black",
    _MOSAIC: "mosaic",
}

# Members of the enumerations that describe a colour space. Those of primaries and transfers are mostly CICP's.
_GREY_SPACE = 1
_XYB_SPACE = 2
_D65 = 1  # a white point
_CUSTOM = 2  # as a white point or as primaries: their chromaticities follow
_RELATIVE_INTENT = 1

# How each field is coded.
_SIDE: U32Code = ((1, 9), (1, 13), (1, 18), (1, 30))
_PREVIEW_SIDE: U32Code = ((1, 6), (65, 8), (321, 10), (1345, 12))
_PREVIEW_SIDE_IN_EIGHTS: U32Code = ((16, 0), (32, 0), (1, 5), (33, 9))
_INTEGER_DEPTH: U32Code = ((8, 0), (10, 0), (12, 0), (1, 6))
_FLOAT_DEPTH: U32Code = ((32, 0), (16, 0), (24, 0), (1, 6))
_EXTRA_CHANNEL_COUNT: U32Code = ((0, 0), (1, 0), (2, 4), (1, 12))
_SUBSAMPLING_SHIFT: U32Code = ((0, 0), (3, 0), (4, 0), (1, 3))
_NAME_LENGTH: U32Code = ((0, 0), (0, 4), (16, 5), (48, 10))
_MOSAIC_CHANNEL: U32Code = ((1, 0), (0, 2), (3, 4), (19, 8))
_CHROMATICITY: U32Code = ((0, 19), (1 << 19, 19), (1 << 20, 20), (1 << 21, 21))
_RATIO_BITS = 3
_ASPECT_RATIOS = {1: (1, 1), 2: (12, 10), 3: (4, 3), 4: (3, 2), 5: (16, 9), 6: (5, 4), 7: (2, 1)}  # width to height
_ORIENTATION_BITS = 3
_EXPONENT_FIELD_BITS = 4
_HALF_FLOAT_BITS = 16
_GAMMA_BITS = 24
_NO_EXTENSIONS = zeros(2)

_DEPTH_OF_UINT8 = join(FALSE, pack_u32(_INTEGER_DEPTH, 8))
_DEPTH_OF_FLOAT32 = join(TRUE, pack_u32(_FLOAT_DEPTH, 32), Bits(value=8 - 1, length=_EXPONENT_FIELD_BITS))


@dataclass
class ImageHeader:
    """What a header says. The defaults are the specification's. Runs of bits are kept, to be written into another.

    Attributes
    ----------
    height, width, bits_per_sample
        Of the image.
    signature_and_size, depth
        The bits that say so.
    extra_channels
        The type of each channel past the colours.
    is_lossy
        Whether the colours are coded as XYB, as those of a lossless image never are.
    colour_space
        Its bits, if it is given by numbers and is not sRGB.
    light_levels
        The bits of the tone mapping, if it is not the default.
    depth_start, end
        Positions in the stream, in bits. A header that is all defaults has neither, and one with extensions or with
        transforms of its own has no known `end`.
    """

    height: int
    width: int
    signature_and_size: Bits
    bits_per_sample: int = 8
    depth: Bits = _DEPTH_OF_UINT8
    extra_channels: list[int] = field(default_factory=list)
    is_premultiplied: bool = False
    is_lossy: bool = True
    is_grey: bool = False
    has_preview: bool = False
    has_profile: bool = False
    colour_space: Bits | None = None
    light_levels: Bits | None = None
    depth_start: int | None = None
    end: int | None = None


def channel_name(kind: int) -> str:
    """Return what messages call a type of extra channel."""
    return _CHANNEL_NAMES.get(kind, "further")


def _read_size(reader: BitReader) -> tuple[int, int]:
    """Read a height and a width."""
    is_in_eights = reader.flag()

    def read_side() -> int:
        return 8 * (reader.take(5) + 1) if is_in_eights else reader.u32(_SIDE)

    height = read_side()
    ratio = reader.take(_RATIO_BITS)
    if not ratio:
        return height, read_side()
    across, down = _ASPECT_RATIOS[ratio]
    return height, height * across // down


def _skip_preview_size(reader: BitReader) -> None:
    code = _PREVIEW_SIDE_IN_EIGHTS if reader.flag() else _PREVIEW_SIDE
    reader.u32(code)  # the height
    if not reader.take(_RATIO_BITS):
        reader.u32(code)  # the width


def _read_extra_fields(reader: BitReader, header: ImageHeader) -> None:
    reader.skip(_ORIENTATION_BITS)  # which the codec applies
    if reader.flag():  # have_intr_size
        _read_size(reader)
    header.has_preview = reader.flag()
    if header.has_preview:
        _skip_preview_size(reader)
    if reader.flag():  # have_animation
        raise FileError(ANIMATION)


def _read_depth(reader: BitReader) -> int:
    """Read a sample's type, and return its count of bits."""
    is_float = reader.flag()
    if not is_float:
        return reader.u32(_INTEGER_DEPTH)
    bits = reader.u32(_FLOAT_DEPTH)
    reader.skip(_EXPONENT_FIELD_BITS)
    return bits


def _read_extra_channel(reader: BitReader, header: ImageHeader) -> None:
    if reader.flag():  # all_default
        header.extra_channels.append(ALPHA)
        return
    kind = reader.enum()
    header.extra_channels.append(kind)
    _read_depth(reader)
    reader.u32(_SUBSAMPLING_SHIFT)
    name_length = reader.u32(_NAME_LENGTH)
    reader.skip(8 * name_length)
    if kind == ALPHA:
        header.is_premultiplied |= reader.flag()
    elif kind == _SPOT_COLOUR:
        reader.skip(4 * _HALF_FLOAT_BITS)  # red, green, blue, solidity
    elif kind == _MOSAIC:
        reader.u32(_MOSAIC_CHANNEL)


def _read_chromaticities(reader: BitReader, points: int) -> int:
    """Read the code of a white point or of primaries. If that is `_CUSTOM`, pass over the `points` that follow."""
    code = reader.enum()
    if code == _CUSTOM:
        for _ in range(2 * points):  # x and y
            reader.u32(_CHROMATICITY)
    return code


def _read_transfer(reader: BitReader) -> int | None:
    """Read the code of a transfer function. Return None for a plain gamma."""
    if reader.flag():  # have_gamma
        reader.skip(_GAMMA_BITS)
        return None
    return reader.enum()


def _read_colour_space(reader: BitReader, header: ImageHeader) -> None:
    start = reader.position
    if reader.flag():  # all_default, which is sRGB
        return
    header.has_profile = reader.flag()
    space = reader.enum()
    header.is_grey = space == _GREY_SPACE
    if header.has_profile:
        return
    is_srgb = False
    if space != _XYB_SPACE:
        white_point = _read_chromaticities(reader, points=1)
        primaries = cicp.SRGB_PRIMARIES if header.is_grey else _read_chromaticities(reader, points=3)
        transfer = _read_transfer(reader)
        is_srgb = white_point == _D65 and primaries == cicp.SRGB_PRIMARIES and transfer == cicp.SRGB_TRANSFER
    reader.enum()  # rendering_intent
    if not is_srgb:
        header.colour_space = reader.since(start)


def _read_light_levels(reader: BitReader) -> Bits | None:
    start = reader.position
    if reader.flag():  # all_default
        return None
    reader.skip(3 * _HALF_FLOAT_BITS + 1)  # intensity_target, min_nits, relative_to_max_display, linear_below
    return reader.since(start)


def parse(stream: bytes) -> ImageHeader:
    """Read the header at the start of a codestream. Raise a `FileError` for an animation."""
    reader = BitReader(stream[:MAX_HEADER_BYTES])
    reader.skip(8 * len(START))
    height, width = _read_size(reader)
    header = ImageHeader(height=height, width=width, signature_and_size=reader.since(0))
    if reader.flag():  # all_default
        return header

    has_extra_fields = reader.flag()
    if has_extra_fields:
        _read_extra_fields(reader, header)
    header.depth_start = reader.position
    header.bits_per_sample = _read_depth(reader)
    header.depth = reader.since(header.depth_start)
    reader.skip(1)  # modular_16bit_buffers
    for _ in range(reader.u32(_EXTRA_CHANNEL_COUNT)):
        _read_extra_channel(reader, header)
    header.is_lossy = reader.flag()  # xyb_encoded
    _read_colour_space(reader, header)
    if has_extra_fields:
        header.light_levels = _read_light_levels(reader)
    has_extensions = reader.take(_NO_EXTENSIONS.length)
    if not has_extensions and reader.flag():  # default_m: the transforms are the default ones
        header.end = reader.position
    return header


def _srgb_colour_space(is_grey: bool) -> Bits:
    if not is_grey:
        return TRUE  # all_default
    return join(
        FALSE,  # all_default
        FALSE,  # want_icc
        pack_enum(_GREY_SPACE),
        pack_enum(_D65),
        FALSE,  # have_gamma
        pack_enum(cicp.SRGB_TRANSFER),
        pack_enum(_RELATIVE_INTENT),
    )


def _alpha_channel(depth: Bits, is_premultiplied: bool) -> Bits:
    return join(
        FALSE,  # all_default
        pack_enum(ALPHA),
        depth,
        pack_u32(_SUBSAMPLING_SHIFT, 0),
        pack_u32(_NAME_LENGTH, 0),
        TRUE if is_premultiplied else FALSE,
    )


def relabel(stream: bytes, like: ImageHeader | None) -> bytes:
    """Return our encoder's lossless stream with the colour space, light levels and kind of alpha of the header `like`.

    If that is None, the stream is marked as sRGB. The encoder marks whatever is deeper than 8 bits as linear light.
    """
    old = parse(stream)
    assert old.end, "the first frame must start at the byte after the header"
    assert not old.is_lossy, "only samples that are stored as they are can be given another meaning"
    colour_space = like.colour_space if like else None
    light_levels = like.light_levels if like else None
    is_premultiplied = like.is_premultiplied if like else False

    fields = [old.signature_and_size, FALSE]  # all_default
    if light_levels:  # which come only with the extra fields: upright, and no intrinsic size, preview or animation
        fields += [TRUE, zeros(_ORIENTATION_BITS), FALSE, FALSE, FALSE]
    else:
        fields.append(FALSE)
    fields.append(old.depth)
    fields.append(FALSE)  # modular_16bit_buffers
    fields.append(pack_u32(_EXTRA_CHANNEL_COUNT, len(old.extra_channels)))
    if old.extra_channels:
        fields.append(_alpha_channel(old.depth, is_premultiplied))
    fields.append(FALSE)  # xyb_encoded
    fields.append(colour_space or _srgb_colour_space(old.is_grey))
    if light_levels:
        fields.append(light_levels)
    fields.append(_NO_EXTENSIONS)
    fields.append(TRUE)  # default_m
    return join(*fields).to_bytes() + stream[math.ceil(old.end / 8) :]


def as_floats(stream: bytes) -> bytes:
    """Return a lossy 8-bit stream marked as holding floats, so that the codec does not round what it decodes.

    A profile follows the header with no padding, so the header must grow by exactly one byte. The new depth takes four
    more bits, and the default transforms are spelt out in another four. Any other stream is returned as it is.
    """
    old = parse(stream)
    if not (old.depth_start and old.end and old.depth == _DEPTH_OF_UINT8):
        return stream
    header_size = math.ceil(old.end / 8)
    old_bits = Bits.from_bytes(stream[:header_size])
    new_bits = join(
        old_bits.between(0, old.depth_start),
        _DEPTH_OF_FLOAT32,
        old_bits.between(old.depth_start + old.depth.length, old.end - 1),
        FALSE,  # default_m
        TRUE,  # the inverse opsin matrix is the default
        zeros(3),  # cw_mask: no custom weights for upsampling
        old_bits.between(old.end, old_bits.length),  # the profile's first bits
    )
    return new_bits.to_bytes() + stream[header_size:]
