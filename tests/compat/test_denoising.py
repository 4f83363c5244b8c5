from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from scipy import ndimage

import gpu_bm3d
from gpu_bm3d import compat as bm3d
from gpu_bm3d.compat import colour, filtering

from ..support import clean, noisy, psnr, python, rms

TOLERANCE = 0.02  # dB, around a figure that is pinned for a seeded image
SIGMA = 25 / 255
GREY = noisy(clean()) / 255
CLEAN_COLOUR = clean(40, 48, "astronaut")
COLOUR = noisy(CLEAN_COLOUR) / 255
BASIC = bm3d.BM3DStages.HARD_THRESHOLDING


def with_correlated_noise(image, kernel_shape, psd_side=None):
    """Return an image with noise of sigma 25 that a box has blurred, and that noise's PSD."""
    kernel = np.ones(kernel_shape)
    kernel *= 25 / np.linalg.norm(kernel)
    noise = ndimage.convolve(noisy(np.zeros(image.shape), 1), kernel, mode="wrap")
    shape = (psd_side, psd_side) if psd_side else image.shape
    return image + noise, np.abs(np.fft.fft2(kernel, shape)) ** 2 * np.prod(shape)


def settings_of_calls(*arguments, **options):
    """Call `bm3d`, and return the settings with which it called the denoiser each time."""
    with mock.patch.object(filtering, "denoise_array", wraps=filtering.denoise_array) as spy:
        bm3d.bm3d(*arguments, **options)
    return [call.args[3] for call in spy.call_args_list]


@pytest.mark.parametrize(
    "profile, expected",
    [
        ("np", 29.47),
        ("vn", 29.64),
        ("vn_old", 29.50),
        ("high", 29.27),
        ("lc", 29.41),
        ("deb", 29.50),
        ("refilter", 29.47),
    ],
)
def test_grey_is_unclipped_float64_in_any_units(profile, expected):
    result = bm3d.bm3d(GREY - 0.5, SIGMA, profile)
    assert result.dtype == np.float64
    assert result.min() < -0.2
    assert psnr((result + 0.5) * 255, clean()) == pytest.approx(expected, abs=TOLERANCE)
    assert rms(bm3d.bm3d((GREY[..., None] - 0.5) * 255, 25, profile), result * 255) < 0.3


def test_clipped_noise_is_not_corrected_for():
    image = np.clip(noisy(np.zeros((32, 32))), 0, 255).astype(np.uint8)
    result = bm3d.bm3d(image, 25)
    assert result.std() < 3
    assert result.mean() == pytest.approx(image.mean(), abs=1)


def test_the_basic_estimate_as_a_pilot_gives_the_final_one():
    basic = bm3d.bm3d(GREY, SIGMA, stage_arg=BASIC)
    final = bm3d.bm3d(GREY, sigma_psd=SIGMA, stage_arg=bm3d.BM3DStages.ALL_STAGES)
    assert rms(bm3d.bm3d(GREY, SIGMA, stage_arg=basic), final) < 1e-3 < rms(basic, final)


def test_a_perfect_pilot_helps_under_white_noise_and_under_a_psd():
    image = clean()
    for observed, noise in ((noisy(image), 25), with_correlated_noise(image, (3, 3))):
        assert psnr(bm3d.bm3d(observed, noise, stage_arg=image), image) > psnr(bm3d.bm3d(observed, noise), image) + 1


def test_channels_are_matched_on_the_first():
    first = bm3d.bm3d(COLOUR, [SIGMA] * 3)[..., 0]
    assert rms(first, bm3d.bm3d(COLOUR[..., 0], SIGMA)) < 1e-6
    assert rms(first, COLOUR[..., 0]) > SIGMA / 2


@pytest.mark.parametrize("colorspace, expected", [("opp", 30.07), ("YCbCr", 29.81), ("rgb", 29.81)])
def test_rgb_beats_its_channels_apart(colorspace, expected):
    score = psnr(bm3d.bm3d_rgb(COLOUR, SIGMA, colorspace=colorspace) * 255, CLEAN_COLOUR)
    assert score == pytest.approx(expected, abs=TOLERANCE)
    assert score > psnr(bm3d.bm3d(COLOUR, SIGMA) * 255, CLEAN_COLOUR) + 1


