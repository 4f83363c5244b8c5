"""Whole calls and whole kernels: their results in any order and at any size, and their use of memory."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import gpu_bm3d
from gpu_bm3d.backends.cuda import designs
from gpu_bm3d.backends.filters import Filter
from gpu_bm3d.backends.search import FARTHEST, Search

from ..emulator import device
from ..support import BRIEF_PROFILES, clean, noisy, rms
from .support import cuda_backend


@pytest.mark.parametrize("profile", BRIEF_PROFILES.values(), ids=BRIEF_PROFILES)
@settings(max_examples=3, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(
    shape=st.tuples(st.integers(1, 2), st.integers(1, 4), st.integers(1, 22), st.integers(1, 38)),
    sigma=st.sampled_from([8, 25, 80]),
    order=st.sampled_from(device.ORDERS),
    seed=st.integers(0, 99),
)
def test_any_shape_agrees_with_numpy_under_the_sanitizers(machine, profile, shape, sigma, order, seed):
    machine.mode.sanitize = True
    machine.mode.order = order
    image = noisy(np.broadcast_to(clean(*shape[2:]), shape), sigma, seed)
    options = {"channel_axis": 1, "profile": profile, "data_range": 255}
    ours, expected = (gpu_bm3d.denoise(image, sigma, backend=name, **options) for name in ("cuda", "numpy"))
    assert rms(ours, expected) < sigma / 500


@pytest.mark.parametrize("profile", ["fast", "bounded"])
def test_deterministic_sums_do_not_depend_on_the_order(machine, profile):
    def results(deterministic):
        for machine.mode.order in device.ORDERS:
            yield gpu_bm3d.denoise(noisy(clean(24, 28)), 25, profile=profile, deterministic=deterministic).tobytes()

    fixed = set(results(deterministic=True))
    floating = set(results(deterministic=False))
    assert len(fixed) == 1
    assert len(floating) > 1
    assert rms(*(np.frombuffer(each.pop(), np.float32) for each in (fixed, floating))) < 1e-3


def test_deterministic_runs_repeat_and_hold_extreme_values(cupy):
    image = noisy(clean(24, 28) * 1e5, 1)
    first, second = (gpu_bm3d.denoise(image.astype(float), 1, deterministic=True, backend="cuda") for _ in range(2))
    np.testing.assert_array_equal(first, second)
    assert 0.01 < rms(first, image) < 2  # it is changed, by no more than the noise


@pytest.mark.parametrize("images, side", [(2**31 // 32**2 + 2, 32), (70_000, 8)], ids=["past 2^31", "past 65535"])
def test_the_last_image_of_a_huge_batch(machine, images, side):
    """Only the thread blocks of the last image run, in arrays whose other pages are never touched."""
    import cupy

    backend = cuda_backend()
    search = Search(block=8, step=4, radius=7, group=16, max_distance=FARTHEST, power_of_two=True)
    shrink = Filter(block=8, transform="bior1.5", rule="hard", power=8.0, beta=2.0, weighted=True)
    image = np.rint(noisy(clean(side, side)))
    machine.mode.order = "forward"

    def last_of(count):
        batch = cupy.zeros((count, 1, side, side), np.float32)
        batch[-1, 0] = cupy.asarray(image)
        guide = cupy.zeros(batch.shape, np.uint8)
        guide[-1, 0] = cupy.asarray(np.clip(image / 2, 0, 127).astype(np.uint8))
        sums = backend.new_sums(batch.shape)
        variance = np.full((count, 1, 64), 600, np.float32)
        last = cupy.asarray(np.array([count - 1], np.int32))
        machine.mode.last_share = 1 / count
        matches = backend.match(guide, search)
        backend.filter(sums, batch, None, matches, variance, search, shrink, (0, 0))
        machine.mode.last_share = 1
        found = backend.match_at(batch, cupy.asarray(np.array([[count - 1, 0, 0]], np.int32)), search)
        blocks = backend.gather(batch, last, found.corners, 8)
        backend.aggregate(sums, last, found.corners, blocks, cupy.zeros((1, 1), np.float32) + 1)
        machine.mode.last_share = 1 / count
        average = backend.average(sums, shrink.window, (range(side), range(side)))
        return [each[-1].get() for each in (*matches, *found, blocks, *sums, average)]

    for huge, alone in zip(last_of(images), last_of(1), strict=True):
        np.testing.assert_array_equal(huge, alone)


@pytest.mark.parametrize("profile", ["default", "fast"])
def test_the_hot_kernels_have_no_bank_conflicts_and_waste_few_sectors(machine, profile):
    machine.mode.profile = True
    designs.lowered[0] = designs.Designs()  # in the other designs, the banks that are used depend on the image
    gpu_bm3d.denoise(noisy(clean(32, 32)), 25, profile=profile)
    hot = [launch for launch in machine.launches() if launch.name in ("match", "filter", "average")]
    assert len(hot) == 6
    for launch in hot:
        counts = launch.counts
        assert counts["shared_requests"], launch
        assert not counts["bank_conflicts"], launch
        # A row of eight pixels at any offset straddles two sectors at worst.
        assert counts["global_sectors"] < 2 * counts["needed_sectors"], launch
