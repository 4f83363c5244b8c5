from types import SimpleNamespace

import numpy as np
import pytest
from scipy import ndimage

from gpu_bm3d import compat as bm3d

from ..support import clean, noisy, psnr, python, rms

GREY, COLOUR = noisy(clean()) / 255, noisy(clean(40, 48, "astronaut")) / 255
SIGMA = 25 / 255


@pytest.mark.parametrize("profile", ["np", "vn", "vn_old", "high", "deb", "refilter", bm3d.BM3DProfile()])
def test_grey_is_unclipped_float64_in_any_units(profile):
    result = bm3d.bm3d(GREY - 0.5, SIGMA, profile)
    assert result.dtype == np.float64 and result.min() < -0.2 and psnr((result + 0.5) * 255, clean()) > 29
    assert rms(bm3d.bm3d((GREY[..., None] - 0.5) * 255, 25, profile), result * 255) < 0.3


def test_stages_and_a_pilot():
    basic = bm3d.bm3d(GREY, SIGMA, stage_arg=bm3d.BM3DStages.HARD_THRESHOLDING)
    final = bm3d.bm3d(GREY, sigma_psd=SIGMA, stage_arg=bm3d.BM3DStages.ALL_STAGES)
    assert rms(bm3d.bm3d(GREY, SIGMA, stage_arg=basic), final) < 1e-3 < rms(basic, final)


def test_channels_are_matched_on_the_first():
    assert rms(bm3d.bm3d(COLOUR, [SIGMA] * 3)[..., 0], bm3d.bm3d(COLOUR[..., 0], SIGMA)) < 1e-6


@pytest.mark.parametrize("colorspace", ["opp", "YCbCr", "rgb"])
def test_rgb_and_the_convention_for_a_psd(colorspace):
    result = bm3d.bm3d_rgb(COLOUR, SIGMA, colorspace=colorspace)
    image = clean(40, 48, "astronaut")
    assert psnr(result * 255, image) > psnr(bm3d.bm3d(COLOUR, SIGMA) * 255, image) + 1
    for shape in (COLOUR.shape[:2], COLOUR.shape, (8, 8)):
        assert (
            rms(bm3d.bm3d_rgb(COLOUR, np.full(shape, SIGMA**2 * shape[0] * shape[1]), colorspace=colorspace), result)
            < 1e-3
        )


@pytest.mark.parametrize(
    "name, value", [("bs_wiener", 6), ("lambda_thr3d", 2), ("mu2", 2), ("tau_match", 10), ("filter_strength", 2)]
)
def test_fields_take_effect_on_an_instance_or_a_subclass(name, value):
    profile = bm3d.BM3DProfile()
    setattr(profile, name, value)
    result = bm3d.bm3d(GREY, SIGMA, profile)
    assert rms(result, bm3d.bm3d(GREY, SIGMA)) > 2e-3
    np.testing.assert_array_equal(bm3d.bm3d(GREY, SIGMA, type("Mine", (bm3d.BM3DProfile,), {name: value})()), result)


def test_a_group_size_is_rounded_down_to_a_power_of_two():
    odd, even = (bm3d.BM3DProfile(max_3d_size_ht=ht, max_3d_size_wiener=wiener) for ht, wiener in ((12, 24), (8, 16)))
    np.testing.assert_array_equal(bm3d.bm3d(GREY, SIGMA, odd), bm3d.bm3d(GREY, SIGMA, even))


def test_a_zero_among_three_sigmas_still_helps_the_other_channels():
    image, sigmas = clean(40, 48, "astronaut"), np.array([25, 0, 25])
    assert psnr(bm3d.bm3d_rgb(noisy(image, sigmas), sigmas), image) > psnr(bm3d.bm3d_rgb(noisy(image), 25), image) + 0.4
    assert rms(bm3d.bm3d_rgb(noisy(image), sigmas)[..., 1], image[..., 1]) < 20  # as in the package, it is filtered too


def coloured(image, kernel, side=None):
    kernel = 25 * np.array(kernel) / np.linalg.norm(kernel)
    shape = (side, side) if side else image.shape
    noise = ndimage.convolve(noisy(np.zeros(image.shape), 1), kernel, mode="wrap")
    return image + noise, np.abs(np.fft.fft2(kernel, shape)) ** 2 * np.prod(shape)


@pytest.mark.parametrize("shape, gain", [((1, 21), 5), ((21, 1), 6), ((3, 3), 4)])
def test_stripes_and_blotches_go(shape, gain):
    image = clean(96, 96)
    z, psd = coloured(image, np.ones(shape))
    assert psnr(bm3d.bm3d(z, psd), image) > psnr(z, image) + gain


def test_a_small_psd_is_the_same_noise_and_gamma_keeps_blocks_that_share_it_apart():
    image = clean(64, 64)
    (z, psd), (_, small) = (coloured(image, np.ones((3, 3)), side) for side in (None, 32))
    result = bm3d.bm3d(z, psd)
    assert abs(psnr(bm3d.bm3d(z, small), image) - psnr(result, image)) < 0.15
    image = clean(128, 128)
    z, psd = coloured(image, np.ones((1, 21)))
    assert psnr(bm3d.bm3d(z, psd), image) > psnr(bm3d.bm3d(z, psd, bm3d.BM3DProfile(gamma=0)), image) + 0.3


