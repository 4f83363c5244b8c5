"""The runners' steps, one at a time. The cluster here is a stand-in, and opens no connection."""

import sys
from concurrent.futures import Future
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpu_bm3d
from gpu_bm3d.backends.errors import BackendError
from gpu_bm3d.common.settings import Settings
from gpu_bm3d.file_batches import cluster_runner, local_runner, series_runner, work
from gpu_bm3d.file_batches.options import Options
from gpu_bm3d.file_batches.publishing import Writers, publish
from gpu_bm3d.file_batches.tasks import Outcome, Preview, Task
from gpu_bm3d.files.errors import FileError, NoImageError

from .folders import CLIP, IMAGE, files

DRAFT = Settings(profile="draft", backend="cpu")
AS_VIDEO = Options(DRAFT, sigma=25, stack="video")
PREVIEW = Preview(before=IMAGE, after=IMAGE)


@pytest.fixture(autouse=True)
def in_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def task_for(name, **details):
    return Task(Path(name), Path("out", name), **details)


def saved_tasks(arrays):
    for number, array in enumerate(arrays):
        np.save(f"{number}.npy", array)
    return [task_for(f"{number}.npy") for number in range(len(arrays))]


def draft(image, **options):
    return gpu_bm3d.denoise(image, 25, profile="draft", backend="cpu", **options)


def ignore(outcome):
    pass


# The cluster.


class Client:
    """Stands in for Dask's client of a scheduler with three threads. Each job ends at once."""

    status = "running"
    error = None

    def __init__(self):
        self.scheduler = SimpleNamespace(ncores=lambda: {"one": 1, "two": 2}, identity=lambda: {"id": 1})
        self.submitted = []
        self.close = Mock()
        self.as_current = nullcontext

    def sync(self, function, callback_timeout):
        return function()

    def submit(self, function, tasks, options, wants_preview, pure):
        assert not pure, "Dask would take a repeated job for one that it has done"
        self.submitted.append(SimpleNamespace(tasks=tasks, wants_preview=wants_preview))
        future = Future()
        if self.error:
            future.set_exception(self.error)
        else:
            future.set_result([Outcome(task, preview=PREVIEW if wants_preview else None) for task in tasks])
        return future


@pytest.fixture
def client(monkeypatch):
    client = Client()
    distributed = SimpleNamespace(Client=Mock(return_value=client), wait=Mock(side_effect=TimeoutError))
    monkeypatch.setitem(sys.modules, "distributed", distributed)
    return client


def on_cluster(jobs, record=ignore):
    return cluster_runner.run_on_cluster(jobs, Options(), True, record, "ADDRESS", tell=print)


def test_four_jobs_for_each_thread_and_eight_more_are_kept_submitted(client):
    outcomes = on_cluster([task_for(f"{number}.png")] for number in range(30))
    next(outcomes)
    assert len(client.submitted) == 20
    next(outcomes)
    assert len(client.submitted) == 21
    assert len(list(outcomes)) == 28
    assert [job.wants_preview for job in client.submitted] == [True] * 20 + [False] * 10
    client.close.assert_called_once()


def test_a_worker_gets_absolute_paths_and_the_user_gets_their_own_back(client):
    recorded = []
    (outcome,) = on_cluster([[task_for("a.png")]], record=recorded.append)
    assert client.submitted[0].tasks == [Task(Path.cwd() / "a.png", Path.cwd() / "out/a.png")]
    assert outcome.task == task_for("a.png")
    assert recorded == [outcome]


def test_a_job_that_fails_does_not_fail_its_files_that_were_done_before(client):
    client.error = KeyError("x")
    outcomes = on_cluster([[task_for("1.png", is_done=True), task_for("2.png")]])
    assert [(each.task, each.status) for each in outcomes] == [(task_for("2.png"), "failed")]


@pytest.mark.parametrize(
    "status, identity",
    [("closed", lambda: {"id": 1}), ("running", dict), ("running", Mock(side_effect=TimeoutError))],
    ids=["closed", "an empty answer", "no answer"],
)
def test_a_lost_scheduler_ends_the_run_and_fails_no_file(client, status, identity):
    client.error = OSError()
    client.status = status
    client.scheduler.identity = identity
    with pytest.raises(FileError, match="at ADDRESS was lost"):
        next(on_cluster([[task_for("a.png")]]))
    client.close.assert_called_once()


