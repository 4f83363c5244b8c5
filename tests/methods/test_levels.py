"""Noise whose level varies over the image, through `run_steps`."""

from dataclasses import replace

import numpy as np
import pytest

from gpu_bm3d import Profile
from gpu_bm3d.backends.numpy import NumpyBackend
from gpu_bm3d.common.layout import Stack
from gpu_bm3d.common.settings import Settings
from gpu_bm3d.inputs.backend_choice import open_backends
from gpu_bm3d.methods import shrinkage
from gpu_bm3d.methods.level_map import LevelMap
from gpu_bm3d.methods.level_steps import FittedLevels, GivenLevels
from gpu_bm3d.methods.steps import Measurements, Normalised, grid_of, reach_of, run_steps
from gpu_bm3d.planning.choice_of_steps import Situation, list_steps

from ..support import clean, moving, noisy, psnr, random_network, rms

UNIT = 20  # the sigma of the measured covariance
FRAMES = 8
METHODS = {
    "default": ("default", None),
    "best": (Profile(refinements=2), None),
    "dft": ("dft", None),
    "bounded": ("bounded", None),
    "scales": (Profile(scales=3), None),
    "video": ("default", Stack("video", FRAMES)),
    "volume": ("default", Stack("volume", FRAMES)),
}


def steps_of(profile, stack=None):
    situation = Situation(heaviness=UNIT, coarse_heaviness=UNIT, pixels=4096, stack=stack)
    return list_steps(Settings(profile=profile), situation)


def scene(stack, height, width):
    """Return two images or a stack, of one channel."""
    return moving(FRAMES if stack else 2, height, width)[:, None]


def ramps(shape):
    """Return sigmas from 3 to 35 across each image. The earlier images have less, down to half of that."""
    shares = np.linspace(0.5, 1, shape[0])[:, None, None, None]
    return np.broadcast_to(shares * np.linspace(3, 35, shape[3]), shape)


def denoised(backend, steps, images, sigma=None, variance=1.0, origin=(0, 0), **options):
    """Run steps on images. `sigma` is each pixel's, and `variance` the measured one in units of `UNIT`."""
    chosen = open_backends(Settings(backend=backend, **options))[0]
    count, channels = images.shape[:2]
    measured = Measurements(
        covariance=np.full((count, channels, 1, 1), variance),
        centres=np.tile(np.float32([60, 170]) / UNIT, (count, 1)),
        stripes=np.empty((count, channels, 0)),
        network=random_network(count, channels),
    )
    normalised = Normalised(noisy=chosen.xp.asarray(images / UNIT), measured=measured, origin=origin)
    if sigma is not None:
        multiples = np.broadcast_to(np.square(sigma / UNIT), images.shape)
        normalised = replace(normalised, variance=chosen.xp.asarray(multiples.astype(np.float32, order="C")))
    return UNIT * chosen.device.to_host(run_steps(chosen, steps, normalised).estimate)


@pytest.mark.parametrize(
    "method, gain",
    [
        ("default", 3.41),
        ("best", 4.03),
        ("dft", 2.76),
        ("bounded", 3.34),
        ("scales", 3.48),
        ("video", 2.03),
        ("volume", 2.06),
    ],
)
def test_a_true_map_beats_one_sigma(method, gain):
    profile, stack = METHODS[method]
    truth = scene(stack, 64, 96)
    steps = steps_of(profile, stack)
    sigma = ramps(truth.shape)
    images = noisy(truth, sigma)
    one_sigma = denoised("cpu", steps, images, variance=np.mean(sigma**2) / UNIT**2)
    mapped = denoised("cpu", (GivenLevels(), *steps), images, sigma)
    assert psnr(mapped, truth) - psnr(one_sigma, truth) == pytest.approx(gain, abs=0.1)


@pytest.mark.parametrize("method", METHODS)
def test_constant_levels_are_a_scaled_variance(method):
    profile, stack = METHODS[method]
    images = noisy(scene(stack, 33, 42), 2 * UNIT)
    steps = steps_of(profile, stack)
    mapped = denoised("cpu", (GivenLevels(), *steps), images, sigma=2 * UNIT)
    assert rms(mapped, denoised("cpu", steps, images, variance=4.0)) < 1e-3
    assert rms(mapped, denoised("cpu", steps, images)) > 5


