"""BMP."""

import io
import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from gpu_bm3d.files.bmp import BMP
from gpu_bm3d.files.picture import from_pixels

from .in_memory import by_pillow, coding, listed, read, written
from .samples import camera_exif, denoised, pixels


@pytest.mark.parametrize("mode", ["L", "RGB", "P"])
def test_a_bmp_is_denoised_as_it_is_shown(through, mode):
    Image.fromarray(pixels(3)[0]).convert(mode).save("in.bmp")
    shown = np.array(Image.open("in.bmp").convert("L" if mode == "L" else "RGB"))
    assert_array_equal(Image.open(through("in.bmp")), denoised(shown))


def test_bmp_with_alpha(through):
    image = pixels(4)[0]
    Path("in.bmp").write_bytes(imagecodecs.bmp_encode(image))
    assert_array_equal(Image.open(through("in.bmp")), denoised(image, alpha=True))


def test_grey_that_was_saved_as_colour_is_cleaned_as_grey(through):
    image = pixels()[0]
    Image.fromarray(image).convert("RGB").save("in.bmp")
    assert_array_equal(Image.open(through("in.bmp")), np.dstack([denoised(image)] * 3))


@pytest.mark.parametrize("mode", ["RGB", "RGBA"])
@pytest.mark.parametrize("orientation, expected", [(1, (300, 100)), (6, (100, 300))])
def test_each_axis_of_a_bmp_keeps_its_resolution(through, mode, orientation, expected):
    Image.new(mode, (16, 24)).save("in.png", dpi=(300, 100), exif=camera_exif(orientation))
    assert Image.open(through("in.png", "out.bmp", sigma=0)).info["dpi"] == pytest.approx(expected, abs=0.05)


def test_grey_with_alpha_in_a_bmp_is_told(notes):
    Image.new("LA", (16, 16), (90, 128)).save("in.png")
    assert notes("in.png", "out.bmp") == ["its grey is stored as RGB, since BMP has no grey with alpha"]


def test_grey_with_alpha_keeps_both():
    image = pixels(2)[0]
    result = Image.open(io.BytesIO(written(BMP, from_pixels(image))))
    assert_array_equal(result, Image.fromarray(image).convert("RGBA"))


def test_one_bit_stays_one_bit_and_is_not_dithered():
    mask = pixels()[0] > 90
    picture = read(BMP, by_pillow(mask, "BMP"))
    assert_array_equal(picture.samples[0, ..., 0], 255 * mask)
    picture.samples = np.where(picture.samples, 160, 100).astype(np.uint8)
    result = Image.open(io.BytesIO(written(BMP, picture)))
    assert result.mode == "1"
    assert_array_equal(result, mask)


def test_a_resolution_of_zero_is_none():
    data = by_pillow(pixels(3)[0], "BMP", dpi=(0, 0))
    assert read(BMP, data).dpi is None
    assert "resolution" not in listed(BMP, data)


def headers(size=108, compression=0, colour_space=b"BGRs", calibration=b""):
    return bytes(14) + struct.pack("<I12xI36x4s48s", size, compression, colour_space, calibration)


@pytest.mark.parametrize(
    "data, expected",
    [
        (headers(), set()),
        (headers(colour_space=b"KNIL"), {"colour profile"}),
        (headers(colour_space=bytes(4)), set()),
        (headers(colour_space=bytes(4), calibration=b"\1"), {"colour space"}),
        (headers(size=40, colour_space=b"DEBM"), set()),
        (bytes(14) + struct.pack("<I8x", 12), set()),
    ],
    ids=["sRGB", "linked", "not calibrated", "calibrated", "pixels past a short header", "the oldest header"],
)
def test_what_a_header_says_of_colour_is_listed(data, expected):
    assert listed(BMP, data) == {"lossless coding", *expected}


@pytest.mark.parametrize("code, name", [(0, "none"), (1, "RLE"), (2, "RLE"), (3, "none"), (4, "JPEG")])
def test_the_compression_is_named(code, name):
    assert coding(BMP, headers(compression=code)) == {"compression": name}