def test_an_error_of_the_report_is_not_blamed_on_the_scheduler(client):
    with pytest.raises(KeyError):
        next(on_cluster([[task_for("a.png")]], record=Mock(side_effect=KeyError)))


@pytest.mark.parametrize("error", [OSError, ValueError])
def test_a_scheduler_that_does_not_answer_is_bad_usage(client, error):
    sys.modules["distributed"].Client.side_effect = error
    with pytest.raises(ValueError, match="no Dask scheduler answers at ADDRESS"):
        next(on_cluster([]))


def test_a_cluster_needs_dask(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ValueError, match="--scheduler needs Dask"):
        next(on_cluster([]))


@pytest.mark.parametrize("threads, messages", [([1, 1], 0), ([0, 0, 0], 1), ([0, 1, 0], 2)])
def test_the_user_is_told_once_each_time_that_the_workers_run_out(client, threads, messages):
    told = []
    client.scheduler.ncores = Mock(side_effect=[{"worker": count} for count in threads])
    future = Mock(**{"done.side_effect": [False] * len(threads) + [True]})
    assert cluster_runner._Cluster("ADDRESS", told.append)._wait_for_any([future]) is future
    assert len(told) == messages


def test_a_worker_joins_a_series_and_leaves_its_files_for_the_client_to_publish():
    outcomes = cluster_runner._run_on_worker(saved_tasks(CLIP[:2]), AS_VIDEO, wants_preview=False)
    assert not Path("out/0.npy").exists()
    assert_array_equal([np.load(each.held) for each in outcomes], draft(CLIP[:2], time_axis=0))


# A series.


def test_only_the_first_file_that_is_still_to_do_has_a_preview():
    first, *rest = saved_tasks(CLIP[:3])
    outcomes = list(series_runner.run_series([first._replace(is_done=True), *rest], AS_VIDEO, True, ignore))
    assert [each.has_preview for each in outcomes] == [True, False]
    assert [each.joined_to for each in outcomes] == [first.source, first.source]
    assert files("out") == ["1.npy", "2.npy"]


def test_numbered_files_of_several_images_are_each_a_stack():
    first, *rest = saved_tasks([CLIP[:2], CLIP[1:3], CLIP[2:]])
    outcomes = list(series_runner.run_series([first._replace(is_done=True), *rest], AS_VIDEO, False, ignore))
    assert [(each.status, each.joined_to) for each in outcomes] == [("done", None), ("done", None)]
    assert_array_equal(np.load("out/2.npy"), draft(CLIP[2:], time_axis=0))


@pytest.mark.parametrize(
    "other", [CLIP[2:].astype(np.int8), CLIP[2:].reshape(2, 32, 16)], ids=["another dtype", "another shape"]
)
def test_a_series_is_cut_where_its_planes_stop_being_alike(other):
    outcomes = series_runner.run_series(saved_tasks([*CLIP[:2], *other]), AS_VIDEO, False, ignore)
    assert [str(each.joined_to) for each in outcomes] == ["0.npy", "0.npy", "2.npy", "2.npy"]


def test_a_file_that_cannot_be_read_is_reported_and_does_not_cut_its_series():
    tasks = saved_tasks(CLIP[:3])
    Path("1.npy").write_bytes(b"")
    outcomes = {each.task: each for each in series_runner.run_series(tasks, AS_VIDEO, False, ignore)}
    assert [outcomes[task].status for task in tasks] == ["done", "failed", "done"]
    assert outcomes[tasks[2]].joined_to == tasks[0].source


def test_each_plane_is_charged_only_the_time_since_the_last(monkeypatch):
    works = [work.Work(task, AS_VIDEO, in_series=True).load() for task in saved_tasks(CLIP[:2])]
    for each in works:
        each.outcome.seconds = 10
    monkeypatch.setattr(series_runner, "time", SimpleNamespace(perf_counter=iter([100, 103, 110, 111, 120]).__next__))
    assert [each.outcome.seconds for each in series_runner._denoise_stack(iter(works), "video")] == [13, 11]


# Independent files.


def test_previews_are_not_kept_once_there_is_one(monkeypatch):
    monkeypatch.setattr(local_runner, "MAX_FILES_IN_FLIGHT", 1)
    jobs = [[task] for task in saved_tasks(CLIP)]
    outcomes = list(local_runner.run_locally(jobs, Options(DRAFT, sigma=0), True, ignore))
    assert outcomes[0].has_preview
    assert not outcomes[-1].has_preview


