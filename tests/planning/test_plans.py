"""A plan is plain data, which says all that will be done."""

import pickle

import numpy as np
import pytest

from gpu_bm3d import CorrelatedNoise, PoissonGaussianNoise, Profile, denoise, denoise_iter, estimate_noise
from gpu_bm3d.backends.numpy import NumpyBackend
from gpu_bm3d.common.settings import Hints, Settings
from gpu_bm3d.experiments import add_noise
from gpu_bm3d.planning.parts import plan_images

from ..support import clean, noisy, psnr, rms
from .test_choices import count_scales

IMAGES = noisy(np.stack([clean()[None]] * 4))


def plan(noise, **options):
    """Plan the four `IMAGES`, given a list of their models, one sigma, or a tuple of their sigmas."""
    if not isinstance(noise, list):
        noise = np.broadcast_to(np.reshape(noise, (-1, 1)), (4, 1))
    return plan_images(NumpyBackend(), IMAGES, noise, Settings(data_range=255, **options))


def names(steps):
    """List the steps' classes. A step that holds others, as a coarser scale does, is a list of those."""
    return [names(step.steps) if hasattr(step, "steps") else type(step).__name__ for step in steps]


@pytest.mark.parametrize(
    "sigma, options, expected",
    [
        (0, {}, []),
        (25, {}, ["Pass"] * 2),
        (25, {"stage": "basic"}, ["Pass"]),
        (100, {}, ["Pass", "Pass", ["Pass", "Pass", ["Pass", "Pass"]]]),
        (100, {"profile": "dft"}, ["Pass"] * 2),
        (25, {"profile": Profile(scales=2)}, ["Pass", "Pass", ["Pass", "Pass"]]),
        (25, {"profile": "best", "nan_policy": "omit"}, ["Pass", "Refill", "Pass", "Refinement"]),
    ],
)
def test_the_steps(sigma, options, expected):
    (only,) = plan(sigma, **options)
    assert names(only.steps) == expected
    assert pickle.loads(pickle.dumps(only)).steps == only.steps


@pytest.mark.parametrize("sigma", [5, 25, 60, 100])
def test_default_stays_on_the_fused_route(sigma):
    assert all(step.stage.fusable for step in plan(sigma)[0].steps[:2])


def test_images_that_differ_only_in_their_numbers_share_a_plan():
    def members(noise):
        return sorted(each.images.tolist() for each in plan(noise))

    assert members([PoissonGaussianNoise(gain) for gain in (1, 1.1, 1.2, 1.3)]) == [[0, 1, 2, 3]]
    assert members([CorrelatedNoise([[5, width]]) for width in (1, 2, 3, 4)]) == [[0, 1, 2, 3]]
    assert members((10, 90, 20, 80)) == [[0, 2], [1, 3]]


STREAKS = CorrelatedNoise(np.full((1, 25), 5))


def avoided(noise, **options):
    """Return what the first pass avoids."""
    (only,) = plan([noise] * 4, **options)
    return set(only.steps[0].stage.search.avoided)


def test_blocks_that_share_their_noise_are_not_matched():
    assert avoided(CorrelatedNoise(np.full((8, 1), 9))) == {(dy, 0) for dy in range(-6, 7) if dy}
    assert avoided(STREAKS) == {(0, dx) for dx in range(-19, 20) if dx}
    assert avoided(CorrelatedNoise([[15, 15]])) == set()
    assert avoided(STREAKS, hints=Hints(avoided=((2, 3),))) == {(2, 3)}


def test_only_the_most_alike_quarter_of_a_search_is_avoided():
    blotches = CorrelatedNoise(np.ones((15, 15)))
    nearest = {(dy, dx) for dy in range(-2, 3) for dx in range(-2, 3) if 0 < abs(dy) + abs(dx) <= 2}
    assert avoided(blotches, profile="draft") == nearest


@pytest.mark.parametrize("noise, is_avoided", [(CorrelatedNoise(np.full((2, 2), 12)), False), (STREAKS, True)])
def test_an_estimated_spectrum_is_avoided_only_if_it_reaches_far(noise, is_avoided):
    found = estimate_noise(add_noise(clean(128, 128), noise=noise, seed=0), "correlated")
    assert bool(avoided(found)) == is_avoided


@pytest.mark.parametrize("profile, least", [("draft", 23.63), ("default", 23.23)])
def test_streaks_go(profile, least):
    observed = add_noise(clean(96, 96), noise=STREAKS, seed=0)
    result = denoise(observed, noise=STREAKS, profile=profile)
    assert psnr(result, clean(96, 96)) > least  # 1.5 dB less if none is avoided


@pytest.mark.parametrize("size", [(9, 30), (26, 28)])
def test_every_backend_avoids_alike(fast_backend, size):
    observed = add_noise(clean(*size), noise=STREAKS, seed=0)
    result = denoise(observed, noise=STREAKS, profile="fast", backend=fast_backend)
    expected = denoise(observed, noise=STREAKS, profile="fast", backend="numpy")
    assert rms(result, expected) < 0.05


def test_hints_are_no_option():
    with pytest.raises(TypeError, match="unexpected keyword argument 'hints'"):
        list(denoise_iter([clean()], 25, hints=Hints()))


@pytest.mark.parametrize("strength, sigma", [(0.5, 20), (1, 40), (2, 40)])
def test_clipping_is_corrected_for_the_noise_that_is_removed_and_no_more(strength, sigma):
    clipped = noisy(np.tile(np.linspace(0, 255, 64), (64, 1)), 40).clip(0, 255).astype(np.uint8)
    (only,) = plan_images(NumpyBackend(), clipped[None, None], np.full((1, 1), 40), Settings(strength=strength))
    assert only.conversion.clipping[0, 0].tolist() == pytest.approx([0, 255, sigma])


@pytest.mark.parametrize("sigma, scales", [(12, 1), (30, 2), (45, 3)])
def test_correlated_noise_gets_the_scales_of_white_noise_as_strong_at_low_frequencies(sigma, scales):
    blurred = CorrelatedNoise(np.full((2, 2), sigma / 2))
    as_strong = sigma * 15 / 8  # in the mean of an 8x8 block
    (for_blurred,) = plan([blurred] * 4)
    (for_white,) = plan(as_strong)
    assert names(for_blurred.steps) == names(for_white.steps)
    assert count_scales(for_white.steps) == scales
