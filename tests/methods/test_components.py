"""Many bands: their principal components, and the outliers that are put back."""

from dataclasses import dataclass, field, replace

import numpy as np
import pytest
from scipy import ndimage, signal, stats

from gpu_bm3d.methods.components import InComponents
from gpu_bm3d.methods.level_map import LevelMap
from gpu_bm3d.methods.outliers import find_outliers

from .support import NUMPY, measurements, normal, normalised

BANDS = 16
WHITE = np.ones((1, 1, 1))
SIGMAS = np.linspace(0.5, 2, BANDS)[:, None, None]
MEANS = np.linspace(-3, 9, BANDS)[:, None, None]
NOISE = normal(1, BANDS, 40, 40)


@dataclass
class Blur:
    """A step that stands for the passes, and that remembers its input."""

    inputs: list = field(default_factory=list)

    def run(self, backend, images):
        self.inputs.append(images)
        return replace(images, estimate=ndimage.uniform_filter(images.noisy, (1, 1, 3, 3)))


def in_one_component(noise, grain=0.0, **fields):
    """Filter bands whose first axis weighs all alike. Return the result in sigmas from the means, and its input."""
    measured = measurements(
        channels=BANDS,
        covariance=SIGMAS[None] ** 2,
        axes=np.full((1, 1, BANDS), BANDS**-0.5),
        means=MEANS.reshape(1, BANDS),
    )
    step = Blur()
    bands = normalised(MEANS + SIGMAS * noise, measured, **fields)
    estimate = InComponents(count=1, steps=(step,), grain=grain).run(NUMPY, bands).estimate
    return (estimate - MEANS) / SIGMAS, step.inputs[0]


@pytest.mark.parametrize("grain", [0, 0.25])
def test_the_first_component_is_filtered_and_only_the_grain_of_the_others_is_kept(grain):
    first = NOISE.mean(axis=1, keepdims=True)
    expected = ndimage.uniform_filter(first, (1, 1, 3, 3)) + grain * (NOISE - first)
    result, _ = in_one_component(NOISE, grain)
    np.testing.assert_allclose(result, expected, atol=1e-4)


def test_the_components_get_their_own_noise_levels_and_pilot():
    levels = LevelMap(values=np.arange(BANDS, dtype=np.float32).reshape(1, BANDS, 1, 1), spacing=4)
    pilot = np.float32(MEANS + SIGMAS * (NOISE + 1))
    _, components = in_one_component(NOISE, levels=levels, estimate=pilot)
    np.testing.assert_allclose(components.measured.covariance, np.ones((1, 1, 1, 1)))
    assert components.measured.first_is_luminance
    assert components.levels.values.item() == (BANDS - 1) / 2
    np.testing.assert_allclose(components.estimate - components.noisy, BANDS**0.5, atol=1e-4)


def with_material(side, strength):
    """Return the noise, with a square at (14, 14) of a spectrum that the first component does not see."""
    spectrum = strength * (-1.0) ** np.arange(BANDS)
    bands = NOISE.copy()
    bands[0, :, 14 : 14 + side, 14 : 14 + side] += spectrum[:, None, None]
    return bands, spectrum


@pytest.mark.parametrize("side, strength", [(1, 4), (3, 0.8)])
def test_a_small_patch_of_a_rare_material_is_kept_as_it_was(side, strength):
    bands, _ = with_material(side, strength)
    result, _ = in_one_component(bands)
    patch = np.s_[..., 14 : 14 + side, 14 : 14 + side]
    np.testing.assert_allclose(result[patch], bands[patch], atol=1e-4)


@pytest.mark.parametrize("grain", [0, 0.5])
def test_a_wide_and_faint_patch_keeps_its_mean(grain):
    bands, spectrum = with_material(side=17, strength=0.3)
    result, _ = in_one_component(bands, grain)
    wide_means = ndimage.uniform_filter(bands, (1, 1, 9, 9))
    expected = grain * bands + (1 - grain) * wide_means
    assert result[0, :, 22, 22] @ spectrum == pytest.approx(expected[0, :, 22, 22] @ spectrum, rel=1e-3)


