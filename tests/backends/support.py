"""Inputs and comparisons that the backends' tests share."""

import numpy as np

from gpu_bm3d.backends.device import Device
from gpu_bm3d.backends.filters import Filter
from gpu_bm3d.backends.guides import fold
from gpu_bm3d.backends.levels import LEVEL_RANGE
from gpu_bm3d.backends.numpy import NumpyBackend
from gpu_bm3d.backends.search import FARTHEST, Search

from ..support import clean, noisy

ORACLE = NumpyBackend()
RNG = np.random.default_rng


class RowByRow(Device):
    """A device whose sections are single rows, so that every row is at the edge of one."""

    def sections(self, shape):
        images, _, height, _ = shape
        return [(slice(i, i + 1), slice(None), slice(y, y + 1)) for i, y in np.ndindex(images, height)]


def row_by_row():
    """Return the NumPy backend on that device."""
    backend = NumpyBackend()
    backend.device = RowByRow()
    return backend


def normalised(height, width, channels=1, images=2):
    """Return a batch of one photograph, under different noise of sigma 1."""
    scene = np.broadcast_to(clean(height, width), (images, channels, height, width))
    return noisy(scene - 100, 20) / 20


def folded(images):
    """Return a folded guide with 4 units to a sigma."""
    return fold(np.rint(4 * images))


def unfolded(images):
    """Return a float guide with 32 units to a sigma."""
    return np.rint(32 * images)


def search_for(block=8, step=4, radius=7, group=16, max_distance=FARTHEST, power_of_two=True, avoided=()):
    return Search(
        block=block,
        step=step,
        radius=radius,
        group=group,
        max_distance=max_distance,
        power_of_two=power_of_two,
        avoided=avoided,
    )


def filter_for(block=8, transform="dct", rule="wiener", weighted=True):
    return Filter(block=block, transform=transform, rule=rule, power=2.5, beta=2.0, weighted=weighted)


def random_levels(*shape):
    """Return levels that pass both limits of the weights, with some at each end of their own range."""
    levels = np.exp(RNG(4).uniform(-6, 4, shape)).astype(np.float32)
    levels.flat[::11] = LEVEL_RANGE[0]
    levels.flat[5::13] = LEVEL_RANGE[1]
    return levels


def upload(backend, array):
    return None if array is None else backend.xp.asarray(array)


def assert_same_sums(backend, found, expected, has_levels=False):
    atol = 1e-5 if has_levels else 1e-4  # levels make the weights smaller
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(backend.device.to_host(ours), theirs, rtol=1e-4, atol=atol)


def assert_same_matches(backend, found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_array_equal(backend.device.to_host(ours), theirs)
