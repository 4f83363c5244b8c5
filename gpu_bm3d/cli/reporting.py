"""Tell the user, and any ``--report`` file, what became of each input."""

import json
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from ..file_batches.discovery import Listing
from ..file_batches.options import Options
from ..file_batches.series import MIN_PLANES_FOR_HINT, find_series
from ..file_batches.tasks import Outcome, Task
from ..files.errors import FileError
from .terminal import say, say_verbatim

MAX_FILES_FOR_HINT = 64  # whose headers are read to see whether they look like a series, since the run waits for that
SECONDS_DECIMALS = 4  # in the report
NOT_JOINED = "it was denoised alone, since no neighbour in its folder has its size, type, and numbering or series"


class Ledger:
    """The record of a run: its totals, and the report, which has a line of JSON for each outcome."""

    def __init__(self, report: Path | None, options: Options) -> None:
        self._report = report
        self._options = options
        self._statuses: dict[Task, str] = {}  # a task is recorded again if its output cannot be given its name
        self.pixels = 0  # of the files that are done
        self.series_lengths: Counter[Path] = Counter()  # by the first file of each series

    def open(self, overwrite: bool) -> None:
        """Create the report, or with `overwrite` empty it. Raise `FileError` if it cannot be written."""
        self._write("", mode="w" if overwrite else "a")

    def record(self, outcome: Outcome) -> None:
        """Count an outcome, and add it to the report. Another thread may call this."""
        is_done = outcome.status == "done"
        if is_done and self._options.joins_series and outcome.is_one_image and not outcome.joined_to:
            outcome.notes.append(NOT_JOINED)
        line = {
            "file": str(outcome.task.source),
            "output": str(outcome.task.target),
            "status": outcome.status,
            "sigma": outcome.sigma,
            "noise": outcome.noise,
            "seconds": round(outcome.seconds, SECONDS_DECIMALS),
            "error": outcome.error,
            "notes": outcome.notes,
        }
        self._write(json.dumps(line) + "\n", mode="a")

        self._statuses[outcome.task] = outcome.status
        if is_done:
            self.pixels += outcome.pixels
            if outcome.joined_to:
                self.series_lengths[outcome.joined_to] += 1

    @property
    def totals(self) -> Counter[str]:
        """How many files have each status."""
        return Counter(self._statuses.values())

    def _write(self, text: str, mode: str) -> None:
        if not self._report:
            return
        try:
            self._report.parent.mkdir(parents=True, exist_ok=True)
            with open(self._report, mode, encoding="ascii") as file:
                file.write(text)
        except OSError as error:
            message = f"the report {self._report} cannot be written ({error.strerror}); choose another place"
            raise FileError(message) from error


class Narrator:
    """Prints each outcome, and each hint and traceback only once. `tasks` are those that are still to do."""

    def __init__(self, options: Options, tasks: Sequence[Task]) -> None:
        self._options = options
        self._seen_bugs: set[str | None] = set()
        self._has_hinted_at_stack = False
        self._has_hinted_at_hot_pixels = False
        self._seem_a_series: set[Task] = set()
        if not options.stack and len(tasks) >= MIN_PLANES_FOR_HINT:
            for series in find_series(tasks[:MAX_FILES_FOR_HINT], "volume", options.max_pixels):
                if len(series) >= MIN_PLANES_FOR_HINT:
                    self._seem_a_series.update(series)

    def tell(self, outcome: Outcome) -> None:
        """Print what became of a file."""
        source = outcome.task.source
        if outcome.status == "done":
            self._tell_done(outcome)
        elif outcome.status == "failed":
            _say_about(outcome.task, f"error: {source}: {outcome.error}", error=True)
        elif outcome.error:
            _say_about(outcome.task, f"{source}: passed over: {outcome.error}")
        else:
            remedy = "--overwrite replaces it" if outcome.task.may_replace else "to replace it, add -o and --overwrite"
            _say_about(outcome.task, f"{source}: skipped, since {outcome.task.target} exists; {remedy}")

        if outcome.traceback and outcome.error not in self._seen_bugs:
            self._seen_bugs.add(outcome.error)
            say_verbatim(outcome.traceback, error=True)
        self._hint_at_stack(outcome)
        self._hint_at_hot_pixels(outcome)

    def sum_up(self, ledger: Ledger, listing: Listing, seconds: float) -> None:
        """Print which files were joined, and the totals."""
        for first, length in ledger.series_lengths.items():
            say(f"{length} joined as planes of one {self._options.stack}, which starts with {first}", whole=[first])
        totals = ledger.totals
        counts = ", ".join(f"{totals[status]} {status}" for status in ("done", "skipped", "failed"))
        say(f"{counts}{describe_left_out(listing)}. {ledger.pixels / 1e6:.1f} MP in {seconds:.1f} s.")

    def _tell_done(self, outcome: Outcome) -> None:
        source = outcome.task.source
        if outcome.noise:
            _say_about(outcome.task, f"{source}: {outcome.noise}")
        if outcome.hot_pixels_removed is not None:
            _say_about(outcome.task, f"{source}: hot or dead pixels removed: {outcome.hot_pixels_removed}")
        for note in outcome.notes:
            _say_about(outcome.task, f"{source}: note: {note}")

    def _hint_at_stack(self, outcome: Outcome) -> None:
        if self._has_hinted_at_stack:
            return
        source = outcome.task.source
        if outcome.could_be_stack:
            remedy = "--stack video or volume would use neighbouring planes"
            _say_about(outcome.task, f"hint: {source} was denoised plane by plane; {remedy}")
            self._has_hinted_at_stack = True
        elif outcome.is_one_image and outcome.task in self._seem_a_series:
            remedy = "if they are frames or slices, --stack video or volume joins them"
            _say_about(outcome.task, f"hint: files like {source} are denoised one by one; {remedy}")
            self._has_hinted_at_stack = True

    def _hint_at_hot_pixels(self, outcome: Outcome) -> None:
        if outcome.has_hot_pixels and not self._has_hinted_at_hot_pixels:
            task = outcome.task
            _say_about(task, f"hint: {task.source} seems to have hot or dead pixels; --hot-pixels removes them")
            self._has_hinted_at_hot_pixels = True


def _say_about(task: Task, text: str, error: bool = False) -> None:
    say(text, error, whole=[task.source, task.target])


def describe_left_out(listing: Listing) -> str:
    """Return clauses, each after a semicolon, on the files and subfolders that were not taken as inputs."""
    text = ""
    if listing.other_files:
        text += f"; {_counted(listing.other_files, 'other file')} passed over"
    if listing.subfolders:
        text += f"; {_counted(listing.subfolders, 'subfolder')} left for --recursive"
    return text


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"