@pytest.mark.parametrize("colorspace", ["opp", "YCbCr"])
@pytest.mark.parametrize("shape", [COLOUR.shape[:2], COLOUR.shape, (8, 8)])
def test_a_flat_psd_of_any_size_is_white_noise(colorspace, shape):
    psd = np.full(shape, SIGMA**2 * shape[0] * shape[1])
    result = bm3d.bm3d_rgb(COLOUR, psd, colorspace=colorspace)
    assert rms(result, bm3d.bm3d_rgb(COLOUR, SIGMA, colorspace=colorspace)) < 1e-3
    assert rms(result, COLOUR) > SIGMA / 2


def test_a_zero_among_three_sigmas_still_helps_the_other_channels():
    sigmas = np.array([25, 0, 25])
    with_clean_green = bm3d.bm3d_rgb(noisy(CLEAN_COLOUR, sigmas), sigmas)
    all_noisy = bm3d.bm3d_rgb(noisy(CLEAN_COLOUR), 25)
    assert psnr(with_clean_green, CLEAN_COLOUR) > psnr(all_noisy, CLEAN_COLOUR) + 0.4
    assert psnr(all_noisy, CLEAN_COLOUR) > psnr(noisy(CLEAN_COLOUR), CLEAN_COLOUR) + 5


def test_a_channel_whose_sigma_is_zero_is_filtered_too_as_in_the_package():
    result = bm3d.bm3d_rgb(noisy(CLEAN_COLOUR), [25, 0, 25])
    assert rms(result[..., 1], CLEAN_COLOUR[..., 1]) < 20


@pytest.mark.parametrize(
    "name, value", [("bs_wiener", 6), ("lambda_thr3d", 2), ("mu2", 2), ("tau_match", 10), ("filter_strength", 2)]
)
def test_fields_take_effect_on_an_instance_or_a_subclass(name, value):
    profile = bm3d.BM3DProfile()
    setattr(profile, name, value)
    result = bm3d.bm3d(GREY, SIGMA, profile)
    assert rms(result, bm3d.bm3d(GREY, SIGMA)) > 2e-3

    subclass = type("Mine", (bm3d.BM3DProfile,), {name: value})
    np.testing.assert_array_equal(bm3d.bm3d(GREY, SIGMA, subclass()), result)


def test_any_object_with_the_fields_is_a_profile():
    lookalike = SimpleNamespace(**vars(bm3d.profiles.BM3DProfileLC()))
    assert settings_of_calls(GREY, SIGMA, lookalike) == settings_of_calls(GREY, SIGMA, "lc")


@pytest.mark.parametrize("peak", [1, 255])
def test_a_limit_on_matches_is_for_images_in_0_to_255(peak):
    (settings,) = settings_of_calls(GREY * peak, SIGMA * peak, bm3d.BM3DProfile(tau_match_wiener=1250))
    assert settings.profile.wiener_distance == pytest.approx(1250 / 25**2)


def test_channels_share_a_limit_for_their_mean_sigma_and_the_first_tells_if_sigma_is_overstated():
    sigmas = np.array([5, 45])
    image = noisy(np.full((48, 48, 2), 100), sigmas)
    (settings,) = settings_of_calls(image, sigmas, bm3d.BM3DProfile(tau_match_wiener=1250))
    assert settings.profile.wiener_distance == pytest.approx(1250 / 25**2)
    assert settings.hints.avoided == ()


def test_threads_and_printing(capsys):
    (settings,) = settings_of_calls(GREY, SIGMA)
    assert settings.threads is None
    assert capsys.readouterr().out == ""

    (settings,) = settings_of_calls(GREY, SIGMA, bm3d.BM3DProfile(num_threads=1, print_info=True))
    assert settings.threads == 1
    assert "hard_step=3" in capsys.readouterr().out


