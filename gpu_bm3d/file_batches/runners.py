"""Run tasks here, with reading and writing beside the denoising, or on a Dask cluster."""

import os
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from itertools import groupby, islice
from typing import Any, TypeAlias

from ..files.picture import FileError
from ..inputs.backend_choice import open_backends
from .discovery import Task
from .options import Options, Outcome
from .series_work import run_series
from .work import Work, denoise_files

Job: TypeAlias = Sequence[Task]  # one file, or a series
MOST_FILES = 256  # between being read and being written


def run_here(jobs: Iterable[Job], options: Options, preview: bool) -> Generator[Outcome, None, None]:
    """Yield each task's outcome. With `preview`, one of the first to succeed has one."""
    for is_series, alike in groupby(jobs, lambda job: len(job) > 1):
        if is_series:
            for job in alike:
                yield from run_series(job, options, preview)
        else:
            yield from _run_files((task for (task,) in alike), options, preview)


def _run_files(tasks: Iterable[Task], options: Options, preview: bool) -> Iterator[Outcome]:
    batch_values = sum(backend.device.batch_values for backend in open_backends(options.settings))
    helpers = min(16, options.settings.threads or os.cpu_count() or 1)
    readers, writers = (ThreadPoolExecutor(helpers, f"gpu-bm3d-{job}") for job in ("read", "write"))
    reading: deque[Future[Work]] = deque()
    writing: deque[Future[Work]] = deque()
    remaining = (Work(task, options, preview) for task in tasks)
    upcoming, held = next(remaining, None), 0
    try:
        while upcoming or reading or writing:
            # Room for a batch at each step; and three files, one at each, unless they are very large.
            while upcoming and (files := len(reading) + len(writing)) < MOST_FILES:
                if files and held + upcoming.bytes > (1 << 30 if files < 3 else 8 * batch_values):
                    break
                held += upcoming.bytes
                reading.append(readers.submit(upcoming.load))
                upcoming = next(remaining, None)
            if reading:
                batch = [reading.popleft().result()]
                while reading and reading[0].done() and sum(work.outcome.pixels for work in batch) < batch_values:
                    batch.append(reading.popleft().result())
                denoise_files(batch)
                writing.extend(writers.submit(work.save) for work in batch)
            must_wait = not reading
            while writing and (must_wait or writing[0].done()):
                work, must_wait = writing.popleft().result(), False
                held -= work.bytes
                preview = preview and not (work.outcome.preview and work.outcome.status == "done")
                yield work.outcome
    finally:
        readers.shutdown(wait=False, cancel_futures=True)
        writers.shutdown(cancel_futures=True)  # a write that has begun is finished


def _run_job(job: Job, options: Options, preview: bool) -> list[Outcome]:
    if len(job) > 1:
        return list(run_series(job, options, preview))
    work = Work(job[0], options, preview).load()
    denoise_files([work])
    return [work.save().outcome]


def run_on_cluster(
    jobs: Iterable[Job], options: Options, preview: bool, address: str
) -> Generator[Outcome, None, None]:
    """Yield each task's outcome as it ends. Dask runs again whatever a lost worker held."""
    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError('--scheduler needs Dask; pip install "dask[array,distributed]"') from error
    try:
        client = Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {address} ({error}); check the address") from error

    try:
        yield from _gather(client, iter(jobs), options, preview)
    except Exception as error:
        if not _is_lost(client):
            raise
        raise FileError(
            f"the Dask scheduler at {address} was lost; once it is back, the same command resumes"
        ) from error
    finally:
        with suppress(Exception):
            client.close(timeout=2)


def _is_lost(client: Any) -> bool:
    try:
        return client.status != "running" or not client.sync(client.scheduler.identity, callback_timeout=5)
    except Exception:
        return True


def _gather(client: Any, remaining: Iterator[Job], options: Options, preview: bool) -> Iterator[Outcome]:
    from distributed import as_completed

    finished = as_completed(loop=client.loop)
    running: dict[Any, Job] = {}

    def top_up() -> None:
        threads = sum(client.sync(client.scheduler.ncores, callback_timeout=15).values())
        for job in islice(remaining, max(0, 8 + 4 * threads - len(running))):
            future = client.submit(_run_job, list(map(_absolute, job)), options, preview, pure=False)
            running[future] = job
            finished.add(future)

    top_up()
    for future in finished:
        tasks = {_absolute(task): task for task in running.pop(future) if not task.is_done}
        try:
            outcomes = future.result()
        except Exception as error:
            if _is_lost(client):
                raise
            cause = f"the cluster could not run it ({type(error).__name__}: {error})"
            outcomes = [Outcome(task, "failed", cause) for task in tasks]
        for outcome in outcomes:
            outcome.task = tasks[outcome.task]
            preview = preview and not (outcome.preview and outcome.status == "done")
            yield outcome
        top_up()


def _absolute(task: Task) -> Task:
    return task._replace(source=task.source.absolute(), target=task.target.absolute())
