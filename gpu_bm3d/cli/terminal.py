"""Print messages, errors and warnings, and name the exit statuses."""

import sys
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from ..common.bugs import describe_bug, traceback_of
from ..file_batches.work import explain

SUCCESS = 0
FAILURE = 1  # of a file or a backend
BAD_USAGE = 2
INTERRUPTED = 130  # 128 + SIGINT, as shells report it

_UNPRINTABLE_CATEGORIES = ("Cc", "Cs", "Zl", "Zp")  # controls, surrogates, and separators of lines and paragraphs
_BIDI_CONTROLS = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"  # which reorder the text around them
# The library's warnings name its arguments, and here the user has options.
_OPTION_FOR_ARGUMENT = {"data_range=": "--data-range", "dtype=np.float32": "--depth float"}


def say(text: str, error: bool = False) -> None:
    """Print one message, to stderr if it is an `error`. No file name in it can move the cursor or fail to encode."""
    stream = sys.stderr if error else sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    escaped = "".join(_escape(character) for character in text)
    encodable = escaped.encode(encoding, "backslashreplace").decode(encoding)
    print(encodable, file=stream, flush=True)


def _escape(character: str) -> str:
    if unicodedata.category(character) in _UNPRINTABLE_CATEGORIES or character in _BIDI_CONTROLS:
        return character.encode("unicode_escape").decode("ascii")
    return character


def say_traceback(traceback: str) -> None:
    """Print a traceback to stderr."""
    for line in traceback.splitlines():
        say(line, error=True)


def say_error(error: Exception, subject: str = "") -> int:
    """Print an error after its `subject`, with its traceback if it is a bug. Return the exit status for it."""
    explanation = explain(error)
    if explanation is None:
        say_traceback(traceback_of(error))
        say(f"error: {subject}{describe_bug(error)}", error=True)
        return FAILURE
    say(f"error: {subject}{explanation}", error=True)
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
