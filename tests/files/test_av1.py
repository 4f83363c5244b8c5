"""Headers of AV1, written bit by bit from its specification."""

import pytest

from gpu_bm3d.files import av1

STILL = "000 1 1 00000"  # a reduced header, as far as its level
MOVING = f"000 0 0 0 0 00000 {0:012b} 00000"  # a full one, with one operating point
TIMED = f"000 0 0 1 {1:032b} {25:032b} 1 00101 0 1 00001 {0:012b} 01000 1 1 1001 {0:012b} 00111 0"


def size(width, height):
    return f"1111 1111 {width - 1:016b} {height - 1:016b}"


SIZE_64X64 = size(64, 64)


def obu(kind, bits, padding=0):
    bits = bits.replace(" ", "") + "11111111"
    bits += "1" * (-len(bits) % 8)
    body = int(bits, 2).to_bytes(len(bits) // 8) + bytes(padding)
    length = bytes([0x80 | len(body) % 128, len(body) // 128])
    return bytes([kind << 3 | 0b110, 0]) + length + body  # with an extension


# A sequence's header as far as superresolution, and a frame's as far as its quantiser. Flags that are passed over are
# mostly 1, so that a miscount reads a quantiser other than 0.
HEADERS = {
    "still": (f"{STILL} {SIZE_64X64} 0 11 0", "1 0 0 1"),
    "screen content": (f"{STILL} {SIZE_64X64} 0 11 1", "1 1 1 0 0 1 1"),
    "another size to render": (f"{STILL} {SIZE_64X64} 0 11 0", f"1 0 1 {'1' * 32} 1"),
    "four tiles": (f"{STILL} {size(256, 128)} 0 11 0", "1 0 0 1 10 1 11 11"),
    "large superblocks": (f"{STILL} {size(256, 128)} 1 11 0", "1 0 0 1 1 1 11"),
    "too wide for one tile": (f"{STILL} {size(4097, 64)} 0 11 0", "1 0 0 1 0 1 11"),
    "too large for one tile": (f"{STILL} {size(4096, 2305)} 0 11 0", "1 0 0 1 0 0 1 11"),
    "moving": (f"{MOVING} {SIZE_64X64} 0 0 11 1111 1 11 1 1 110 0", "0001 0 0 0 1111111 0 1 1"),
    "forced tools": (f"{MOVING} {SIZE_64X64} 0 0 11 1111 0 0 1 0 1 0", "0001 1 0 0 1 1"),
    "timed": (f"{TIMED} {SIZE_64X64} 0 0 11 1111 0 0 0 0", "0001 1 0 0 1"),
}


@pytest.mark.parametrize("quantiser", [0, 1, 128])
@pytest.mark.parametrize("name", HEADERS)
def test_only_a_quantiser_of_zero_is_lossless(name, quantiser):
    sequence, frame = HEADERS[name]
    stream = obu(2, "", padding=200) + obu(1, sequence) + obu(6, f"{frame} {quantiser:08b}")
    assert av1.is_lossless(stream) == (quantiser == 0)


def test_a_frame_header_may_stand_alone():
    sequence, frame = HEADERS["still"]
    assert av1.is_lossless(obu(1, sequence) + obu(3, f"{frame} 00000000"))


def test_what_cannot_be_followed_is_not_lossless():
    sequence, frame = HEADERS["still"]
    assert not av1.is_lossless(b"")
    assert not av1.is_lossless(obu(6, f"{frame} 00000000"))
    assert not av1.is_lossless(obu(1, sequence) + obu(6, "1 0 0 0 00000000"))  # its tiles are uneven


def test_a_header_that_ends_early_is_not_lossless():
    sequence, frame = HEADERS["still"]
    stream = obu(1, sequence) + obu(6, f"{frame} 00000000")
    assert not av1.is_lossless(stream[:-2])


def test_the_last_obu_may_be_cut_off_or_have_no_length():
    sequence, frame = HEADERS["still"]
    last = obu(6, f"{frame} 00000000", padding=5000)
    assert av1.is_lossless(obu(1, sequence) + last)
    assert av1.is_lossless(obu(1, sequence) + bytes([6 << 3]) + last[4:])


@pytest.mark.parametrize(
    "sequence, frame",
    [
        pytest.param(f"{STILL} {SIZE_64X64} 0 11 1", "1 0 1 0 1", id="superresolution"),
        pytest.param(f"{MOVING} {SIZE_64X64} 1 0 11 1111 0 0 0 0", "0001 1 0 0 1", id="numbered frames"),
        pytest.param(f"{MOVING} {SIZE_64X64} 0 0 11 1111 0 0 0 0", "0011 1 0 0 1", id="no key frame"),
        pytest.param(f"{MOVING} {SIZE_64X64} 0 0 11 1111 0 0 0 0", "0001 1 1 0 1", id="a size of its own"),
    ],
)
def test_zeros_past_a_rare_feature_are_not_taken_for_the_quantiser(sequence, frame):
    assert not av1.is_lossless(obu(1, sequence) + obu(6, f"{frame} {0:032b}"))
