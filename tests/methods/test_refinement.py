"""The profile `best`."""

from unittest import mock

import numpy as np
import pytest
from scipy import ndimage

from gpu_bm3d import denoise
from gpu_bm3d.backends.numpy import NumpyBackend
from gpu_bm3d.methods.level_map import LevelMap
from gpu_bm3d.methods.refinement import Refinement

from ..support import BRIEF_PROFILES, clean, rms
from .support import NUMPY, measurements, normal, normalised


def with_noise(truth, sigma=1):
    return truth + sigma * np.random.default_rng(2).normal(size=truth.shape)


def shapes(side):
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(side, side)), 5)
    return (field > 0).astype(float)


def stars(side):
    rows, columns = np.random.default_rng(0).integers(0, side, (2, 10))
    points = np.zeros((side, side))
    points[rows, columns] = 10 * np.random.default_rng(1).random(10)
    return ndimage.gaussian_filter(points, 1.3)


def coloured_shapes(side):
    return shapes(side)[..., None] * [1, 0.6, 0.2]


def best_on(backend):
    return "best" if backend == "cpu" else BRIEF_PROFILES["best"]


def test_best_leaves_a_blank_image_blank(fast_backend):
    result = denoise(np.zeros((20, 22)), 3, profile=best_on(fast_backend), backend=fast_backend)
    np.testing.assert_allclose(result, 0, atol=1e-6)


def test_best_removes_noise_from_a_faint_image_on_a_large_offset(fast_backend):
    truth = 0.12 * clean(20, 22).astype(float) + 60000
    image = with_noise(truth, 3)
    result = denoise(image, 3, profile=best_on(fast_backend), backend=fast_backend, data_range=0.12 * 255)
    assert rms(result, truth) < 0.5 * rms(image, truth)


def test_best_does_no_harm_where_texture_dwarfs_the_noise(fast_backend):
    texture = 1e4 * clean(20, 22).astype(float)
    truth = np.pad(texture, [(0, 0), (0, 14)])
    result = denoise(with_noise(truth, 3), 3, profile=best_on(fast_backend), backend=fast_backend, data_range=255e4)
    assert rms(result[:, :22], texture) < 3.3
    assert rms(result[:, 28:], 0) < 1  # while the blank part beside it is denoised


@pytest.mark.parametrize("contrast", [30, 3e3, 1e4, 5e5])
@pytest.mark.parametrize("scene, max_ratio", [(shapes, 0.85), (stars, 0.95), (coloured_shapes, 0.85)])
def test_best_beats_default_at_any_contrast(scene, max_ratio, contrast):
    truth = contrast * scene(64)
    channel_axis = -1 if truth.ndim == 3 else None

    def error(profile):
        return rms(denoise(with_noise(truth), 1, profile=profile, backend="cpu", channel_axis=channel_axis), truth)

    assert error("best") < max_ratio * error("default")


def test_best_beats_default_at_high_contrast_under_a_map():
    truth = 1e4 * shapes(64)
    sigmas = np.tile(np.linspace(0.5, 2, 64), (64, 1))

    def error(profile):
        return rms(denoise(with_noise(truth, sigmas), sigmas, profile=profile, backend="cpu"), truth)

    assert error("best") < 0.85 * error("default")


def test_backends_refine_alike_at_high_contrast(fast_backend):
    truth = 1e4 * (np.add.outer(np.arange(20), 2 * np.arange(22)) > 30)
    image = with_noise(truth)
    result = denoise(image, 1, profile=BRIEF_PROFILES["best"], backend=fast_backend)
    oracle = denoise(image, 1, profile=BRIEF_PROFILES["best"], backend="numpy")
    assert rms(result, oracle) < 0.02
    assert rms(result, truth) < 0.9 * rms(denoise(image, 1, backend="numpy"), truth)


def refine(rounds, covariance):
    """Refine an estimate of 0 for some noise, with each regression adding 1. Return that, the noise, and the calls."""
    noise = normal(1, 1, 16, 16)
    images = normalised(noise, measurements(covariance=covariance), estimate=np.zeros_like(noise))
    backend = NumpyBackend()
    with mock.patch.object(backend, "regress") as regress, mock.patch.object(backend, "average", return_value=1.0):
        estimate = Refinement(rounds).run(backend, images).estimate
    return estimate, noise, [call.args for call in regress.call_args_list]


def test_the_ridge_and_the_partly_denoised_image_follow_the_noise_that_is_left():
    _, noise, calls = refine(rounds=3, covariance=np.full((1, 1, 1, 1), 4.0))
    kept = np.array([1, 0.72 * 2 / 3, 0.72 / 3])
    left = kept + 0.1 * (1 - kept)
    np.testing.assert_allclose([arguments[3].item() for arguments in calls], 1.1 * 6 * 6 * 4 * left**2, rtol=1e-6)

    expected = noise
    for estimate, arguments in enumerate(calls[1:], 1):
        expected = estimate + (expected - estimate) * kept[estimate] / left[estimate - 1]
        partly_denoised, _ = arguments[1]
        np.testing.assert_allclose(partly_denoised, expected, atol=1e-5)


def test_the_grid_moves_every_second_round_and_always_reaches_the_edges():
    _, _, calls = refine(rounds=6, covariance=np.ones((1, 1, 1, 1)))
    rows = [np.unique(arguments[2][0, :, 0, 0, 0]).tolist() for arguments in calls]
    assert rows[0::2] == [[0, 4, 8, 10], [0, 3, 7, 10], [0, 2, 6, 10]]
    assert rows[1::2] == rows[0::2]


@pytest.mark.parametrize("lags, share", [(1, 1), (3, 0.3)], ids=["white", "correlated"])
def test_under_correlated_noise_only_some_of_the_change_is_taken(lags, share):
    estimate, _, _ = refine(rounds=2, covariance=np.ones((1, 1, lags, lags)))
    np.testing.assert_allclose(estimate, 2 * share, rtol=1e-6)


@pytest.mark.parametrize("height, is_refined", [(12, False), (13, True)])
def test_an_image_is_refined_only_if_it_has_a_whole_group_of_blocks(height, is_refined):
    noise = normal(1, 1, height, 13)
    estimate = Refinement(1).run(NUMPY, normalised(noise, estimate=np.zeros_like(noise))).estimate
    assert estimate.any() == is_refined


def test_the_backend_is_told_how_far_a_group_may_lie_from_an_unshifted_grid():
    _, _, calls = refine(rounds=2, covariance=np.ones((1, 1, 1, 1)))
    assert calls[0][4] >= 30 + 2 * 4


def test_each_group_is_regressed_at_the_level_of_its_own_place():
    points = np.arange(1, 17 * 21 + 1, dtype=np.float32).reshape(1, 1, 17, 21)
    noise = normal(1, 1, 16, 20)
    images = normalised(noise, estimate=noise, levels=LevelMap(values=points, spacing=1))
    backend = NumpyBackend()
    with mock.patch.object(backend, "regress") as regress, mock.patch.object(backend, "average", return_value=0.0):
        Refinement(1).run(backend, images)
    _, _, corners, _, _, levels = regress.call_args.args
    rows, columns = corners[0, :, :, 0].reshape(-1, 2).T + 3  # the references' centres
    np.testing.assert_array_equal(levels[0, 0], points[0, 0, rows, columns])


def test_a_channel_without_noise_still_has_a_ridge():
    _, _, calls = refine(rounds=1, covariance=np.zeros((1, 1, 1, 1)))
    assert 0 < calls[0][3].item() < 1e-9
