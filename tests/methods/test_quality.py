"""Each method's PSNR on one seeded image, pinned so that any change of a constant or a step shows."""

from dataclasses import replace

import numpy as np
import pytest

from gpu_bm3d import PROFILES, Profile, denoise

from ..support import clean, moving, noisy, psnr, rms

TOLERANCE = 0.02  # dB
FRAT_DCT = replace(PROFILES["frat"], hard_transform="frat-dct", wiener_transform="frat-dct")
COMBINED = Profile(regions=2, adaptive_limit=4, hard_distance=4, shrinkage="soft", hard_transform="frat")


def grey_astronaut(side):
    return clean(side, side, "astronaut").mean(axis=2)


@pytest.mark.parametrize(
    "profile, expected",
    [
        ("draft", 30.71),
        ("fast", 31.53),
        ("default", 31.62),
        ("best", 31.96),
        ("dft", 31.01),
        ("frat", 31.23),
        ("bounded", 31.24),
        ("adaptive", 31.46),
        pytest.param(Profile(shrinkage="soft"), 30.93, id="soft"),
        pytest.param(FRAT_DCT, 31.34, id="frat-dct"),
        pytest.param(COMBINED, 30.83, id="combined"),
    ],
)
def test_grey(profile, expected):
    image = grey_astronaut(128)
    assert psnr(denoise(noisy(image), 25, profile=profile), image) == pytest.approx(expected, abs=TOLERANCE)


@pytest.mark.parametrize("profile, expected", [("default", 30.05), ("best", 30.30), ("bounded", 29.83)])
def test_colour(profile, expected):
    image = clean(48, 56, "astronaut")
    result = denoise(noisy(image), 25, profile=profile, channel_axis=-1)
    assert psnr(result, image) == pytest.approx(expected, abs=TOLERANCE)


@pytest.mark.parametrize("axis, expected", [("time_axis", 30.62), ("z_axis", 29.57)])
def test_stacks(axis, expected):
    stack = moving(8, 40, 50, speed=3)
    assert psnr(denoise(noisy(stack), 25, **{axis: 0}), stack) == pytest.approx(expected, abs=TOLERANCE)


def test_each_rung_of_the_ladder_is_better_than_the_last():
    ladder = ["draft", "fast", "balanced", "default", "best"]
    assert list(PROFILES)[:5] == ladder
    images = np.stack([grey_astronaut(200), clean(200, 200), clean(200, 200, "brick")])
    scores = [psnr(denoise(noisy(images), 25, profile=name), images) for name in ladder]
    assert scores == sorted(scores)
    assert scores[4] > scores[3] + 0.15


def for_light_noise(scales):
    """Return what ``Profile(scales=scales)`` chooses at a sigma of 25."""
    return Profile(hard_group=16, wiener_block=8, wiener_group=32 if scales else 16, scales=1)


@pytest.mark.parametrize(
    "scales, expected", [pytest.param(None, 24.43, id="coarser scales"), pytest.param(1, 24.31, id="larger blocks")]
)
def test_heavy_noise_gets_more_which_pays(scales, expected):
    image = grey_astronaut(192)
    automatic = denoise(noisy(image, 100), 100, profile=Profile(scales=scales))
    fixed = denoise(noisy(image, 100), 100, profile=for_light_noise(scales))
    assert psnr(automatic, image) == pytest.approx(expected, abs=TOLERANCE)
    assert psnr(automatic, image) > 24.28 > psnr(fixed, image) + 0.1  # release 0.1 reached 24.32


@pytest.mark.parametrize("scales", [None, 1])
def test_light_noise_gets_no_more(scales):
    image = grey_astronaut(192)
    automatic = denoise(image, 25, profile=Profile(scales=scales))
    assert rms(automatic, image) > 1
    np.testing.assert_array_equal(automatic, denoise(image, 25, profile=for_light_noise(scales)))
