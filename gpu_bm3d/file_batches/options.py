"""What is asked for every file, and what became of one."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..files import storage
from ..noise.models import Noise
from ..profiles import PROFILES
from ..settings import Settings
from .discovery import Task


@dataclass(frozen=True)
class Options:
    """What holds for every file."""

    settings: Settings = field(default_factory=Settings)
    sigma: float | None = None
    noise: Noise | str | None = None
    depth: np.dtype | None = None
    most_pixels: int = storage.MOST_PIXELS
    stack: str | None = None

    @property
    def recipe(self) -> str:
        """What decides a result, in words."""
        profile = next((name for name, each in PROFILES.items() if each == self.settings.profile), "custom")
        noise = self.noise or "estimated" if self.sigma is None else f"sigma {self.sigma:g}"
        return f"profile {profile}, noise {noise}, strength {self.settings.strength:g}, as {self.stack or 'usual'}"


@dataclass
class Outcome:
    """What became of one file."""

    task: Task
    status: str = "done"  # or "skipped" or "failed"
    error: str | None = None
    seconds: float = 0.0
    pixels: int = 0
    sigma: float | None = None  # given or found; the mean over the file's images and channels
    found: str | None = None  # the first image's noise, if it was estimated
    notes: list[str] = field(default_factory=list)  # what could not be kept
    planes_apart: bool = False  # whether it may be a stack, and was not taken for one
    is_one_image: bool = False
    joined_to: Path | None = None  # the first file of the series that it was denoised with
    preview: tuple[np.ndarray, np.ndarray] | None = None  # before and after
