"""With nothing given, the estimate follows the noise from scene to scene and from plane to plane."""

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy import ndimage

from gpu_bm3d import denoise
from gpu_bm3d.noise import automatic
from gpu_bm3d.noise.stacks.scenes import find_drift

from ..support import clean, denoised, moving, noisy, photographed, psnr, rms

SIZE = 64, 72


def errors_by_plane(result, truth):
    return np.sqrt(np.mean((result - truth) ** 2, axis=(1, 2)))


def video(observed, sigma=None, **options):
    return denoised(observed, sigma, time_axis=0, profile="fast", **options)


def rolling_titles(frames):
    page = Image.new("L", (SIZE[1], SIZE[0] + frames), 16)
    ImageDraw.Draw(page).multiline_text((4, 0), "THE END\n" * 20, fill=235)
    return np.stack([np.asarray(page, np.float32)[i : i + SIZE[0]] for i in range(frames)])


@pytest.mark.parametrize("opening", [np.full((45, *SIZE), 16.0), rolling_titles(45)], ids=["black", "titles"])
def test_a_clean_opening_is_left_alone_and_does_not_set_the_level(opening):
    truth = moving(10, *SIZE)
    result = video(np.concatenate([opening, noisy(truth, 15)]))
    assert rms(result[:45], opening) < 0.5
    assert psnr(result[45:], truth) > psnr(video(noisy(truth, 15), 15), truth) - 0.1


def test_a_letterbox_does_not_set_the_level():
    truth = moving(10, *SIZE)
    result = video(np.pad(noisy(truth, 15), [(0, 0), (24, 24), (0, 0)], constant_values=16))
    assert psnr(result[:, 28:-28], truth[:, 4:-4]) > psnr(video(noisy(truth, 15), 15)[:, 4:-4], truth[:, 4:-4]) - 0.2


@pytest.mark.parametrize("second", ["camera", "brick"], ids=["the gain changes", "a cut"])
@pytest.mark.parametrize("sigmas", [(4, 20), (20, 4), (10, 14)])
def test_each_scene_has_its_own_noise(second, sigmas):
    truths = moving(10, *SIZE, 0), moving(10, *SIZE, 0, second)
    scenes = [noisy(truth, sigma, seed) for seed, (truth, sigma) in enumerate(zip(truths, sigmas, strict=True))]
    results = np.split(video(np.concatenate(scenes)), 2)
    for result, observed, truth, sigma in zip(results, scenes, truths, sigmas, strict=True):
        assert psnr(result, truth) > psnr(video(observed, sigma), truth) - 0.15


def test_drifting_noise_is_followed_with_no_step():
    truth = moving(100, 48, 56, 0)
    sigmas = np.linspace(5, 30, 100)[:, None, None]
    observed = noisy(truth, sigmas)
    found = errors_by_plane(video(observed), truth)
    told = errors_by_plane(video(observed, sigmas), truth)
    behind = 20 * np.log10(found / told)
    in_fives = np.convolve(behind, np.ones(5) / 5, "valid")  # one small frame's error scatters by 0.1 dB
    assert behind.mean() < 0.1
    assert np.abs(in_fives).max() < 0.2


def test_steady_noise_has_exactly_one_level_and_a_stray_plane_its_own():
    measured = np.exp(np.random.default_rng(0).normal(0, 0.03, 48))
    assert (find_drift(measured, 0.03) == 1).all()
    measured[7] = 2
    assert find_drift(measured, 0.03) == pytest.approx(np.where(np.arange(48) == 7, 2, 1), rel=0.02)


def test_a_map_keeps_quiet_planes_from_far_noisier_ones():
    truth = moving(12, *SIZE)
    sigmas = np.repeat([1.0, 40], 6)[:, None, None]
    assert errors_by_plane(video(noisy(truth, sigmas), sigmas), truth)[:6].max() < 1


@pytest.mark.parametrize("speed", [0, 2])
def test_differences_show_noise_that_texture_hides(speed):
    truth = moving(10, 96, 96, speed, "grass")
    observed = noisy(truth, 5)
    assert psnr(video(observed), truth) > psnr(video(observed, 5), truth) - 0.1 > psnr(denoised(observed), truth) + 2


@pytest.mark.parametrize("name", ["grass", "gravel"])
def test_a_clean_texture_that_moves_within_a_pixel_is_no_noise(name):
    truth = np.stack([ndimage.shift(clean(96, 96, name), (0.3 * i, 0.45 * i), mode="mirror") for i in range(8)])
    assert psnr(denoise(truth, time_axis=0, profile="fast") + 1e-3, truth) > 40


def test_a_stack_of_labels_comes_back_exactly():
    field = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((60, 48, 48)), 2.5)
    labels = np.digitize(field, np.linspace(-0.08, 0.08, 6)).astype(np.int16)
    np.testing.assert_array_equal(denoise(labels, z_axis=0), labels)


def test_a_cameras_clip_gains_on_its_frames():
    frames = moving(8, 96, 112, 2, "astronaut")
    observed, truth = map(
        np.stack, zip(*(photographed(each, 30, seed=i) for i, each in enumerate(frames)), strict=True)
    )
    together, apart = (denoised(observed, channel_axis=-1, time_axis=axis) for axis in (0, None))
    assert psnr(together, truth) > psnr(apart, truth) + 1


def test_grain_that_changes_is_removed_though_each_picture_passes_for_clean(monkeypatch):
    monkeypatch.setattr(automatic, "choose_routes", lambda survey, *_: np.full(len(survey.scale), "none", "U10"))
    pairs = (photographed(each, 40, seed=i) for i, each in enumerate(moving(8, 96, 112, 0, "astronaut")))
    observed, truth = (np.stack(each)[..., 1] for each in zip(*pairs, strict=True))
    assert psnr(denoised(observed, time_axis=0), truth) > psnr(observed, truth) + 4


@pytest.mark.parametrize("estimator", ["poisson", "speckle", "correlated", "camera", "stripes"])
def test_a_named_estimator_steps_over_black(estimator):
    truth = moving(8, *SIZE) / 4
    truth[:2] = 0
    observed = np.random.default_rng(0).poisson(truth).astype(float)
    result = video(observed, noise=estimator)
    assert not result[:2].any()
    assert np.array_equal(result[2:], video(observed[2:], noise=estimator))
    assert rms(result, observed) > 1
