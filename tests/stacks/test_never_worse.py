"""A stack is never worse than its planes one by one, and where it can gain, it does."""

import numpy as np
import pytest
from scipy import ndimage

from gpu_bm3d import denoise

from ..support import clean, moving, noisy, psnr

SIZE = 64, 72
SIGMA = 20
MAX_LOSS = 0.1  # dB
SCENES = "camera", "brick", "moon", "gravel"


def scene(rng, frames, speed=None):
    speed = int(rng.integers(4)) if speed is None else speed
    return moving(frames, *SIZE, speed, rng.choice(SCENES))


def with_noise(rng, truth):
    """Return a noisy stack and its truth, as every case below does."""
    return noisy(truth, SIGMA, rng.integers(1 << 30)), truth


def cuts(rng):
    return with_noise(rng, np.concatenate([scene(rng, frames) for frames in (5, 1, 2, 6)]))


def unrelated(rng):
    upright = [clean(64, 64, name) for name in SCENES]
    turned = [np.rot90(image) for image in upright]
    return with_noise(rng, np.stack(upright + turned))


def flashes(rng):
    truth = 0.6 * scene(rng, 10)
    truth[rng.choice(10, 3, replace=False)] += rng.uniform(20, 100, (3, 1, 1))
    return with_noise(rng, truth)


def fade(rng):
    return with_noise(rng, scene(rng, 10) * np.linspace(0, 1, 10)[:, None, None])


def frozen(rng):
    counts = [1, 1, 9, 1, 1]
    return [stack.repeat(counts, axis=0) for stack in with_noise(rng, scene(rng, 5))]


def repeated(rng):
    counts = rng.integers(2, 4, 6)
    return [stack.repeat(counts, axis=0) for stack in with_noise(rng, scene(rng, 6))]


def nearly_repeated(rng):
    """As a lossy codec leaves them."""
    observed, truth = repeated(rng)
    return noisy(observed, 3), truth


def interpolated(rng):
    zoom = (rng.uniform(1.5, 3), 1, 1)
    order = int(rng.choice([1, 3]))
    return [ndimage.zoom(stack, zoom, order=order) for stack in with_noise(rng, scene(rng, 6, speed=1))]


def fixed_pattern(rng):
    observed, truth = with_noise(rng, scene(rng, 12))
    changing = observed - truth
    fixed = noisy(np.zeros(SIZE), SIGMA)
    return truth + (changing + fixed) / 2**0.5, truth


def pan_over_a_still(rng):
    def pan(image):
        return np.stack([image[:, 4 * i : 4 * i + 72] for i in range(10)])

    still, truth = with_noise(rng, clean(64, 120, rng.choice(SCENES)))
    return pan(still), pan(truth)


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


def gain(observed, truth, axis="time_axis", **options):
    """Return by how many dB denoising the planes together beats denoising them apart."""
    return psnr(denoise(observed, **{axis: 0}, **options), truth) - psnr(denoise(observed, **options), truth)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.__name__)
@pytest.mark.parametrize("sigma", [SIGMA, None])
@pytest.mark.parametrize("seed", range(2))
def test_a_stack_is_never_worse_than_its_planes(case, sigma, seed):
    observed, truth = case(np.random.default_rng(seed))
    apart = psnr(denoise(observed, sigma), truth)
    assert apart > psnr(observed, truth) + 1
    assert psnr(denoise(observed, sigma, time_axis=0), truth) > apart - MAX_LOSS
    assert psnr(denoise(observed, sigma, z_axis=0), truth) > apart - MAX_LOSS


@pytest.mark.parametrize("case", [cuts, flashes, repeated, nearly_repeated], ids=lambda case: case.__name__)
def test_what_is_left_to_gain_is_gained(case):
    assert gain(*case(np.random.default_rng(0)), sigma=SIGMA) > 0.8


@pytest.mark.parametrize("case", [cuts, flashes], ids=lambda case: case.__name__)
def test_no_one_frame_is_worse_at_a_cut_or_a_flash(case):
    observed, truth = case(np.random.default_rng(0))
    together = denoise(observed, SIGMA, time_axis=0)
    apart = denoise(observed, SIGMA)
    for index, frame in enumerate(truth):
        assert psnr(together[index], frame) > psnr(apart[index], frame) - MAX_LOSS
        assert psnr(together[index], frame) > psnr(observed[index], frame) + 1


@pytest.mark.parametrize("axis", ["time_axis", "z_axis"])
@pytest.mark.parametrize("stripes", [(10, 64, 1), (10, 1, 72), (1, 1, 72)], ids=["rows", "columns", "fixed"])
def test_stripes_may_change_from_plane_to_plane(axis, stripes):
    truth = moving(10, *SIZE, 1, "moon")
    observed = noisy(truth, 8) + noisy(np.zeros(stripes), 10, seed=1)
    assert gain(observed, truth, axis, noise="stripes") > 0.3
    assert gain(observed, truth, axis) > -MAX_LOSS


def on_a_canvas(stack):
    return np.pad(stack[:, :40, :40], [(0, 0), (85, 195), (85, 195)])


def with_gaps(stack):
    return np.where(np.random.default_rng(0).random(SIZE) < 0.2, np.nan, stack)


def thin(stack):
    return stack[:, :12]


def thinner_than_a_block(stack):
    return stack[:, :6]


@pytest.mark.parametrize(
    "change", [on_a_canvas, with_gaps, thin, thinner_than_a_block], ids=lambda change: change.__name__
)
@pytest.mark.parametrize("trouble", ["a jump", "repeats"])
def test_trouble_is_seen_where_there_is_little_to_see(change, trouble):
    truth = moving(8, *SIZE, 0)
    if trouble == "a jump":
        sigmas = np.repeat([4, 25], 4)
        observed = noisy(truth, sigmas[:, None, None])
    else:
        observed = noisy(truth[:4], 20).repeat(2, axis=0)
    observed = change(observed)
    truth = change(truth)

    def error_in_db(stack):
        return 10 * np.log10(np.nanmean((stack - truth) ** 2))

    together = denoise(observed, z_axis=0, nan_policy="omit", profile="fast")
    apart = denoise(observed, nan_policy="omit", profile="fast")
    assert error_in_db(together) < error_in_db(apart) + MAX_LOSS
    assert error_in_db(together) < error_in_db(observed) - 1


def test_a_small_subject_gains_as_a_large_one_does():
    truth = moving(8, *SIZE, 0)
    assert gain(on_a_canvas(noisy(truth, SIGMA)), on_a_canvas(truth), "z_axis", profile="fast") > 2


def test_the_noise_may_jump_in_one_channel_alone():
    truth = np.stack([moving(12, *SIZE), moving(12, *SIZE, 1, "brick")], axis=-1)
    sigmas = np.stack([np.full(12, 20), np.repeat([2, 15], 6)], axis=-1)[:, None, None]
    assert gain(noisy(truth, sigmas), truth, channel_axis=-1) > 1
