"""How the package's profiles and noise are read, as docs/from-bm3d.md describes."""

from dataclasses import asdict
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import fft, stats

from gpu_bm3d import Profile
from gpu_bm3d import compat as bm3d
from gpu_bm3d.compat.arguments import guess_peak
from gpu_bm3d.compat.matches import match_source
from gpu_bm3d.compat.overstated import share_of_sigma
from gpu_bm3d.compat.power import as_power, is_white, resized
from gpu_bm3d.compat.translation import find_profile, translate

from ..support import noisy

IMAGE = np.zeros((16, 16))
# Every field that is translated has a value of its own.
CUSTOM = bm3d.BM3DProfile(
    transform_2d_ht_name="dst",
    transform_2d_wiener_name="haar",
    bs_ht=6,
    bs_wiener=4,
    step_ht=5,
    step_wiener=2,
    max_3d_size_ht=15,
    max_3d_size_wiener=64,
    search_window_ht=21,
    search_window_wiener=15,
    tau_match=1200,
    tau_match_wiener=300,
    beta=1.5,
    beta_wiener=2.5,
    lambda_thr3d=3.25,
    mu2=0.9,
)


def test_what_each_field_becomes():
    assert translate(CUSTOM, heaviness=10) == Profile(
        hard_transform="dct",
        wiener_transform="haar",
        hard_block=6,
        wiener_block=4,
        hard_step=5,
        wiener_step=2,
        hard_group=8,
        wiener_group=64,
        hard_radius=10,
        wiener_radius=7,
        hard_distance=1200 / 10**2 + 2,
        wiener_distance=300 / 10**2,
        hard_beta=1.5,
        wiener_beta=2.5,
        threshold=3.25,
        wiener_noise=0.9,
        scales=1,
    )


@pytest.mark.parametrize("name", ["np", "vn", "vn_old", "high", "lc", "deb", "refilter"])
def test_the_packages_own_profiles_refuse_no_match(name):
    profile = translate(find_profile(name), heaviness=25)
    assert profile.hard_distance is None
    assert profile.wiener_distance is None


def test_without_noise_there_is_no_limit_on_a_match():
    profile = translate(CUSTOM, heaviness=0)
    assert profile.hard_distance is None
    assert profile.wiener_distance is None


def test_heavy_noise_does_not_change_the_size_of_blocks():
    assert translate(find_profile("np"), heaviness=100).wiener_block == 8


@pytest.mark.parametrize(
    "name, profile_class",
    [
        ("np", bm3d.BM3DProfile),
        ("vn", bm3d.BM3DProfileVN),
        ("vn_old", bm3d.BM3DProfileVNOld),
        ("high", bm3d.BM3DProfileHigh),
        ("lc", bm3d.BM3DProfileLC),
        ("deb", bm3d.BM3DProfileDeb),
        ("refilter", bm3d.BM3DProfileRefilter),
    ],
)
def test_a_name_stands_for_its_class(name, profile_class):
    assert asdict(find_profile(name)) == asdict(profile_class())


def test_an_instances_field_wins_over_that_of_its_class():
    class Mine(bm3d.BM3DProfileVN):
        step_ht = 2
        step_wiener = 2

    profile = Mine()
    profile.step_wiener = 5
    found = find_profile(profile)
    assert (found.step_ht, found.step_wiener, found.bs_wiener) == (2, 5, 11)


@pytest.mark.parametrize(
    "getter, hard, wiener",
    [
        ("get_block_size", 6, 4),
        ("get_step_size", 5, 2),
        ("get_max_3d_size", 15, 64),
        ("get_search_window", 21, 15),
        ("get_block_threshold", 1200, 300),
    ],
)
def test_a_profile_gives_the_parameters_of_each_pass(getter, hard, wiener):
    assert getattr(CUSTOM, getter)(bm3d.BM3DStages.HARD_THRESHOLDING) == hard
    assert getattr(CUSTOM, getter)(bm3d.BM3DStages.WIENER_FILTERING) == wiener


