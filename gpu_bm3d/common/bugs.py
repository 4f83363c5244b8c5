"""Tell an error that is meant for the user from a bug of ours."""

import dis
import traceback

from ..version import __version__

_RAISE = dis.opmap["RAISE_VARARGS"]


def is_meant(error: BaseException) -> bool:
    """Whether this package raised it on purpose. NumPy and Python raise the same types for our own mistakes."""
    if isinstance(error, AssertionError | NotImplementedError):
        return False
    step = error.__traceback__
    while step and step.tb_next:
        step = step.tb_next
    if step is None:
        return False
    is_ours = str(step.tb_frame.f_globals.get("__name__")).partition(".")[0] == "gpu_bm3d"
    return is_ours and step.tb_frame.f_code.co_code[step.tb_lasti] == _RAISE


def describe_bug(error: BaseException) -> str:
    """Say in one line that it is a bug."""
    return f"a bug in gpu-bm3d {__version__} ({type(error).__name__}: {error}); please report it with its traceback"


def traceback_of(error: BaseException) -> str:
    """Return what Python would print."""
    return "".join(traceback.format_exception(error))
