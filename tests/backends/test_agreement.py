"""Whole images on cpu and cuda, held to numpy."""

import numpy as np
import pytest

import gpu_bm3d
from gpu_bm3d import CorrelatedNoise, PoissonGaussianNoise, SpeckleNoise

from ..support import BRIEF_PROFILES, clean, noisy, psnr, rms

every_profile = pytest.mark.parametrize("profile", BRIEF_PROFILES.values(), ids=BRIEF_PROFILES)


def assert_agrees(backend, image, truth, *arguments, **options):
    ours = gpu_bm3d.denoise(image, *arguments, backend=backend, **options)
    expected = gpu_bm3d.denoise(image, *arguments, backend="numpy", **options)
    assert abs(psnr(ours, truth) - psnr(expected, truth)) < 0.02
    assert rms(ours, expected) < 0.05
    assert rms(ours, image) > 3


@every_profile
def test_grey(fast_backend, profile):
    truth = clean(37, 50)
    assert_agrees(fast_backend, noisy(truth), truth, 25, profile=profile)


@every_profile
def test_a_batch_in_colour(fast_backend, profile):
    image = clean(21, 26, "astronaut")
    truth = np.stack([image, image[::-1]])
    assert_agrees(fast_backend, noisy(truth), truth, [[25], [20]], profile=profile, channel_axis=-1)


def test_heavy_noise(fast_backend):
    assert_agrees(fast_backend, noisy(clean(), 90), clean(), 90)


@pytest.mark.parametrize(
    "noise", [CorrelatedNoise([[8, 12], [12, 8]]), PoissonGaussianNoise(3, 2), SpeckleNoise(0.03)], ids=str
)
def test_noise_models(fast_backend, noise):
    assert_agrees(fast_backend, gpu_bm3d.experiments.add_noise(clean(), noise=noise), clean(), noise=noise)


def test_missing_pixels(fast_backend):
    truth = clean(24, 28, "astronaut")
    image = noisy(truth)
    image[5:9, 3:12] = np.nan
    image[20, 20, 1] = np.inf
    ours = gpu_bm3d.denoise(image, 25, channel_axis=2, nan_policy="omit", backend=fast_backend)
    expected = gpu_bm3d.denoise(image, 25, channel_axis=2, nan_policy="omit", backend="numpy")
    np.testing.assert_allclose(ours, expected, atol=0.05)
    present = np.isfinite(image)
    assert rms(ours[present], truth[present]) < 15