@pytest.mark.parametrize("method", METHODS)
def test_the_backends_agree_and_a_level_of_zero_keeps_the_pixels(fast_backend, method):
    profile, stack = METHODS[method]
    truth = scene(stack, 16, 52)
    steps = (GivenLevels(), *steps_of(profile, stack))
    truth[..., :8] = 0  # where a gain could be 0 / 0
    sigma = np.where(np.arange(52) < 36, 0, ramps(truth.shape))
    images = noisy(truth, sigma)
    found = denoised(fast_backend, steps, images, sigma)
    assert rms(found, denoised("numpy", steps, images, sigma)) < UNIT / 200
    assert rms(found[..., :16], truth[..., :16]) < 0.5
    assert rms(found[..., 40:], truth[..., 40:]) < 0.7 * rms(images[..., 40:], truth[..., 40:])


def test_fitted_levels_agree_between_backends(fast_backend):
    images = noisy(scene(None, 27, 42))
    steps = steps_of("fast")
    found = denoised(fast_backend, (FittedLevels(), *steps), images)
    assert rms(found, denoised("numpy", (FittedLevels(), *steps), images)) < UNIT / 200
    assert rms(found, denoised("numpy", steps, images)) > 1


def test_a_noisy_group_counts_for_less(monkeypatch):
    truth = clean(48, 64)[None, None]
    steps = (GivenLevels(), *steps_of("default"))
    sigma = np.where(np.arange(64) < 33, 3, 35)

    def quiet_side():
        return psnr(denoised("numpy", steps, noisy(truth, sigma), sigma)[..., :33], truth[..., :33])

    weighted = quiet_side()
    monkeypatch.setattr(shrinkage, "level_weight", np.ones_like)
    assert weighted > quiet_side() + 2


@pytest.mark.parametrize("variance", [1e-8, 1e4])
def test_sums_in_fixed_point_hold_any_level(cupy, variance):
    images = noisy(scene(None, 16, 20))
    steps = (GivenLevels(), *steps_of("fast"))
    sigma = UNIT * variance**0.5
    found = denoised("cuda", steps, images, sigma, deterministic=True)
    assert rms(found, denoised("numpy", steps, images, sigma)) < UNIT / 1000
    assert (rms(found, images) > 5) == (variance > 1)


@pytest.mark.parametrize("first", [GivenLevels(), FittedLevels()], ids=str)
@pytest.mark.parametrize("scales, stage", [(1, "basic"), (1, "final"), (2, "final"), (3, "final")])
def test_a_tile_with_its_halo_is_part_of_the_whole(first, scales, stage):
    settings = Settings(profile=Profile(hard_radius=3, wiener_radius=3, scales=scales), stage=stage)
    steps = (first, *list_steps(settings, Situation(heaviness=UNIT, coarse_heaviness=UNIT, pixels=4096)))
    halo = reach_of(steps).estimate
    grid = grid_of(steps)
    truth = np.tile(clean(24, 256), 3)[None, None]
    sigma = np.random.default_rng(1).uniform(3, 35, truth.shape)
    images = noisy(truth, sigma)
    whole = denoised("cpu", steps, images, sigma)
    assert rms(whole, images) > 5

    left = 5 * grid
    right = 757
    tile = denoised("cpu", steps, images[..., left:right], sigma[..., left:right], origin=(0, left))
    assert right - left > 2 * halo
    # Only the order of the additions differs.
    np.testing.assert_allclose(tile[..., halo:-halo], whole[..., left + halo : right - halo], rtol=0, atol=2e-4)


def levels_of(step, normalised):
    return step.run(NumpyBackend(), normalised).levels


