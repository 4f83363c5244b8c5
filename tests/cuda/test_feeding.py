"""The host keeps the GPU fed: it plans while that works, and leaves the rest to other threads."""

import gc
import threading
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pytest
from PIL import Image

import gpu_bm3d
from gpu_bm3d.common.ahead import ahead
from gpu_bm3d.file_batches import work
from gpu_bm3d.inputs import in_memory, jobs

from ..emulator.machine import timeline
from ..support import clean, moving, need, noisy, rms
from .support import history, needs_real_cupy

BATCH = noisy(np.stack([clean(24, 28)] * 6)).astype(np.float32)


def fast(image, sigma=25, **options):
    return gpu_bm3d.denoise(image, sigma, **{"profile": "fast", "stage": "basic", "backend": "cuda", **options})


@pytest.fixture
def in_pairs(machine):
    """Have images planned two at a time."""
    with mock.patch("gpu_bm3d.backends.cuda.gpu.Gpu.batch_values", 2 * BATCH[0].size):
        yield


@contextmanager
def threads_calling(owner, name):
    """Give a set that collects the threads which call a function."""
    function = getattr(owner, name)
    threads = set()

    def noted(*arguments, **named):
        threads.add(threading.current_thread())
        return function(*arguments, **named)

    with mock.patch.object(owner, name, noted):
        yield threads


def stream_of(machine, kernel):
    """Return the stream of a kernel's last launch."""
    return [entry.stream for entry in machine.events("launch") if entry.detail.name == kernel][-1]


def test_ahead_keeps_order_passes_errors_on_and_stops_when_closed():
    made = []

    def items():
        for i in range(5):
            made.append(i)
            yield 12 // (3 - i)

    results = ahead(items(), 1)
    assert [next(results) for _ in range(3)] == [4, 6, 12]
    with pytest.raises(ZeroDivisionError):
        next(results)
    made.clear()
    results = ahead(items(), 1)
    next(results)
    results.close()
    assert made in ([0], [0, 1])


@needs_real_cupy
def test_later_chunks_are_planned_in_another_thread_and_on_another_stream(machine, in_pairs):
    with threads_calling(jobs, "plan_part") as threads:
        result = fast(BATCH, None, noise="white")
    assert rms(result, fast(BATCH, None, noise="white", backend="numpy")) < 0.05
    assert threads
    assert threading.current_thread() not in threads
    assert stream_of(machine, "describe_blocks") != stream_of(machine, "restore")


def test_the_gpu_is_not_drained_between_chunks(machine, in_pairs):
    machine.execute = False
    fast(BATCH)
    kinds = history(machine)
    assert kinds.count("download") == 3
    assert kinds[: kinds.index("wait")].count("download") == 2


@pytest.mark.parametrize("sigma", [25, 0, None])
@pytest.mark.parametrize("value", [np.nan, -np.inf])
def test_a_large_array_is_searched_for_missing_values_on_the_device(machine, in_pairs, monkeypatch, sigma, value):
    monkeypatch.setattr(in_memory, "MOST_CHECKED_ON_HOST", 100)
    with mock.patch.object(in_memory, "check_finite", side_effect=AssertionError):
        fast(BATCH[:1], sigma)
    spoilt = BATCH[:3].copy()
    spoilt[2, 5, 7] = value
    with pytest.raises(ValueError, match=r"1 NaN or infinite value, the first at \(2, 5, 7\)"):
        fast(spoilt, sigma)


@needs_real_cupy
@pytest.mark.parametrize("sigma", [25, None])
def test_pinned_memory_that_runs_out_is_like_any_other(machine, sigma):
    import cupy
    import cupyx

    def scarce(shape, dtype, empty_pinned=cupyx.empty_pinned):
        if len(shape) == 4 and shape[0] > 2:
            raise cupy.cuda.runtime.CUDARuntimeError(2)
        return empty_pinned(shape, dtype)

    with mock.patch.object(cupyx, "empty_pinned", scarce):
        assert rms(fast(BATCH, sigma), fast(BATCH, sigma, backend="numpy")) < 0.05


def test_large_copies_are_shared_between_threads(machine, monkeypatch):
    expected = fast(BATCH, deterministic=True)
    monkeypatch.setattr("gpu_bm3d.backends.cuda.staging.MAX_COPY_THREADS", 4)
    monkeypatch.setattr("gpu_bm3d.backends.cuda.staging.BYTES_PER_THREAD", 600)
    with threads_calling(np, "copyto") as threads:
        np.testing.assert_array_equal(fast(BATCH, deterministic=True), expected)
        np.testing.assert_array_equal(fast(BATCH[0].T.copy().T, deterministic=True), expected[0])
    assert any(thread.name.startswith("gpu-bm3d-copy") for thread in threads)