@pytest.mark.parametrize("values, peak", [([0, 0, 0, 7], 1), ([1.9], 1), ([2.1], 255), ([-50, 50], 255)])
def test_the_peak_is_guessed_from_the_mean_magnitude(values, peak):
    assert guess_peak(np.array(values)) == peak


def test_power_is_the_variance_at_each_frequency():
    np.testing.assert_array_equal(as_power(3, channels=2), [[[9, 9]]])
    np.testing.assert_array_equal(as_power([[3], [4]], channels=2), [[[9, 16]]])
    np.testing.assert_array_equal(as_power(np.full((4, 6), 9 * 24), channels=2), np.full((4, 6, 2), 9))


def test_a_psd_may_have_rounding_errors_below_zero():
    np.testing.assert_array_equal(as_power([[4, -1e-15], [4, 4]], channels=1)[..., 0], [[1, 0], [1, 1]])


def test_noise_is_white_only_if_every_channels_is():
    power = np.ones((4, 4, 2)) * [1, 5]
    power[1, 1, 0] += 1e-9
    assert is_white(power)
    power[1, 1, 1] *= 1.001
    assert not is_white(power)


def test_a_spectrum_is_resized_periodically():
    power = np.outer([1, 4], [3, 6, 0])[..., None]
    expected = np.outer([1, 2, 3, 4, 3, 2], [3, 4.5, 6, 3, 0, 1.5])
    np.testing.assert_allclose(resized(power, (6, 6))[..., 0], expected)


def power_of_streaks(length, side=64):
    """Return the power of noise whose correlation along a row falls evenly to 0 at `length` pixels."""
    return np.abs(np.fft.fft2(np.ones((1, length)), (side, side)))[..., None] ** 2 / length


@pytest.mark.parametrize("gamma, farthest", [(0, 0), (1, 11), (3, 14)])
def test_displacements_whose_correlation_passes_0_3_over_gamma_are_avoided_the_worst_first(gamma, farthest):
    source = match_source(np.zeros((64, 64, 1)), power_of_streaks(16), bm3d.BM3DProfile(gamma=gamma), None)
    assert set(source.avoided) == {(0, dx) for dx in range(-farthest, farthest + 1) if dx}
    distances = [abs(dx) for _, dx in source.avoided]
    assert distances == sorted(distances)


def test_at_most_a_quarter_of_the_window_is_avoided():
    frequencies = np.fft.fftfreq(64)
    blotches = np.exp(-3000 * np.add.outer(frequencies**2, frequencies**2))[..., None]
    profile = bm3d.BM3DProfile(search_window_ht=5, search_window_wiener=11)
    avoided = match_source(np.zeros((64, 64, 1)), blotches, profile, None).avoided
    assert 20 <= len(avoided) <= 11**2 / 4


def test_the_first_pass_matches_on_an_image_whose_noisy_frequencies_are_damped():
    power = 1 + power_of_streaks(2)  # from 3 at frequency 0 to 1 at the highest, with a mean of 2
    quiet = np.cos(np.pi * np.arange(64))[None, :, None]
    loud = np.cos(np.pi * np.arange(64))[:, None, None]
    source = match_source(50 + quiet + loud, power, bm3d.BM3DProfile(), None)
    np.testing.assert_allclose(source.noisy, quiet + loud * (1 + 0.7 * 2) / (3 + 0.7 * 2), atol=1e-9)
    np.testing.assert_allclose(source.power, [[[2]]])


@pytest.mark.parametrize("shape", [(96, 96), (300, 700)])
@pytest.mark.parametrize("true_sigma", [0, 5, 25])
def test_the_share_of_sigma_is_that_of_the_noise(shape, true_sigma):
    assert share_of_sigma(noisy(np.full(shape, 100), true_sigma), 25) == pytest.approx(true_sigma / 25, abs=0.05)


