"""How many files are in flight at once, and what each is charged."""

from concurrent.futures import CancelledError, Future
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

from gpu_bm3d.backends.device import Device
from gpu_bm3d.common.settings import Settings
from gpu_bm3d.file_batches import local_runner, series_runner, work
from gpu_bm3d.file_batches.options import Options
from gpu_bm3d.file_batches.publishing import Writers
from gpu_bm3d.file_batches.tasks import Task

from .folders import CLIP, IMAGE, files, make, write_video

QUICK = ("--sigma", 25, "--profile", "draft", "--backend", "cpu")


@pytest.fixture
def most_in_flight(command, monkeypatch):
    """Denoise some files, and give the most that had been read and not yet written."""

    def run(count, *options):
        in_flight = []

        def counted_load(self, load=work.Work.load):
            written = [name for name in files("out") if name.endswith(".png")]
            in_flight.append(len(in_flight) + 1 - len(written))
            return load(self)

        make(*(f"in/{i}.png" for i in range(count)))
        monkeypatch.setattr(work.Work, "load", counted_load)
        command("denoise", "in", "-o", "out", *QUICK, *options)
        assert len(files("out")) == count
        return max(in_flight)

    return run


def test_the_count_of_files_in_flight_is_bounded(most_in_flight, monkeypatch):
    monkeypatch.setattr(local_runner, "MAX_FILES_IN_FLIGHT", 4)
    assert 1 < most_in_flight(30) <= 4


def test_files_larger_than_a_batch_go_one_to_a_step(most_in_flight, monkeypatch):
    monkeypatch.setattr(Device, "batch_values", IMAGE.nbytes // 8)
    assert 1 < most_in_flight(12) <= 3


def test_very_large_files_go_one_at_a_time(most_in_flight, monkeypatch):
    monkeypatch.setattr(local_runner, "MAX_PIPELINE_BYTES", IMAGE.nbytes // 2)
    assert most_in_flight(5) == 1


def test_a_file_that_is_written_makes_room_for_more(command):
    make(*(f"in/{i}.png" for i in range(3)))
    tasks = (Task(path, Path("out", path.name)) for path in Path("in").iterdir())
    pipeline = local_runner._Pipeline(tasks, Options(Settings(backend="cpu"), sigma=0), wants_preview=False)
    assert len(list(pipeline.run(record=lambda outcome: None))) == 3
    assert pipeline._bytes_in_flight == 0


def test_a_series_is_read_only_a_few_files_ahead():
    class Unfinished(int):
        def done(self):
            return False

        def result(self):
            return self

    arguments = iter(range(100))
    assert next(series_runner._map_ahead(Unfinished, arguments)) == 0
    assert next(arguments) == 5


def test_files_that_are_denoised_together_share_the_time_by_size(command, monkeypatch):
    works = []
    for name, height in (("a.npy", 8), ("b.npy", 24)):
        np.save(name, IMAGE[:height])
        works.append(work.Work(Task(Path(name), Path("out", name)), Options(sigma=25)))
        works[-1].outcome.seconds = 10
    with monkeypatch.context() as patch:
        patch.setattr(work.time, "perf_counter", iter([100, 104]).__next__)
        work.denoise_files(works)
    assert [each.outcome.seconds for each in works] == [11, 13]


@pytest.mark.parametrize("min_pixels, expected", [(0, 2), (250, 3)])
def test_a_batch_takes_what_has_been_read_and_waits_only_for_its_minimum(min_pixels, expected):
    pipeline = local_runner._Pipeline(iter([]), Options(Settings(backend="cpu")), wants_preview=False)
    for is_read in (True, True, False, False):
        pipeline._reading.append(Mock(**{"done.return_value": is_read, "result.return_value.outcome.pixels": 100}))
    assert len(pipeline._take_batch(min_pixels)) == expected


def test_a_videos_pixels_are_counted_over_its_frames(command):
    write_video("a.mkv", CLIP)
    video = work.Work(Task(Path("a.mkv"), Path("b.mkv")), Options(Settings(profile="draft", backend="cpu"), sigma=25))
    video.outcome.pixels = 1  # a header may not know
    assert video.load().stream_video().save().outcome.pixels == CLIP.size


def test_a_video_whose_saving_is_cancelled_leaves_no_file(command):
    Path("held").touch()
    saved = Future()
    saved.cancel()
    with Writers(1, record=None) as writers, pytest.raises(CancelledError):
        writers._publish(Mock(**{"outcome.held": Path("held")}), saved)
    assert files() == []
