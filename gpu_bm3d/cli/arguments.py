"""The options that several commands share, and the parsers of options' values."""

from typing import Annotated

import numpy as np
from typer import Option

from ..common import checks
from ..common.settings import BACKENDS
from ..noise.models import NOISE_KINDS, CorrelatedNoise, Noise, PoissonGaussianNoise, RicianNoise, SpeckleNoise
from ..profiles import LADDER, PROFILES

KNOWN_MODELS = "poisson:GAIN[,SIGMA[,OFFSET]], speckle:VARIANCE[,gamma], rician:SIGMA or correlated:KERNEL.npy"

BACKEND_CHOICES = ("auto", *BACKENDS)
PROFILE_HELP = f"""\
From the quickest to the finest:
  draft     for previews
  fast      quick, and a little less fine
  balanced  nearly as fine as default
  default   standard BM3D, if none is named
  best      finest, but tens of times slower
For study: {", ".join(name for name in PROFILES if name not in LADDER)}."""
BACKEND_HELP = "Where it runs: cuda (an NVIDIA GPU), cpu, or numpy (slow). With auto, the first of those that works."

ProfileName = Annotated[str, Option("--profile", metavar="NAME", help=PROFILE_HELP, show_default=False)]
BackendName = Annotated[str, Option("--backend", metavar="NAME", help=BACKEND_HELP)]
AsJson = Annotated[bool, Option("--json", help="Print JSON.")]
OverwriteSheet = Annotated[bool, Option("--overwrite", help="Replace the picture if it exists.")]


def split_list(text: str) -> list[str]:
    """Return the items of a list that is separated by commas."""
    return [item.strip() for item in text.split(",")]


def check_method(profile: str, backend: str) -> None:
    """Raise `ValueError` for an unknown ``--profile`` or ``--backend``, in the command line's own terms."""
    checks.choice("--profile", profile, PROFILES)
    checks.choice("--backend", backend, BACKEND_CHOICES)


def parse_noise(text: str | None) -> Noise | str | None:
    """Return what ``--noise`` gives: the name of a model to estimate, or a known model."""
    if text is None or text in NOISE_KINDS:
        return text
    kind, _, parameters = text.partition(":")
    try:
        return _known_model(kind, parameters)
    except (ValueError, TypeError, OSError, EOFError) as error:
        choices = f"{', '.join(NOISE_KINDS)}, {KNOWN_MODELS}"
        raise ValueError(f"--noise {text!r} cannot be used ({error}); give one of {choices}") from None


def _known_model(kind: str, parameters: str) -> Noise:
    if kind == "poisson":
        return PoissonGaussianNoise(*(float(number) for number in parameters.split(",")))
    if kind == "speckle":
        variance, *distribution = parameters.split(",")
        return SpeckleNoise(float(variance), *distribution)
    if kind == "rician":
        return RicianNoise(float(parameters))
    if kind == "correlated":
        return CorrelatedNoise(np.load(parameters, allow_pickle=False))
    raise ValueError("there is no such model")


def parse_strength(text: str) -> float | list[float]:
    """Return what ``--strength`` gives: one number, or those for luminance and chroma."""
    message = f"--strength is {text!r}; give a number from 0, or two for luminance and chroma, such as 0,1"
    try:
        numbers = [checks.number("--strength", float(item)) for item in split_list(text)]
    except ValueError:
        raise ValueError(message) from None
    if len(numbers) > 2:
        raise ValueError(message)
    return numbers[0] if len(numbers) == 1 else numbers


def parse_devices(text: str | None) -> list[int] | str | None:
    """Return what ``--devices`` gives: "all", or the numbers of some GPUs."""
    if text is None or text == "all":
        return text
    items = split_list(text)
    if not all(item.isdecimal() for item in items):
        raise ValueError(f"--devices is {text!r}; give 'all', or numbers such as 0,1")
    return [int(item) for item in items]