def test_a_given_level_is_the_mean_over_the_reference_block():
    variance = np.random.default_rng(0).uniform(0, 9, (2, 3, 24, 28)).astype(np.float32)
    levels = levels_of(GivenLevels(), Normalised(noisy=variance, measured=None, variance=variance))
    found = levels.on_grid(np, np.array([0, 16]), np.array([4, 20]), block=8)
    corners = [(0, 4), (0, 20), (16, 4), (16, 20)]
    expected = [variance[:, :, y : y + 8, x : x + 8].mean(axis=(2, 3)) for y, x in corners]
    np.testing.assert_allclose(found, np.stack(expected, axis=2), rtol=1e-5)
    # At half the size, a block of 4 covers the same pixels.
    np.testing.assert_array_equal(levels.halved().on_grid(np, np.array([0, 8]), np.array([2, 10]), block=4), found)


def test_a_fitted_level_is_interpolated_between_the_cells():
    images = noisy(scene(None, 24, 32)) / UNIT
    network = random_network(2, 1)
    measured = Measurements(covariance=None, centres=None, stripes=None, network=network)
    levels = levels_of(FittedLevels(), Normalised(noisy=images, measured=measured))
    cells = NumpyBackend().cell_levels(images, network)
    found = levels.on_grid(np, np.array([8]), np.array([16, 20]), block=8)
    np.testing.assert_allclose(found[..., 0], cells[:, :, 1, 2], rtol=1e-6)
    np.testing.assert_allclose(found[..., 1], cells[:, :, 1, 2:4].mean(axis=2), rtol=1e-6)


def test_a_block_takes_the_point_nearest_to_its_centre():
    levels = LevelMap(values=np.float32([[[[1, 2, 3]]]]), spacing=4)
    found = levels.on_grid(np, np.array([0]), np.array([-9, 0, 2, 4, 6, 30]), block=2)
    np.testing.assert_array_equal(found.ravel(), [1, 1, 2, 2, 3, 3])


def test_a_map_reaches_the_far_edge():
    variance = np.ones((1, 1, 9, 16), np.float32)
    levels = levels_of(GivenLevels(), Normalised(noisy=variance, measured=None, variance=variance))
    assert levels.values.shape == (1, 1, 4, 5)


def test_a_block_in_a_stack_takes_the_mean_of_its_planes_levels():
    points = np.random.default_rng(0).uniform(1, 9, (4, 3, 5, 6)).astype(np.float32)
    corners = np.int16([[[0, 4], [8, 12]]])
    found = LevelMap(values=points, spacing=4).in_stack(np, np.int32([[2, 3]]), corners, block=8)
    np.testing.assert_allclose(found[:, 0], (points[2, :, 1, 2] + points[3, :, 3, 4]) / 2)


@pytest.mark.parametrize("first", [GivenLevels(), FittedLevels()], ids=str)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # no kernel runs, so the result holds anything
def test_more_images_take_no_more_launches_or_waits(machine, first):
    machine.execute = False

    def events(count):
        machine.log.clear()
        denoised("cuda", (first, *steps_of(METHODS["best"][0])), np.zeros((count, 1, 24, 24), np.float32), UNIT)
        assert not [event for event in machine.events("operation") if event[-1] == "gemm"]
        return [len(machine.events(what)) for what in ("launch", "operation", "wait")]

    assert events(2) == events(9)


@pytest.mark.parametrize("level, expected", [(0, 1e-12), (np.inf, 1e12)])
def test_a_group_never_gets_a_level_of_0_or_infinity(level, expected):
    levels = LevelMap(values=np.full((1, 1, 1, 1), level, np.float32), spacing=4)
    on_grid = levels.on_grid(np, np.array([0]), np.array([0]), block=8)
    in_stack = levels.in_stack(np, np.int32([[0]]), np.int16([[[0, 0]]]), block=8)
    np.testing.assert_allclose([on_grid.item(), in_stack.item()], expected, rtol=1e-6)


def test_fitted_levels_need_a_network():
    measured = Measurements(covariance=None, centres=None, stripes=None)
    with pytest.raises(ValueError, match="without a network"):
        levels_of(FittedLevels(), Normalised(noisy=np.zeros((1, 1, 8, 8), np.float32), measured=measured))
