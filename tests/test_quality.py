"""The quality of each profile on one seeded image, pinned so that a slip in any parameter shows."""

import pytest

from gpu_bm3d import PROFILES, denoise

from .support import clean, moving, noisy, psnr

TOLERANCE = 0.02  # dB. Processors round differently, and so move the figures a little

GREY_AND_COLOUR = {
    "draft": (28.156, 29.752),
    "fast": (28.563, 30.004),
    "balanced": (28.644, 30.084),
    "default": (28.594, 30.131),
    "best": (28.796, 30.446),
    "dft": (28.28, 29.584),
    "frat": (28.325, 29.804),
    "bounded": (28.339, 29.742),
    "adaptive": (28.472, 30.062),
}


@pytest.mark.parametrize("profile", PROFILES)
def test_grey_and_colour(profile):
    grey = clean(64, 64)
    colour = clean(48, 48, "astronaut")
    figures = (
        psnr(denoise(noisy(grey), 25, profile=profile), grey),
        psnr(denoise(noisy(colour), 25, profile=profile, channel_axis=-1), colour),
    )
    assert figures == pytest.approx(GREY_AND_COLOUR[profile], abs=TOLERANCE)


@pytest.mark.parametrize("sigma, expected", [(5, 37.783), (45, 25.686), (60, 24.251), (100, 21.871)])
def test_light_and_heavy_noise(sigma, expected):
    image = clean(96, 96)
    result = denoise(noisy(image, sigma), sigma, data_range=255)
    assert psnr(result, image) == pytest.approx(expected, abs=TOLERANCE)


@pytest.mark.parametrize("axis, expected", [("time_axis", 31.709), ("z_axis", 31.392)])
def test_stacks(axis, expected):
    stack = moving(10, 40, 48)
    result = denoise(noisy(stack), 25, **{axis: 0})
    assert psnr(result, stack) == pytest.approx(expected, abs=TOLERANCE)