def test_the_share_of_sigma_is_measured_in_the_middle():
    image = np.pad(noisy(np.zeros((256, 256)), 25), [(150, 150), (300, 300)])
    assert share_of_sigma(image, 25) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    "image, sigma",
    [(np.zeros((3, 4000)), 25), (np.zeros((31, 33)), 25), (np.zeros((64, 64)), 0), (np.full((64, 64), np.nan), 25)],
    ids=["thin", "small", "no sigma", "not finite"],
)
def test_the_share_of_sigma_is_1_where_it_cannot_be_told(image, sigma):
    assert share_of_sigma(image, sigma) == 1


@pytest.mark.parametrize(
    "field, value",
    [
        ("sharpen_alpha", 2),
        ("dec_level", 2),
        ("transform_3rd_dim_name", "dct"),
        ("transform_2d_ht_name", "db2"),
        ("transform_2d_wiener_name", "db2"),
    ],
)
def test_a_field_that_is_not_supported_says_so(field, value):
    with pytest.raises(NotImplementedError, match=f"does not support .*{value}"):
        bm3d.bm3d(IMAGE, 1, bm3d.BM3DProfile(**{field: value}))


@pytest.mark.parametrize("sigma_psd, profile", [(np.ones((4, 4, 4)), "np"), (1, "refilter")])
def test_what_bm4d_does_not_support_says_so(sigma_psd, profile):
    with pytest.raises(NotImplementedError, match=r"does not support .* use the bm4d package"):
        bm3d.bm4d(np.zeros((4, 4, 4)), sigma_psd, profile)


@pytest.mark.parametrize(
    "arguments, error, message",
    [
        ({"sigma_psd": np.ones((8, 8, 2))}, ValueError, "channels last"),
        ({"sigma_psd": [1, 2]}, ValueError, "one for each"),
        ({"sigma_psd": -1}, ValueError, "negative"),
        ({"sigma_psd": np.eye(4) - 0.001}, ValueError, "give the power"),
        ({"z": np.zeros(16)}, ValueError, r"z has shape \(16,\)"),
        ({"profile": "fast"}, TypeError, "choose one of np"),
        ({"stage_arg": bm3d.BM3DStages.WIENER_FILTERING}, ValueError, "needs a pilot"),
        ({"stage_arg": np.zeros(16)}, ValueError, "stage_arg has shape"),
        ({"blockmatches": (True,)}, TypeError, "takes two"),
        ({"blockmatches": (True, 1)}, TypeError, "takes two"),
    ],
)
def test_a_bad_argument_says_what_to_give(arguments, error, message):
    with pytest.raises(error, match=message):
        bm3d.bm3d(**({"z": IMAGE, "sigma_psd": 1} | arguments))


def test_bm3d_rgb_needs_three_channels():
    with pytest.raises(ValueError, match="or call bm3d"):
        bm3d.bm3d_rgb(np.zeros((16, 16, 4)), 1)


def test_bm4d_needs_one_volume():
    with pytest.raises(ValueError, match="give one volume"):
        bm3d.bm4d(np.zeros((2, 8, 8, 8)), 1)


def test_the_stages_have_the_packages_numbers():
    numbers = {stage.name: stage.value for stage in bm3d.BM3DStages}
    assert numbers == {"HARD_THRESHOLDING": 1, "WIENER_FILTERING": 2, "ALL_STAGES": 3}


@pytest.mark.parametrize("transform", ["bior1.5", "haar", "dct"])
def test_a_transform_keeps_its_name(transform):
    assert translate(bm3d.BM3DProfile(transform_2d_ht_name=transform), heaviness=25).hard_transform == transform


@pytest.mark.parametrize("dec_level", [0, 1])
def test_both_usual_levels_of_decomposition_are_accepted(dec_level):
    assert find_profile(bm3d.BM3DProfile(dec_level=dec_level)).dec_level == dec_level


def test_an_object_with_only_some_of_the_fields_is_no_profile():
    with pytest.raises(TypeError, match="or pass a BM3DProfile"):
        find_profile(SimpleNamespace(bs_ht=8))


