"""Each estimator alone, against the noise that was drawn or a formula."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import fft, ndimage

from gpu_bm3d import (
    CorrelatedNoise,
    PoissonGaussianNoise,
    RicianNoise,
    SpeckleNoise,
    WhiteNoise,
    estimate_noise,
    estimate_sigma,
)
from gpu_bm3d.experiments import add_noise
from gpu_bm3d.noise import bands
from gpu_bm3d.noise.autocovariance import ZERO_LAG
from gpu_bm3d.noise.estimate import _pack_known_pixels
from gpu_bm3d.noise.estimators import lattices, stripes
from gpu_bm3d.noise.estimators.correlated import fit_covariance
from gpu_bm3d.noise.estimators.dependent import Points, fit_line
from gpu_bm3d.noise.estimators.labels import find_label_maps
from gpu_bm3d.noise.estimators.survey import block_corners
from gpu_bm3d.noise.fitted.evidence import Evidence
from gpu_bm3d.noise.masks import Masks
from gpu_bm3d.noise.models import StripeNoise
from gpu_bm3d.noise.sampling.thumbnails import thumbnail

from ..support import noisy, rms
from .surveys import as_batch, survey_of

ZEROS = np.zeros((128, 128))
STEPS = ZEROS + np.repeat([40, 80, 160, 240], 32)
LATTICE = 30 * np.cos(2 * np.arange(128)) + 30 * np.cos(1.3 * np.arange(128))[:, None]


def test_blocks_cover_a_montage_and_cross_no_seam():
    corners = block_corners((256, 320), (64, 32))
    assert len(np.unique(corners, axis=0)) == 4096
    assert (corners % (64, 32)).max(axis=0).tolist() == [56, 24]
    per_crop, _, _ = np.histogram2d(*corners.T, bins=(4, 10), range=[(0, 256), (0, 320)])
    np.testing.assert_allclose(per_crop, 4096 / 40, rtol=0.05)


def test_a_small_image_has_every_block_measured():
    assert block_corners((9, 10), (9, 10)).tolist() == [list(corner) for corner in np.ndindex(2, 3)]


def test_a_surveys_units_are_the_median_and_the_range():
    survey = survey_of(np.random.default_rng(0).permutation(1024).reshape(32, 32) + 100.0)
    assert (survey.offset, survey.scale) == (612, 1023)
    np.testing.assert_allclose(survey.limits[0, 0], [-512 / 1023, 511 / 1023])


@pytest.mark.parametrize("factor, expected", [(1, False), (2, True), (3, True)])
def test_an_enlarged_image_is_recognised(factor, expected):
    assert survey_of(np.kron(noisy(ZEROS[:50, :50]), np.ones((factor, factor)))).enlarged == expected


@pytest.mark.parametrize("chroma_variance, expected", [(0.28, True), (0.39, False)])
def test_weak_chroma_marks_a_camera(chroma_variance, expected):
    luminance = noisy(ZEROS, 1)[..., None] / 3**0.5
    independent = noisy(np.zeros((128, 128, 3)), chroma_variance**0.5, seed=1)
    chroma = independent - independent.mean(axis=2, keepdims=True)
    assert survey_of(luminance + chroma, "opponent").has_camera_colours == expected


@pytest.mark.parametrize("gain, expected", [(1 / 7, True), (1 / 5, False)])
def test_a_far_weaker_channel_is_unlike_the_others(gain, expected):
    image = noisy(np.zeros((64, 64, 3))) * [1, gain, 1]
    assert survey_of(image, "opponent").has_unlike_channels == expected


def test_a_spectrum_is_recovered_from_its_dct_variances():
    across = 25 * np.eye(8) + 12 * (np.eye(8, k=1) + np.eye(8, k=-1))  # the covariance of the kernel [3, 4]
    dct = fft.dct(np.eye(8), norm="ortho", axis=0)
    covariance = fit_covariance(np.tile(np.diag(dct @ across @ dct.T), 8))
    np.testing.assert_allclose(covariance[ZERO_LAG:, ZERO_LAG:][:2, :3], [[25, 12, 0], [0, 0, 0]], atol=0.7)


def test_a_scenes_mean_and_slopes_are_not_taken_for_noise():
    variances = np.ones(64)
    variances[[0, 1, 8]] = 1000
    assert fit_covariance(variances)[ZERO_LAG, ZERO_LAG] == pytest.approx(1, rel=0.02)


def test_a_line_ignores_outliers_and_absent_points():
    means = np.arange(12.0)[None]
    variances = 2 * means + 6
    variances[0, [4, 11]] *= 3
    line = fit_line(Points(means=means, variances=variances, present=means < 11))
    np.testing.assert_allclose([line.slope[0], line.intercept[0], line.growth[0]], [2, 6, 20 / 26], rtol=0.01)
    assert line.misfit < 0.01


@pytest.mark.parametrize("model", [PoissonGaussianNoise(2, 12), PoissonGaussianNoise(3, 0, 30)], ids=str)
def test_read_noise_is_told_from_a_black_level(model):
    found = estimate_noise(add_noise(STEPS, noise=model), "poisson")
    assert found.gain == pytest.approx(model.gain, rel=0.12)
    assert found.sigma == pytest.approx(model.sigma, abs=1.5)
    assert found.offset == pytest.approx(model.offset, abs=3)


def test_noise_that_does_not_grow_is_white_though_photons_were_named():
    found = estimate_noise(noisy(STEPS, np.linspace(5.2, 4.8, 128)), "poisson")
    assert type(found) is WhiteNoise
    assert found.sigma == pytest.approx(5, rel=0.05)


def test_too_few_blocks_for_a_spectrum_give_white_noise():
    assert type(estimate_noise(noisy(ZEROS[:24, :24]), "correlated")) is WhiteNoise
    assert type(estimate_noise(noisy(ZEROS[:30, :30]), "correlated")) is CorrelatedNoise


def test_rician_sigma_is_found_in_air_alone():
    assert estimate_noise(add_noise(ZEROS, noise=RicianNoise(9)), "rician").sigma == pytest.approx(9, rel=0.05)


@pytest.mark.parametrize("channels", [1, 3])
def test_speckles_level_follows_the_light_above_black(channels):
    image = add_noise(np.dstack([STEPS] * channels), noise=SpeckleNoise(0.01), channel_axis=-1) + 1000
    model = estimate_noise(image, channel_axis=-1)
    network = model._network
    np.testing.assert_allclose(np.array(model._spread) * np.mean(model.sigma), [1.1 * 4, 1.1 * 24], rtol=0.12)
    black = -network["brightness"][0, 1] / network["brightness"][0, 0]
    assert black / channels**0.5 == pytest.approx(1000, abs=6)


def test_a_lattice_is_told_from_noise_with_a_smooth_peak():
    white = noisy(ZEROS, 10)
    ring = survey_of(ndimage.gaussian_laplace(white, 0.8) + 0.1 * white)
    assert lattices.is_lattice(survey_of(white + LATTICE))
    assert lattices.has_peaks(ring)
    assert not lattices.is_lattice(ring)
    assert not lattices.has_peaks(survey_of(white))


@pytest.mark.parametrize("size", [(128, 128), (48, 128)])
def test_white_noise_is_measured_under_a_lattice(size):
    image = noisy(LATTICE[: size[0]], 4)
    assert lattices.noise_under_lattice(image[None], size).sigma == pytest.approx(4, rel=0.06)


@pytest.mark.parametrize(
    "noise",
    [
        ndimage.gaussian_filter(noisy(ZEROS, 4), 0.5),
        ndimage.laplace(noisy(ZEROS, 4)),
        ndimage.gaussian_filter(noisy(ZEROS, 4), 0.4),
        np.where(np.eye(128), np.nan, noisy(ZEROS, 4)),
        np.random.default_rng(0).laplace(0, 4, ZEROS.shape),
        noisy(ZEROS[:24], 4),
    ],
    ids=["falling", "rising", "falling gently", "gaps", "heavy tails", "too small"],
)
def test_other_noise_under_a_lattice_is_not_measured(noise):
    assert lattices.noise_under_lattice((LATTICE[: len(noise)] + noise)[None], noise.shape) is None


@pytest.mark.parametrize(
    "values, repeat, lone_share, expected",
    [
        (200, 8, 0, True),
        (200, 6, 0, True),
        (45, 3, 0, False),
        (20, 3, 0, True),
        (200, 8, 0.005, True),
        (200, 8, 0.03, False),
    ],
    ids=["large regions", "small regions", "enlarged noise", "few values", "a few lone pixels", "many lone pixels"],
)
def test_a_label_map_has_flat_regions_and_few_lone_pixels(values, repeat, lone_share, expected):
    rng = np.random.default_rng(0)
    image = np.kron(rng.integers(0, values, (16, 16)), np.ones((repeat, repeat)))
    image[rng.random(image.shape) < lone_share] = -1
    batch = as_batch(image)
    assert find_label_maps(batch, thumbnail(batch)) == expected


def masks_of(image):
    batch = as_batch(image)
    return Masks.of(thumbnail(batch), batch)


def with_square(side, value=0):
    image = noisy(np.full((96, 96), 100), 10)
    image[:side, :side] = value
    return image


@pytest.mark.parametrize("side, expected", [(11, False), (13, True)])
def test_a_mask_covers_one_and_a_half_per_cent(side, expected):
    assert masks_of(with_square(side)).is_present == expected


def test_the_commonest_value_is_the_mask():
    image = with_square(40, value=7)
    image[-20:, -20:] = 3
    assert masks_of(image).values == 7


@pytest.mark.parametrize("strays, expected", [(12, True), (20, False)])
def test_a_mask_is_everywhere_unless_many_other_pixels_have_its_value(strays, expected):
    image = with_square(40)
    image[70, : 2 * strays : 2] = 0
    assert masks_of(image).is_everywhere == expected


def test_a_region_with_lone_pixels_in_it_is_no_mask():
    image = with_square(40)
    image[10, 10:30:10] = 50
    assert not masks_of(image).is_present


@pytest.mark.parametrize("step, expected", [(1, False), (4, True)])
def test_a_region_that_fades_into_the_picture_is_no_mask(step, expected):
    image = np.random.default_rng(0).integers(step, step + 3, (96, 96))
    image[:40] = 0
    assert masks_of(image).is_present == expected


@pytest.mark.parametrize("value, is_far", [(30, True), (50, False), (150, False), (170, True)])
def test_only_a_far_mask_is_left_out_of_a_survey(value, is_far):
    image = with_square(40, value)  # the picture's quantiles are about 80 and 120
    crops = masks_of(image).far_ones_missing(as_batch(image))
    if is_far:
        np.testing.assert_array_equal(crops[0, 0], with_square(40, np.nan))
    else:
        assert crops is None


def test_the_stripes_sigma_leaves_out_that_of_the_white_noise():
    lines = noisy(np.zeros((1, 16, 4000)), 12) + noisy(np.zeros(4000), 3, seed=1)
    plain_lines = noisy(np.zeros((1, 16, 100)), 1)
    model = stripes.with_stripes(WhiteNoise(12.0), plain_lines, lines)
    assert model.along == "rows"
    assert model.stripes == pytest.approx(3, rel=0.08)


def test_stripes_are_measured_through_edges_slopes_and_gaps():
    offsets = noisy(np.zeros(200), 4, seed=1)
    scene = np.zeros((1, 100, 200)) + np.linspace(0, 100, 200)
    scene[:, :10, 70:] += 500
    scene[:, 50:, 120] = np.nan
    found = stripes.stripe_offsets(StripeNoise(2.0), noisy(scene, 2) + offsets)
    assert rms(found[0], offsets) < 1.4


def mixture(sigma):
    """Return ``(12, 64, 64)``: two white textures that all the bands share, and noise."""
    rng = np.random.default_rng(0)
    textures = np.tensordot(rng.normal(0, 50, (12, 2)), rng.normal(size=(2, 64, 64)), 1)
    return textures + noisy(np.full(textures.shape, 100), sigma)


def test_a_bands_sigma_is_lowered_to_what_the_others_cannot_predict():
    sample = noisy(np.zeros((40, 64, 64)), 4) + noisy(np.zeros((64, 64)), 3, seed=1)
    np.testing.assert_allclose(bands.lower_sigmas(np.full(40, 5.0), sample), 4, rtol=0.05)
    np.testing.assert_array_equal(bands.lower_sigmas(np.full(40, 3.0), sample), 3)


@pytest.mark.parametrize("true_sigma, count", [(4, 2), (2.6, 12), (1.5, 0)], ids=["right", "overstated", "shared"])
def test_components_are_kept_if_they_hold_more_than_noise(true_sigma, count):
    components = bands.Components.of(mixture(true_sigma)[None], np.full((1, 12), 4.0))
    assert components.counts == count
    np.testing.assert_allclose(components.axes[0] @ components.axes[0].T, np.eye(count), atol=1e-5)
    np.testing.assert_allclose(components.means, 100, atol=4)


def test_too_few_distinct_pixels_leave_the_bands_apart():
    sample = mixture(4)[:, :6, :7].repeat(9, axis=2)
    assert bands.Components.of(sample[None], np.full((1, 12), 4.0)).counts == 0


def test_a_weak_component_is_kept_if_it_is_above_the_noise():
    sample = mixture(4)
    sample[3] += noisy(np.zeros((64, 64)), 3, seed=5)
    assert bands.Components.of(sample[None], np.full((1, 12), 4.0)).counts == 3


@pytest.mark.parametrize("channels, count", [(4, 0), (5, 2)])
def test_five_channels_are_bands(channels, count):
    assert bands.Components.of(mixture(4)[None, :channels], np.full((1, channels), 4.0)).counts == count


@pytest.mark.parametrize("spacing, expected", [(8, True), (3, False)])
def test_a_region_with_a_ragged_edge_is_no_mask(spacing, expected):
    image = noisy(np.full((96, 96), 100), 10)
    image[:40] = 0
    image[40, ::spacing] = 0
    assert masks_of(image).is_present == expected


@pytest.mark.parametrize("stroke, expected", [(4, False), (8, True)])
def test_the_paper_round_thin_strokes_is_no_mask(stroke, expected):
    is_ink = np.arange(96) % 24 < stroke
    assert masks_of(np.where(is_ink, noisy(np.full((96, 96), 100), 10), 0)).is_present == expected


def test_an_image_with_too_few_blocks_gets_a_sigma_beside_one_with_enough():
    batch = noisy(np.zeros((2, 11, 11)), 5)
    batch[1, 2, 2] = np.nan  # it spoils 9 of the 16 blocks
    np.testing.assert_allclose(estimate_sigma(batch), 5, rtol=0.4)


def test_a_wall_keeps_all_but_a_little_of_its_height():
    wall = np.where(np.arange(200) < 100, 0, 16)
    offsets = noisy(np.zeros(200), 1, seed=1)
    (found,) = stripes.stripe_offsets(StripeNoise(0.1), (wall + offsets)[None, None])
    assert np.abs(found[98:102]).max() < 0.3
    assert rms(found, offsets) < 0.45


def test_a_pixel_that_is_missing_in_one_band_is_left_out_of_the_components():
    sample = mixture(4)
    sample[3, 10, 10] = np.nan
    assert bands.Components.of(sample[None], np.full((1, 12), 4.0)).counts == 2


def test_noise_in_one_channel_is_enough_to_be_no_label_map():
    image = np.zeros((64, 64, 2))
    image[:20, :, 1] = noisy(ZEROS[:20, :64])
    batch = as_batch(image)
    assert not find_label_maps(batch, thumbnail(batch))


def test_sigmas_are_not_lowered_with_too_few_pixels_or_too_few_noisy_bands():
    sample = noisy(np.zeros((6, 64, 64)), 4)
    np.testing.assert_array_equal(bands.lower_sigmas(np.full(6, 5.0), sample[:, :4, :5]), 5)
    four_noisy = np.array([5.0, 5, 5, 5, 0, 0])
    np.testing.assert_array_equal(bands.lower_sigmas(four_noisy, sample), four_noisy)


def test_the_sigma_of_a_band_that_repeats_another_is_lowered_to_a_quarter_and_no_more():
    sample = noisy(np.zeros((8, 64, 64)), 4)
    sample[1] = sample[0]
    np.testing.assert_allclose(bands.lower_sigmas(np.full(8, 4.0), sample), [1, 1, 4, 4, 4, 4, 4, 4], rtol=0.05)


def test_the_regression_on_other_bands_allows_for_its_degrees_of_freedom():
    lowered = bands.lower_sigmas(np.full(60, 6.0), noisy(np.zeros((60, 16, 16)), 4))
    assert lowered.mean() == pytest.approx(4, rel=0.03)


def test_components_are_found_in_a_sample_too_thin_for_a_region():
    sample = mixture(4).reshape(12, 4, -1)
    assert bands.Components.of(sample[None], np.full((1, 12), 4.0)).counts == 2


def test_bands_of_pure_noise_keep_one_component():
    assert bands.Components.of(noisy(np.zeros((1, 6, 4, 1024)), 4), np.full((1, 6), 4.0)).counts == 1


def test_an_estimate_in_bands_leaves_out_the_texture_that_they_share():
    cube = noisy(np.zeros((40, 64, 64)), 4) + noisy(np.zeros((64, 64)), 3, seed=1)
    assert np.mean(estimate_noise(cube, "white", channel_axis=0).sigma) == pytest.approx(4, rel=0.04)


def test_a_rician_or_speckle_estimate_needs_enough_blocks():
    for kind in "rician", "speckle":
        with pytest.raises(ValueError, match="too small or too blank"):
            estimate_noise(noisy(ZEROS[:8, :8] + 100), kind)


def test_one_lone_pixel_in_a_thousand_does_not_spoil_a_mask():
    image = with_square(40)
    image[10, 10] = 50
    assert masks_of(image).is_present


@pytest.mark.parametrize("axes", [(0, 1), (1, 0)], ids=["across", "down"])
def test_a_sharp_peak_along_either_axis_is_a_lattice(axes):
    spectrum = np.ones((8, 8))
    spectrum[:, 5] = 20
    survey = SimpleNamespace(floors=np.tile(spectrum.transpose(axes).ravel(), (1, 1, 8, 1)))
    assert lattices.is_lattice(survey)


@pytest.mark.parametrize("wild", [1e30, -1e30])
def test_a_wild_pixel_of_either_sign_is_left_out_of_a_survey(wild):
    image = noisy(ZEROS[:32, :32], 5)
    image[0, 0] = wild  # which only the first block holds
    assert survey_of(image).blocks == 25 * 25 - 1
    assert np.isfinite(survey_of(image).table).all()


@pytest.mark.parametrize(
    "colour, variance, is_shown", [(True, 1.5e-3, False), (True, 3e-3, True), (False, 1e-7, True), (False, 1e-9, False)]
)
def test_the_chroma_of_a_grey_picture_and_an_empty_channel_show_nothing(colour, variance, is_shown):
    unit = 7 * np.sqrt([[1, variance]])
    evidence = Evidence(features=None, unit=unit, floors=None, brightness=None, colour=colour)
    assert evidence.is_shown.tolist() == [[True, is_shown]]


def test_known_pixels_are_packed_to_the_left_and_the_top_of_their_own_crop():
    gap = np.nan
    montage = np.array([[gap, 1, gap, gap], [2, 3, gap, 4], [gap, gap, 5, 6], [gap, 7, 8, 9]])
    expected = [[1, 3, 4, gap], [2, gap, gap, gap], [7, gap, 5, 6], [gap, gap, 8, 9]]
    np.testing.assert_array_equal(_pack_known_pixels(montage[None, None], (2, 2))[0, 0], expected)


def test_noise_is_measured_in_blocks_though_gaps_spoil_every_one():
    image = add_noise(STEPS, noise=PoissonGaussianNoise(2))
    image[:, ::4] = np.nan
    assert estimate_noise(image, "poisson").gain == pytest.approx(2, rel=0.15)
