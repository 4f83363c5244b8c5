"""More than four channels are filtered as their principal components."""

import numpy as np
import pytest
from scipy import ndimage

from gpu_bm3d import PoissonGaussianNoise

from ..support import clean, denoised, moving, noisy, psnr, rms


def cube(bands=24, size=(64, 72), frames=None):
    """Return a mixture of three materials with smooth spectra."""
    names = "camera", "brick", "moon"
    amounts = np.stack([moving(frames, *size, 1, name) if frames else clean(*size, name) for name in names], axis=-1)
    return amounts @ (1 + np.cos(np.outer([1, 2, 3], np.linspace(0, 4, bands)))) / 6


def run(image, sigma=None, **options):
    return denoised(image, sigma, channel_axis=-1, **options)


@pytest.mark.parametrize("bands, gain", [(6, 1), (24, 4.5)])
@pytest.mark.parametrize("given", [True, False])
def test_bands_gain_from_one_another(bands, gain, given):
    truth = cube(bands)
    sigmas = np.random.default_rng(0).uniform(4, 14, bands)
    observed = noisy(truth, sigmas)
    sigma = sigmas if given else None
    assert psnr(run(observed, sigma), truth) > psnr(run(observed, sigma, opponent=False), truth) + gain


@pytest.mark.parametrize("bands", [8, 40, 150])
@pytest.mark.parametrize("one_band", [False, True])
def test_a_rare_small_target_keeps_its_contrast(bands, one_band):
    rng = np.random.default_rng(1)
    spectrum = np.eye(bands)[3] if one_band else rng.standard_normal(bands)
    spectrum *= 5 * 8 / np.linalg.norm(spectrum)  # 5 sigma in all the bands together
    ground = cube(bands, (96, 96))
    target = np.s_[40:43, 50:53]
    truth = ground.copy()
    truth[target] += spectrum
    observed = noisy(truth, 8)
    kept, seen = ((each - ground)[target].mean(axis=(0, 1)) @ spectrum for each in (run(observed), observed))
    assert kept / seen > 0.8


def test_the_edges_are_as_clean_as_the_middle():
    truth = cube(100, (64, 64)) / 20 + 100
    errors = run(noisy(truth, 8), 8) - truth
    assert np.std(errors[[0, 1, -2, -1]]) < 1.5 * np.std(errors[8:-8, 8:-8])


def test_bands_that_share_their_noise_stay_apart():
    observed = ndimage.zoom(noisy(cube(6), 10), (1, 1, 4), order=1)
    np.testing.assert_array_equal(run(observed), run(observed, opponent=False))


def test_a_dead_band_and_missing_pixels_stay():
    truth = cube()
    observed = noisy(truth, 8)
    observed[..., 5] = 3
    observed[10:14, 10:14, 7:] = np.nan
    result = run(observed, nan_policy="omit")
    assert (result[..., 5] == 3).all()
    assert np.array_equal(np.isnan(result), np.isnan(observed))
    assert rms(result[20:, :, 6:], truth[20:, :, 6:]) < 2.5


def test_photon_noise_and_a_video():
    truth = cube(12, (40, 48), frames=6)
    photons = PoissonGaussianNoise(2)
    observed = 2.0 * np.random.default_rng(0).poisson(truth / 2)
    apart, mixed, video = (
        psnr(run(observed, noise=photons, opponent=opponent, time_axis=axis), truth)
        for opponent, axis in ((False, None), (True, None), (True, 0))
    )
    assert video > mixed + 0.5 > apart + 3


@pytest.mark.parametrize("region", [np.s_[:, 48:], np.s_[20:36, 20:36]], ids=["a half", "a patch"])
def test_a_faint_region_in_one_band_is_kept(region):
    ground = cube(12, (96, 96))
    truth = ground.copy()
    truth[(*region, 7)] += 8
    observed = noisy(truth, 8)
    is_inside = truth[..., 7] > ground[..., 7]
    contrasts = [(each - ground)[..., 7] for each in (run(observed), observed)]
    kept, seen = (each[is_inside].mean() - each[~is_inside].mean() for each in contrasts)
    assert kept > 0.75 * seen


def test_a_low_strength_keeps_the_grain():
    observed = noisy(cube(), 8)
    changes = [rms(run(observed, strength=strength), observed) for strength in (0.05, 0.5, 1)]
    assert changes[0] < 0.1
    assert changes[1] < 0.5 * changes[2]


@pytest.mark.filterwarnings("error")
def test_infinite_pixels_are_omitted_without_a_warning():
    truth = cube(8)
    observed = noisy(truth, 8)
    observed[10, 10] = np.inf
    observed[11, 11] = -np.inf
    result = run(observed, 8, nan_policy="omit")
    np.testing.assert_array_equal(np.isinf(result), np.isinf(observed))
    assert rms(result[12:], truth[12:]) < 4