def test_a_group_needs_a_block():
    with pytest.raises(ValueError, match="max_3d_size"):
        translate(bm3d.BM3DProfile(max_3d_size_ht=0), heaviness=25)


def test_a_psd_with_as_many_values_as_there_are_channels_is_still_a_psd():
    np.testing.assert_array_equal(as_power(np.full((2, 2), 8), channels=4), np.full((2, 2, 4), 2))


def test_each_channel_may_have_a_psd_of_its_own():
    np.testing.assert_array_equal(as_power(np.ones((2, 3, 2)) * [6, 12], channels=2), np.ones((2, 3, 2)) * [1, 2])


@pytest.mark.parametrize(
    "sigma_psd, message",
    [(np.ones((0, 4)), "has shape"), (np.ones((2, 2, 2, 2)), "has shape"), ([1, -1], "is negative")],
)
def test_what_is_neither_sigmas_nor_a_psd_is_refused(sigma_psd, message):
    with pytest.raises(ValueError, match=message):
        as_power(sigma_psd, channels=2)


def test_a_faint_channel_is_white_or_not_on_its_own_scale():
    power = np.ones((2, 2, 2)) * [1e-9, 1]
    power[0, 0, 0] *= 1 + 5e-7
    assert is_white(power)
    power[0, 0, 0] *= 1 + 5e-6
    assert not is_white(power)


def test_no_noise_is_white():
    assert is_white(np.zeros((2, 2, 1)))


def test_an_avoided_displacement_lies_along_the_noises_streaks():
    diagonal = np.abs(np.fft.fft2(np.eye(2)[::-1], (16, 16)))[..., None] ** 2
    source = match_source(np.zeros((16, 16, 1)), diagonal, bm3d.BM3DProfile(), None)
    assert set(source.avoided) == {(1, -1), (-1, 1)}


@pytest.mark.parametrize("side, hard_window, wiener_window", [(64, 9, 5), (64, 5, 9), (10, 39, 39)])
def test_displacements_are_avoided_within_the_wider_window_and_half_the_image(side, hard_window, wiener_window):
    profile = bm3d.BM3DProfile(search_window_ht=hard_window, search_window_wiener=wiener_window)
    source = match_source(np.zeros((side, side, 1)), power_of_streaks(8, side), profile, None)
    assert max(dx for _, dx in source.avoided) == 4


def test_the_wiener_pass_matches_on_copies_of_the_first_channels_undamped():
    image = noisy(np.zeros((64, 64, 2))).astype(float)
    pilot = image / 2
    power = power_of_streaks(2) * [1, 5]
    source = match_source(image, power, bm3d.BM3DProfile(), pilot)
    np.testing.assert_array_equal(source.noisy, image[..., :1])
    np.testing.assert_array_equal(source.pilot, pilot[..., :1])
    np.testing.assert_array_equal(source.power, power_of_streaks(2))
    assert not np.shares_memory(source.noisy, image)
    assert not np.shares_memory(source.pilot, pilot)


def test_the_share_of_sigma_is_told_from_32x32_pixels():
    assert share_of_sigma(np.zeros((32, 32)), 25) == 0


def test_the_share_of_sigma_is_read_from_the_lower_quartile_of_the_dct():
    magnitudes = np.linspace(0, 4 * stats.halfnorm.ppf(0.25), 64 * 64).reshape(64, 64)
    assert share_of_sigma(fft.idctn(magnitudes, norm="ortho"), 2) == pytest.approx(0.5, rel=1e-3)


def test_an_unknown_colour_space_is_refused():
    with pytest.raises(ValueError, match="colorspace"):
        bm3d.bm3d_rgb(np.zeros((16, 16, 3)), 1, colorspace="lab")
    with pytest.raises(ValueError, match="colormode"):
        bm3d.rgb_to(np.zeros((16, 16, 3)), "lab")


def test_bm4d_takes_no_profile_object():
    with pytest.raises(NotImplementedError, match="only np, 8x8, lc"):
        bm3d.bm4d(np.zeros((4, 4, 4)), 1, bm3d.BM3DProfile())
