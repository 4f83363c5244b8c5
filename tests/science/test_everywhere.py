"""Each of these features gives one result on every backend, and in batches, tiles, stacks and Dask chunks."""

from dataclasses import replace

import numpy as np
import pytest

from gpu_bm3d import PROFILES, denoise
from gpu_bm3d.backends.device import Device

from ..support import denoised, moving, need, noisy, rms
from .test_bands import cube

NEAR = replace(PROFILES["fast"], hard_radius=3, wiener_radius=3, scales=1)  # whose halo is far smaller than the image


def masked(frames, size):
    observed = noisy(moving(frames, *size)[..., None] + 50, 12)
    observed[:, :, : size[1] // 3] = 0
    return observed


def specked(frames, size):
    observed = noisy(moving(frames, *size, 1, "moon")[..., None], 10)
    observed[:, ::7, ::9] += 500
    return observed


FEATURES = {
    "bands": (lambda frames, size: noisy(cube(8, size, frames), 8), {}),
    "rician": (lambda frames, size: np.abs(noisy(moving(frames, *size)[..., None], 15)), {"noise": "rician"}),
    "hot pixels": (specked, {"hot_pixels": True, "sigma": 10}),
    "mask": (masked, {"noise": "white"}),
    "chroma": (
        lambda frames, size: noisy(moving(frames, *size, 1, "astronaut"), 15),
        {"strength": (0, 1), "sigma": 15},
    ),
}
every_feature = pytest.mark.parametrize("feature", FEATURES)


def case(feature, frames, size):
    make, options = FEATURES[feature]
    return make(frames, size), {"channel_axis": -1, "profile": NEAR, **options}


@every_feature
def test_the_backends_agree(fast_backend, feature):
    observed, options = case(feature, 1, (24, 32))
    ours, expected = (denoised(observed, backend=name, **options) for name in (fast_backend, "numpy"))
    assert rms(ours, expected) < 0.1
    assert rms(ours, observed) > 3


@every_feature
def test_a_batch_tiles_and_chunks_agree(monkeypatch, feature):
    observed, options = case(feature, 2, (40, 260))
    whole = np.stack([denoised(image, **options) for image in observed])
    lazy = denoise(need("dask.array", "Dask").from_array(observed, (1, 40, 130, 2)), **options)
    np.testing.assert_allclose(lazy.compute(), whole, atol=0.01)
    monkeypatch.setattr(Device, "memory", lambda self: 300_000)
    np.testing.assert_allclose(denoised(observed, **options), whole, atol=0.01)


@every_feature
def test_a_stack_is_near_its_planes(feature):
    observed, options = case(feature, 6, (40, 48))
    together, apart = (denoised(observed, time_axis=axis, **options) for axis in (0, None))
    assert 0 < rms(together, apart) < 0.5 * rms(apart, observed)