@pytest.mark.parametrize(
    "count, bytes_in_flight, has_room",
    [(0, 2**31, True), (2, 2**30 - 100, True), (2, 2**30 - 99, False), (3, 7900, True), (3, 7901, False)],
)
def test_whether_there_is_room_for_a_file_of_100_bytes(count, bytes_in_flight, has_room):
    pipeline = local_runner._Pipeline(iter([]), Options(DRAFT), wants_preview=False)
    pipeline._batch_values = 1000
    pipeline._bytes_in_flight = bytes_in_flight
    pipeline._reading.extend(range(count // 2))
    pipeline._writing.extend(range(count - count // 2))
    assert pipeline._has_room_for(SimpleNamespace(decoded_bytes=100)) is has_room


def pipeline_with_files_of_100_pixels(are_read):
    pipeline = local_runner._Pipeline(iter([]), Options(DRAFT), wants_preview=False)
    for _ in range(9):
        pipeline._reading.append(Mock(**{"done.return_value": are_read, "result.return_value.outcome.pixels": 100}))
    return pipeline


def test_a_batch_ends_when_it_is_full():
    pipeline = pipeline_with_files_of_100_pixels(are_read=True)
    pipeline._batch_values = 300
    assert len(pipeline._take_batch(min_pixels=0)) == 3


def test_a_gpu_gets_half_a_batch_after_its_last_and_the_writers_wait_for_it():
    pipeline = pipeline_with_files_of_100_pixels(are_read=False)
    pipeline._batch_values = 600
    pipeline._is_on_gpu = True
    earlier = pipeline._on_gpu = Mock()
    feeder = Mock()
    writers = Mock()
    pipeline._denoise_a_batch(feeder, writers)
    earlier.result.assert_called_once()
    _, batch = feeder.submit.call_args.args
    assert len(batch) == 3
    batch[0].stream_video.assert_called_once_with(in_threads=True)
    writers.submit.assert_called_with(batch[-1], feeder.submit.return_value)


def test_files_that_need_different_settings_each_get_their_own():
    colour = np.moveaxis(CLIP[:3], 0, 2)
    works = [work.Work(task, Options(DRAFT, sigma=25)).load() for task in saved_tasks([IMAGE, colour])]
    work.denoise_files(works)
    assert_array_equal(np.load(works[1].save().outcome.held), draft(colour, channel_axis=-1))


@pytest.mark.parametrize(
    "error, details, status",
    [
        (FileError("x"), {"is_named": False}, "failed"),
        (FileError("x"), {"is_optional": True}, "skipped"),
        (BackendError("cause", "remedy"), {"is_optional": True}, "skipped"),
        (NoImageError("x"), {}, "failed"),
        (NoImageError("x"), {"is_named": False}, "skipped"),
        (KeyError("a bug"), {"is_optional": True}, "failed"),
    ],
    ids=repr,
)
def test_which_errors_only_pass_a_file_over(error, details, status):
    np.save("a.npy", IMAGE)
    one = work.Work(task_for("a.npy", **details), Options()).load()
    one.fail(error)
    assert one.save().outcome.status == status
    assert one.items == []
    assert files() == ["a.npy"]


def test_the_times_of_a_files_steps_add_up(monkeypatch):
    monkeypatch.setattr(work, "time", SimpleNamespace(perf_counter=iter([100, 101, 110, 112]).__next__))
    (task,) = saved_tasks([IMAGE])
    assert work.Work(task, Options()).load().outcome.seconds == 3


# Publishing.


def test_the_output_of_a_file_that_failed_is_never_named():
    Path("held").touch()
    publish(Outcome(Task(Path("a"), Path("b")), status="failed", held=Path("held")), ignore)
    assert files() == []


def test_an_output_that_cannot_be_recorded_is_never_named():
    Path("held").touch()
    with pytest.raises(FileError):
        publish(Outcome(Task(Path("a"), Path("b")), held=Path("held")), Mock(side_effect=FileError))
    assert files() == []


def test_a_file_is_saved_only_after_it_is_denoised():
    steps = Mock()
    with Writers(1, record=None) as writers:
        writers.submit(steps.work, steps.denoised).result()
    assert [name for name, _, _ in steps.mock_calls] == ["denoised.result", "work.save"]


def test_a_file_that_failed_has_no_preview():
    assert not Outcome(task_for("a.png"), status="failed", preview=PREVIEW).has_preview