@pytest.mark.parametrize(
    "share, noisy_share, avoided_count", [(0.85, 0.15, 0), (0.75, 1, 0), (0.55, 1, 0), (0.45, 1, 12)]
)
def test_an_image_with_less_noise_than_sigma_says_is_matched_otherwise(share, noisy_share, avoided_count):
    (settings,) = settings_of_calls(noisy(np.zeros((96, 96)), 25 * share), 25, stage_arg=BASIC)
    assert settings.profile.noisy_share == noisy_share
    avoided = set(settings.hints.avoided)
    assert len(avoided) == avoided_count
    assert all(0.75 * 64 <= (8 - abs(dy)) * (8 - abs(dx)) < 64 for dy, dx in avoided)


@pytest.mark.parametrize("kernel_shape, expected", [((1, 21), 25.40), ((21, 1), 27.53), ((3, 3), 24.58)])
def test_streaks_and_blotches_go(kernel_shape, expected):
    image = clean(96, 96)
    observed, psd = with_correlated_noise(image, kernel_shape)
    assert psnr(bm3d.bm3d(observed, psd), image) == pytest.approx(expected, abs=TOLERANCE)


@pytest.mark.parametrize(
    "profile, threshold, wiener_noise", [("np", 3, 0.8), (bm3d.BM3DProfile(lambda_thr3d=2, mu2=0.5), 2, 0.5)]
)
def test_a_psd_has_its_own_shrinkage_unless_the_profile_sets_it(profile, threshold, wiener_noise):
    hard, wiener = settings_of_calls(*with_correlated_noise(clean(), (3, 3)), profile)
    assert (hard.stage, hard.profile.threshold) == ("basic", threshold)
    assert (wiener.stage, wiener.profile.wiener_noise) == ("final", wiener_noise)
    assert (0, 1) in hard.hints.avoided
    assert (0, 1) in wiener.hints.avoided


def test_under_a_psd_the_basic_estimate_takes_one_pass():
    (settings,) = settings_of_calls(*with_correlated_noise(clean(), (3, 3)), stage_arg=BASIC)
    assert settings.stage == "basic"


def test_a_small_psd_is_the_same_noise():
    image = clean(64, 64)
    observed, psd = with_correlated_noise(image, (3, 3))
    _, small_psd = with_correlated_noise(image, (3, 3), psd_side=32)
    score = psnr(bm3d.bm3d(observed, small_psd), image)
    assert score == pytest.approx(psnr(bm3d.bm3d(observed, psd), image), abs=0.15)
    assert score > psnr(observed, image) + 3


def test_gamma_keeps_blocks_that_share_their_noise_apart():
    image = clean(128, 128)
    observed, psd = with_correlated_noise(image, (1, 21))
    without_gamma = bm3d.bm3d(observed, psd, bm3d.BM3DProfile(gamma=0))
    assert psnr(bm3d.bm3d(observed, psd), image) > psnr(without_gamma, image) + 0.3


PATTERNED = clean(128, 128) + 4 * np.sin(np.arange(128) * np.pi * 0.75)


def test_refiltering_takes_back_a_faint_pattern():
    score = psnr(bm3d.bm3d(noisy(PATTERNED), 25, "refilter"), PATTERNED)
    assert score == pytest.approx(28.75, abs=TOLERANCE)
    assert score > psnr(bm3d.bm3d(noisy(PATTERNED), 25), PATTERNED) + 0.1


def test_each_channel_is_refiltered_at_its_own_frequencies():
    stripes = 4 * np.sin(np.arange(32) * np.pi * 0.75)
    image = np.zeros((32, 32, 2))
    image[..., 0] = stripes
    with (
        mock.patch.object(filtering, "denoise_array", side_effect=lambda given, *_, **__: np.zeros_like(given)),
        mock.patch.object(filtering, "run", wraps=filtering.run) as second_run,
    ):
        bm3d.bm3d(image, 10, "refilter")
    power = second_run.call_args.args[1]
    # The stripes have two frequencies, and each is widened to 3x3.
    np.testing.assert_array_equal(np.count_nonzero(power, axis=(0, 1)), [18, 0])


