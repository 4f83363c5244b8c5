"""Break a message into a terminal's lines, but never inside a word, a command or a file's name."""

import re
from collections.abc import Iterable

# What the user may want to copy out of a message, and so stays on one line.
_COMMAND = re.compile(
    r"""
    `[^`]+`
    | (pip\ install | ffmpeg | dask\ worker) \ .+? (?=[;,]\ |$)     # to the end of its clause
    | ulimit\ -\w
    | (?<!\S) (-o | --(backend|depth|format|nan-policy|noise|profile|sigma|stack|strength)) \ ('[^']*'|\S+)
    """,
    re.VERBOSE,
)


def wrap(text: str, width: int, indent: int = 0, whole: Iterable[object] = ()) -> list[str]:
    """Return a text as lines of at most `width` columns, all but the first with an `indent`.

    Lines break only at spaces, and not at those in a command or in the text of any of `whole`, such as a path.
    A piece that is wider than the terminal gets a line of its own, which the terminal folds. It can still be copied.
    """
    from rich.cells import cell_len  # East Asian characters take two columns

    first, *rest = _pieces(text, whole)
    lines = [first]
    for piece in rest:
        word = piece.lstrip(" ")
        if cell_len(lines[-1] + piece) <= width:
            lines[-1] += piece
        elif indent + cell_len(word) <= width:
            lines.append(" " * indent + word)
        else:
            lines.append(word)
    return lines


def _pieces(text: str, whole: Iterable[object]) -> list[str]:
    """Cut a text before each run of spaces at which a line may break."""
    protected = [match.span() for match in _COMMAND.finditer(text)]
    for phrase in whole:
        protected += [match.span() for match in re.finditer(re.escape(str(phrase)), text)]

    pieces = []
    start = 0
    for gap in re.finditer(r"(?<=\S) +(?=\S)", text):
        if not any(low <= gap.start() < high for low, high in protected):
            pieces.append(text[start : gap.start()])
            start = gap.start()
    return [*pieces, text[start:]]
