"""Write outputs in other threads, and *publish* each: put it on record, and only then give it its name.

So however a run ends, even by ``kill -9``, an output that exists has its line in the report.
"""

import os
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from pathlib import Path
from typing import Self

from ..files import atomic
from ..files.errors import FileError
from .tasks import Outcome, Recorder
from .work import Work


def publish(outcome: Outcome, record: Recorder) -> None:
    """Record an outcome, and then give its output its name. No temporary file is left, whatever happens."""
    held = outcome.held
    outcome.held = None
    try:
        record(outcome)
        if held and outcome.status == "done":
            _release(held, outcome, record)
    finally:
        if held:
            held.unlink(missing_ok=True)


def _release(held: Path, outcome: Outcome, record: Recorder) -> None:
    """Rename an output. If that fails, record the outcome again as a failure."""
    try:
        if outcome.task.may_replace:
            atomic.rename(held, outcome.task.target)
        else:
            _link_if_free(held, outcome.task.target)
    except FileError as error:
        outcome.status = "failed"
        outcome.error = str(error)
        record(outcome)


def _link_if_free(held: Path, target: Path) -> None:
    """Give a file the name `target`, or raise `FileError` if anything has taken it since the run began."""
    try:
        os.link(held, target)  # unlike a rename, this fails if the name is taken
    except OSError:
        if os.path.lexists(target):
            raise FileError(f"{target} has been taken, and is left as it is; name another output with -o") from None
        atomic.rename(held, target)  # the file system has no hard links, as on a memory card


class Writers:
    """A pool of threads that save files, which are then published in the order of their submission.

    With no `record`, as on a cluster's worker, the files are only saved. Leaving the context finishes the writes
    that have begun, and drops the rest.
    """

    def __init__(self, threads: int, record: Recorder | None) -> None:
        self._record = record
        self._savers = ThreadPoolExecutor(threads, "gpu-bm3d-write")
        self._publisher = ThreadPoolExecutor(1, "gpu-bm3d-publish")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._savers.shutdown(cancel_futures=True)
        self._publisher.shutdown()

    def submit(self, work: Work, denoised: Future[None] | None = None) -> Future[Work]:
        """Queue a file that has been denoised, or will have been once `denoised` is done."""
        saved = self._savers.submit(self._save, work, denoised)
        return self._publisher.submit(self._publish, work, saved)

    @staticmethod
    def _save(work: Work, denoised: Future[None] | None) -> None:
        if denoised:
            denoised.result()
        work.save()

    def _publish(self, work: Work, saved: Future[None]) -> Work:
        try:
            saved.result()
        except CancelledError:
            if work.outcome.held:  # a video is written before it is saved
                work.outcome.held.unlink(missing_ok=True)
            raise
        if self._record:
            publish(work.outcome, self._record)
        return work
