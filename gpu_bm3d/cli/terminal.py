"""Printing, and the options that several commands share."""

import sys
import unicodedata
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from ..backends.errors import BackendError
from ..common.bugs import describe_bug, is_meant, traceback_of
from ..common.settings import BACKENDS
from ..files import atomic, failures
from ..files.errors import OUT_OF_MEMORY, FileError
from ..files.formats import BY_SUFFIX
from ..noise.models import NOISE_KINDS, CorrelatedNoise, Noise, PoissonGaussianNoise, RicianNoise, SpeckleNoise
from ..profiles import PROFILES

ProfileName = Annotated[str, typer.Option("--profile", metavar="NAME", help=f"One of {', '.join(PROFILES)}.")]
BackendName = Annotated[str, typer.Option("--backend", metavar="NAME", help=f"One of auto, {', '.join(BACKENDS)}.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
MODELS = "poisson:GAIN[,SIGMA[,OFFSET]], speckle:VARIANCE[,gamma], rician:SIGMA or correlated:KERNEL.npy"
FAILURE = 1
BAD_USAGE = 2
_REORDERING = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"


def say(text: str, error: bool = False) -> None:
    """Print one line. Whatever a file name holds, it cannot move the cursor or fail to encode."""
    stream = sys.stderr if error else sys.stdout
    safe = "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") or c in _REORDERING else c for c in text
    )
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(safe.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def say_lines(text: str) -> None:
    """Print a traceback."""
    for line in text.splitlines():
        say(line, error=True)


def say_error(error: Exception, subject: str = "") -> int:
    """Print an error, with its traceback if it is a bug of ours. Return the exit status for it."""
    if isinstance(error, FileError | BackendError) or is_meant(error):
        say(f"error: {subject}{error}", error=True)
        return BAD_USAGE if isinstance(error, ValueError | TypeError) else FAILURE
    if isinstance(error, MemoryError):
        say(f"error: {subject}{OUT_OF_MEMORY}", error=True)
    else:
        say_lines(traceback_of(error))
        say(f"error: {subject}{describe_bug(error)}", error=True)
    return FAILURE


def parse_noise(text: str | None) -> Noise | str | None:
    """Return the estimator's name or the model that ``--noise`` gives."""
    if text is None or text in NOISE_KINDS:
        return text
    kind, _, details = text.partition(":")
    try:
        if kind == "poisson":
            return PoissonGaussianNoise(*map(float, details.split(",")))
        if kind == "speckle":
            variance, *distribution = details.split(",")
            return SpeckleNoise(float(variance), *distribution)
        if kind == "rician":
            return RicianNoise(float(details))
        if kind == "correlated":
            return CorrelatedNoise(np.load(details, allow_pickle=False))
        cause = "there is no such model"
    except (ValueError, TypeError, OSError, EOFError) as error:
        cause = str(error)
    raise ValueError(f"--noise {text!r} cannot be used ({cause}); give one of {', '.join(NOISE_KINDS)}, {MODELS}")


def check_sheet_name(path: Path) -> str:
    """Return the format for a picture that a command draws."""
    form = BY_SUFFIX.get(path.suffix.lower())
    if not form or form.name not in ("png", "jpeg", "webp", "tiff", "bmp"):
        raise ValueError(f"{path} is not the name of a picture; end it with .png or .jpg")
    return form.name


def save_sheet(sheet: Any, path: Path, overwrite: bool) -> None:
    """Write a picture that a command drew, unless that would replace a file unasked."""
    if path.exists() and not overwrite:
        say(f"{path}: skipped, since it exists; --overwrite replaces it")
        return
    form = check_sheet_name(path)
    with atomic.new_file(path) as file, failures.encoding(form, "end the name with .png"):
        sheet.save(file, form, **({"quality": 92} if form in ("jpeg", "webp") else {}))
    say(f"Wrote {path}")