def test_refiltering_takes_back_a_faint_pattern():
    image = clean(128, 128) + 4 * np.sin(np.arange(128) * np.pi * 0.75)
    plain, again = (bm3d.bm3d(noisy(image), 25, profile) for profile in ("np", "refilter"))
    assert psnr(again, image) > psnr(plain, image) + 0.1


def test_matches_are_returned_and_used_again():
    result, matches = bm3d.bm3d(GREY, SIGMA, blockmatches=(True, True))
    assert (
        rms(result, bm3d.bm3d(GREY, SIGMA)) < 1e-3 and rms(bm3d.bm3d(GREY, SIGMA, blockmatches=matches), result) < 1e-3
    )
    other = noisy(clean(), seed=1) / 255
    lent = bm3d.bm3d(other, SIGMA, blockmatches=matches)
    assert rms(lent, bm3d.bm3d(np.dstack([GREY, other]), SIGMA)[..., 1]) < 1e-3 < rms(lent, bm3d.bm3d(other, SIGMA))
    assert bm3d.bm3d(GREY, SIGMA, blockmatches=(matches[0], True))[1][0] is None
    for wrong in (
        lambda: bm3d.bm3d(GREY[:20], SIGMA, blockmatches=matches),
        lambda: bm3d.bm3d(GREY, SIGMA, blockmatches=matches[::-1]),
    ):
        with pytest.raises(ValueError, match="as it was returned"):
            wrong()


def test_it_can_stand_in_for_the_package_under_its_name():
    program = """
import sys, numpy, gpu_bm3d
sys.modules["bm3d"] = gpu_bm3d.compat
import bm3d
from bm3d.profiles import BM3DProfileLC, BM3DStages
z = numpy.zeros((9, 9))
print(bm3d.bm3d(z, 1, BM3DProfileLC(), BM3DStages.HARD_THRESHOLDING).shape, hasattr(bm3d, "nothing"))
"""
    assert python("-c", program).stdout == "(9, 9) False\n"


def test_any_object_with_the_fields_is_a_profile():
    theirs = SimpleNamespace(**vars(bm3d.profiles.BM3DProfileLC()))
    np.testing.assert_array_equal(bm3d.bm3d(GREY, SIGMA, theirs), bm3d.bm3d(GREY, SIGMA, "lc"))
    assert bm3d.BM3DProfileLC().get_step_size(bm3d.BM3DStages.WIENER_FILTERING) == 5


def test_rgb_to_stretches_each_channel_and_says_what_that_does_to_noise():
    noise = noisy(np.zeros((200, 200, 3)), 1)
    for space, first in (("opp", [1 / 3] * 3), ("YCbCr", [0.299, 0.587, 0.114])):
        image, high, low, scale, matrix = bm3d.rgb_to(noise, space)
        np.testing.assert_allclose(
            [image.min(axis=(0, 1)), image.max(axis=(0, 1)), matrix[0]], [[0] * 3, [1] * 3, first]
        )
        np.testing.assert_allclose(image.var(axis=(0, 1)), scale, rtol=0.03)
        np.testing.assert_allclose(bm3d.rgb_to(image, space, True, high, low)[0], noise, atol=1e-9)


def test_bm4d_uses_the_third_axis_wherever_it_is():
    volume = np.dstack([clean(24, 28)] * 10)
    z = noisy(volume)
    result, basic = bm3d.bm4d(z, 25), bm3d.bm4d(z, 25, stage_arg=bm3d.BM4DStages.HARD_THRESHOLDING)
    assert result.dtype == np.float64 and psnr(result, volume) > psnr(bm3d.bm3d(z[..., 0], 25), volume[..., 0]) + 2
    np.testing.assert_array_equal(bm3d.bm4d(z.transpose(2, 0, 1), 25), result.transpose(2, 0, 1))
    assert rms(bm3d.bm4d(z, 25, stage_arg=basic), result) < 0.5 < rms(basic, result)


@pytest.mark.parametrize(
    "call",
    [lambda: bm3d.bm3d(GREY, SIGMA, bm3d.BM3DProfile(sharpen_alpha=2)), lambda: bm3d.bm4d(COLOUR, COLOUR),
     lambda: bm3d.bm3d(GREY, SIGMA, bm3d.BM3DProfile(transform_2d_ht_name="db2")),
     lambda: bm3d.bm4d(COLOUR, SIGMA, "refilter")],
)  # fmt: skip
def test_what_is_not_supported_says_so(call):
    with pytest.raises(NotImplementedError, match="does not support"):
        call()


@pytest.mark.parametrize(
    "psd, message",
    [(np.ones((8, 8, 2)), "channels last"), ([1, 2], "one for each"), (-1, "negative"), (-GREY, "power")],
)
def test_bad_noise(psd, message):
    with pytest.raises(ValueError, match=message):
        bm3d.bm3d(GREY, psd)
