"""Tell the user, and any report, what became of each file."""

import json
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from ..file_batches.discovery import Task
from ..file_batches.options import Options, Outcome
from ..file_batches.series import find_series
from ..files.errors import FileError
from .terminal import say, say_lines

FEWEST_FOR_HINT = 4  # files that look like a series
MOST_LOOKED_AT = 64  # files, for that hint
NOT_JOINED = "it was denoised alone, since no neighbour in its folder has its size, type, and numbering or series"


class Reporter:
    """Prints each outcome, counts it, and adds it to the report."""

    def __init__(self, report: Path | None, options: Options, tasks: Sequence[Task]) -> None:
        self.report = report
        self.options = options
        self.pixels = 0
        self._statuses: dict[Task, str] = {}
        self.joined: Counter[Path] = Counter()  # by the first file of each series
        self.bugs: set[str | None] = set()  # whose traceback has been printed
        self.has_hinted = False
        self.has_seen_hot_pixels = False
        self.could_be_joined: set[Task] = set()
        if not options.stack and len(tasks) >= FEWEST_FOR_HINT:
            found = find_series(tasks[:MOST_LOOKED_AT], "volume", options.most_pixels)
            self.could_be_joined = {task for series in found if len(series) >= FEWEST_FOR_HINT for task in series}

    def _write(self, text: str, mode: str) -> None:
        if not self.report:
            return
        try:
            self.report.parent.mkdir(parents=True, exist_ok=True)
            with open(self.report, mode, encoding="ascii") as file:
                file.write(text)
        except OSError as error:
            message = f"the report {self.report} cannot be written ({error.strerror}); choose another place"
            raise FileError(message) from error

    def start(self, overwrite: bool) -> None:
        """Make sure that the report can be written."""
        self._write("", "w" if overwrite else "a")

    def tell(self, outcome: Outcome) -> None:
        """Print one more outcome, which is on record."""
        _print(outcome)
        if outcome.traceback and outcome.error not in self.bugs:
            self.bugs.add(outcome.error)
            say_lines(outcome.traceback)
        if not self.has_hinted and (hint := self._hint(outcome)):
            self.has_hinted = True
            say(f"hint: {hint}")
        if outcome.has_hot_pixels and not self.has_seen_hot_pixels:
            self.has_seen_hot_pixels = True
            say(f"hint: {outcome.task.source} seems to have hot or dead pixels; --hot-pixels removes them")

    def record(self, outcome: Outcome) -> None:
        """Count an outcome, and add it to the report. Another thread may call this."""
        is_alone = outcome.status == "done" and outcome.is_one_image and not outcome.joined_to
        if is_alone and self.options.stack in ("video", "volume"):
            outcome.notes.append(NOT_JOINED)
        line = {
            "file": str(outcome.task.source),
            "output": str(outcome.task.target),
            "status": outcome.status,
            "sigma": outcome.sigma,
            "noise": outcome.found,
            "seconds": round(outcome.seconds, 4),
            "error": outcome.error,
            "notes": outcome.notes,
        }
        self._write(json.dumps(line) + "\n", "a")
        self._statuses[outcome.task] = outcome.status
        if outcome.status == "done":
            self.pixels += outcome.pixels
            self.joined.update([outcome.joined_to] if outcome.joined_to else [])

    @property
    def totals(self) -> Counter[str]:
        """How many files have each status."""
        return Counter(self._statuses.values())

    def _hint(self, outcome: Outcome) -> str | None:
        source = outcome.task.source
        if outcome.planes_apart:
            return f"{source} was denoised plane by plane; --stack video or volume would use neighbouring planes"
        if outcome.is_one_image and outcome.task in self.could_be_joined:
            remedy = "if they are frames or slices, --stack video or volume joins them"
            return f"files like {source} are denoised one by one; {remedy}"
        return None

    def finish(self) -> None:
        """Say which files were joined."""
        for first, count in self.joined.items():
            say(f"{count} joined as planes of one {self.options.stack}, which starts with {first}")


def _print(outcome: Outcome) -> None:
    source = outcome.task.source
    if outcome.status == "failed":
        say(f"error: {source}: {outcome.error}", error=True)
    elif outcome.error:
        say(f"{source}: passed over: {outcome.error}")
    elif outcome.status == "skipped":
        say(f"{source}: skipped, since {outcome.task.target} exists; --overwrite replaces it")
    elif outcome.found:
        say(f"{source}: {outcome.found}")
    if outcome.status == "done":
        if outcome.hot_pixels is not None:
            say(f"{source}: hot or dead pixels removed: {outcome.hot_pixels}")
        for note in outcome.notes:
            say(f"{source}: note: {note}")
