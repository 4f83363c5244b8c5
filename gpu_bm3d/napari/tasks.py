"""Work on a thread of its own, which can be watched and stopped. The thread never touches Qt or a layer."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from typing import Any


class Task:
    """What a piece of work shares with the interface's thread."""

    def __init__(self) -> None:
        self.progress = 0.0  # from 0 to 1
        self._cancelled = threading.Event()

    def cancel(self) -> None:
        """Make the work stop at its next `check`."""
        self._cancelled.set()

    def check(self, *_: Any) -> None:
        """Raise CancelledError if the work is no longer wanted, or if Python is waiting for it in order to exit."""
        if self._cancelled.is_set() or not threading.main_thread().is_alive():
            raise CancelledError

    def compute(self, lazy: Any) -> Any:
        """Compute a Dask collection on this thread, with a `check` before each of its steps."""
        # One step at a time, since `denoise` uses every core. Callbacks that are passed in are for this call alone,
        # where registered ones would also stop what napari computes.
        callback = (None, None, self.check, None, None)  # Dask's start, start_state, pretask, posttask and finish
        return lazy.compute(scheduler="synchronous", callbacks=[callback])


class Worker:
    """Runs one piece of work at a time. Only the latest counts: starting another cancels it and drops its result."""

    def __init__(self) -> None:
        self.task = Task()
        self._future: Future | None = None
        self._thread: threading.Thread | None = None

    @property
    def is_busy(self) -> bool:
        """Whether there is work whose result has yet to be taken."""
        return self._future is not None

    def start(self, work: Callable[[Task], Any]) -> None:
        """Call `work` with a new task, once any earlier work has stopped."""
        self.cancel()
        self.task = Task()
        self._future = Future()
        arguments = (work, self.task, self._future, self._thread)
        self._thread = threading.Thread(target=_run, args=arguments, name="gpu-bm3d-napari")
        self._thread.start()

    def cancel(self) -> None:
        """Stop the work, without waiting for it."""
        self.task.cancel()
        self._future = None

    def take_result(self) -> Any:
        """Return the work's result or raise its error, once. At any other time, return None."""
        future = self._future
        if future is None or not future.done():
            return None
        self._future = None
        return future.result()


def _run(work: Callable[[Task], Any], task: Task, future: Future, earlier: threading.Thread | None) -> None:
    if earlier is not None:
        earlier.join()
    try:
        task.check()
        future.set_result(work(task))
    except Exception as error:
        future.set_exception(error)
