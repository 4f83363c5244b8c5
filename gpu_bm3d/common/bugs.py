"""Tell an error that is meant for the user from a bug in this package."""

import dis
import traceback

from ..version import __version__

_RAISE_OPCODE = dis.opmap["RAISE_VARARGS"]


def is_meant(error: BaseException) -> bool:
    """Return whether a ``raise`` statement of this package raised the error.

    Its type cannot tell, since NumPy and Python raise `ValueError` and `TypeError` for our own mistakes too.
    """
    if isinstance(error, AssertionError | NotImplementedError):
        return False
    innermost = error.__traceback__
    if innermost is None:
        return False
    while innermost.tb_next:
        innermost = innermost.tb_next
    frame = innermost.tb_frame
    package = str(frame.f_globals.get("__name__")).partition(".")[0]
    opcode = frame.f_code.co_code[innermost.tb_lasti]
    return package == "gpu_bm3d" and opcode == _RAISE_OPCODE


def describe_bug(error: BaseException) -> str:
    """Return one line which says that the error is a bug, and asks for a report."""
    return f"a bug in gpu-bm3d {__version__} ({type(error).__name__}: {error}); please report it with its traceback"


def traceback_of(error: BaseException) -> str:
    """Return the traceback as Python would print it."""
    return "".join(traceback.format_exception(error))
