"""Whole images on cpu and cuda, held to numpy."""

import numpy as np
import pytest

import gpu_bm3d
from gpu_bm3d import CorrelatedNoise, PoissonGaussianNoise, SpeckleNoise

from ..support import BRIEF_PROFILES, clean, noisy, psnr, rms


def assert_agrees(backend, z, image, *arguments, **options):
    ours, expected = (gpu_bm3d.denoise(z, *arguments, backend=name, **options) for name in (backend, "numpy"))
    assert abs(psnr(ours, image) - psnr(expected, image)) < 0.02
    assert rms(ours, expected) < 0.05 and rms(ours, z) > 3


@pytest.mark.parametrize("profile", BRIEF_PROFILES.values(), ids=BRIEF_PROFILES)
def test_grey(fast_backend, profile):
    assert_agrees(fast_backend, noisy(clean(37, 50)), clean(37, 50), 25, profile=profile)


@pytest.mark.parametrize("profile", BRIEF_PROFILES.values(), ids=BRIEF_PROFILES)
def test_a_batch_in_colour(fast_backend, profile):
    images = np.stack([clean(21, 26, "astronaut"), clean(21, 26, "astronaut")[::-1]])
    assert_agrees(fast_backend, noisy(images), images, [[25], [20]], profile=profile, channel_axis=-1)


def test_heavy_noise(fast_backend):
    assert_agrees(fast_backend, noisy(clean(), 90), clean(), 90)


@pytest.mark.parametrize(
    "noise", [CorrelatedNoise([[8, 12], [12, 8]]), PoissonGaussianNoise(3, 2), SpeckleNoise(0.03)], ids=str
)
def test_noise_models(fast_backend, noise):
    assert_agrees(fast_backend, gpu_bm3d.experiments.add_noise(clean(), noise=noise), clean(), noise=noise)


def test_missing_pixels(fast_backend):
    z = noisy(clean(24, 28, "astronaut"))
    z[5:9, 3:12], z[20, 20, 1] = np.nan, np.inf
    ours, expected = (
        gpu_bm3d.denoise(z, 25, channel_axis=2, nan_policy="omit", backend=b) for b in (fast_backend, "numpy")
    )
    np.testing.assert_allclose(ours, expected, atol=0.05)
