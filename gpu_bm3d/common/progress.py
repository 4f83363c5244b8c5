"""A progress bar for terminals and notebooks."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


def make_bar(console: Any, counted: bool) -> Any:
    """Return a Rich progress display with the time left, and if `counted`, the number of items done."""
    from rich import progress

    amount = progress.MofNCompleteColumn() if counted else progress.TaskProgressColumn()
    columns = (
        "{task.description}",
        progress.BarColumn(),
        amount,
        progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    return progress.Progress(*columns, console=console, redirect_stdout=sys.stdout.isatty())


@contextmanager
def progress_bar(shown: bool, total: float | None, counted: bool = False) -> Iterator[Callable[[float], object]]:
    """Give a function that advances the bar."""
    if not shown:
        yield lambda amount: None
        return
    from rich.console import Console

    bar = make_bar(Console(stderr=True), counted)
    task = bar.add_task("Denoising", total=total)
    if not bar.console.is_jupyter:
        with bar:
            yield lambda amount: bar.advance(task, amount)
        return

    # Rich's own live display needs ipywidgets; a display handle works in every front end.
    from IPython.display import display

    handle: Any = display(bar.make_tasks_table(bar.tasks), display_id=True)
    drawn = time.monotonic()

    def advance(amount: float) -> None:
        nonlocal drawn
        bar.advance(task, amount)
        if time.monotonic() - drawn > 0.2:
            handle.update(bar.make_tasks_table(bar.tasks))
            drawn = time.monotonic()

    yield advance
    handle.update(bar.make_tasks_table(bar.tasks))