@pytest.mark.parametrize("factor, expected", [(0.97, False), (1.05, True)])
def test_a_pixel_is_an_outlier_beyond_4_3_sigmas_of_chi_squared(factor, expected):
    removed = np.ones((1, BANDS, 21, 21), np.float32)
    removed[..., ::2] *= -1
    removed[..., ::2, :] *= -1  # every pixel has the mean energy, and no mean has any
    quantile = stats.chi2.isf(stats.norm.sf(4.3), BANDS) / BANDS
    ratio = factor * quantile
    removed[0, :, 10, 10] *= np.sqrt(80 * ratio / (81 - ratio))  # it is in the mean of 9x9 that it is compared with
    assert find_outliers(NUMPY, removed, WHITE).is_outlier[0, 0, 10, 10] == expected


def test_correlated_noise_has_no_outliers():
    kernel = np.outer([1, 2, 1], [1, 2, 1]) / 6
    removed = np.float32(signal.convolve(NOISE, kernel[None, None], "valid"))
    outliers = find_outliers(NUMPY, removed, signal.correlate(kernel, kernel)[None])
    assert not outliers.is_outlier.any()
    assert not outliers.wide_means.any()


def test_one_bright_pixel_is_not_spread_over_a_wide_square():
    bands, _ = with_material(side=1, strength=100)
    outliers = find_outliers(NUMPY, bands, WHITE)
    assert outliers.is_outlier[0, 0, 14, 14]
    assert not outliers.wide_means.any()


def test_a_bright_pixel_does_not_leak_into_the_mean_of_a_wide_patch():
    bands, spectrum = with_material(side=25, strength=0.3)
    bands[0, :, 26, 26] += 50
    wide_means = find_outliers(NUMPY, bands, WHITE).wide_means[0, :, 26, 30]
    assert wide_means @ spectrum > 0
    assert abs(wide_means.mean()) < 0.1


def chi_squared_limit(bands):
    """Return the energy that noise passes as rarely as 4.3 sigmas, as a multiple of its mean."""
    return stats.chi2.isf(stats.norm.sf(4.3), bands) / bands


@pytest.mark.parametrize("factor, expected", [(0.97, True), (1.03, False)])
def test_a_mean_of_3x3_is_held_to_the_variance_that_noise_leaves_in_it(factor, expected):
    # A constant has all its energy in every mean. So it stands out if the noise's is below a share of 1 / limit.
    variance_of_mean = factor / chi_squared_limit(64)
    correlation = (81 * variance_of_mean - 9) / 40  # 40 ordered pairs of the nine pixels touch
    covariance = np.full((1, 3, 3), correlation)
    covariance[0, 1, 1] = 1
    is_outlier = find_outliers(NUMPY, np.ones((1, 64, 9, 9), np.float32), covariance).is_outlier
    assert is_outlier[0, 0, 4, 4] == expected


def chequered(height, width):
    """Return 64 bands in which every pixel has an energy of 1, and a mean of several has little."""
    return np.broadcast_to(np.float32(-1) ** np.indices((height, width)).sum(axis=0), (1, 64, height, width))


@pytest.mark.parametrize("factor, expected", [(0.8, False), (1.05, True)])
def test_a_wide_mean_is_held_to_the_variance_that_noise_leaves_in_it(factor, expected):
    offset = np.sqrt(factor * chi_squared_limit(64) / 81)
    wide_means = find_outliers(NUMPY, np.float32(chequered(21, 21) + offset), WHITE).wide_means
    assert wide_means[0, :, 10, 10].any() == expected


@pytest.mark.parametrize("shape", [(4, 30), (30, 4)])
def test_a_wide_mean_must_be_higher_where_mirroring_counts_pixels_twice(shape):
    def stands_out(factor):
        offset = np.sqrt(factor * chi_squared_limit(64) / 81)
        return find_outliers(NUMPY, np.float32(chequered(*shape) + offset), WHITE).wide_means.any()

    # Three of the four pixels across are in a mean twice and one thrice, which multiplies its variance by 21 / 9.
    assert not stands_out(2)
    assert stands_out(2.6)


def test_a_band_without_noise_is_left_out_of_the_components():
    measured = measurements(
        channels=2,
        covariance=np.array([4.0, 0]).reshape(1, 2, 1, 1),
        axes=np.array([[[0.6, 0.8]]]),
        means=np.zeros((1, 2)),
    )
    step = Blur()
    InComponents(count=1, steps=(step,)).run(NUMPY, normalised(NOISE[:, :2], measured))
    np.testing.assert_allclose(step.inputs[0].noisy, 0.6 * NOISE[:, :1] / 2, atol=1e-6)
