"""Printing, and the options that several commands share."""

import sys
import unicodedata
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from ..files import storage
from ..files.formats import BY_SUFFIX
from ..noise.models import KINDS, CorrelatedNoise, Noise, PoissonGaussianNoise, SpeckleNoise
from ..profiles import PROFILES
from ..settings import BACKENDS

ProfileName = Annotated[str, typer.Option("--profile", metavar="NAME", help=f"One of {', '.join(PROFILES)}.")]
BackendName = Annotated[str, typer.Option("--backend", metavar="NAME", help=f"One of auto, {', '.join(BACKENDS)}.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
MODELS = "poisson:GAIN[,SIGMA[,OFFSET]], speckle:VARIANCE[,gamma] or correlated:KERNEL.npy"
_REORDERING = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"


def say(text: str, error: bool = False) -> None:
    """Print one line. Whatever a file name holds, it cannot move the cursor or fail to encode."""
    stream = sys.stderr if error else sys.stdout
    safe = "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") or c in _REORDERING else c for c in text
    )
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(safe.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def parse_noise(text: str | None) -> Noise | str | None:
    """Return the estimator's name or the model that ``--noise`` gives."""
    if text is None or text in KINDS:
        return text
    kind, _, details = text.partition(":")
    try:
        if kind == "poisson":
            return PoissonGaussianNoise(*map(float, details.split(",")))
        if kind == "speckle":
            variance, *distribution = details.split(",")
            return SpeckleNoise(float(variance), *distribution)
        if kind == "correlated":
            return CorrelatedNoise(np.load(details, allow_pickle=False))
        cause = "there is no such model"
    except (ValueError, TypeError, OSError, EOFError) as error:
        cause = str(error)
    raise ValueError(f"--noise {text!r} cannot be used ({cause}); give one of {', '.join(KINDS)}, {MODELS}")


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
    with storage.whole_file(path) as file:
        form = check_sheet_name(path)
        sheet.save(file, form, **({"quality": 92} if form in ("jpeg", "webp") else {}))
    say(f"Wrote {path}")
