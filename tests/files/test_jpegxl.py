"""JPEG XL."""

from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from gpu_bm3d.files.errors import DamageError, FileError
from gpu_bm3d.files.jpegxl import JPEGXL, header
from gpu_bm3d.files.picture import from_pixels

from .in_memory import box, listed, read, written
from .samples import ICC, camera_exif, pixels
from .tools import run

RGB = pixels(3)[0]
STREAM = bytes(imagecodecs.jpegxl_encode(RGB, lossless=True, effort=1))
FIRST_BOXES = box(b"JXL ", b"\r\n\x87\n") + box(b"ftyp", b"jxl \0\0\0\0jxl ")

# Parts of a header, from the specification. Each field is its value in binary, and is stored lowest bit first.
SIZE_8X8 = "1 00000 001"
DEPTH_8 = "0 00"
SRGB = "1"
LAST_FIELDS = "00 1"  # no extensions, and the default transforms


def stream_of(*parts):
    bits = "".join(field[::-1] for field in " ".join(parts).split())
    return b"\xff\x0a" + int(bits[::-1], 2).to_bytes(len(bits) // 8 + 1, "little")


def parsed(extra_fields=None, depth=DEPTH_8, channels="00", colour=SRGB, tone_mapping="1"):
    """Parse a lossless image's header of these parts, and check that every bit of it was read."""
    parts = [SIZE_8X8, "0", f"1 {extra_fields}" if extra_fields else "0", depth, "1", channels, "0", colour]
    if extra_fields:
        parts.append(tone_mapping)
    parts.append(LAST_FIELDS)
    result = header.parse(stream_of(*parts))
    assert result.end == 16 + len("".join(parts).replace(" ", ""))
    return result


@pytest.mark.parametrize("channels, dtype", [(1, "u2"), (2, "u2"), (3, "u2"), (4, "u2"), (3, "f4")])
def test_a_deep_jpeg_xl_is_marked_as_srgb(through, channels, dtype):
    image = pixels(channels, dtype)[0]
    np.save("in.npy", image)
    Path("in").write_bytes(imagecodecs.png_encode(image) if dtype == "u2" else Path("in.npy").read_bytes())
    assert b"sRGB transfer function" in run(f"jxlinfo {through('in', 'out.jxl', sigma=0)}")
    run("djxl out.jxl back.png --bits_per_sample 16")
    back = imagecodecs.png_decode(Path("back.png").read_bytes())
    assert_allclose(back, image if dtype == "u2" else 65535 * image, atol=0 if dtype == "u2" else 1)


@pytest.mark.parametrize("distance", [0, 1])
@pytest.mark.parametrize(
    "options", ["-x color_space=RGB_D65_DCI_Rel_SRG", "-x color_space=RGB_D65_202_Rel_PeQ --intensity_target 1000"]
)
def test_a_jpeg_xl_keeps_its_colour_space_and_light_levels(notes, options, distance):
    Image.fromarray(pixels(3)[0]).save("source.ppm")
    run(f"cjxl source.ppm in.jxl -e 1 -d {distance} {options}")
    assert notes("in.jxl", "out.jxl") == []
    before, after = (run(f"jxlinfo {name}").splitlines()[1:] for name in ("in.jxl", "out.jxl"))
    assert before
    assert after == before
    assert "colour space" in notes("in.jxl", "out.png")[0]


@pytest.mark.parametrize("channels", [3, 4])
def test_a_lossy_jpeg_xl_with_a_profile_looks_as_it_did(notes, channels):
    profile = bytearray(ICC)
    power = profile.index(b"para") + 12
    profile[power : power + 4] = (2 << 16).to_bytes(4)  # sRGB's curve, with 2 in place of 2.4
    values = np.repeat([20, 40, 128, 220], 16)
    Image.fromarray(np.broadcast_to(values[:, None], (16, 64, channels)).astype("u1")).save(
        "source.png", icc_profile=bytes(profile)
    )
    run("cjxl source.png in.jxl -d 0.3")
    assert "its colours are converted to sRGB" in notes("in.jxl", "out.png")
    light = ((values / 255 + 0.055) / 1.055) ** 2
    result = np.array(Image.open("out.png"))
    assert_allclose(result[8, 8::16, 1], 255 * (1.055 * light[8::16] ** (1 / 2.4) - 0.055), atol=1.5)
    assert result.shape[2] == channels


def test_a_jpeg_xl_with_further_channels_is_not_misread(refusal):
    planes = np.stack([pixels()[0]] * 5)
    Path("in.jxl").write_bytes(imagecodecs.jpegxl_encode(planes, planar=True, photometric="gray"))
    assert "channels beside its colours" in refusal("in.jxl")


@pytest.mark.parametrize("ratio, width", [(1, 120), (2, 144), (3, 160), (4, 180), (5, 213), (6, 150), (7, 240)])
def test_a_width_may_be_given_as_a_ratio(ratio, width):
    result = header.parse(stream_of(f"1 {120 // 8 - 1:05b} {ratio:03b} 1"))
    assert (result.height, result.width) == (120, width)


@pytest.mark.parametrize("selector, bits", [("00", 9), ("01", 13), ("10", 18), ("11", 30)])
def test_a_side_may_have_any_of_four_lengths(selector, bits):
    result = header.parse(stream_of(f"0 {selector} {'1' * bits} 000 00 {6:09b} 1"))
    assert (result.height, result.width) == (2**bits, 7)


@pytest.mark.parametrize(
    "depth, bits",
    [("0 01", 10), ("0 10", 12), ("0 11 001111", 16), ("1 00 0111", 32), ("1 01 0100", 16), ("1 10 0110", 24)],
)
def test_the_depth_is_read(depth, bits):
    assert parsed(depth=depth).bits_per_sample == bits


@pytest.mark.parametrize(
    "extra_fields, has_preview",
    [
        (f"101 1 {SIZE_8X8} 0 0", False),
        ("000 0 1 1 10 00011 001 0", True),
        ("000 0 1 0 01 00000001 000 00 000001 0", True),
    ],
    ids=["an intrinsic size", "a preview in eights", "a preview with a width"],
)
def test_the_extra_fields_are_passed_over(extra_fields, has_preview):
    assert parsed(extra_fields).has_preview == has_preview


def test_an_animation_is_refused():
    with pytest.raises(FileError, match="animation"):
        parsed("000 0 0 1")


def test_each_type_of_extra_channel_is_passed_over():
    named_depth = f"0 01 {DEPTH_8} 11 010 01 0001 {ord('z'):08b}"
    spot_colour = f"0 10 0000 {DEPTH_8} 00 00 {'0' * 64}"
    mosaic = f"0 10 0011 {DEPTH_8} 00 00 01 11"
    premultiplied_alpha = f"0 00 {DEPTH_8} 00 00 1"
    result = parsed(channels=f"10 0011 1 {named_depth} {spot_colour} {mosaic} {premultiplied_alpha}")
    assert result.extra_channels == [0, 1, 2, 5, 0]
    assert result.is_premultiplied


XY = f"00 {'0' * 19} 11 {'0' * 21}"


@pytest.mark.parametrize(
    "colour, is_srgb",
    [
        pytest.param("0 0 00 01 01 0 10 1011 01", True, id="sRGB spelt out"),
        pytest.param("0 0 01 01 0 10 1011 01", True, id="grey"),
        pytest.param("0 0 00 01 01 0 10 0110 01", False, id="linear"),
        pytest.param(f"0 0 00 01 01 1 {'1' * 24} 01", False, id="a gamma"),
        pytest.param(f"0 0 00 10 0000 {XY} 01 0 10 1011 01", False, id="its own white point"),
        pytest.param(f"0 0 00 01 10 0000 {XY} {XY} {XY} 0 10 1011 01", False, id="its own primaries"),
    ],
)
def test_srgb_is_told_from_other_colour_spaces(colour, is_srgb):
    assert (parsed(colour=colour).colour_space is None) == is_srgb


def test_premultiplied_alpha_is_marked_again():
    picture = from_pixels(pixels(4)[0], own={"header": parsed(channels=f"01 0 00 {DEPTH_8} 00 00 1")})
    result = read(JPEGXL, written(JPEGXL, picture))
    assert result.premultiplied
    assert_array_equal(result.samples, picture.samples)


def test_twelve_bits_stay_twelve():
    image = pixels(3, "u2")[0] >> 4
    result = read(JPEGXL, written(JPEGXL, from_pixels(image, max_sample=4095)))
    assert result.max_sample == 4095
    assert_array_equal(result.samples[0], image)


def test_only_a_deep_image_needs_a_container():
    assert written(JPEGXL, from_pixels(RGB)).startswith(b"\xff\x0a")
    assert written(JPEGXL, from_pixels(pixels(3, "u2")[0])).startswith(FIRST_BOXES + box(b"jxll", bytes([10])))


def test_a_codestream_in_parts_is_joined_and_a_compressed_box_is_read():
    xmp = box(b"brob", b"xml " + imagecodecs.brotli_encode(b"<x/>"))
    data = FIRST_BOXES + box(b"jxlp", bytes(4) + STREAM[:9]) + xmp + box(b"jxlp", b"\x80\0\0\1" + STREAM[9:])
    picture = read(JPEGXL, data)
    assert_array_equal(picture.samples[0], RGB)
    assert picture.xmp == b"<x/>"
    assert listed(JPEGXL, data) == {"lossless coding", "XMP"}
    assert xmp in written(JPEGXL, picture)


@pytest.mark.parametrize("kind, name", [(b"jhgm", "HDR gain map"), (b"jbrd", "means to restore the JPEG")])
def test_a_box_that_belongs_to_the_old_pixels_is_listed_and_dropped(kind, name):
    data = FIRST_BOXES + box(kind, b"old") + box(b"jxlc", STREAM)
    assert any(part.startswith(name) for part in listed(JPEGXL, data))
    assert box(kind, b"old") not in written(JPEGXL, read(JPEGXL, data))


def orientation_in(exif_block):
    tags = Image.Exif()
    tags.load(exif_block)
    return tags[274]


def test_a_turned_photo_is_written_upright_and_says_so():
    data = written(JPEGXL, from_pixels(RGB, exif=camera_exif(6).tobytes()[6:]))
    assert_array_equal(imagecodecs.jpegxl_decode(data), np.rot90(RGB, -1))
    assert orientation_in(data[data.index(b"Exif") + 8 :]) == 1


def test_the_orientation_in_exif_is_not_applied_a_second_time():
    exif = box(b"Exif", bytes(4) + camera_exif(6).tobytes()[6:])
    assert orientation_in(read(JPEGXL, FIRST_BOXES + exif + box(b"jxlc", STREAM)).exif) == 1


@pytest.mark.parametrize("is_grey", [False, True])
def test_deep_linear_light_is_given_srgbs_curve_and_alpha_is_not(monkeypatch, is_grey):
    light = np.array([0, 66, 11796, 65535], np.uint16)  # 0, 0.1%, 18% and 100%
    channels = 2 if is_grey else 4
    monkeypatch.setattr(imagecodecs, "jpegxl_decode", lambda stream: np.tile(light[None, :, None], channels))
    colour_space = "01" if is_grey else "00"
    stream = stream_of(SIZE_8X8, "0 0", "0 11 001111", "1 01 1", "1", f"0 1 {colour_space}", LAST_FIELDS)  # a profile
    samples = read(JPEGXL, stream).samples[0, 0]
    assert_allclose(samples[:, -2] / 65535, [0, 0.01301, 0.46135, 1], atol=2e-5)
    assert_array_equal(samples[:, -1], light)


def test_all_that_a_header_has_is_listed():
    preview = "1 000 0 1 1 00 001 0"
    alpha_alpha_depth = f"10 0001 1 1 0 01 {DEPTH_8} 00 00"
    light_levels = f"0 {'0' * 49}"
    stream = stream_of(
        SIZE_8X8, "0", preview, DEPTH_8, "1", alpha_alpha_depth, "1", "0 1 00", light_levels, LAST_FIELDS
    )
    expected = {"thumbnail", "alpha channel", "depth channel", "colour profile", "HDR light levels"}
    assert listed(JPEGXL, stream) == expected


def test_a_container_with_no_codestream_is_damaged():
    with pytest.raises(DamageError, match="no codestream"):
        read(JPEGXL, FIRST_BOXES)


@pytest.mark.parametrize("last_fields", ["01 1", "00 0"], ids=["extensions", "its own transforms"])
def test_a_header_with_more_to_it_has_no_known_end_and_is_not_rewritten(last_fields):
    stream = stream_of(SIZE_8X8, "0 0", DEPTH_8, "1 00 1", SRGB, last_fields)
    assert header.parse(stream).end is None
    assert header.as_floats(stream) == stream


def test_a_header_of_defaults_is_of_8_lossy_bits():
    result = header.parse(stream_of(SIZE_8X8, "1"))
    assert (result.bits_per_sample, result.is_lossy, result.extra_channels) == (8, True, [])


def test_xyb_as_a_colour_space_has_only_an_intent():
    assert parsed(colour="0 0 10 0000 01").colour_space is not None


def test_linear_floats_are_given_srgbs_curve_and_are_not_clipped(monkeypatch):
    monkeypatch.setattr(imagecodecs, "jpegxl_decode", lambda stream: np.array([[0.003, 0.004, 0.18, 2]], "f4"))
    stream = stream_of(SIZE_8X8, "0 0", "1 00 0111", "1 00 1", "0 1 01", LAST_FIELDS)  # grey, with a profile
    assert_allclose(read(JPEGXL, stream).samples.ravel(), [0.03876, 0.05071, 0.46136, 1.35326], atol=1e-5)


def test_samples_that_the_codec_has_stretched_have_no_limit(monkeypatch):
    monkeypatch.setattr(imagecodecs, "jpegxl_decode", lambda stream: np.array([[4096]], "u2"))
    assert read(JPEGXL, stream_of(SIZE_8X8, "0 0", "0 10", "1 00 0", SRGB, LAST_FIELDS)).max_sample is None


def test_light_levels_are_kept_in_srgb_too():
    source = parsed("000 0 0 0", tone_mapping=f"0 {0x63D0:016b} {0:033b}")  # 1000 nits
    result = written(JPEGXL, from_pixels(RGB, own={"header": source}))
    assert header.parse(result).light_levels == source.light_levels
