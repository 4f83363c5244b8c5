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
from gpu_bm3d.files.picture import NAN_IS_NO_DATA, NoData, Picture, Scale, from_pixels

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


@pytest.mark.parametrize("samples, expected, kind", [([-32768, 7], [0, 32775], "u"), ([-1, 7], [np.nan, 32775], "f")])
def test_fits_unsigned_integers_become_floats_only_for_a_blank(samples, expected, kind):
    picture = from_pixels(np.array([samples], "i2"), scale=Scale(slope=1, intercept=32768), no_data=NoData.only(-1))
    result = from_tiff(picture, ".npy")
    assert_array_equal(result.samples.ravel(), expected)
    assert result.samples.dtype.kind == kind
    assert result.no_data is None


@pytest.mark.parametrize("no_data, expected", [(NAN_IS_NO_DATA, None), (NoData.only(-9), NoData.only(-9))])
def test_only_a_number_for_no_data_goes_to_another_format(no_data, expected):
    assert from_tiff(from_pixels(np.zeros((1, 1)), no_data=no_data), ".npy").no_data == expected


def test_metadata_that_a_format_cannot_hold_is_dropped():
    result = from_tiff(from_pixels(pixels()[0], icc=ICC, xmp=b"<x/>", dpi=(9, 9), own={"page": 1}), ".bmp")
    assert (result.icc, result.xmp, result.dpi, result.own) == (None, None, (9, 9), {})


def test_premultiplied_floats_are_opaque_at_1_and_end_up_straight():
    result = from_tiff(from_pixels(np.array([[[0.125, 0.5]]], "f4"), premultiplied=True), ".npy")
    assert result.samples.ravel().tolist() == [0.25, 0.5]
    assert not result.premultiplied


def test_inverted_grey_stays_so_in_a_format_that_has_it_and_is_called_grey_in_others():
    picture = Picture(np.full((1, 1, 1, 1), 55, "u1"), "inverted grey")
    assert from_tiff(picture, ".npy").samples.item() == 55
    assert from_tiff(picture, ".png").model == "grey"


def test_4_bits_are_stretched_to_8_and_signed_samples_are_not_stretched():
    assert from_tiff(from_pixels(np.array([[3]], "u1"), max_sample=15), ".png").samples.item() == 51
    assert from_tiff(from_pixels(np.array([[-3]], "i2"), max_sample=2047), ".jp2").samples.item() == -3


def test_a_new_depth_overrules_a_files_own_few_bits():
    picture = from_pixels(np.ones((1, 1), "u1"), own={"depth": 1, "bilevel": True, "chunks": []})
    png = BY_SUFFIX[".png"]
    assert convert(picture, png, png, np.dtype("u1"), data_range=None).own == {"chunks": []}


def test_doubles_become_the_floats_that_are_asked_for():
    npy = BY_SUFFIX[".npy"]
    assert convert(from_pixels(np.ones((1, 1))), npy, npy, np.dtype("f4"), data_range=None).samples.dtype == "f4"


def test_a_developed_picture_keeps_the_notes_on_its_sensors():
    picture = from_pixels(pixels()[0], notes=["a note"], develop=lambda denoised: from_pixels(pixels(3)[0]))
    assert from_tiff(picture, ".png").notes == ["a note"]


def fits_in(suffix, picture, count=1):
    try:
        refusals.check_pictures([picture] * count, BY_SUFFIX[".dcm"], BY_SUFFIX[suffix], depth=None)
    except FileError:
        return False
    return True


@pytest.mark.parametrize(
    "picture, count, suffixes",
    [
        pytest.param(from_pixels(pixels(1, "u2")[0]), 1, ".png .tif .ppm .npy .jp2 .jxl", id="16 bits"),
        pytest.param(from_pixels(pixels(1, "f4")[0]), 1, ".tif .npy .jxl", id="floats"),
        pytest.param(from_pixels(pixels()[0], scale=Scale(2, 0)), 1, ".tif .npy .jxl", id="scaled integers"),
        pytest.param(from_pixels(pixels(2)[0]), 1, ".png .tif .webp .bmp .npy .jp2 .jxl .avif .heic", id="alpha"),
        pytest.param(Picture(pixels(4)[0][None], "cmyk"), 1, ".tif .jpg .npy", id="CMYK"),
        pytest.param(from_pixels(np.zeros((2, 2, 5), "u1")), 1, ".tif .npy", id="bands"),
        pytest.param(from_pixels(pixels()[0]), 2, ".tif .npy .heic", id="two images"),
    ],
)
def test_which_formats_hold_a_picture(picture, count, suffixes):
    candidates = ".png .tif .jpg .webp .bmp .ppm .npy .jp2 .jxl .avif .heic".split()
    assert [suffix for suffix in candidates if fits_in(suffix, picture, count)] == suffixes.split()


@pytest.mark.parametrize("suffix, longest", [(".jpg", 65500), (".avif", 32768)])
def test_the_greatest_width_that_a_format_holds(suffix, longest):
    assert fits_in(suffix, from_pixels(np.zeros((1, longest), "u1")))
    assert not fits_in(suffix, from_pixels(np.zeros((1, longest + 1), "u1")))


def test_labels_are_not_taken_for_alpha():
    assert fits_in(".ppm", Picture(np.zeros((1, 2, 2, 1), "u1"), "grey", kept=1))


@pytest.mark.parametrize("suffix", [".fits", ".mrc", ".dcm"])
def test_a_format_that_needs_its_own_header_is_made_from_no_other(suffix):
    with pytest.raises(FileError, match="cannot be made from tiff"):
        refusals.check_formats(BY_SUFFIX[".tif"], BY_SUFFIX[suffix], depth=None)


def test_what_is_converted_is_the_developed_picture():
    picture = from_pixels(pixels()[0], develop=lambda denoised: from_pixels(pixels(3)[0]))
    assert_array_equal(from_tiff(picture, ".png").samples[0], pixels(3)[0])
