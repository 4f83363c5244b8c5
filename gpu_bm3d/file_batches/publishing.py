"""Write outputs in other threads, and give each its name only once it is on record.

So however a run ends, even by ``kill -9``, an output that exists has its line in the report.
"""

from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from pathlib import Path
from types import TracebackType
from typing import Self, TypeAlias

from ..files import atomic
from ..files.errors import FileError
from .options import Outcome
from .work import Work

Record: TypeAlias = Callable[[Outcome], None]


def publish(outcome: Outcome, record: Record) -> None:
    """Record an outcome, and then name any output that it holds."""
    held, outcome.held = outcome.held, None
    try:
        record(outcome)
        if held and outcome.status == "done":
            _release(held, outcome, record)
    finally:
        if held:
            held.unlink(missing_ok=True)


def _release(held: Path, outcome: Outcome, record: Record) -> None:
    try:
        atomic.rename(held, outcome.task.target)
    except FileError as error:
        outcome.status, outcome.error = "failed", str(error)
        record(outcome)


class Writers:
    """Threads that save files. They are published in order, unless there is no `record` and that is left to others."""

    def __init__(self, threads: int, record: Record | None) -> None:
        self._record = record
        self._savers = ThreadPoolExecutor(threads, "gpu-bm3d-write")
        self._publisher = ThreadPoolExecutor(1, "gpu-bm3d-publish")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        self._savers.shutdown(cancel_futures=True)  # a write that has begun is finished
        self._publisher.shutdown()

    def _finish(self, work: Work, saved: Future[Work]) -> Work:
        try:
            saved.result()
        except CancelledError:  # a video was written while it was denoised
            if work.outcome.held:
                work.outcome.held.unlink(missing_ok=True)
            raise
        if self._record:
            publish(work.outcome, self._record)
        return work

    def submit(self, work: Work, denoised: Future[None] | None = None) -> Future[Work]:
        """Queue a file that has been denoised, or will be once `denoised` is done."""

        def save() -> Work:
            if denoised:
                denoised.result()
            return work.save()

        return self._publisher.submit(self._finish, work, self._savers.submit(save))