def test_the_thread_that_feeds_the_gpu_neither_reads_nor_writes(machine, command, tmp_path):
    (tmp_path / "in").mkdir()
    images = BATCH.clip(0, 255).astype(np.uint8)
    for i, image in enumerate(images):
        Image.fromarray(image).save(f"in/{i}.png")
    with (
        threads_calling(work, "denoise_held_items") as feeding,
        threads_calling(work.storage, "inspect") as inspecting,
        threads_calling(work.storage, "read") as reading,
        threads_calling(work.values, "store") as storing,
    ):
        assert command("denoise", "in", "-o", "out", "--sigma", 25, "--profile", "fast", "--backend", "cuda")[0] == 0
    assert len(feeding) == 1
    for threads in inspecting, reading, storing:
        assert threads
        assert threads.isdisjoint(feeding)
    written = np.stack([Image.open(f"out/{i}.png") for i in range(len(images))])
    assert rms(written, fast(images, stage="final")) < 0.1


def test_a_video_is_denoised_and_encoded_in_different_threads(machine, command):
    av = need("av", 'pip install ".[video]"')
    from gpu_bm3d.files.video import streaming

    clip = noisy(moving(5, 16, 32, 1), 10).clip(0, 255).astype(np.uint8)
    with av.open("in.mkv", "w") as output:
        track = output.add_stream("ffv1", 25, width=32, height=16, pix_fmt="gray")
        for frame in [*(av.VideoFrame.from_ndarray(each, "gray") for each in clip), None]:
            output.mux(track.encode(frame))
    with threads_calling(streaming, "encode") as encoding, threads_calling(jobs, "run_plans") as feeding:
        assert command("denoise", "in.mkv", "-o", "out.mkv", "--sigma", 10, "--profile", "draft")[0] == 0
    assert feeding
    assert encoding
    assert not feeding & encoding
    with av.open("out.mkv") as written:
        frames = np.stack([frame.to_ndarray() for frame in written.decode(video=0)])
    assert rms(frames, gpu_bm3d.denoise(clip, 10, time_axis=0, profile="draft", backend="numpy")) < 0.1


def test_no_thread_plans_in_the_queue_of_another_gpus_thread(machine, in_pairs):
    from gpu_bm3d.backends.cuda.transfer import Pipeline

    finish = Pipeline.finish
    users = {}

    def noted(pipeline, **options):
        users.setdefault(pipeline, set()).add(threading.current_thread())
        finish(pipeline, **options)

    with mock.patch.object(Pipeline, "finish", noted):
        fast(BATCH, None, noise="white", devices="all", threads=1)
    assert all(len(threads) == 1 for threads in users.values())


@needs_real_cupy
@pytest.mark.parametrize("image, axes", [(BATCH[0], {}), (BATCH[:4], {"time_axis": 0})], ids=["image", "video"])
def test_planning_lets_go_of_kept_work_before_it_gives_up(machine, image, axes):
    import cupy

    from gpu_bm3d.backends.cuda.store import store

    store.put("earlier work", cupy.empty(16 << 20, np.uint8), 16 << 20)
    machine.capacity = cupy.get_default_memory_pool().used_bytes()
    options = {"noise": "white", **axes}
    assert rms(fast(image, None, **options), fast(image, None, backend="numpy", **options)) < 0.05


@needs_real_cupy
def test_the_planners_copies_do_not_wait_behind_those_of_the_tiles(machine, in_pairs):
    fast(BATCH, None, noise="white")
    downloads = [entry.stream for entry in machine.events("download")]
    assert len(downloads) == 6
    assert downloads.count(stream_of(machine, "describe_blocks")) == 3


@needs_real_cupy
@pytest.mark.parametrize(
    "interrupted, sigma, calls_before",
    [("backend.CudaBackend.survey", None, 0), ("staging.Staging.deliver", 25, 1)],
    ids=["planning", "delivering"],
)
def test_an_interrupted_call_leaves_no_copy_on_its_way(machine, in_pairs, interrupted, sigma, calls_before):
    effects = [None] * calls_before + [KeyboardInterrupt]
    with mock.patch(f"gpu_bm3d.backends.cuda.{interrupted}", side_effect=effects), pytest.raises(KeyboardInterrupt):
        fast(BATCH, sigma)
    gc.collect()
    assert all(map(timeline.is_done, timeline.clocks.values()))
    assert rms(fast(BATCH, sigma), fast(BATCH, sigma, backend="numpy")) < 0.05
    machine.raise_faults()


@needs_real_cupy
def test_the_command_says_that_it_is_the_gpu_whose_memory_ran_out(machine, command):
    Image.fromarray(BATCH[0].clip(0, 255).astype(np.uint8)).save("noisy.png")
    machine.capacity = 3000
    status, printed = command("denoise", "noisy.png", "-o", "clean.png", "--backend", "cuda")
    assert status
    assert "the GPU has no memory" in printed
    assert "ulimit" not in printed
