"""Print messages, errors, warnings and the progress bar, and name the exit statuses."""

import os
import stat
import sys
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, TextIO

from ..common.bugs import describe_bug, traceback_of
from ..file_batches.work import explain
from .wrapping import wrap

if TYPE_CHECKING:
    from rich.console import Console

SUCCESS = 0
FAILURE = 1  # of a file or a backend
BAD_USAGE = 2
INTERRUPTED = 130  # 128 + SIGINT, as shells report it

DEFAULT_WIDTH = 80  # columns
HANGING_INDENT = 2  # columns, so that each message's first line stands out

_UNPRINTABLE_CATEGORIES = ("Cc", "Cs", "Zl", "Zp")  # controls, surrogates, and separators of lines and paragraphs
_BIDI_CONTROLS = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"  # which reorder the text around them
# The library's warnings name its arguments, and here the user has options.
_OPTION_FOR_ARGUMENT = {"data_range=": "--data-range", "dtype=np.float32": "--depth float"}

_bar_console: "Console | None" = None  # while a progress bar is shown, whatever goes to the terminal goes through this


def say(text: str, error: bool = False, *, whole: Iterable[object] = (), indent: int = HANGING_INDENT) -> None:
    """Print one message, to stderr if it is an `error`.

    In a terminal it is wrapped as `wrapping.wrap` does it, with that `whole` and `indent`. In a file or a pipe it
    stays one line. No file name in it can move the cursor, pass for markup, or fail to encode.
    """
    stream = sys.stderr if error else sys.stdout
    text = _printable(text, stream)
    if _is_terminal(stream):
        phrases = [_printable(str(phrase), stream) for phrase in whole]
        text = "\n".join(wrap(text, terminal_width(stream), indent, phrases))
    _print(text, stream)


def say_verbatim(text: str, error: bool = False) -> None:
    """Print lines whose layout matters, as those of a table or a traceback do."""
    stream = sys.stderr if error else sys.stdout
    for line in text.splitlines():
        _print(_printable(line, stream), stream)


def terminal_width(stream: TextIO) -> int:
    """Return the columns of a stream's terminal, or `DEFAULT_WIDTH` if it has none."""
    try:
        return os.get_terminal_size(stream.fileno()).columns or DEFAULT_WIDTH
    except (OSError, ValueError):
        return DEFAULT_WIDTH


def _is_terminal(stream: TextIO | None) -> bool:
    """Return whether a stream leads to a terminal. It is None if the command was started with it closed."""
    is_behind_bar = _bar_console is not None and stream is sys.stderr  # Rich has put a proxy in its place
    return is_behind_bar or (stream is not None and stream.isatty())


def _is_pipe(stream: TextIO | None) -> bool:
    try:
        return stream is not None and stat.S_ISFIFO(os.fstat(stream.fileno()).st_mode)
    except (OSError, ValueError):  # it has no descriptor
        return False


def _print(text: str, stream: TextIO) -> None:
    console = _bar_console
    if console and _is_terminal(stream):
        console.out(text, highlight=False)  # above the bar, with no markup and no wrapping of Rich's
    else:
        print(text, file=stream, flush=True)


def _printable(text: str, stream: TextIO) -> str:
    """Return a text with backslash escapes for control characters, and for any that the stream cannot encode."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    escaped = "".join(_escape(character) for character in text)
    return escaped.encode(encoding, "backslashreplace").decode(encoding)


def _escape(character: str) -> str:
    if unicodedata.category(character) in _UNPRINTABLE_CATEGORIES or character in _BIDI_CONTROLS:
        return character.encode("unicode_escape").decode("ascii")
    return character


@contextmanager
def progress_bar(files: int) -> Iterator[Callable[[int], object]]:
    """Show a bar on stderr if that is a terminal, and give the function that is told how many more files are done.

    The bar is erased at the end, however that comes. One file has nothing to count, so its bar only shows the time.
    There is none if stdout is a pipe: a program such as ``tee`` would write into the bar's line, and strand it.
    """
    global _bar_console
    if not files or not _is_terminal(sys.stderr) or _is_pipe(sys.stdout):
        yield lambda done: None
        return
    from rich import progress
    from rich.console import Console

    columns: list[str | progress.ProgressColumn] = ["Denoising", progress.BarColumn()]
    if files == 1:
        columns += [progress.TimeElapsedColumn()]
    else:
        columns += [progress.MofNCompleteColumn(), progress.TimeRemainingColumn()]
    console = Console(file=sys.stderr)
    with progress.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=None if files == 1 else files)
        _bar_console = console
        try:
            yield partial(bar.advance, task)
        finally:
            _bar_console = None


def say_error(error: Exception, subject: str = "", whole: Iterable[object] = ()) -> int:
    """Print an error after its `subject`, with its traceback if it is a bug. Return the exit status for it."""
    explanation = explain(error)
    if explanation is None:
        say_verbatim(traceback_of(error), error=True)
        say(f"error: {subject}{describe_bug(error)}", error=True)
        return FAILURE
    say(f"error: {subject}{explanation}", error=True, whole=whole)
    return BAD_USAGE if isinstance(error, ValueError | TypeError) else FAILURE


@contextmanager
def warnings_as_messages() -> Iterator[None]:
    """Print each warning as a plain message. Of those that differ only in their numbers, print the first."""
    seen = set()

    def show(message: object, *details: object) -> None:
        text = str(message)
        letters = "".join(filter(str.isalpha, text))
        if letters in seen:
            return
        seen.add(letters)
        for argument, option in _OPTION_FOR_ARGUMENT.items():
            text = text.replace(argument, option)
        say(f"warning: {text}", error=True)

    with warnings.catch_warnings():
        warnings.showwarning = show  # type: ignore[assignment]
        yield
