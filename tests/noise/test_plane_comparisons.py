"""What the glimpses of a stack's planes show: motion, scenes, drift and shared noise."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from gpu_bm3d import CorrelatedNoise, PoissonGaussianNoise, WhiteNoise
from gpu_bm3d.noise.sampling.glimpse_crops import take_glimpse_crops
from gpu_bm3d.noise.sampling.thumbnails import thumbnail
from gpu_bm3d.noise.stacks import scenes
from gpu_bm3d.noise.stacks.alignment import Aligner, shifted_back
from gpu_bm3d.noise.stacks.differences import correct_by_differences, share_of_noise, some_pairs
from gpu_bm3d.noise.stacks.glimpses import Glimpses
from gpu_bm3d.noise.stacks.sharing import ExpectedNoise, share_noise

from ..support import clean, noisy
from .surveys import record_of

BLANK = np.zeros((2, 128, 128))
FIXED = noisy(BLANK[0], 1, seed=9)  # white noise that is the same in every plane
TEXTURE = 3 * ndimage.gaussian_filter(FIXED, 0.7)  # its energy fades with frequency


def glimpses_of(planes, follows_motion=False, striped=False):
    batch = planes[:, None] if planes.ndim == 3 else planes
    return Glimpses(take_glimpse_crops(batch, thumbnail(batch)), follows_motion, striped)


def expectation(glimpses, noise, is_estimated=False, drift=1.0):
    image = noisy(np.full((32, 32, glimpses.channels), 100), 10)
    return ExpectedNoise.of(record_of(image, noise), np.full(len(glimpses), drift), glimpses, is_estimated)


def lengths(planes_by_scene):
    return [len(planes) for planes in planes_by_scene]


@pytest.mark.parametrize("down, across", [(3, -5), (-2, 17), (0, 0)])
@pytest.mark.parametrize("striped", [False, True])
def test_motion_is_found(down, across, striped):
    scene = clean(128, 128, "grass")
    planes = noisy(np.stack([scene, np.roll(scene, (down, across), (0, 1))]), 5)
    if striped:
        planes += noisy(np.zeros(128), 300, seed=1)
    comparison = glimpses_of(planes, follows_motion=True, striped=striped).compare(0, 1)
    assert comparison.shifts.tolist() == [[down, across]] * 4


def test_noise_alone_is_not_taken_for_motion():
    aligner = Aligner((64, 64), reach=5)
    first, second = (aligner.prepare(crops) for crops in noisy(np.zeros((2, 5, 64, 64))))
    assert not aligner.find_shifts(first, second).any()


def test_a_shift_is_undone_and_what_was_out_of_view_is_missing():
    result = shifted_back(np.arange(9.0).reshape(1, 3, 3), np.array([[1, -1]]))
    np.testing.assert_array_equal(result[0], [[np.nan, 3, 4], [np.nan, 6, 7], [np.nan] * 3])


def test_a_comparison_measures_brightening_and_detail():
    ramp = BLANK + 2.0 * np.arange(128)
    ramp[1] += 5
    glimpses = glimpses_of(ramp)
    comparison = glimpses.compare(0, 1)
    np.testing.assert_allclose(comparison.between * glimpses.scale**2, 25, rtol=1e-3)
    np.testing.assert_allclose(comparison.brightening * glimpses.scale**2, 25, rtol=1e-3)
    np.testing.assert_allclose(comparison.within * glimpses.scale**2, (3 * 2) ** 2 / 2, rtol=0.02)


@pytest.mark.parametrize("dtype", [np.int16, float])
def test_flat_blocks_show_all_the_noise_and_the_part_that_changes(dtype):
    planes = noisy(BLANK, 40) + 30 * FIXED + noisy(np.zeros(128), 20, seed=2)  # stripes count in neither
    glimpses = glimpses_of(planes.astype(dtype))
    flat = glimpses.compare(0, 1).flat
    assert flat.energy * glimpses.scale**2 == pytest.approx(50**2, rel=0.07)
    assert flat.change * glimpses.scale**2 == pytest.approx(40**2, rel=0.07)
    assert flat.uncertainty == pytest.approx((2 / (256 // 3 * 24)) ** 0.5)  # a third of the blocks, 24 coefficients


def test_blank_and_textured_blocks_are_not_flat():
    planes = noisy(BLANK, 5)
    planes[:, :32] = 0
    planes[:, 32:64] += 100 * TEXTURE[:32]
    glimpses = glimpses_of(planes)
    assert glimpses.flats[0].energy * glimpses.scale**2 == pytest.approx(25, rel=0.1)


@pytest.mark.parametrize(
    "channels, noise, variance", [(1, 6, 36), (3, (3, 6, 6), 9), (1, PoissonGaussianNoise(2), 200)]
)
def test_the_expected_variance_is_that_of_the_channels_mean(channels, noise, variance):
    glimpses = glimpses_of(noisy(np.full((1, channels, 64, 64), 100), 5))
    expected = expectation(glimpses, noise).variance(glimpses, glimpses.flats[0])
    assert expected * glimpses.scale**2 == pytest.approx(variance, rel=0.05)


@pytest.mark.parametrize("shared_variance, expected", [(0, False), (0.15, False), (0.3, True), (1, True)])
@pytest.mark.parametrize("drift", [1, 4])
def test_planes_may_share_a_fifth_of_their_noise(shared_variance, expected, drift):
    planes = noisy(BLANK, (1 - shared_variance) ** 0.5) + shared_variance**0.5 * FIXED
    glimpses = glimpses_of(planes * drift**0.5)
    assert share_noise(glimpses, 0, 1, np.arange(2), expectation(glimpses, 1, drift=drift)) == expected


def test_blank_planes_count_as_sharing_their_noise():
    glimpses = glimpses_of(BLANK)
    assert share_noise(glimpses, 0, 1, np.arange(2), expectation(glimpses, 1))


@pytest.mark.parametrize(
    "still, sigma, is_estimated, expected",
    [
        (2 * TEXTURE, 1.3, True, False),
        (2 * TEXTURE, 1.3, False, True),
        (4 * TEXTURE, 2, True, True),
        (2 * FIXED, 1.3, True, True),
    ],
    ids=["texture raised the estimate", "a given sigma is believed", "far too little changes", "a fixed pattern"],
)
def test_still_texture_is_not_shared_noise(still, sigma, is_estimated, expected):
    glimpses = glimpses_of(noisy(np.zeros((8, 128, 128)), 1) + still)
    glimpses.scale /= 10  # so that no variance is near 1, where a wrong power of it would not show
    assert share_noise(glimpses, 0, 1, np.arange(8), expectation(glimpses, sigma, is_estimated)) == expected


@pytest.mark.parametrize("first", [0, 6])
def test_interpolated_planes_share_their_noise_even_under_texture(first):
    independent = noisy(np.zeros((9, 128, 128)), 2**0.5)
    glimpses = glimpses_of(independent[1:] / 2**0.5 + independent[:-1] / 2**0.5 + 2 * TEXTURE)
    assert share_noise(glimpses, first, first + 1, np.arange(8), expectation(glimpses, 1.3, is_estimated=True))


def test_a_jump_in_variance_either_way_starts_a_scene():
    assert lengths(scenes.split_by_level(np.array([1, 2.4, 6.3, 6.3, 6.3, 2.4, 0, 0]))) == [2, 3, 1, 2]


def test_a_cut_starts_a_scene_unless_every_plane_is_new():
    pictures = np.arange(6.0)[:, None, None] * 100 + np.zeros((64, 64))
    assert lengths(scenes.find_scenes(glimpses_of(noisy(pictures[[0, 0, 0, 0, 1, 1]], 5)))) == [4, 2]
    assert lengths(scenes.find_scenes(glimpses_of(noisy(pictures, 5)))) == [6]


@pytest.mark.parametrize("factor, expected", [(2.5, [4]), (3.5, [2, 2])])
def test_a_large_jump_in_one_channel_starts_a_scene(factor, expected):
    planes = noisy(np.zeros((4, 2, 64, 64)), np.array([10, 1])[:, None, None])
    planes[2:, 1] *= factor
    assert lengths(scenes.find_scenes(glimpses_of(planes))) == expected


@pytest.mark.parametrize(
    "rise, uncertainty, is_followed", [(0.35, 0.07, True), (0.25, 0.01, False), (0.35, 0.1, False)]
)
def test_a_trend_is_followed_if_it_is_large_and_certain(rise, uncertainty, is_followed):
    levels = np.exp(np.linspace(-rise / 2, rise / 2, 9))
    np.testing.assert_allclose(scenes.find_drift(7 * levels, uncertainty), levels if is_followed else 1)


def test_a_long_scenes_trend_may_bend():
    levels = np.exp(np.linspace(-0.6, 0.6, 17) ** 2)
    np.testing.assert_allclose(scenes.find_drift(levels, 0.01), levels / np.median(levels))


@pytest.mark.parametrize(
    "stray, uncertainty, level", [(1.5, 0.08, 1.5), (0.6, 0.01, 0.6), (1.35, 0.01, 1), (1.5, 0.2, 1)]
)
def test_a_stray_plane_has_its_own_level_if_it_is_far_and_certain(stray, uncertainty, level):
    np.testing.assert_allclose(scenes.find_drift(np.array([1, 1, 1, stray]), uncertainty), [1, 1, 1, level])


def test_typical_planes_are_near_a_level_of_one():
    assert scenes.typical_planes(np.array([0.8, 0.85, 1, 1.2, 1.25])).tolist() == [1, 2, 3]


def test_pairs_are_few_and_lie_within_strands():
    assert some_pairs([[0, 2, 4], [5], [6, 7]]) == [(0, 2), (2, 4), (6, 7)]
    assert some_pairs([range(21)]) == [(i, i + 1) for i in range(0, 20, 3)]


def test_the_share_of_noise_is_what_changes_nearby():
    planes = noisy(np.zeros((13, 128, 128)), 1)
    planes[6:] += FIXED
    shares = share_of_noise(glimpses_of(planes), [list(range(12)), [12]])
    assert list(shares) == list(range(12))
    assert [shares[2], shares[9]] == pytest.approx([1, 0.5], abs=0.05)


def corrected(planes, model):
    """Correct a model by the differences of two planes, with their standard deviation as the estimator."""
    glimpses = glimpses_of(planes)

    def estimate(crops, _kind):
        return WhiteNoise(float(np.nanstd(crops)))

    return correct_by_differences(model, "auto", expectation(glimpses, model, True), glimpses, [(0, 1)], estimate)


@pytest.mark.parametrize(
    "texture, model, sigma",
    [
        (20, WhiteNoise(8.0), 5),
        (20, WhiteNoise(4.8), 4.8),
        (0, WhiteNoise(4.0), 5),
        (20, CorrelatedNoise([[8]]), 5),
        (0, CorrelatedNoise([[4]]), 5),
        (0, CorrelatedNoise([[4.8]]), 4.8),
    ],
    ids=["too high", "the lesser of two", "too low", "a spectrum of texture", "a low spectrum", "a fair spectrum"],
)
def test_differences_correct_an_estimate_that_disagrees(texture, model, sigma):
    assert corrected(noisy(BLANK, 5) + texture * TEXTURE, model).sigma == pytest.approx(sigma, rel=0.02)


def test_motion_within_a_pixel_corrects_nothing():
    texture = 20 * ndimage.gaussian_filter(FIXED, 1)
    planes = np.stack([texture, ndimage.shift(texture, (0, 0.3), mode="mirror")])
    assert corrected(planes, WhiteNoise(0.0)) == WhiteNoise(0.0)


def test_changes_in_a_few_pixels_correct_nothing():
    is_changing = np.random.default_rng(0).random(BLANK.shape) < 0.1
    assert corrected(noisy(BLANK, 5) * is_changing, WhiteNoise(0.0)) == WhiteNoise(0.0)


@pytest.mark.parametrize("dtype", [np.uint8, np.int32, np.float32])
def test_the_glimpses_units_are_the_median_and_the_typical_step(dtype):
    planes = BLANK + np.tile([97, 103], 64)
    np.testing.assert_array_equal(glimpses_of(planes.astype(dtype)).in_units(np.array([100, 112], dtype)), [0, 2])


def test_detail_leaves_out_edges():
    planes = noisy(BLANK, 1)
    planes[1, ::16, ::16] += 1000
    plain, spiked = glimpses_of(planes).detail()
    assert spiked == pytest.approx(plain, rel=0.15)


@pytest.mark.parametrize("ratio, expected", [(3, [4]), (5, [2, 2])])
def test_a_cut_is_a_change_of_four_times_the_detail(ratio, expected):
    planes = noisy(np.zeros((4, 64, 64)), 0.01) + 2.0 * np.arange(64)  # its `within` is 18
    planes[2:] += (18 * ratio) ** 0.5
    assert lengths(scenes.find_scenes(glimpses_of(planes))) == expected


def test_differences_are_estimated_under_the_blurred_picture():
    picture = BLANK + np.repeat([200, 600], 64)
    glimpses = glimpses_of(noisy(picture, 20))
    seen = []

    def estimate(crops, _kind):
        seen.append(crops)
        return PoissonGaussianNoise(1)

    model = PoissonGaussianNoise(2)
    better = correct_by_differences(model, "auto", expectation(glimpses, model, True), glimpses, [(0, 1)], estimate)
    assert better == PoissonGaussianNoise(1)
    np.testing.assert_allclose(seen[0].mean(axis=(1, 2, 3)), [200, 600, 200, 600], rtol=0.01)
    np.testing.assert_allclose(seen[0].std(axis=(1, 2, 3)), 20, rtol=0.05)


def test_a_blank_region_does_not_stop_a_correction():
    planes = noisy(BLANK, 5)
    planes[:, :32] = 0
    assert corrected(planes, WhiteNoise(3.0)).sigma == pytest.approx(5, rel=0.03)


@pytest.mark.parametrize("sigma, expected", [(5, WhiteNoise((5, 5, 5))), (4, "camera")], ids=str)
def test_missed_noise_is_white_if_that_explains_the_change_and_otherwise_a_cameras(sigma, expected):
    glimpses = glimpses_of(noisy(np.zeros((2, 3, 12, 192)), 5))  # too thin for motion to be ruled out

    def estimate(_crops, _kind):
        return WhiteNoise((sigma, sigma, sigma))

    none = WhiteNoise(0.0)
    found = correct_by_differences(none, "auto", expectation(glimpses, none, True), glimpses, [(0, 1)], estimate)
    assert found == expected


@pytest.mark.parametrize("units", [0.01, 1, 100])
def test_an_estimate_near_the_flat_blocks_energy_is_believed(units):
    glimpses = glimpses_of(noisy(np.zeros((8, 128, 128)), 1) + 1.4 * TEXTURE)
    glimpses.scale *= units
    energy = glimpses.compare(0, 1).flat.energy * glimpses.scale**2
    for ratio, is_shared in ((1.2, True), (1.3, False)):
        expected = expectation(glimpses, (energy / ratio) ** 0.5, is_estimated=True)
        assert share_noise(glimpses, 0, 1, np.arange(8), expected) == is_shared


def test_a_fitted_estimate_may_always_be_too_high():
    glimpses = glimpses_of(noisy(np.zeros((8, 128, 128)), 1) + 2 * TEXTURE)
    fitted = replace(expectation(glimpses, 1.3), is_fitted=True)
    assert not share_noise(glimpses, 0, 1, np.arange(8), fitted)


@pytest.mark.parametrize("levels, expected", [((0.5, 1.5), False), ((1, 3), True), ((3, 1), True)])
def test_two_planes_are_judged_at_the_mean_of_their_levels(levels, expected):
    glimpses = glimpses_of(noisy(BLANK, 1) + FIXED)
    drifting = replace(expectation(glimpses, 1), drift=np.array(levels))
    assert share_noise(glimpses, 0, 1, np.arange(2), drifting) == expected


def test_blank_planes_have_no_flat_blocks_and_correct_nothing():
    flat = glimpses_of(BLANK).compare(0, 1).flat
    assert (flat.energy, flat.change) == (0, 0)
    assert corrected(BLANK, WhiteNoise(3.0)) == WhiteNoise(3.0)


@pytest.mark.parametrize("texture, expected", [(0, "camera"), (20, WhiteNoise(1.0))], ids=["flat", "textured"])
def test_differences_that_pass_for_clean_are_a_cameras_noise_only_in_flat_planes(texture, expected):
    glimpses = glimpses_of(noisy(BLANK, 5) + texture * TEXTURE)
    low = WhiteNoise(1.0)
    noise = expectation(glimpses, low, is_estimated=True)
    assert correct_by_differences(low, "auto", noise, glimpses, [(0, 1)], lambda *_: WhiteNoise(0.0)) == expected


def test_an_infinite_value_is_missing_and_a_wild_one_is_limited():
    glimpses = glimpses_of(BLANK + np.tile([97, 103], 64))
    np.testing.assert_array_equal(glimpses.in_units(np.array([np.inf, 1e300, -1e300])), [np.nan, 1e6, -1e6])


def test_only_the_corners_and_the_middle_of_nine_crops_are_compared():
    crops = np.arange(9.0).reshape(1, 1, 3, 1, 3, 1) + np.zeros((8, 1, 8))
    glimpses = Glimpses(crops, follows_motion=False, striped=False)
    assert glimpses.crops[0, :, 0, 0, 0].tolist() == [0, 2, 4, 6, 8]
    assert glimpses.can_judge
