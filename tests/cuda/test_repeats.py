"""What one call keeps for the next changes no result, is bounded, and is let go."""

from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest

import gpu_bm3d
from gpu_bm3d.methods.passes import Pass

from ..support import clean, noisy, rms
from .support import needs_real_cupy

GREY = clean(16, 20)
COLOUR = clean(16, 20, "astronaut")
TURNS = 4  # seen, recorded, and replayed twice


@pytest.fixture
def store(machine):
    from gpu_bm3d.backends.cuda.store import store

    return store


def frames(scene=GREY, dtype=np.float32):
    """Yield images whose offset and sigma change."""
    for turn in range(TURNS):
        sigma = 24 - turn
        yield np.clip(noisy(scene * 0.5 + 50 + 5 * turn, sigma, seed=turn), 0, 255).astype(dtype), sigma


def run(image, sigma, **options):
    return gpu_bm3d.denoise(image, sigma, **{"profile": "fast", "backend": "cuda", "deterministic": True, **options})


def count_passes():
    return mock.patch.object(Pass, "run", autospec=True, side_effect=Pass.run)


@pytest.mark.parametrize(
    "scene, dtype, options",
    [
        (GREY, np.float32, {}),
        (GREY, np.uint8, {"profile": "default"}),
        (GREY, np.float64, {"strength": 4, "pilot": GREY}),  # coarser scales
        (COLOUR, np.uint16, {"channel_axis": -1, "data_range": 255}),
    ],
)
def test_a_replayed_call_gives_the_bits_of_a_fresh_one(store, scene, dtype, options):
    results = [run(*each, **options) for each in frames(scene, dtype)]
    with count_passes() as passes:
        run(*next(frames(scene, dtype)), **options)
    assert passes.call_count == 0
    for found, each in zip(results, frames(scene, dtype), strict=True):
        store.clear()
        np.testing.assert_array_equal(found, run(*each, **options))


@pytest.mark.parametrize(
    "options",
    [
        {"profile": "draft"},
        {"profile": "adaptive"},
        {"hot_pixels": True},
        {"nan_policy": "omit"},
        {"noise": gpu_bm3d.CorrelatedNoise(np.full((2, 2), 10.0))},
        {"noise": gpu_bm3d.PoissonGaussianNoise(3)},
        {"noise": gpu_bm3d.RicianNoise(20)},
        {"noise": "stripes"},
        {"noise": "white"},
        {"noise": "camera"},
    ],
    ids=str,
)
def test_no_other_work_remembers_its_last_image(store, options):
    def results():
        for image, sigma in frames():
            yield run(image, None if "noise" in options else sigma, stage="basic", **options)

    *_, last = results()
    with mock.patch.object(store, "put"):
        store.clear()
        np.testing.assert_array_equal(last, list(results())[-1])


def test_a_device_array_is_replayed_and_its_result_is_its_own(store):
    import cupy

    with count_passes() as passes:
        results = [run(cupy.asarray(image), sigma) for image, sigma in frames()]
    assert passes.call_count == 4
    for found, (image, sigma) in zip(results, frames(), strict=True):
        assert rms(found.get(), run(image, sigma, backend="numpy")) < 0.01


@needs_real_cupy
def test_a_loop_uploads_no_table_and_allocates_nothing(machine, store):
    import cupy

    for image, sigma in frames():
        machine.log.clear()
        with mock.patch.object(cupy, "empty", side_effect=cupy.empty) as empty:
            run(image, sigma)
    assert not machine.events("table")
    assert not empty.called
    assert len(machine.events("wait")) == 1


def test_each_stream_and_device_keeps_its_own(machine, store):
    import cupy

    image, sigma = next(frames())
    expected = [run(image, sigma) for _ in range(2)][-1]
    for _ in range(2):
        with cupy.cuda.Stream(non_blocking=True):
            np.testing.assert_array_equal(run(image, sigma), expected)
        np.testing.assert_array_equal(run(image, sigma, devices=1), expected)


def test_threads_do_not_share_buffers(store):
    work = list(frames()) * 2
    expected = [run(*each, stage="basic") for each in work[:TURNS]] * 2
    with ThreadPoolExecutor(3) as pool:
        np.testing.assert_array_equal(list(pool.map(lambda each: run(*each, stage="basic"), work)), expected)


@needs_real_cupy
def test_the_store_is_bounded(machine, store, monkeypatch):
    import cupy

    machine.execute = False
    most = 1 << 20
    monkeypatch.setattr("gpu_bm3d.backends.cuda.store.MAX_STORED_BYTES", most)
    for width in np.repeat(range(64, 128, 4), 2):
        run(noisy(np.zeros((64, width))), 25)
    assert most / 2 < store.bytes <= most
    assert cupy.get_default_memory_pool().used_bytes() < 1.2 * most  # the pool rounds each buffer up


@needs_real_cupy
@pytest.mark.parametrize("shortage", ["reported", "met"])
def test_the_store_lets_go_when_memory_is_short(machine, store, shortage):
    import cupy

    machine.execute = False
    for _ in range(2):
        run(noisy(np.zeros((200, 200))), 25)
    held = store.bytes
    if shortage == "met":
        machine.capacity = cupy.get_default_memory_pool().used_bytes() + 1000
    else:
        cupy.get_default_memory_pool().free_all_blocks()
        machine.free = 4 * held
    run(noisy(GREY), 25)
    assert held > 1_000_000
    assert store.bytes < 100_000
