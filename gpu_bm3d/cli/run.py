"""One run of ``gpu-bm3d denoise``, from its parsed options to its exit status."""

import os
import shlex
import time
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ..file_batches.cluster_runner import run_on_cluster
from ..file_batches.discovery import Listing
from ..file_batches.local_runner import run_locally
from ..file_batches.options import Options
from ..file_batches.outputs import check_outputs, default_output, find_default_tasks, find_tasks
from ..file_batches.series import find_series
from ..file_batches.tasks import Job, Outcome, Preview, Task
from ..files.atomic import check_writable
from ..files.errors import FileError
from .reporting import Ledger, Narrator, describe_left_out
from .sheets import check_sheet_name, draw_preview, save_sheet
from .terminal import BAD_USAGE, FAILURE, INTERRUPTED, SUCCESS, progress_bar, say, say_error


@dataclass(frozen=True, kw_only=True)
class Request:
    """The options of ``gpu-bm3d denoise`` that say which files are read and written, and where the work is done."""

    inputs: Sequence[str]
    output: str | None  # with None, it goes beside the input
    recursive: bool
    overwrite: bool
    format: str | None
    report: Path | None
    preview: Path | None
    scheduler: str | None


class Run:
    """Denoises the files of a request. Making one checks the request, and raises before anything is written."""

    def __init__(self, request: Request, options: Options) -> None:
        self._request = request
        self._options = options
        self._tasks, self._listing = _checked_tasks(request)
        self._to_do = [task for task in self._tasks if not task.is_done]
        self._is_one_file = len(request.inputs) == 1 and self._tasks[0].is_named
        _check_folders(self._to_do, request.preview)

        self._ledger = Ledger(request.report, options)
        self._narrator = Narrator(options, self._to_do)
        self._has_preview_failed = False

    def execute(self) -> int:
        """Denoise the files, print what becomes of them, and return the exit status."""
        jobs = self._find_jobs()
        start = time.perf_counter()
        try:
            self._ledger.open(self._request.overwrite)
            self._announce_default_folder()
            self._skip_done_tasks()
            self._run_jobs(jobs)
            status = self._final_status()
        except KeyboardInterrupt:
            say(self._describe_interruption(), error=True)
            status = INTERRUPTED
        except FileError as error:  # of the report or of the cluster: an input's error is in its outcome
            status = say_error(error)

        seconds = time.perf_counter() - start
        if not self._is_one_file:
            self._narrator.sum_up(self._ledger, self._listing, seconds)
        elif self._ledger.totals["done"]:
            target = self._tasks[0].target
            say(f"Wrote {target} in {seconds:.1f} s", whole=[target])
        return status

    def _find_jobs(self) -> list[Job]:
        """Return the files and the series that have something left to do."""
        options = self._options
        if not options.joins_series:
            return [[task] for task in self._to_do]
        every_series = find_series(self._tasks, str(options.stack), options.max_pixels)
        return [series for series in every_series if not all(task.is_done for task in series)]

    def _announce_default_folder(self) -> None:
        if self._request.output is None and not self._is_one_file:
            folder = default_output(Path(self._request.inputs[0]))
            say(f"Writing to {folder}{os.sep}", whole=[folder])

    def _skip_done_tasks(self) -> None:
        for task in self._tasks:
            if task.is_done:
                outcome = Outcome(task, status="skipped")
                self._ledger.record(outcome)
                self._narrator.tell(outcome)

    def _run_jobs(self, jobs: list[Job]) -> None:
        preview_path = self._request.preview
        with closing(self._start(jobs)) as outcomes, progress_bar(len(self._to_do)) as advance:
            for outcome in outcomes:
                self._narrator.tell(outcome)
                advance(1)
                if preview_path and outcome.preview and outcome.status == "done":
                    self._save_preview(outcome.preview, preview_path)
                    preview_path = None

    def _start(self, jobs: list[Job]) -> Generator[Outcome, None, None]:
        wants_preview = self._request.preview is not None
        record = self._ledger.record
        address = self._request.scheduler
        if address:
            return run_on_cluster(jobs, self._options, wants_preview, record, address, tell=partial(say, error=True))
        return run_locally(jobs, self._options, wants_preview, record)

    def _save_preview(self, preview: Preview, path: Path) -> None:
        try:
            save_sheet(draw_preview(preview), path, self._request.overwrite)
        except Exception as error:  # the other files are still worth doing
            say_error(error, subject=f"{path}: ")
            self._has_preview_failed = True

    def _describe_interruption(self) -> str:
        if self._is_one_file and not self._ledger.totals["done"]:
            return "Interrupted. Nothing was written."
        if self._is_one_file or self._request.overwrite:  # the same command would start again
            return "Interrupted. Every output that exists is whole."
        return "Interrupted. Every output that exists is whole; run the same command to resume."

    def _final_status(self) -> int:
        totals = self._ledger.totals
        if self._has_preview_failed:
            return FAILURE
        had_no_image = not totals["done"] and all(task.is_optional and not task.is_done for task in self._tasks)
        if had_no_image:
            return BAD_USAGE
        return FAILURE if totals["failed"] else SUCCESS


def _checked_tasks(request: Request) -> tuple[list[Task], Listing]:
    """Return a request's tasks, with those marked as done whose outputs are to stay, and the inputs' listing."""
    extra_outputs = []
    if request.report:
        extra_outputs.append(("--report", request.report))
    if request.preview:
        check_sheet_name(request.preview)
        extra_outputs.append(("--preview", request.preview))

    try:
        if request.output is None:
            tasks, listing = find_default_tasks(request.inputs, request.recursive, request.format)
            _check_nothing_to_overwrite(request)
        else:
            tasks, listing = find_tasks(request.inputs, request.output, request.recursive, request.format)
        check_outputs(tasks, extra_outputs)
        if not request.overwrite:
            tasks = [task._replace(is_done=task.target.is_file()) for task in tasks]
    except OSError as error:
        raise ValueError(f"the path {error.filename} cannot be used ({error.strerror}); choose another") from error
    if not tasks:
        raise ValueError(f"no image was found{describe_left_out(listing)}")
    return tasks, listing


def _check_nothing_to_overwrite(request: Request) -> None:
    """Raise `ValueError` if ``--overwrite`` is aimed at an output with a default name, which is never replaced."""
    source = Path(request.inputs[0])
    if request.preview and source.is_file():  # it is aimed at the preview, and the output takes a free name
        return
    output = default_output(source, request.format)
    if request.overwrite and os.path.lexists(output):
        remedy = f"add -o {shlex.quote(str(output))}, or leave out --overwrite"
        raise ValueError(f"--overwrite replaces only an output that you name; {remedy}")


def _check_folders(tasks: list[Task], preview: Path | None) -> None:
    """Raise `FileError` unless the folder of every output can be written."""
    folders = {task.target.parent for task in tasks}
    if preview:
        folders.add(preview.parent)
    for folder in folders:
        check_writable(folder)