def test_refiltering_has_its_own_shrinkage():
    profile = bm3d.BM3DProfileRefilter(lambda_thr3d_re=2.25, mu2_re=0.5)
    first, hard, wiener = settings_of_calls(noisy(PATTERNED), 25, profile)
    assert first.profile.threshold is None
    assert hard.profile.threshold == 2.25
    assert wiener.profile.wiener_noise == 0.5


def test_refiltering_the_basic_estimate_takes_no_wiener_pass():
    calls = settings_of_calls(noisy(PATTERNED), 25, "refilter", stage_arg=BASIC)
    assert [settings.stage for settings in calls] == ["basic", "basic"]


def test_nothing_is_refiltered_if_nothing_stands_out():
    assert len(settings_of_calls(noisy(PATTERNED), 25, bm3d.BM3DProfileRefilter(residual_thr=100))) == 1


@pytest.fixture(scope="module")
def matches():
    _, pair = bm3d.bm3d(GREY, SIGMA, blockmatches=(True, True))
    return pair


def test_asking_for_matches_or_using_them_again_changes_nothing(matches):
    plain = bm3d.bm3d(GREY, SIGMA)
    result, _ = bm3d.bm3d(GREY, SIGMA, blockmatches=np.array([True, True]))
    assert rms(result, plain) < 1e-3 < rms(result, GREY)
    assert rms(bm3d.bm3d(GREY, SIGMA, blockmatches=matches), result) < 1e-3


def test_matches_group_another_images_blocks_in_any_units(matches):
    other = noisy(clean(), seed=1) / 255
    result = bm3d.bm3d(other, SIGMA, blockmatches=matches)
    as_second_channel = bm3d.bm3d(np.dstack([GREY, other]), SIGMA)[..., 1]
    assert rms(result, as_second_channel) < 1e-3 < rms(result, bm3d.bm3d(other, SIGMA))
    assert rms(bm3d.bm3d(other * 255, 25, blockmatches=matches) / 255, result) < 1e-3


def test_the_matches_of_several_channels_are_those_of_the_first():
    result, pair = bm3d.bm3d(COLOUR, SIGMA, blockmatches=(True, True))
    assert rms(bm3d.bm3d(COLOUR, SIGMA, blockmatches=pair), result) < 1e-3 < rms(result, COLOUR)


def test_matches_give_the_same_groups_whatever_the_noise_of_the_other_channels(matches):
    with_faint_channel = np.dstack([GREY, GREY / 100])
    result = bm3d.bm3d(with_faint_channel, [SIGMA, SIGMA / 100], blockmatches=matches)
    assert rms(result[..., 0], bm3d.bm3d(GREY, SIGMA)) < 1e-3 < rms(result[..., 0], GREY)


def test_only_the_matches_that_were_asked_for_are_returned(matches):
    for first in (False, matches[0]):
        _, (hard, wiener) = bm3d.bm3d(GREY, SIGMA, blockmatches=(first, True))
        assert hard is None
        assert wiener is not None

    _, (hard, wiener) = bm3d.bm3d(GREY, SIGMA, stage_arg=BASIC, blockmatches=(True, True))
    assert hard is not None
    assert wiener is None


def test_matches_must_be_for_the_same_size_and_pass(matches):
    with pytest.raises(ValueError, match="as it was returned"):
        bm3d.bm3d(GREY[:20], SIGMA, blockmatches=matches)
    with pytest.raises(ValueError, match="as it was returned"):
        bm3d.bm3d(GREY, SIGMA, blockmatches=matches[::-1])


def test_it_can_stand_in_for_the_package_under_its_name():
    program = """
import sys, numpy, gpu_bm3d
sys.modules["bm3d"] = gpu_bm3d.compat
import bm3d
from bm3d.profiles import BM3DProfileLC, BM3DStages
z = numpy.zeros((9, 9))
print(bm3d.bm3d(z, 1, BM3DProfileLC(), BM3DStages.HARD_THRESHOLDING).shape, hasattr(bm3d, "nothing"))
print(bm3d.BM3DProfileLC().get_step_size(BM3DStages.WIENER_FILTERING))
"""
    assert python("-c", program).stdout == "(9, 9) False\n5\n"


