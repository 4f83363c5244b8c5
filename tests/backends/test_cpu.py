"""How the `cpu` backend shares its work among threads."""

import multiprocessing
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gpu_bm3d
from gpu_bm3d.backends.cpu.patches import cut_grid, reached_size
from gpu_bm3d.backends.cpu.pool import Cores, default_threads
from gpu_bm3d.backends.cpu.scratch import aligned, per_thread, reused

from ..support import clean, noisy, rms
from .support import filter_for, search_for


@pytest.mark.parametrize("profile", ["default", "frat", "bounded"])
def test_the_number_of_threads_changes_no_bit(profile):
    truth = clean(150, 270)
    one, *others = (gpu_bm3d.denoise(noisy(truth), 25, profile=profile, backend="cpu", threads=n) for n in (1, 2, 5))
    assert rms(one, truth) < 12
    for other in others:
        np.testing.assert_array_equal(one, other)


def test_threads_that_each_take_images_of_their_own_change_no_bit():
    truth = np.stack([clean(60, 70)] * 8)
    sigmas = [25, 90, 10, 0] * 2
    one, two = (gpu_bm3d.denoise(noisy(truth), sigmas, backend="cpu", threads=n) for n in (1, 2))
    assert rms(one[4], truth[4]) < 14
    np.testing.assert_array_equal(one, two)


@pytest.mark.parametrize("profile", ["draft", "fast"])
def test_scratch_space_that_is_reused_changes_no_bit(profile):
    truth = clean(37, 38)
    expected = gpu_bm3d.denoise(noisy(truth), 25, profile=profile, backend="cpu")
    assert rms(expected, truth) < 15
    # This is padded to the same size, so it leaves its own values in the same space.
    wild = np.where(np.random.default_rng(0).random((38, 38)) < 0.1, 1e30, -1e30)
    gpu_bm3d.denoise(wild, 1e-3, profile=profile, backend="cpu")
    np.testing.assert_array_equal(gpu_bm3d.denoise(noisy(truth), 25, profile=profile, backend="cpu"), expected)


def denoise_seeded(seed):
    truth = clean(140, 140)
    result = gpu_bm3d.denoise(noisy(truth, seed=seed), 25, backend="cpu", threads=2)
    assert rms(result, truth) < 12
    return result


def test_several_threads_may_call_at_once():
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(denoise_seeded, range(8)))
    np.testing.assert_array_equal(results, [denoise_seeded(seed) for seed in range(8)])


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("method", sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods())))
def test_worker_processes(method):
    expected = [denoise_seeded(0), denoise_seeded(1)]  # so that the parent has a thread pool to inherit
    with multiprocessing.get_context(method).Pool(2) as pool:
        np.testing.assert_array_equal(pool.map_async(denoise_seeded, range(2)).get(120), expected)


@pytest.mark.parametrize("setting", ["many", "0", "-1"])
def test_a_bad_thread_setting_is_named(monkeypatch, setting):
    monkeypatch.setenv("GPU_BM3D_THREADS", setting)
    with pytest.raises(ValueError, match="GPU_BM3D_THREADS"):
        gpu_bm3d.denoise(clean(), 5, backend="cpu")


@pytest.mark.parametrize("setting, threads", [("1", 1), ("7", 7), ("", 3)])
def test_threads_come_from_the_argument_or_the_setting_or_the_cores_allowed(monkeypatch, setting, threads):
    monkeypatch.setenv("GPU_BM3D_THREADS", setting)
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: {0, 4, 5}, raising=False)
    assert default_threads() == Cores().threads == threads
    assert Cores(5).threads == 5


def test_a_divided_backend_has_one_part_for_each_thread(cpu):
    assert [part.device.threads for part in cpu.divided()] == [1, 1]


def test_tasks_run_at_once_and_their_results_come_in_order():
    both_running = threading.Barrier(2, timeout=20)

    def work(item):
        both_running.wait()
        return -item

    assert list(Cores(2).each(work, range(30))) == [-item for item in range(30)]


def test_few_tasks_run_ahead_of_the_result_that_is_taken():
    started = []
    results = Cores(2).each(started.append, range(100))
    next(results)
    list(Cores(2).each(abs, range(2)))  # these wait in the same queue
    assert len(started) <= 9


def test_after_an_error_queued_tasks_never_start():
    started = []
    error_was_raised = threading.Event()

    def work(item):
        started.append(item)
        if item == 0:
            raise ZeroDivisionError
        error_was_raised.wait(20)

    with pytest.raises(ZeroDivisionError):
        Cores(2).for_each(work, range(9))
    error_was_raised.set()
    list(Cores(2).each(abs, range(2)))  # these wait in the same queue
    assert len(started) <= 3


def test_scratch_space_is_zeroed_and_starts_on_a_cache_line():
    for size in range(1, 40):
        space = aligned(size)
        assert space.ctypes.data % 64 == 0
        assert space.tolist() == [0] * size


@pytest.mark.parametrize("get", [per_thread(list), lambda: reused(list, ())], ids=["per_thread", "reused"])
def test_each_thread_keeps_scratch_space_of_its_own(get):
    assert get() is get()
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(get).result() is not get()


def test_patches_are_cut_where_the_whole_images_are_and_slivers_join_their_neighbours():
    search = search_for(radius=7)
    cut = cut_grid(1, (34, 43), search, (0, 96))
    assert np.concatenate(cut.tasks).tolist() == [
        # image, top, bottom, left, right, y, x
        [0, 0, 34, 0, 8, 0, 0],
        [0, 0, 34, 8, 40, 0, 25],
        [0, 0, 34, 40, 43, 0, 153],
    ]
    assert reached_size(cut, search, height=140, width=176) == (140, 152)


@pytest.mark.parametrize("images, tasks", [(5, 5), (64, 16), (1280, 40)])
def test_small_patches_share_tasks_while_there_are_many(images, tasks):
    assert len(cut_grid(images, (8, 8), search_for(), (0, 0)).tasks) == tasks


@pytest.mark.parametrize(
    "block, transform, fuses", [(8, "dct", True), (9, "dct", False), (15, "dft", True), (16, "dft", False)]
)
def test_which_passes_are_fused(cpu, block, transform, fuses):
    assert cpu.can_fuse(search_for(block=block), filter_for(block=block, transform=transform)) == fuses


@pytest.mark.parametrize("cores, threads", [(6, 6), (None, 1)])
def test_without_affinities_every_core_is_used(monkeypatch, cores, threads):
    monkeypatch.delenv("GPU_BM3D_THREADS", raising=False)
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: cores)
    assert default_threads() == threads


@pytest.mark.parametrize("threads, items", [(1, 3), (2, 1)])
def test_work_that_cannot_be_shared_stays_in_the_calling_thread(threads, items):
    assert set(Cores(threads).each(lambda _: threading.get_ident(), range(items))) == {threading.get_ident()}


def test_patches_are_cut_down_the_rows_by_the_origins_row():
    cut = cut_grid(1, (26, 8), search_for(radius=7), (32, 0))
    assert np.concatenate(cut.tasks).tolist() == [[0, 0, 26, 0, 8, 0, 0]]  # the last two rows are a sliver
    cut = cut_grid(1, (27, 8), search_for(radius=7), (32, 0))
    assert np.concatenate(cut.tasks).tolist() == [[0, 0, 24, 0, 8, 0, 0], [0, 24, 27, 0, 8, 24 * 4 - 7, 0]]
    assert reached_size(cut, search_for(radius=7), height=500, width=500) == (23 * 4 + 22, 56)
