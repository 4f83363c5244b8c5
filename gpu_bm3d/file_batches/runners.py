"""Run jobs on this machine, with reading and writing beside the denoising."""

import os
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from itertools import groupby
from typing import TypeAlias

from ..inputs.backend_choice import open_backends
from .discovery import Task
from .options import Options, Outcome
from .publishing import Record, Writers
from .series_work import run_series
from .work import Work, denoise_files

Job: TypeAlias = Sequence[Task]  # one file, or a series
MOST_FILES = 256  # between being read and being written
MOST_HELPERS = 16  # threads that read, and as many that write


def run_here(jobs: Iterable[Job], options: Options, preview: bool, record: Record) -> Generator[Outcome, None, None]:
    """Yield each task's outcome. With `preview`, one of the first to succeed has one."""
    for is_series, alike in groupby(jobs, lambda job: len(job) > 1):
        if is_series:
            for job in alike:
                yield from run_series(job, options, preview, record)
        else:
            yield from _run_files((task for (task,) in alike), options, preview, record)


def _next_batch(reading: deque[Future[Work]], least: int, most: int) -> list[Work]:
    """Take the files that have been read, up to about `most` pixels. Wait for more until there are `least`."""
    batch: list[Work] = []
    pixels = 0
    while reading and (not batch or pixels < least or (pixels < most and reading[0].done())):
        batch.append(reading.popleft().result())
        pixels += batch[-1].outcome.pixels
    return batch


def _run_files(tasks: Iterable[Task], options: Options, preview: bool, record: Record) -> Iterator[Outcome]:
    backends = open_backends(options.settings)
    batch_values = sum(backend.device.batch_values for backend in backends)
    is_on_gpu = backends[0].name == "cuda"
    helpers = min(MOST_HELPERS, options.settings.threads or os.cpu_count() or 1)
    reading: deque[Future[Work]] = deque()
    writing: deque[Future[Work]] = deque()
    remaining = (Work(task, options, preview) for task in tasks)
    upcoming, held = next(remaining, None), 0
    with ExitStack() as pools:
        writers = pools.enter_context(Writers(helpers, record))
        readers = ThreadPoolExecutor(helpers, "gpu-bm3d-read")
        pools.callback(readers.shutdown, wait=False, cancel_futures=True)
        # A GPU has a thread that does nothing but feed it. On the CPU this one denoises, so that Ctrl-C stops that.
        feeder = pools.enter_context(ThreadPoolExecutor(1, "gpu-bm3d-feed"))
        denoised: Future[None] | None = None
        while upcoming or reading or writing:
            # Room for a batch at each step; and three files, one at each, unless they are very large.
            while upcoming and (files := len(reading) + len(writing)) < MOST_FILES:
                if files and held + upcoming.bytes > (1 << 30 if files < 3 else 8 * batch_values):
                    break
                held += upcoming.bytes
                reading.append(readers.submit(upcoming.load))
                upcoming = next(remaining, None)
            if reading:
                if denoised:
                    denoised.result()  # meanwhile more files are read, for one larger batch
                batch = _next_batch(reading, least=batch_values // 2 if is_on_gpu else 0, most=batch_values)
                if is_on_gpu:
                    denoised = feeder.submit(denoise_files, batch)
                else:
                    denoise_files(batch)
                writing.extend(writers.submit(work.stream(beside=is_on_gpu), denoised) for work in batch)
            must_wait = not reading
            while writing and (must_wait or writing[0].done()):
                work, must_wait = writing.popleft().result(), False
                held -= work.bytes
                preview = preview and not (work.outcome.preview and work.outcome.status == "done")
                yield work.outcome
