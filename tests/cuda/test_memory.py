"""The parts of the host code that size, keep and record memory, each on its own."""

import threading
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

from .support import cuda_backend, needs_real_cupy

MB = 1 << 20


@pytest.fixture
def cuda(machine):
    """The backend's modules, which can be imported only once there is a CuPy."""
    import cupy

    from gpu_bm3d.backends.cuda import recording, staging, store, tables

    return SimpleNamespace(cupy=cupy, recording=recording, staging=staging, store=store, tables=tables)


@pytest.mark.parametrize(
    "free, tile, chunk_values, repeated",
    [
        (480 * MB, 160 * MB, 3 * MB, 30 * MB),
        (8000 * MB, 512 * MB, 50 * MB, 128 * MB),
        (80_000 * MB, 512 * MB, 256 * MB, 128 * MB),
    ],
)
def test_work_is_sized_from_the_free_memory(machine, free, tile, chunk_values, repeated):
    machine.free = free
    gpu = cuda_backend().device
    assert (gpu.memory(), gpu.chunk_values, gpu.most_repeated) == (tile, chunk_values, repeated)


@pytest.mark.parametrize("free", [480 * MB, 8000 * MB])
def test_running_out_halves_the_tiles_and_ends_recording(machine, free):
    machine.free = free
    gpu = cuda_backend().device
    before = gpu.memory()
    gpu.release()
    assert gpu.memory() == before // 2
    assert gpu.most_repeated == 0


@needs_real_cupy
def test_the_pools_free_blocks_are_available_and_its_limit_counts_what_is_in_use(machine, cuda):
    machine.free = 0
    cuda.cupy.empty(3 * MB, np.uint8)
    assert cuda_backend().device.memory() == MB
    in_use = cuda.cupy.empty(6 * MB, np.uint8)
    machine.free = 100 * MB
    cuda.cupy.get_default_memory_pool().set_limit(in_use.nbytes + 12 * MB)
    assert cuda_backend().device.memory() == 4 * MB


def test_the_store_drops_what_was_used_longest_ago(cuda):
    store = cuda.store.Store()
    store.put("first", 1, size=100 * MB)
    store.put("second", 2, size=100 * MB)
    store.get("first")
    store.put("third", 3, size=100 * MB)
    assert [store.get(key) for key in ("first", "second", "third")] == [1, None, 3]
    assert store.bytes == 200 * MB


def test_the_store_bounds_its_count_of_entries(cuda):
    store = cuda.store.Store()
    for key in range(513):
        store.put(key, "kept", size=0)
    assert (store.get(0), store.get(1)) == (None, "kept")


def test_what_is_replaced_or_taken_leaves_the_store(cuda):
    store = cuda.store.Store()
    store.put("key", "old", size=5)
    store.put("key", "new", size=7)
    assert store.bytes == 7
    assert store.take("key") == "new"
    assert (store.take("key"), store.bytes) == (None, 0)


@pytest.mark.parametrize("handle, is_shared", [(0, True), (2, False)], ids=["default stream", "per-thread stream"])
def test_threads_share_a_key_only_if_they_share_the_stream(cuda, handle, is_shared):
    with mock.patch.object(cuda.cupy.cuda, "get_current_stream", return_value=SimpleNamespace(ptr=handle)):
        keys = [cuda.store.stream_key()]
        thread = threading.Thread(target=lambda: keys.append(cuda.store.stream_key()))
        thread.start()
        thread.join()
    assert (keys[0] == keys[1]) == is_shared


def test_a_table_is_reused_only_for_the_same_values_dtype_and_shape(cuda):
    upload = cuda.tables.upload_table
    table = np.zeros(4, np.float32)
    first = upload(table)
    assert upload(table.copy()) is first
    for other in table + 1, table.view(np.int32), table.reshape(2, 2):
        assert upload(other) is not first


def test_a_large_table_is_not_kept(cuda):
    cuda.tables.upload_table(np.zeros(65536, np.uint8))
    cuda.tables.upload_table(np.zeros(65537, np.uint8))
    assert cuda.store.store.bytes == 65536


def test_a_replay_zeroes_and_copies_again(cuda):
    source = cuda.cupy.asarray(np.float32([1, 2]))
    made = {}

    def work():
        made["zeros"] = cuda.recording.zeros(2, np.float32)
        made["copy"] = cuda.recording.contiguous(source, np.float64)

    recording = cuda.recording.Recording(max_bytes=24)
    recording.record(work)
    made["zeros"].set(np.float32([5, 5]))
    source.set(np.float32([3, 4]))
    recording.replay()
    assert made["zeros"].get().tolist() == [0, 0]
    assert made["copy"].get().tolist() == [3, 4]


