"""The records of a run: what is to be done to a file, and what became of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

import numpy as np


class Task(NamedTuple):
    """One file to denoise."""

    source: Path
    target: Path
    format: str | None = None  # the suffix of the output's format, or None for the input's format
    is_optional: bool = False  # whether it is passed over, and is no failure, if it cannot be denoised
    is_named: bool = True  # whether the user named the file itself, and not its folder or a pattern
    is_done: bool = False  # whether its output exists already, and is to stay
    may_replace: bool = True  # whether the output may take the place of a file. One with a default name never does


# What a runner takes as a unit: one file, or a series of files that are the planes of one stack.
Job: TypeAlias = Sequence[Task]


class Preview(NamedTuple):
    """The middle of one image, as ``(height, width, channels)``, before and after denoising."""

    before: np.ndarray
    after: np.ndarray


@dataclass
class Outcome:
    """What became of one file."""

    task: Task
    status: Literal["done", "skipped", "failed"] = "done"
    error: str | None = None  # why it failed, or why it was passed over
    traceback: str | None = None  # if the error is a bug in this package
    held: Path | None = None  # the output's temporary name, until it is published
    seconds: float = 0.0
    pixels: int = 0
    sigma: float | None = None  # given or estimated: the mean over the file's noisy images and their channels
    noise: str | None = None  # in words, if it was estimated
    notes: list[str] = field(default_factory=list)  # for the user, such as what could not be kept
    could_be_stack: bool = False  # whether it has many images of one size, which were denoised one by one
    hot_pixels_removed: int | None = None  # with --hot-pixels
    has_hot_pixels: bool = False  # without --hot-pixels, whether many were seen
    is_one_image: bool = False
    joined_to: Path | None = None  # the first file of the series that it was denoised with
    preview: Preview | None = None

    @property
    def has_preview(self) -> bool:
        """Whether the file was denoised, and a preview of it can be drawn."""
        return self.status == "done" and self.preview is not None


# Puts an outcome on record, as in the report. It may be called from any thread.
Recorder: TypeAlias = Callable[[Outcome], None]
