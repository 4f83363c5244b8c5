from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image, PngImagePlugin

from .samples import ICC, assert_camera_exif, camera_exif, denoised, pixels


def read(path):
    return imagecodecs.png_decode(Path(path).read_bytes())


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_depth_and_channels_are_kept_and_alpha_is_untouched(through, channels, dtype):
    image, sigma = pixels(channels, dtype)
    Path("in.png").write_bytes(imagecodecs.png_encode(image))
    assert_array_equal(read(through("in.png", sigma=sigma)), denoised(image, sigma, channels % 2 == 0), strict=True)


@pytest.mark.parametrize("transparency", [None, 3, bytes(range(0, 256, 4))], ids=["opaque", "one", "graded"])
def test_a_palette_is_denoised_as_its_colours(through, transparency):
    options = {} if transparency is None else {"transparency": transparency}
    Image.fromarray(pixels(3)[0]).quantize(64).save("in.png", **options)
    shown = np.array(Image.open("in.png").convert("RGBA" if options else "RGB"))
    assert_array_equal(read(through("in.png")), denoised(shown, alpha=bool(options)))


def test_a_transparent_grey_becomes_alpha(through):
    image = pixels()[0]
    Image.fromarray(image).save("in.png", transparency=int(image[3, 3]))
    assert_array_equal(read(through("in.png"))[..., 1] == 0, image == image[3, 3])


def test_one_bit_stays_one_bit(through):
    Image.fromarray(pixels()[0] > 90).save("in.png")
    with Image.open(through("in.png", sigma=1)) as result:
        assert result.mode == "1"
        assert_array_equal(result, Image.open("in.png"))


def test_metadata_is_kept(through):
    chunks = PngImagePlugin.PngInfo()
    chunks.add_itxt("Title", "夜景")
    chunks.add(b"gAMA", (100000).to_bytes(4))
    Image.fromarray(pixels(3)[0]).save("in.png", icc_profile=ICC, exif=camera_exif(), dpi=(300, 150), pnginfo=chunks)
    assert Image.open(through("in.png")).info == Image.open("in.png").info
    assert_camera_exif("out.png")


def test_an_animation_is_not_cut_to_its_first_frame(command):
    first, second = (Image.fromarray(pixels(seed=seed)[0]) for seed in (0, 1))
    first.save("in.png", save_all=True, append_images=[second])
    status, text = command("denoise", "in.png", "-o", "out.png")
    assert status == 1 and "animation" in text and not Path("out.png").exists()


def test_chunks_in_the_samples_units_are_kept_only_with_those_units(notes):
    chunks = PngImagePlugin.PngInfo()
    chunks.add(b"bKGD", (200).to_bytes(2))
    Image.fromarray(pixels()[0]).save("in.png", pnginfo=chunks)
    assert notes("in.png", "same.png") == [] and b"bKGD\0\xc8" in Path("same.png").read_bytes()
    assert notes("in.png", "deep.png", "--depth", 16) == ["the output cannot keep its background colour"]
