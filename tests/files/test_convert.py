from itertools import permutations
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image, ImageOps

from gpu_bm3d.files import refusals
from gpu_bm3d.files.convert import convert
from gpu_bm3d.files.errors import FileError
from gpu_bm3d.files.formats import BY_SUFFIX
from gpu_bm3d.files.picture import Picture, from_pixels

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
    [
        (pixels(1, "u2")[0], {}, "jpg", "--depth 8"),
        (pixels(1, "f4")[0], {}, "png", "--depth 8 or 16"),
        (pixels(4)[0], {}, "jpg", "alpha"),
        (pixels(4)[0], {"photometric": "separated"}, "png", "cmyk"),
        (np.zeros((5, 9, 9), "u1"), {}, "png", "several images"),
    ],
)
def test_a_conversion_that_loses_something_is_refused(command, image, options, target, remedy):
    tifffile.imwrite("in.tif", image, **options)
    status, text = command("denoise", "in.tif", "-o", f"out.{target}")
    assert status == 1
    assert remedy in text
    assert not Path(f"out.{target}").exists()


@pytest.mark.parametrize(
    "dtype, peak, depth, options",
    [("u2", 65535, 8, ()), ("u1", 255, 16, ()), ("f4", 1, 16, ()), ("u2", 4095, 8, ("--data-range", 4095))],
)
def test_depth_rescales_peak_to_peak(through, dtype, peak, depth, options):
    tifffile.imwrite("in.tif", np.array([[0, peak / 5, peak]], dtype))
    result = imagecodecs.png_decode(through("in.tif", "out.png", "--depth", depth, *options, sigma=0).read_bytes())
    new_peak = 2**depth - 1
    assert_array_equal(result, np.array([[0, new_peak / 5, new_peak]], f"uint{depth}"), strict=True)


def test_floats_of_an_unknown_range_are_not_clipped(command):
    np.save("in.npy", pixels()[0].astype(float))
    status, text = command("denoise", "in.npy", "-o", "out.png", "--depth", 8)
    assert status == 1
    assert "--data-range" in text


def from_tiff(picture, suffix):
    return convert(picture, BY_SUFFIX[".tif"], BY_SUFFIX[suffix], depth=None, data_range=None)


def test_12_bits_are_stretched_for_viewers_and_not_for_arrays():
    picture = from_pixels(np.array([[0, 819, 4095]], ">u2"), max_sample=4095)
    assert from_tiff(picture, ".png").samples.ravel().tolist() == [0, 13107, 65535]
    assert_array_equal(from_tiff(picture, ".npy").samples.ravel(), np.array([0, 819, 4095], "u2"), strict=True)


def test_a_bilevel_picture_becomes_black_and_white_with_no_alpha():
    result = from_tiff(Picture(np.array([False, True]).reshape(1, 1, 2, 1), "grey", kept=1, max_sample=1), ".png")
    assert result.samples.ravel().tolist() == [0, 255]
    assert result.kept == 0


def test_premultiplied_colour_is_divided_by_its_alpha():
    picture = from_pixels(np.array([[[20, 51], [7, 0], [90, 255]]], "u1"), premultiplied=True)
    assert from_tiff(picture, ".png").samples.ravel().tolist() == [100, 51, 7, 0, 90, 255]


def test_inverted_grey_is_turned_over_and_its_alpha_is_not():
    picture = Picture(np.array([55, 10], "u1").reshape(1, 1, 1, 2), "inverted grey", kept=1)
    assert from_tiff(picture, ".png").samples.ravel().tolist() == [200, 10]


def test_another_format_gets_only_the_crop():
    picture = from_pixels(np.arange(12, dtype="u1").reshape(3, 4), crop=np.s_[0:1, 1:3])
    assert from_tiff(picture, ".png").samples[0, ..., 0].tolist() == [[1, 2]]


@pytest.mark.parametrize("orientation, dpi", [(3, (100, 200)), (6, (200, 100))])
def test_the_resolution_turns_with_the_pixels(orientation, dpi):
    block = camera_exif(orientation).tobytes().removeprefix(b"Exif\0\0")
    assert from_tiff(from_pixels(pixels()[0], exif=block, dpi=(100, 200)), ".bmp").dpi == dpi


@pytest.mark.parametrize(
    "source, target, depth, remedy",
    [
        (".mp4", ".png", None, "leave out --format"),
        (".mp4", ".mp4", "u1", "leave out --depth"),
        (".png", ".nii", None, "nifti cannot be made from png"),
        (".png", ".dng", None, "raw cannot be made from png"),
        (".png", ".jpg", "f4", "not written as float32"),
        (".dcm", ".dcm", "u2", "not written as uint16"),
    ],
)
def test_formats_and_depths_that_never_go_together(source, target, depth, remedy):
    with pytest.raises(FileError, match=remedy):
        refusals.check_formats(BY_SUFFIX[source], BY_SUFFIX[target], depth and np.dtype(depth))


def test_the_longest_side_that_a_format_holds():
    def check(height):
        picture = from_pixels(np.zeros((height, 1), "u1"))
        refusals.check_pictures([picture], BY_SUFFIX[".png"], BY_SUFFIX[".webp"], depth=None)

    check(16383)
    with pytest.raises(FileError, match="16384 pixels long"):
        check(16384)


def test_two_pages_do_not_fit_a_format_of_one_image():
    pages = [from_pixels(pixels()[0]), from_pixels(pixels()[0])]
    with pytest.raises(FileError, match="several images"):
        refusals.check_pictures(pages, BY_SUFFIX[".tif"], BY_SUFFIX[".png"], depth=None)


def test_opaque_alpha_is_not_held_to_the_colours_data_range(through):
    tifffile.imwrite("in.tif", np.array([[[0, 819, 4095, 65535]]], "u2"), photometric="rgb")
    result = Image.open(through("in.tif", "out.png", "--depth", 8, "--data-range", 4095, sigma=0))
    assert result.getpixel((0, 0)) == (0, 51, 255, 255)


def test_floats_that_were_integers_are_inverted_about_their_old_peak(through):
    tifffile.imwrite("in.tif", np.array([[0, 55]], "u1"), photometric="miniswhite")
    result = through("in.tif", "out.jxl", "--depth", "float", sigma=0)
    assert imagecodecs.jpegxl_decode(result.read_bytes()).tolist() == [[255, 200]]


def test_a_bilevel_page_fits_a_format_of_8_bits(through):
    tifffile.imwrite("in.tif", np.array([[False, True]]), photometric="minisblack")
    assert np.array(Image.open(through("in.tif", "out.bmp"))).tolist() == [[0, 255]]
