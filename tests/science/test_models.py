"""Rician noise, and stripes beside a sample's own walls."""

import pickle

import numpy as np
import pytest

from gpu_bm3d import RicianNoise, estimate_noise
from gpu_bm3d.experiments import add_noise

from ..support import denoised, noisy, rms

RADIUS = np.hypot(*(np.indices((128, 128)) - 64))
HEAD = np.select([RADIUS < 25, RADIUS < 50], [20.0, 120.0], 0)
MAGNITUDE = np.hypot(noisy(HEAD, 15), noisy(0 * HEAD, 15, seed=1))


@pytest.mark.parametrize("noise", ["rician", RicianNoise(15)], ids=str)
def test_ricians_bias_is_removed(noise):
    result = denoised(MAGNITUDE, noise=noise)
    assert MAGNITUDE[RADIUS < 20].mean() > 25
    assert result[RADIUS < 20].mean() == pytest.approx(20, abs=1.5)
    assert result[RADIUS > 56].mean() < 4
    assert result[(RADIUS > 30) & (RADIUS < 45)].mean() == pytest.approx(120, abs=0.8)


@pytest.mark.parametrize("truth", [HEAD, 0 * HEAD, HEAD + 200], ids=["a head", "air", "tissue"])
def test_ricians_sigma_is_found_however_much_air_there_is(truth):
    model = estimate_noise(add_noise(truth, noise=RicianNoise(15)), "rician")
    assert model.sigma == pytest.approx(15, rel=0.06)
    assert pickle.loads(pickle.dumps(model)) == model


def test_rician_noise_is_never_chosen_unasked():
    assert denoised(MAGNITUDE)[RADIUS > 56].mean() == pytest.approx(MAGNITUDE[RADIUS > 56].mean(), abs=0.5)


def test_the_command_takes_rician_noise(command):
    np.save("in.npy", MAGNITUDE)
    assert command("denoise", "in.npy", "-o", "out.npy", "--noise", "rician:15")[0] == 0
    np.testing.assert_array_equal(np.load("out.npy"), denoised(MAGNITUDE, noise=RicianNoise(15)))


@pytest.mark.parametrize("seed", range(3))
def test_a_centred_tubes_walls_are_no_stripes(seed):
    place = np.arange(200) - 100.0
    tube = 2 * np.sqrt(np.maximum(80**2 - place**2, 0)) - 1.6 * np.sqrt(np.maximum(74**2 - place**2, 0))
    observed = noisy(np.tile(tube, (120, 1)), 2, seed) + noisy(0 * tube, 2, seed + 10)
    before, after = ((each - tube).mean(axis=0) for each in (observed, denoised(observed, noise="stripes")))
    assert np.abs(after).max() < 1.05 * np.abs(before).max()  # a stripe on a wall stays about as it was
    assert rms(after, 0) < 0.65 * rms(before, 0)


def test_one_strong_stripe_is_no_wall():
    observed = noisy(np.zeros((96, 128)), 2) + noisy(np.zeros(128), 2, seed=1)
    observed[:, 30] += 25
    assert denoised(observed, noise="stripes")[:, 30].mean() < observed[:, 30].mean() - 6