@pytest.mark.parametrize(
    "space, first_rows", [("opp", [[1 / 3, 1 / 3, 1 / 3], [0.5, 0, -0.5]]), ("YCbCr", [[0.299, 0.587, 0.114]])]
)
def test_rgb_to_stretches_each_channel_and_says_what_that_does_to_noise(space, first_rows):
    noise = noisy(np.zeros((200, 200, 3)), 1)
    image, highest, lowest, variance_gain, matrix = bm3d.rgb_to(noise, space)
    np.testing.assert_allclose(matrix[: len(first_rows)], first_rows)
    np.testing.assert_allclose(image.min(axis=(0, 1)), 0)
    np.testing.assert_allclose(image.max(axis=(0, 1)), 1)
    np.testing.assert_allclose(image.var(axis=(0, 1)), variance_gain, rtol=0.03)
    np.testing.assert_allclose(bm3d.rgb_to(image, space, True, highest, lowest)[0], noise, atol=1e-9)


def test_changing_the_matrix_that_rgb_to_returned_changes_no_later_call():
    first = bm3d.rgb_to(COLOUR, "opp")[4]
    assert not np.shares_memory(first, bm3d.rgb_to(COLOUR, "opp")[4])


def test_rgb_to_leaves_a_flat_channel_at_0():
    np.testing.assert_array_equal(bm3d.rgb_to(np.ones((2, 2, 3)))[0], 0)


VOLUME = np.dstack([clean(24, 28)] * 10)


def test_bm4d_uses_the_third_axis_wherever_it_is():
    observed = noisy(VOLUME)
    result = bm3d.bm4d(observed, 25)
    assert result.dtype == np.float64
    assert psnr(result, VOLUME) > psnr(bm3d.bm3d(observed[..., 0], 25), VOLUME[..., 0]) + 2
    np.testing.assert_array_equal(bm3d.bm4d(observed.transpose(2, 0, 1), 25), result.transpose(2, 0, 1))


@pytest.mark.parametrize("name, profile", [("np", "default"), ("8x8", "default"), ("lc", "fast")])
def test_bm4d_runs_a_profile_on_a_volume(name, profile):
    expected = gpu_bm3d.denoise(noisy(VOLUME), 25, z_axis=2, profile=profile)
    assert rms(bm3d.bm4d(noisy(VOLUME), 25, name), expected) < 1e-3 < rms(expected, noisy(VOLUME))


def test_bm4d_has_stages_and_takes_a_pilot():
    observed = noisy(VOLUME)
    result = bm3d.bm4d(observed, 25)
    basic = bm3d.bm4d(observed, 25, stage_arg=bm3d.BM4DStages.HARD_THRESHOLDING)
    assert rms(bm3d.bm4d(observed, 25, stage_arg=basic), result) < 0.5 < rms(basic, result)
    assert psnr(bm3d.bm4d(observed, 25, stage_arg=VOLUME), VOLUME) > psnr(result, VOLUME) + 1


def test_bm4d_does_not_correct_for_clipped_noise():
    volume = np.clip(noisy(np.zeros((24, 24, 8))), 0, 255).astype(np.uint8)
    result = bm3d.bm4d(volume, 25)
    assert result.std() < 3
    assert result.mean() > 0.8 * volume.mean()  # the correction would take it towards 0


def test_bm4d_takes_an_image_and_its_pilot_for_one_slice():
    image = clean(16, 20)
    result = bm3d.bm4d(noisy(image), 25, stage_arg=image)
    assert result.shape == (16, 20, 1)
    assert rms(result[..., 0], image) < 12


@pytest.mark.parametrize("colorspace, luminance", [("opp", [3**-0.5] * 3), ("YCbCr", [0.299, 0.587, 0.114])])
def test_bm3d_rgb_mixes_the_variances_of_its_channels_and_passes_its_profile_on(colorspace, luminance):
    sigmas = np.array([1, 2, 4])
    with mock.patch.object(colour, "run", side_effect=lambda image, *_: filtering.Denoised(image)) as run:
        result = bm3d.bm3d_rgb(COLOUR, sigmas, "lc", colorspace)
    _, power, profile = run.call_args.args
    assert power[0, 0, 0] == pytest.approx(np.sum((luminance * sigmas) ** 2))
    assert profile.step_ht == 6
    np.testing.assert_allclose(result, COLOUR, atol=1e-6)


