"""What is asked for every file, and what became of one."""

from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path

import numpy as np

from ..common.settings import Settings
from ..files import storage
from ..noise.models import CorrelatedNoise, Noise
from ..profiles import PROFILES
from .discovery import Task

DIGEST = 12  # hexadecimal digits


@dataclass(frozen=True)
class Options:
    """What holds for every file."""

    settings: Settings = field(default_factory=Settings)
    sigma: float | None = None
    noise: Noise | str | None = None
    depth: np.dtype | None = None
    most_pixels: int = storage.MAX_PIXELS
    stack: str | None = None

    @property
    def recipe(self) -> str:
        """What decides a result, in words. An option that is at its default may go unsaid."""
        settings = self.settings
        profile = next((name for name, each in PROFILES.items() if each == settings.profile), "custom")
        noise = (self.noise or "estimated") if self.sigma is None else f"sigma {_exactly(self.sigma)}"
        strength = ",".join(map(_exactly, dict.fromkeys(settings.strengths)))
        parts = [f"profile {profile}", f"noise {noise}", f"strength {strength}"]
        parts.append(f"as {self.stack or 'usual'}")
        if isinstance(self.noise, Noise):  # whose words are rounded, and may not tell two kernels apart
            parts.append(f"model {_digest(self.noise)}")
        if settings.data_range is not None:
            parts.append(f"data range {_exactly(settings.data_range)}")
        if not settings.opponent:
            parts.append("channels apart")
        if settings.nan_policy != "raise":
            parts.append(f"NaN policy {settings.nan_policy}")
        if settings.hot_pixels:
            parts.append("hot pixels removed")
        if self.depth is not None:
            parts.append(f"depth {self.depth.name}")
        return ", ".join(parts)


def _exactly(number: float) -> str:
    short = f"{number:g}"
    return short if float(short) == number else repr(number)


def _digest(model: Noise) -> str:
    """Return a short name for a model that the command line gave."""
    if isinstance(model, CorrelatedNoise):
        return sha256(model._covariance.astype(np.float32).tobytes()).hexdigest()[:DIGEST]
    return sha256(repr(model).encode()).hexdigest()[:DIGEST]


@dataclass
class Outcome:
    """What became of one file."""

    task: Task
    status: str = "done"  # or "skipped" or "failed"
    error: str | None = None
    traceback: str | None = None  # if the error is a bug of ours
    held: Path | None = None  # where its output lies until it is published
    seconds: float = 0.0
    pixels: int = 0
    sigma: float | None = None  # given or found; the mean over the file's images and channels
    found: str | None = None  # the first image's noise, if it was estimated
    notes: list[str] = field(default_factory=list)  # what could not be kept
    planes_apart: bool = False  # whether it may be a stack, and was not taken for one
    hot_pixels: int | None = None  # how many were removed, if that was asked for
    has_hot_pixels: bool | None = None  # otherwise, whether many were seen
    is_one_image: bool = False
    joined_to: Path | None = None  # the first file of the series that it was denoised with
    preview: tuple[np.ndarray, np.ndarray] | None = None  # before and after
