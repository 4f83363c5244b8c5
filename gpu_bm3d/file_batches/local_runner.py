"""Run jobs on this machine, reading and writing some files while others are denoised."""

import os
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from itertools import groupby

from ..inputs.backend_choice import open_backends
from .options import Options
from .publishing import Writers
from .series_runner import run_series
from .tasks import Job, Outcome, Recorder, Task
from .work import Work, denoise_files

MAX_IO_THREADS = 16  # that read, and as many that write

# These bound the files that are in flight, between being read and being written, and so the memory.
MAX_FILES_IN_FLIGHT = 256
BYTES_PER_BATCH_VALUE = 8  # decoded bytes in flight, for each value of a full batch: room for a batch at each step
PIPELINE_STEPS = 3  # read, denoise and write. Larger files may still be in flight one to a step,
MAX_PIPELINE_BYTES = 1 << 30  # unless together they come to more than this


def run_locally(
    jobs: Iterable[Job], options: Options, wants_preview: bool, record: Recorder
) -> Generator[Outcome, None, None]:
    """Yield each task's outcome, once it is published. With `wants_preview`, the first to succeed has a preview."""
    for is_series, run in groupby(jobs, key=lambda job: len(job) > 1):
        if is_series:
            for series in run:
                yield from run_series(series, options, wants_preview, record)
        else:
            tasks = (job[0] for job in run)
            yield from _Pipeline(tasks, options, wants_preview).run(record)


class _Pipeline:
    """Takes independent files through reading, denoising and writing, in order."""

    def __init__(self, tasks: Iterator[Task], options: Options, wants_preview: bool) -> None:
        self._tasks = tasks
        self._options = options
        self._wants_preview = wants_preview

        backends = open_backends(options.settings)
        self._batch_values = sum(backend.device.batch_values for backend in backends)
        self._is_on_gpu = backends[0].name == "cuda"

        self._upcoming = self._next_work()  # its header has been read, and it waits for room
        self._reading: deque[Future[Work]] = deque()
        self._writing: deque[Future[Work]] = deque()
        self._bytes_in_flight = 0
        self._on_gpu: Future[None] | None = None  # the latest batch that was sent there

    def run(self, record: Recorder) -> Iterator[Outcome]:
        """Yield each task's outcome."""
        threads = min(MAX_IO_THREADS, self._options.settings.threads or os.cpu_count() or 1)
        with ExitStack() as pools:
            writers = pools.enter_context(Writers(threads, record))
            readers = ThreadPoolExecutor(threads, "gpu-bm3d-read")
            pools.callback(readers.shutdown, wait=False, cancel_futures=True)
            feeder = pools.enter_context(ThreadPoolExecutor(1, "gpu-bm3d-feed"))

            while self._upcoming or self._reading or self._writing:
                self._start_reading(readers)
                if self._reading:
                    self._denoise_a_batch(feeder, writers)
                yield from self._collect_written()

    def _next_work(self) -> Work | None:
        task = next(self._tasks, None)
        return Work(task, self._options, self._wants_preview) if task else None

    def _has_room_for(self, work: Work) -> bool:
        files = len(self._reading) + len(self._writing)
        total_bytes = self._bytes_in_flight + work.decoded_bytes
        if files == 0:
            return True
        if files >= MAX_FILES_IN_FLIGHT:
            return False
        if files < PIPELINE_STEPS:
            return total_bytes <= MAX_PIPELINE_BYTES
        return total_bytes <= BYTES_PER_BATCH_VALUE * self._batch_values

    def _start_reading(self, readers: ThreadPoolExecutor) -> None:
        while self._upcoming and self._has_room_for(self._upcoming):
            self._bytes_in_flight += self._upcoming.decoded_bytes
            self._reading.append(readers.submit(self._upcoming.load))
            self._upcoming = self._next_work()

    def _denoise_a_batch(self, feeder: ThreadPoolExecutor, writers: Writers) -> None:
        if self._is_on_gpu:  # it has a thread that does nothing but feed it
            if self._on_gpu:
                self._on_gpu.result()  # meanwhile more files are read, for one larger batch
            batch = self._take_batch(min_pixels=self._batch_values // 2)
            self._on_gpu = feeder.submit(denoise_files, batch)
        else:
            batch = self._take_batch(min_pixels=0)
            denoise_files(batch)  # in this thread, which is the one that Ctrl-C stops

        for work in batch:
            work.stream_video(in_threads=self._is_on_gpu)
            self._writing.append(writers.submit(work, self._on_gpu))

    def _take_batch(self, min_pixels: int) -> list[Work]:
        """Take the files that have been read, up to about a full batch. Wait for one, and for `min_pixels`."""
        batch: list[Work] = []
        pixels = 0
        while self._reading:
            needs_more = not batch or pixels < min_pixels
            has_more_at_hand = pixels < self._batch_values and self._reading[0].done()
            if not (needs_more or has_more_at_hand):
                break
            work = self._reading.popleft().result()
            batch.append(work)
            pixels += work.outcome.pixels
        return batch

    def _collect_written(self) -> Iterator[Outcome]:
        """Yield the outcomes that are ready. If nothing is left to denoise, wait for one, which makes room."""
        must_wait = not self._reading
        while self._writing and (must_wait or self._writing[0].done()):
            work = self._writing.popleft().result()
            must_wait = False
            self._bytes_in_flight -= work.decoded_bytes
            if work.outcome.has_preview:
                self._wants_preview = False
            yield work.outcome
