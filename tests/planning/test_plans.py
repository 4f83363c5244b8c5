"""A plan is plain data, which says all that will be done."""

import pickle
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from gpu_bm3d import PROFILES, CorrelatedNoise, PoissonGaussianNoise, Profile, denoise, denoise_iter, estimate_noise
from gpu_bm3d.backends.numpy import NumpyBackend
from gpu_bm3d.common.settings import Hints, Settings
from gpu_bm3d.experiments import add_noise
from gpu_bm3d.noise.sampling.samples import bytes_needed
from gpu_bm3d.planning.parts import plan_images, planning_parts

from ..support import clean, denoised, noisy, psnr, rms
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
    expected = denoised(observed, noise=STREAKS, profile="fast", backend="numpy")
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


def test_a_plans_images_ascend_though_their_traits_alternate():
    (only,) = plan((10, 20, 10, 20))
    assert only.images.tolist() == [0, 1, 2, 3]
    assert only.conversion.scale.tolist() == [10, 20, 10, 20]


def test_a_plan_counts_the_pixels_of_an_image_that_is_not_square():
    for size, scales in ((9, 64), 3), ((9, 63), 1), ((63, 9), 1):
        image = noisy(np.zeros((1, 1, *size)), 100)
        (only,) = plan_images(NumpyBackend(), image, np.full((1, 1), 100), Settings(data_range=255))
        assert count_scales(only.steps) == scales


@pytest.mark.parametrize(
    "strength, sigmas, corrected",
    [((0.5, 1), (20, 20, 20), [10, 10, 10]), ((1, 0.5), (20, 20, 20), [20, 20, 20]), (1, (20, 0, 20), [20, None, 20])],
)
def test_clipping_is_corrected_by_the_strength_of_luminance_and_only_where_there_is_noise(strength, sigmas, corrected):
    image = noisy(np.full((1, 3, 32, 32), 100), 20).clip(80, 130)
    (only,) = plan_images(NumpyBackend(), image, np.array([sigmas], float), Settings(strength=strength))
    expected = [[80, 130, sigma] if sigma else [-np.inf, np.inf, 1] for sigma in corrected]
    assert only.conversion.clipping[0].tolist() == expected


def test_measurements_are_in_units_of_the_noise_times_the_strength():
    bands = 2 * noisy(np.full((1, 5, 32, 32), 50), 5).round()
    settings = Settings(strength=2, hot_pixels=True)
    (only,) = plan_images(NumpyBackend(), bands, np.full((1, 5), 10.0), settings)
    assert only.measured.finest_step == pytest.approx(2 / 20)
    means = only.conversion.offset + 20 * only.measured.means
    np.testing.assert_allclose(means, bands.mean(axis=(2, 3)), rtol=1e-6)


@pytest.mark.parametrize(
    "options, expected",
    [({}, True), ({"opponent": False}, False), ({"opponent": False, "hints": Hints(first_is_luminance=True)}, True)],
)
def test_the_first_channel_is_luminance_in_a_colour_space_or_by_a_hint(options, expected):
    (only,) = plan_images(NumpyBackend(), IMAGES[None, :3, 0], np.full((1, 3), 25), Settings(**options))
    assert only.measured.first_is_luminance == expected


@pytest.mark.parametrize("has_pilot", [False, True])
def test_regions_are_the_brightnesses_of_each_images_estimate(has_pilot):
    thirds = np.repeat([-3.0, 0, 5], 16) + np.zeros((2, 1, 16, 1))  # in sigmas
    thirds[1] *= 2
    sigmas = np.array([[10], [50]])  # which get different steps
    truth = 100 + thirds * sigmas[..., None, None]
    pilot = 2 * truth - 100 if has_pilot else None
    settings = Settings(profile=replace(PROFILES["bounded"], scales=None), data_range=255)
    plans = plan_images(NumpyBackend(), truth, sigmas, settings, pilot)
    assert len(plans) == 2
    for each, scene in zip(plans, thirds, strict=True):
        expected = np.unique(2 * scene if has_pilot else scene)
        np.testing.assert_allclose(each.measured.centres[0], expected, atol=0.3)


@pytest.mark.parametrize(
    "on_gpu, images, fit_memory, fill_gpu, expected",
    [
        (False, 7, 3, 1, [3, 3, 1]),
        (False, 2, 0, 1, [1, 1]),
        (True, 7, 99, 8, [4, 3]),
        (True, 7, 99, 20, [5, 2]),
        (True, 7, 99, 40, [7]),
        (True, 7, 99, 2, [2, 2, 2, 1]),
        (True, 7, 3, 40, [3, 3, 1]),
    ],
)
def test_parts_fit_memory_and_a_gpu_gets_two_unless_they_would_be_small(on_gpu, images, fit_memory, fill_gpu, expected):
    batch = np.zeros((images, 2, 8, 8))
    sigmas = np.ones((images, 2))
    image_bytes = bytes_needed(batch.shape[1:], sigmas, regions=False)
    device = SimpleNamespace(memory=lambda: fit_memory * image_bytes, batch_values=fill_gpu * batch[0].size)
    backend = SimpleNamespace(xp="cupy" if on_gpu else np, device=device)
    assert [part.stop - part.start for part in planning_parts(backend, batch, sigmas, Settings())] == expected
