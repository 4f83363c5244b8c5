"""Run jobs on a Dask cluster whose workers see the same paths as this machine."""

from collections.abc import Callable, Collection, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import islice
from typing import Any

from ..files.errors import FileError
from .options import Options
from .publishing import publish
from .series_runner import run_series
from .tasks import Job, Outcome, Recorder, Task
from .work import Work, denoise_files

POLL_SECONDS = 3.0  # with no result, after which the scheduler is asked whether it has workers
# How long the scheduler has to answer: in general, when it may be lost, and when the run is over anyway.
ANSWER_SECONDS = 15
PROBE_SECONDS = 5
CLOSE_SECONDS = 2
# Jobs are submitted a few ahead of the workers, so that none idles, and a long list does not flood the scheduler.
JOBS_PER_THREAD = 4
SPARE_JOBS = 8


def run_on_cluster(
    jobs: Iterable[Job],
    options: Options,
    wants_preview: bool,
    record: Recorder,
    address: str,
    tell: Callable[[str], None],
) -> Generator[Outcome, None, None]:
    """Yield each task's outcome as it ends. Dask runs again whatever a lost worker held.

    `address` is the scheduler's. `tell` is given a message for the user whenever no worker is left.
    """
    cluster = _Cluster(address, tell)
    try:
        for outcome in cluster.run(iter(jobs), options, wants_preview):
            publish(outcome, record)
            yield outcome
    except Exception as error:
        if not cluster.is_lost():
            raise
        message = f"the Dask scheduler at {address} was lost; once it is back, the same command resumes"
        raise FileError(message) from error
    finally:
        cluster.close()


def _run_on_worker(job: Job, options: Options, wants_preview: bool) -> list[Outcome]:
    """Denoise and save a job's files. The client publishes them, since it keeps the report."""
    if len(job) > 1:
        return list(run_series(job, options, wants_preview, record=None))
    work = Work(job[0], options, wants_preview).load()
    denoise_files([work])
    work.stream_video()
    work.save()
    return [work.outcome]


def _with_absolute_paths(task: Task) -> Task:
    """Return a task for a worker, whose working directory is not ours."""
    return task._replace(source=task.source.absolute(), target=task.target.absolute())


class _Cluster:
    """A connection to a Dask scheduler."""

    def __init__(self, address: str, tell: Callable[[str], None]) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            raise ValueError('--scheduler needs Dask; pip install "dask[array,distributed]"') from error
        try:
            self._client = Client(address, timeout=ANSWER_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ValueError(f"no Dask scheduler answers at {address} ({error}); check the address") from error
        self._address = address
        self._tell = tell

    def run(self, jobs: Iterator[Job], options: Options, wants_preview: bool) -> Iterator[Outcome]:
        """Yield the jobs' outcomes, unpublished, in the order in which they end."""
        running: dict[Any, Job] = {}  # by Dask's future
        while True:
            room = SPARE_JOBS + JOBS_PER_THREAD * self._count_threads() - len(running)
            for job in islice(jobs, max(0, room)):
                tasks = [_with_absolute_paths(task) for task in job]
                future = self._client.submit(_run_on_worker, tasks, options, wants_preview, pure=False)
                running[future] = job
            if not running:
                return

            future = self._wait_for_any(running)
            for outcome in self._outcomes_of(future, running.pop(future)):
                if outcome.has_preview:
                    wants_preview = False
                yield outcome

    def is_lost(self) -> bool:
        """Return whether the scheduler has stopped answering."""
        client = self._client
        if client.status != "running":
            return True
        try:
            return not client.sync(client.scheduler.identity, callback_timeout=PROBE_SECONDS)
        except Exception:
            return True

    def close(self) -> None:
        """Disconnect, even from a scheduler that is lost."""
        with suppress(Exception):
            self._client.close(timeout=CLOSE_SECONDS)

    def _count_threads(self) -> int:
        threads_by_worker = self._client.sync(self._client.scheduler.ncores, callback_timeout=ANSWER_SECONDS)
        return sum(threads_by_worker.values())

    def _wait_for_any(self, futures: Collection[Any]) -> Any:
        """Return a future that has ended. Each time that the workers run out meanwhile, say so once."""
        from distributed import wait

        had_workers = True
        while True:
            for future in futures:
                if future.done():
                    return future
            try:
                with self._client.as_current():
                    wait(list(futures), timeout=POLL_SECONDS, return_when="FIRST_COMPLETED")
            except (TimeoutError, CancelledError):
                has_workers = self._count_threads() > 0
                if had_workers and not has_workers:
                    remedy = f"start one with: dask worker {self._address}"
                    self._tell(f"waiting for a worker, since the Dask scheduler has none; {remedy}")
                had_workers = has_workers

    def _outcomes_of(self, future: Any, job: Job) -> list[Outcome]:
        """Return the outcomes of a job that has ended, with their paths as the user gave them."""
        original_tasks = {_with_absolute_paths(task): task for task in job if not task.is_done}
        try:
            outcomes = future.result()
        except Exception as error:
            if self.is_lost():
                raise
            cause = f"the cluster could not run it ({type(error).__name__}: {error})"
            return [Outcome(task, status="failed", error=cause) for task in original_tasks.values()]
        for outcome in outcomes:
            outcome.task = original_tasks[outcome.task]
        return outcomes
