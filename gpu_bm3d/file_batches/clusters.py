"""Run jobs on a Dask cluster that sees the same paths."""

from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import islice
from typing import Any

from ..files.errors import FileError
from .discovery import Task
from .options import Options, Outcome
from .publishing import Record, publish
from .runners import Job
from .series_work import run_series
from .work import Work, denoise_files

PATIENCE = 3.0  # seconds with no result, after which the scheduler is asked whether it has workers
TIMEOUT = 15  # seconds, for the scheduler to answer


def _run_job(job: Job, options: Options, preview: bool) -> list[Outcome]:
    """Run on a worker. The client publishes the outputs, since it keeps the report."""
    if len(job) > 1:
        return list(run_series(job, options, preview, record=None))
    work = Work(job[0], options, preview).load()
    denoise_files([work])
    return [work.stream().save().outcome]


def run_on_cluster(
    jobs: Iterable[Job], options: Options, preview: bool, record: Record, address: str, tell: Callable[[str], None]
) -> Generator[Outcome, None, None]:
    """Yield each task's outcome as it ends. Dask runs again whatever a lost worker held."""
    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError('--scheduler needs Dask; pip install "dask[array,distributed]"') from error
    try:
        client = Client(address, timeout=TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {address} ({error}); check the address") from error

    def tell_of_wait() -> None:
        tell(f"waiting for a worker, since the Dask scheduler has none; start one with: dask worker {address}")

    try:
        for outcome in _gather(client, iter(jobs), options, preview, tell_of_wait):
            publish(outcome, record)
            yield outcome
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


def _threads(client: Any) -> int:
    return sum(client.sync(client.scheduler.ncores, callback_timeout=TIMEOUT).values())


def _absolute(task: Task) -> Task:
    return task._replace(source=task.source.absolute(), target=task.target.absolute())


def _next_finished(client: Any, running: Iterable[Any], tell_of_wait: Callable[[], None]) -> Any:
    """Wait for a future to end, and say so once each time that no worker is left."""
    from distributed import wait

    has_told = False
    while True:
        if future := next((each for each in running if each.done()), None):
            return future
        with suppress(TimeoutError, CancelledError), client.as_current():
            wait(list(running), timeout=PATIENCE, return_when="FIRST_COMPLETED")
            continue
        is_idle = not _threads(client)
        if is_idle and not has_told:
            tell_of_wait()
        has_told = is_idle


def _outcomes(client: Any, future: Any, job: Job) -> list[Outcome]:
    tasks = {_absolute(task): task for task in job if not task.is_done}
    try:
        outcomes = future.result()
    except Exception as error:
        if _is_lost(client):
            raise
        cause = f"the cluster could not run it ({type(error).__name__}: {error})"
        outcomes = [Outcome(task, status="failed", error=cause) for task in tasks]
    for outcome in outcomes:
        outcome.task = tasks[outcome.task]
    return outcomes


def _gather(
    client: Any, remaining: Iterator[Job], options: Options, preview: bool, tell_of_wait: Callable[[], None]
) -> Iterator[Outcome]:
    running: dict[Any, Job] = {}
    while True:
        for job in islice(remaining, max(0, 8 + 4 * _threads(client) - len(running))):
            running[client.submit(_run_job, list(map(_absolute, job)), options, preview, pure=False)] = job
        if not running:
            return
        future = _next_finished(client, running, tell_of_wait)
        for outcome in _outcomes(client, future, running.pop(future)):
            preview = preview and not (outcome.preview and outcome.status == "done")
            yield outcome