def test_rgb_to_takes_rgb_for_ycbcr():
    np.testing.assert_array_equal(bm3d.rgb_to(COLOUR, "rgb")[0], bm3d.rgb_to(COLOUR, "YCbCr")[0])


def test_going_back_rgb_to_returns_the_extremes_and_the_matrix_from_rgb():
    image, highest, lowest, _, matrix = bm3d.rgb_to(COLOUR)
    _, *rest = bm3d.rgb_to(image, "YCbCr", True, highest, lowest)
    np.testing.assert_equal(rest, [highest, lowest, None, matrix])


def test_a_flat_channel_is_not_stretched():
    np.testing.assert_allclose(bm3d.rgb_to(np.ones((2, 2, 3)), "opp")[3], [1 / 3, 1 / 2, 3 / 8])


@pytest.mark.parametrize("sigmas, count", [(2.9, 0), (3.1, 9)])
def test_a_frequency_is_refiltered_from_three_sigmas_with_its_neighbours_round_the_edge(sigmas, count):
    image = np.full((16, 16), sigmas * 10 / 16)  # whose one frequency is 16 times as high
    with (
        mock.patch.object(filtering, "denoise_array", side_effect=lambda given, *_, **__: np.zeros_like(given)),
        mock.patch.object(filtering, "run", return_value=filtering.Denoised(image[..., None])) as second_run,
    ):
        bm3d.bm3d(image, 10, "refilter")
    assert sum(np.count_nonzero(call.args[1]) for call in second_run.call_args_list) == count
    for call in second_run.call_args_list:
        np.testing.assert_allclose(call.args[0][..., 0], image)


@pytest.mark.parametrize("first_sigma, later_sigma", [(0, SIGMA), (SIGMA, 0)])
def test_matches_may_be_found_or_used_without_noise(first_sigma, later_sigma):
    image = GREY[:16, :16]
    _, pair = bm3d.bm3d(image, first_sigma, blockmatches=(True, True))
    result = bm3d.bm3d(image, later_sigma, blockmatches=pair)
    assert rms(result, image) == pytest.approx(later_sigma, abs=0.4 * later_sigma + 1e-6)


def test_matches_from_under_a_psd_keep_what_they_avoided_under_white_noise():
    observed, psd = with_correlated_noise(clean(24, 24), (1, 5))
    _, pair = bm3d.bm3d(observed, psd, blockmatches=(True, True))
    calls = settings_of_calls(clean(24, 24), 25, blockmatches=pair)
    assert [settings.hints.avoided for settings in calls] == [pair[0].avoided, pair[1].avoided]
    assert (0, 4) in pair[0].avoided


def test_neighbours_do_not_replace_what_earlier_matches_avoided():
    observed, psd = with_correlated_noise(clean(32, 32), (1, 5))
    _, (hard, _) = bm3d.bm3d(observed, psd, stage_arg=BASIC, blockmatches=(True, False))
    smooth = hard._replace(noisy=np.zeros_like(hard.noisy))
    (settings,) = settings_of_calls(observed, 25, stage_arg=BASIC, blockmatches=(smooth, False))
    assert settings.hints.avoided == hard.avoided


@pytest.mark.parametrize("peak", [1, 255])
def test_a_limit_on_matches_is_for_the_same_range_in_every_route(peak):
    profile = bm3d.BM3DProfile(tau_match_wiener=1250)
    image = GREY[:16, :16] * peak
    _, pair = bm3d.bm3d(image, SIGMA * peak, blockmatches=(True, True))
    for requests in (True, True), pair:
        calls = settings_of_calls(image, SIGMA * peak, profile, blockmatches=requests)
        assert [settings.profile.wiener_distance for settings in calls] == pytest.approx([2, 2])
