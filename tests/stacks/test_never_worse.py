"""A stack is never worse than its planes one by one, and where it can gain, it does."""

import numpy as np
import pytest
from scipy import ndimage

from gpu_bm3d import denoise

from ..support import clean, moving, noisy, psnr

SIZE = 64, 72
SIGMA = 20
MOST_LOSS = 0.1  # dB
SCENES = "camera", "brick", "moon", "gravel"


def scene(rng, frames, speed=None):
    speed = int(rng.integers(4)) if speed is None else speed
    return moving(frames, *SIZE, speed, rng.choice(SCENES))


def with_noise(rng, truth):
    return noisy(truth, SIGMA, rng.integers(1 << 30)), truth


def cuts(rng):
    return with_noise(rng, np.concatenate([scene(rng, frames) for frames in (5, 1, 2, 6)]))


def unrelated(rng):
    return with_noise(rng, np.stack([np.rot90(clean(64, 64, name), turns) for turns in (0, 1) for name in SCENES]))


def flashes(rng):
    truth = 0.6 * scene(rng, 10)
    truth[rng.choice(10, 3, replace=False)] += rng.uniform(20, 100, (3, 1, 1))
    return with_noise(rng, truth)


def fade(rng):
    return with_noise(rng, scene(rng, 10) * np.linspace(0, 1, 10)[:, None, None])


def frozen(rng):
    return [each.repeat([1, 1, 9, 1, 1], axis=0) for each in with_noise(rng, scene(rng, 5))]


def repeated(rng):
    counts = rng.integers(2, 4, 6)
    return [each.repeat(counts, axis=0) for each in with_noise(rng, scene(rng, 6))]


def nearly_repeated(rng):
    """As a lossy codec leaves them."""
    z, truth = repeated(rng)
    return noisy(z, 3), truth


def interpolated(rng):
    zoom, order = (rng.uniform(1.5, 3), 1, 1), int(rng.choice([1, 3]))
    return [ndimage.zoom(each, zoom, order=order) for each in with_noise(rng, scene(rng, 6, speed=1))]


def fixed_pattern(rng):
    z, truth = with_noise(rng, scene(rng, 12))
    return truth + ((z - truth) + noisy(np.zeros(SIZE), SIGMA)) / 2**0.5, truth


def pan_over_a_still(rng):
    still, truth = with_noise(rng, clean(64, 120, rng.choice(SCENES)))
    return [np.stack([each[:, 4 * i : 4 * i + 72] for i in range(10)]) for each in (still, truth)]


def fast_motion(rng):
    return with_noise(rng, scene(rng, 8, speed=int(rng.integers(16, 40))))


CASES = (
    cuts,
    unrelated,
    flashes,
    fade,
    frozen,
    repeated,
    nearly_repeated,
    interpolated,
    fixed_pattern,
    pan_over_a_still,
    fast_motion,
)


def gain(z, truth, axis="time_axis", **options):
    return psnr(denoise(z, **{axis: 0}, **options), truth) - psnr(denoise(z, **options), truth)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.__name__)
@pytest.mark.parametrize("sigma", [SIGMA, None])
@pytest.mark.parametrize("seed", range(2))
def test_a_stack_is_never_worse_than_its_planes(case, sigma, seed):
    z, truth = case(np.random.default_rng(seed))
    apart, video, volume = (psnr(denoise(z, sigma, **axes), truth) for axes in ({}, {"time_axis": 0}, {"z_axis": 0}))
    assert min(video, volume) > apart - MOST_LOSS


@pytest.mark.parametrize("case", [cuts, flashes, repeated, nearly_repeated], ids=lambda case: case.__name__)
def test_what_is_left_to_gain_is_gained(case):
    assert gain(*case(np.random.default_rng(0)), sigma=SIGMA) > 0.8


@pytest.mark.parametrize("case", [cuts, flashes], ids=lambda case: case.__name__)
def test_no_one_frame_is_worse_at_a_cut_or_a_flash(case):
    z, truth = case(np.random.default_rng(0))
    together, apart = (denoise(z, SIGMA, time_axis=axis) for axis in (0, None))
    assert min(psnr(a, frame) - psnr(b, frame) for a, b, frame in zip(together, apart, truth, strict=True)) > -MOST_LOSS


@pytest.mark.parametrize("axis", ["time_axis", "z_axis"])
@pytest.mark.parametrize("stripes", [(10, 64, 1), (10, 1, 72), (1, 1, 72)], ids=["rows", "columns", "fixed"])
def test_stripes_may_change_from_plane_to_plane(axis, stripes):
    truth = moving(10, *SIZE, 1, "moon")
    z = noisy(truth, 8) + noisy(np.zeros(stripes), 10, seed=1)
    assert gain(z, truth, axis, noise="stripes") > 0.3
    assert gain(z, truth, axis) > -MOST_LOSS


def on_a_canvas(stack):
    return np.pad(stack[:, :40, :40], [(0, 0), (85, 195), (85, 195)])


def with_gaps(stack):
    return np.where(np.random.default_rng(0).random(SIZE) < 0.2, np.nan, stack)


def thin(stack):
    return stack[:, :12]


def thinner_than_a_block(stack):
    return stack[:, :6]


@pytest.mark.parametrize("change", [on_a_canvas, with_gaps, thin, thinner_than_a_block], ids=lambda each: each.__name__)
@pytest.mark.parametrize("trouble", ["a jump", "repeats"])
def test_trouble_is_seen_where_there_is_little_to_see(change, trouble):
    truth = moving(8, *SIZE, 0)
    z = noisy(truth, np.repeat([4, 25], 4)[:, None, None]) if trouble == "a jump" else noisy(truth[:4], 20).repeat(2, 0)
    z, truth = change(z), change(truth)
    together, apart = (denoise(z, z_axis=axis, nan_policy="omit", profile="fast") for axis in (0, None))
    assert 10 * np.log10(np.nanmean((apart - truth) ** 2) / np.nanmean((together - truth) ** 2)) > -MOST_LOSS


def test_a_small_subject_gains_as_a_large_one_does():
    truth = moving(8, *SIZE, 0)
    assert gain(on_a_canvas(noisy(truth, SIGMA)), on_a_canvas(truth), "z_axis", profile="fast") > 2


def test_the_noise_may_jump_in_one_channel_alone():
    truth = np.stack([moving(12, *SIZE), moving(12, *SIZE, 1, "brick")], axis=-1)
    sigmas = np.stack([np.full(12, 20), np.repeat([2, 15], 6)], axis=-1)[:, None, None]
    assert gain(noisy(truth, sigmas), truth, channel_axis=-1) > 1
