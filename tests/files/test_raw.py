"""Cameras' raw files. These have a black level of 256 and a white level of 4095, and their colours are sRGB's."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from gpu_bm3d.files import exif, raw

from ..support import clean, need, psnr
from .in_memory import listed
from .samples import BLACK, WHITE, pixels, read_pictures, write_dng


def in_srgb(light):
    return 65535 * (1.055 * light ** (1 / 2.4) - 0.055)


LIGHT = 0.18  # of the sensor's range
GREY_CARD = np.full((48, 48), BLACK + LIGHT * (WHITE - BLACK))
SHOWN = in_srgb(LIGHT)


@pytest.mark.parametrize("kind", ["mosaic", "monochrome", "no white balance"])
@pytest.mark.parametrize("speck", [0, 2800])
def test_brightness_follows_from_the_levels_and_not_from_the_scene(through, kind, speck):
    values = GREY_CARD.copy()
    values[4:8, 4:8] += speck
    write_dng("in.dng", values, monochrome=kind == "monochrome", balanced=kind != "no white balance")
    result = tifffile.imread(through("in.dng", "out.tif", sigma=0))
    assert result.ndim == (2 if kind == "monochrome" else 3)
    assert_allclose(result[20:40, 20:40], SHOWN, rtol=0.005)


def test_the_mosaic_is_denoised_above_its_black_level(command):
    light = (clean(96, 96, "astronaut") / 255) ** 2.2 * 3000
    rows, columns = np.indices(light.shape[:2])
    mosaic = light[rows, columns, rows % 2 + columns % 2]
    write_dng("clean.dng", BLACK + mosaic)
    write_dng("noisy.dng", BLACK + 25 * np.random.default_rng(0).poisson(mosaic / 25))
    status, text = command("denoise", "noisy.dng", "-o", "out")
    command("denoise", "clean.dng", "noisy.dng", "-o", "as is", "--sigma", 0)
    result = tifffile.imread("out/noisy.tif")
    before = tifffile.imread("as is/noisy.tif")
    truth = tifffile.imread("as is/clean.tif")
    assert status == 0
    assert "Poisson noise" in text
    assert result.dtype == "u2"
    assert result.shape == (96, 96, 3)
    assert psnr(result / 257, truth / 257) > psnr(before / 257, truth / 257) + 3


def test_its_caption_xmp_and_iptc_are_kept_and_it_is_turned_once(notes):
    xmp = b'<x:xmpmeta xmp:Rating="5" tiff:Orientation="6"/>'
    record = b"\x1c\2\x78\0\3abc"
    tags = [(270, "s", 0, "The harbour"), (274, "H", 1, 6), (700, "B", len(xmp), xmp), (33723, 7, len(record), record)]
    write_dng("in.dng", GREY_CARD[:32], tags)
    assert notes("in.dng", "out.tif") == []
    with tifffile.TiffFile("out.tif") as tiff:
        page = tiff.pages[0]
        assert page.shape == (48, 32, 3)
        assert page.description == "The harbour"
        assert 274 not in page.tags
        assert page.tags[700].value == xmp.replace(b'"6"', b'"1"')
        assert page.tags[33723].value == record


def test_its_preview_is_named(notes):
    write_dng("in.dng", GREY_CARD)
    tifffile.imwrite("in.dng", pixels(3)[0], append="force", compression="jpeg", subfiletype=1, metadata=None)
    assert notes("in.dng", "out.tif") == ["the output cannot keep its thumbnail"]


def test_a_raw_file_beside_its_jpeg_is_no_clash(command):
    Path("in").mkdir()
    write_dng("in/a.dng", GREY_CARD)
    Image.fromarray(pixels(3)[0]).save("in/a.jpg")
    assert command("denoise", "in", "-o", "out", "--format", "tiff", "--sigma", 5)[0] == 0
    assert sorted(path.name for path in Path("out").iterdir()) == ["a.dng.tiff", "a.tiff"]


def test_each_place_in_the_pattern_loses_its_own_black_level_and_gets_it_back(through):
    black = (100, 200, 300, 400)
    black_levels = np.tile(np.reshape(black, (2, 2)), (24, 24))
    write_dng("in.dng", black_levels + 700, black=black)
    (picture,) = read_pictures("in.dng")
    assert picture.noise == "poisson"
    assert_array_equal(picture.samples, np.full((1, 24, 24, 4), 700))
    light = 700 / (WHITE - min(black))
    assert_allclose(tifffile.imread(through("in.dng", "out.tif", sigma=0))[20:28, 20:28], in_srgb(light), rtol=0.005)


def test_what_is_developed_is_the_denoised_signal_except_where_it_is_saturated(tmp_path):
    values = np.full((48, 48), BLACK)
    values[24:] = WHITE
    write_dng(tmp_path / "in.dng", values, monochrome=True)
    (picture,) = read_pictures(tmp_path / "in.dng")
    picture.samples[...] = LIGHT * (WHITE - BLACK)
    developed = picture.develop(picture).samples[0]
    assert_allclose(developed[:24], SHOWN, rtol=0.005)
    assert developed[24:].min() > 65500


def test_the_shadows_are_on_the_straight_part_of_srgbs_curve(through):
    write_dng("in.dng", np.full((48, 48), BLACK + 8), monochrome=True)
    result = tifffile.imread(through("in.dng", "out.tif", sigma=0))
    assert_allclose(result, 65535 * 12.92 * 8 / (WHITE - BLACK), rtol=0.02)


def test_the_cameras_white_balance_is_applied_and_the_result_is_tagged_as_srgb(through):
    values = GREY_CARD.copy()
    values[::2, ::2] = BLACK + LIGHT * (WHITE - BLACK) / 2  # under light with half as much red
    write_dng("in.dng", values, [(50728, 5, 3, (1, 2, 1, 1, 1, 1))], balanced=False)
    with tifffile.TiffFile(through("in.dng", "out.tif", sigma=0)) as tiff:
        assert_allclose(tiff.asarray()[20:28, 20:28], SHOWN, rtol=0.005)
        assert tiff.pages[0].iccprofile[16:20] == b"RGB "


def test_a_file_with_every_colour_at_each_pixel(through):
    tags = [(50706, "B", 4, (1, 4, 0, 0)), (50714, "H", 1, BLACK), (50717, "H", 1, WHITE), (271, "s", 0, "Maker")]
    tifffile.imwrite("in.dng", np.dstack([GREY_CARD, GREY_CARD, GREY_CARD]).astype("u2"), extratags=tags, metadata=None)
    with tifffile.TiffFile("in.dng", mode="r+b") as tiff:
        tiff.pages[0].tags[262].overwrite(34892)  # linear raw
    need("rawpy", "the extra raw")
    assert_array_equal(read_pictures("in.dng")[0].samples, np.full((1, 48, 48, 3), int(GREY_CARD[0, 0]) - BLACK))
    assert_allclose(tifffile.imread(through("in.dng", "out.tif", sigma=0)), SHOWN, rtol=0.005)


def test_it_is_developed_to_16_bits_so_a_jpeg_needs_a_depth(refusal, through):
    write_dng("in.dng", GREY_CARD)
    assert "cannot hold uint16" in refusal("in.dng", "out.jpg")
    assert_allclose(np.array(Image.open(through("in.dng", "out.jpg", "--depth", 8, sigma=0))), SHOWN / 257, atol=1.5)


def test_a_makers_own_container_counts_as_having_exif_and_any_xmp():
    need("rawpy", "the extra raw")
    assert listed(raw.RAW, b"FUJIFILMCCD-RAW <x:xmpmeta/>") == {"EXIF", "XMP"}


def test_its_size_is_that_of_the_whole_sensor_at_four_channels_of_16_bits(tmp_path):
    write_dng(tmp_path / "in.dng", GREY_CARD[:32])
    with open(tmp_path / "in.dng", "rb") as file:
        assert raw.RAW.measure(file) == (32 * 48, 32 * 48 * 8)


def test_the_cameras_tags_are_kept_and_those_of_its_mosaic_are_not(tmp_path):
    texts = [269, 272, 285, 306, 315, 316, 33432, 36867, 36868, 50735]
    numbers = [18246, 18249, 34850, 34855, 37383, 37385, 37393]
    fractions = [33434, 33437, 37377, 37386]
    tags = [(code, "s", 0, "text") for code in texts]
    tags += [(code, "H", 1, 1) for code in numbers]
    tags += [(code, 5, 1, (1, 1)) for code in fractions]
    write_dng(tmp_path / "in.dng", GREY_CARD, tags, monochrome=True)
    (picture,) = read_pictures(tmp_path / "in.dng")
    developed = picture.develop(picture)
    assert exif.parse(developed.exif).keys() == {*texts, *numbers, *fractions, 271, 282, 283, 296, 50708}
    assert developed.icc is None  # sRGB's does not describe grey


def test_a_signal_below_black_wraps_round_neither_when_it_is_read_nor_when_it_is_stored(tmp_path):
    write_dng(tmp_path / "in.dng", np.full((48, 48), BLACK - 6), monochrome=True)
    (picture,) = read_pictures(tmp_path / "in.dng")
    assert (picture.samples == -6).all()
    picture.samples[...] = -2 * BLACK
    assert picture.develop(picture).samples.max() == 0


def test_a_denoised_signal_is_rounded_to_the_nearest_sample(tmp_path):
    write_dng(tmp_path / "in.dng", GREY_CARD, monochrome=True)
    (picture,) = read_pictures(tmp_path / "in.dng")
    picture.samples[...] = 7.6
    assert_allclose(picture.develop(picture).samples, 65535 * 12.92 * 8 / (WHITE - BLACK), rtol=0.02)
