"""A progress bar for terminals and notebooks."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeAlias

Advance: TypeAlias = Callable[[float], object]  # is told how much more is done
NOTEBOOK_REDRAW_SECONDS = 0.2  # each redrawing is a message to the browser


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
def progress_bar(shown: bool, total: float | None, counted: bool = False) -> Iterator[Advance]:
    """Show a bar on stderr or in a notebook, if it is to be `shown`, and give the function that advances it."""
    if not shown:
        yield lambda amount: None
        return
    from rich.console import Console

    bar = make_bar(Console(stderr=True), counted)
    task = bar.add_task("Denoising", total=total)
    if bar.console.is_jupyter:
        yield from _in_notebook(bar, task)
    else:
        with bar:
            yield partial(bar.advance, task)


def _in_notebook(bar: Any, task: Any) -> Iterator[Advance]:
    """Draw the bar through a display handle, which works in every front end. Rich's own display needs ipywidgets."""
    from IPython.display import display

    handle: Any = display(bar.make_tasks_table(bar.tasks), display_id=True)
    drawn_at = time.monotonic()

    def advance(amount: float) -> None:
        nonlocal drawn_at
        bar.advance(task, amount)
        if time.monotonic() - drawn_at > NOTEBOOK_REDRAW_SECONDS:
            handle.update(bar.make_tasks_table(bar.tasks))
            drawn_at = time.monotonic()

    yield advance
    handle.update(bar.make_tasks_table(bar.tasks))
