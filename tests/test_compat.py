import numpy as np
import pytest

from gpu_bm3d import compat as bm3d

from .support import clean, noisy, psnr, rms

GREY, COLOUR = noisy(clean()) / 255, noisy(clean(40, 48, "astronaut")) / 255
SIGMA = 25 / 255


@pytest.mark.parametrize("profile", ["np", "vn", "high", bm3d.BM3DProfile()])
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


@pytest.mark.parametrize("colorspace", ["opp", "YCbCr"])
def test_rgb_and_the_convention_for_a_psd(colorspace):
    result = bm3d.bm3d_rgb(COLOUR, SIGMA, colorspace=colorspace)
    image = clean(40, 48, "astronaut")
    assert psnr(result * 255, image) > psnr(bm3d.bm3d(COLOUR, SIGMA) * 255, image) + 1
    for shape in (COLOUR.shape[:2], COLOUR.shape):
        assert rms(bm3d.bm3d_rgb(COLOUR, np.full(shape, SIGMA**2 * 40 * 48), colorspace=colorspace), result) < 1e-3


@pytest.mark.parametrize(
    "name, value", [("bs_wiener", 6), ("lambda_thr3d", 2), ("mu2", 2), ("tau_match", 10), ("filter_strength", 2)]
)
def test_fields_take_effect_on_an_instance_or_a_subclass(name, value):
    profile = bm3d.BM3DProfile()
    setattr(profile, name, value)
    result = bm3d.bm3d(GREY, SIGMA, profile)
    assert rms(result, bm3d.bm3d(GREY, SIGMA)) > 2e-3
    np.testing.assert_array_equal(bm3d.bm3d(GREY, SIGMA, type("Mine", (bm3d.BM3DProfile,), {name: value})()), result)


@pytest.mark.parametrize(
    "call",
    [lambda: bm3d.bm3d(GREY, SIGMA, "refilter"), lambda: bm3d.bm3d(GREY, SIGMA, blockmatches=(True, True)),
     lambda: bm3d.bm3d(GREY, SIGMA, bm3d.BM3DProfile(denoise_residual=True)),
     lambda: bm3d.bm3d_deblurring(GREY, SIGMA, 1),
     lambda: bm3d.bm3d(GREY, SIGMA, bm3d.BM3DProfile(transform_2d_ht_name="dst"))],
)  # fmt: skip
def test_what_is_not_supported_says_so(call):
    with pytest.raises(NotImplementedError, match="does not support"):
        call()


def test_a_psd_of_the_wrong_size():
    with pytest.raises(ValueError, match=r"PSD of shape \(40, 48\)"):
        bm3d.bm3d(GREY, np.ones((8, 8)))
