from itertools import permutations
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image, ImageOps

from .samples import ICC, assert_camera_exif, camera_exif, denoised, pixels


@pytest.mark.parametrize("source, target", list(permutations(["png", "tif", "bmp", "ppm", "webp"], 2)))
def test_lossless_formats_give_the_same_pixels(through, source, target):
    image = pixels(3)[0]
    Image.fromarray(image).save(f"in.{source}", lossless=True)
    assert_array_equal(Image.open(through(f"in.{source}", f"out.{target}")), denoised(image))


@pytest.mark.parametrize("source, target", list(permutations(["png", "tif", "jpg", "webp"], 2)))
def test_icc_and_exif_cross_formats(through, source, target):
    Image.fromarray(pixels(3)[0]).save(f"in.{source}", icc_profile=ICC, exif=camera_exif().tobytes())
    assert Image.open(through(f"in.{source}", f"out.{target}")).info["icc_profile"] == ICC
    assert_camera_exif(f"out.{target}")


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_format_with_no_exif_gets_upright_pixels(through, orientation):
    Image.fromarray(pixels(3)[0]).save("in.jpg", exif=camera_exif(orientation))
    assert_array_equal(Image.open(through("in.jpg", "out.bmp", sigma=0)), ImageOps.exif_transpose(Image.open("in.jpg")))


@pytest.mark.parametrize(
    "image, options, target, remedy",
    [(pixels(1, "u2")[0], {}, "jpg", "--depth 8"), (pixels(1, "f4")[0], {}, "png", "--depth 8 or 16"),
     (pixels(4)[0], {}, "jpg", "alpha"), (pixels(4)[0], {"photometric": "separated"}, "png", "cmyk"),
     (np.zeros((5, 9, 9), "u1"), {}, "png", "several images")],
)  # fmt: skip
def test_a_conversion_that_loses_something_is_refused(command, image, options, target, remedy):
    tifffile.imwrite("in.tif", image, **options)
    status, text = command("denoise", "in.tif", "-o", f"out.{target}")
    assert status == 1 and remedy in text and not Path(f"out.{target}").exists()


@pytest.mark.parametrize(
    "dtype, white, depth, options",
    [("u2", 65535, 8, ()), ("u1", 255, 16, ()), ("f4", 1, 16, ()), ("u2", 4095, 8, ("--data-range", 4095))],
)
def test_depth_rescales_white_to_white(through, dtype, white, depth, options):
    tifffile.imwrite("in.tif", np.array([[0, white / 5, white]], dtype))
    result = imagecodecs.png_decode(through("in.tif", "out.png", "--depth", depth, *options, sigma=0).read_bytes())
    top = 2**depth - 1
    assert_array_equal(result, np.array([[0, top / 5, top]], f"uint{depth}"), strict=True)


def test_floats_of_an_unknown_range_are_not_clipped(command):
    np.save("in.npy", pixels()[0].astype(float))
    status, text = command("denoise", "in.npy", "-o", "out.png", "--depth", 8)
    assert status == 1 and "--data-range" in text
