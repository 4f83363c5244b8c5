"""A plan is plain data, which says all that will be done."""

import pickle

import numpy as np
import pytest

from gpu_bm3d import CorrelatedNoise, PoissonGaussianNoise, Profile
from gpu_bm3d.backends.numpy import NumpyBackend
from gpu_bm3d.planning.planner import plan_images
from gpu_bm3d.settings import Settings

from ..support import clean, noisy

IMAGES = noisy(np.stack([clean()[None]] * 4))


def plan(noise, **options):
    noise = noise if isinstance(noise, list) else np.broadcast_to(np.reshape(noise, (-1, 1)), (4, 1))
    return plan_images(NumpyBackend(), IMAGES, noise, Settings(data_range=255, **options))


def names(steps):
    return [names(step.steps) if hasattr(step, "steps") else type(step).__name__ for step in steps]


@pytest.mark.parametrize(
    "sigma, options, expected",
    [(0, {}, []), (25, {}, ["Pass"] * 2), (25, {"stage": "basic"}, ["Pass"]),
     (100, {}, ["Pass", "Pass", ["Pass", "Pass", ["Pass", "Pass"]]]), (100, {"profile": "dft"}, ["Pass"] * 2),
     (25, {"profile": Profile(scales=2)}, ["Pass", "Pass", ["Pass", "Pass"]]),
     (25, {"profile": "best", "nan_policy": "omit"}, ["Pass", "Refill", "Pass", "Refinement"])],
)  # fmt: skip
def test_the_steps(sigma, options, expected):
    (only,) = plan(sigma, **options)
    assert names(only.steps) == expected and pickle.loads(pickle.dumps(only)).steps == only.steps


@pytest.mark.parametrize("sigma", [5, 25, 60, 100])
def test_default_stays_on_the_fused_route(sigma):
    assert all(step.stage.fusable for step in plan(sigma)[0].steps[:2])


def test_images_that_differ_only_in_their_numbers_share_a_plan():
    def members(noise):
        return sorted(each.images.tolist() for each in plan(noise))

    assert members([PoissonGaussianNoise(gain) for gain in (1, 1.1, 1.2, 1.3)]) == [[0, 1, 2, 3]]
    assert members([CorrelatedNoise([[5, width]]) for width in (1, 2, 3, 4)]) == [[0, 1, 2, 3]]
    assert members((10, 90, 20, 80)) == [[0, 2], [1, 3]]