@pytest.mark.parametrize("cause", ["too large", "an allocation of CuPy's"])
def test_a_spoilt_recording_holds_nothing(cuda, cause):
    def work():
        cuda.recording.zeros(8, np.uint8)
        allocate = cuda.recording.empty if cause == "too large" else cuda.cupy.empty
        allocate(8, np.uint8)
        cuda.recording.queue(print)

    recording = cuda.recording.Recording(max_bytes=15 if cause == "too large" else MB)
    recording.record(work)
    assert recording.is_spoilt
    assert not recording.operations


def test_a_recording_ends_when_its_work_fails(cuda):
    recording = cuda.recording.Recording(max_bytes=MB)
    with pytest.raises(ZeroDivisionError):
        recording.record(lambda: 1 / 0)
    cuda.recording.queue(print)
    assert not recording.operations


def test_staging_keeps_an_arrays_order_in_memory(cuda):
    channels_last = np.zeros((2, 5, 7, 3), np.uint16).transpose(0, 3, 1, 2)
    for like in channels_last, channels_last[:, :, ::-1]:
        staged = cuda.staging.Staging(like).array
        assert (staged.shape, staged.strides) == (channels_last.shape, channels_last.strides)


def test_named_work_runs_twice_and_is_then_replayed_for_each_layout(cuda):
    gpu = cuda_backend().device
    work = mock.Mock(side_effect=lambda source, target: gpu.assign(target, source))
    layouts = [np.zeros((2, 3), np.float32), np.zeros((2, 3), np.int32), np.zeros((2, 3), np.int32, order="F")]
    for layout in layouts:
        work.reset_mock()
        for value in range(4):
            result = gpu.compute(work, [np.full_like(layout, value)], np.empty((2, 3), np.float32), name="copy")
            assert (result == value).all()
        assert work.call_count == 2


def test_the_store_counts_all_the_buffers_of_recorded_work(cuda):
    gpu = cuda_backend().device

    def work(source, target):
        gpu.assign(target, cuda.recording.zeros(target.shape, np.uint8))

    for _ in range(2):
        gpu.compute(work, [np.zeros(1000, np.uint8)], np.empty(10, np.float64), name="zeros")
    assert cuda.store.store.bytes == 1000 + 80 + 10


@needs_real_cupy
def test_copies_have_streams_of_their_own_except_while_aside(machine):
    gpu = cuda_backend().device

    def count_streams():
        machine.log.clear()
        gpu.compute(lambda source, target: gpu.assign(target, source), [np.zeros(2)], np.empty(2))
        return len({entry.stream for entry in machine.events("upload") + machine.events("download")})

    with gpu.aside():
        assert count_streams() == 1
    assert count_streams() == 2


def test_a_missing_value_is_remembered_past_later_arrays(cuda):
    gpu = cuda_backend().device
    assert not gpu.found_missing()
    for value, found in (1, False), (np.inf, True), (1, True):
        gpu.look_for_missing(cuda.cupy.asarray(np.float32([0, value])))
        assert gpu.found_missing() == found


def test_work_that_cannot_be_recorded_is_tried_only_once(cuda):
    gpu = cuda_backend().device

    def work(source, target):
        gpu.assign(target, source + 1)

    recording = cuda.recording.Recording
    with mock.patch.object(recording, "record", autospec=True, side_effect=recording.record) as record:
        for value in range(6):
            result = gpu.compute(work, [np.float32([value])], np.empty(1, np.float32), name="add")
            assert result[0] == value + 1
    assert record.call_count == 1


@pytest.mark.parametrize("stored, is_kept", [(10 * MB, True), (10 * MB + 1, False)])
def test_a_new_call_empties_a_store_that_holds_over_an_eighth_of_the_free_memory(machine, cuda, stored, is_kept):
    machine.free = 80 * MB
    cuda.store.store.put("key", "kept", size=stored)
    cuda_backend()
    assert (cuda.store.store.take("key") == "kept") == is_kept


def test_an_error_in_a_thread_that_copies_is_raised(cuda, monkeypatch):
    monkeypatch.setattr(cuda.staging, "BYTES_PER_THREAD", 1)
    monkeypatch.setattr(cuda.staging, "MAX_COPY_THREADS", 2)
    with pytest.raises(ValueError, match="broadcast"):
        cuda.staging._copy_on_host(np.empty((2, 3)), np.empty((2, 4)))
