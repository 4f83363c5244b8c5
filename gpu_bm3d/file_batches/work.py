"""The three steps for one file: load, denoise, save. Whatever goes wrong is that file's outcome."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import check_finite
from ..files import convert, storage
from ..files.picture import FileError, Format, Picture
from ..inputs.streams import Item, denoise_window
from ..layout import Layout
from ..noise.models import CorrelatedNoise, Noise, PoissonGaussianNoise, WhiteNoise
from ..settings import Settings, noise_per_image
from .discovery import Task

PREVIEW_SIDE = 2048  # of the middle of an image, that is kept for a preview


@dataclass(frozen=True)
class Options:
    """What holds for every file."""

    settings: Settings = field(default_factory=Settings)
    sigma: float | None = None
    noise: Noise | str | None = None
    depth: int | None = None
    most_pixels: int = storage.MOST_PIXELS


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
    preview: tuple[np.ndarray, np.ndarray] | None = None  # before and after


class Work:
    """One file on its way."""

    def __init__(self, task: Task, options: Options, preview: bool = False) -> None:
        self.task, self.options, self.wants_preview = task, options, preview
        self.outcome, self.bytes = Outcome(task), 0
        self.pictures: list[Picture] = []
        self.items: list[Item] = []
        with self._step():
            self.source, (self.outcome.pixels, self.bytes) = storage.inspect(task.source, options.most_pixels)
            self.target: Format = storage.BY_SUFFIX[task.format] if task.format else self.source

    @contextmanager
    def _step(self) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        except Exception as error:  # one odd file must not end a night's run
            self.fail(error)
        self.outcome.seconds += time.perf_counter() - start

    def fail(self, error: Exception) -> None:
        """Give up on this file."""
        plain = isinstance(error, FileError | ValueError | TypeError | MemoryError) and str(error)
        self.outcome.status, self.outcome.error = "failed", plain or f"{type(error).__name__}: {error}"
        self.pictures, self.items = [], []

    def _unless_failed(self, step: Callable[[], None]) -> "Work":
        if self.outcome.status != "failed":
            with self._step():
                step()
        return self

    def load(self) -> "Work":
        """Read the file."""
        return self._unless_failed(self._load)

    def save(self) -> "Work":
        """Write the output."""
        return self._unless_failed(self._save)

    def _load(self) -> None:
        options = self.options
        self.pictures = storage.read(self.task.source, self.source)
        convert.check(self.pictures, self.source, self.target, options.depth)
        self.items = [self._item(picture) for picture in self.pictures if picture.colours.size]
        self.outcome.sigma = options.sigma

    def _item(self, picture: Picture) -> Item:
        options, colours = self.options, picture.colours
        if options.settings.nan_policy == "raise":
            check_finite(colours.squeeze(), "it", "replace them, or pass --nan-policy omit")
        if picture.model == "rgb" and all(map(_is_grey, (colours[:, ::16, ::16], colours))):
            colours = colours[..., :1]  # a third of the work, and it stays exactly grey
        layout = Layout(colours.shape, 3)
        return Item(colours, layout, noise_per_image(options.sigma, options.noise, layout), (self, picture), [])

    def accept(self, picture: Picture, result: np.ndarray) -> None:
        """Put denoised colours in one of the pictures."""
        if picture.peak:
            np.minimum(result, picture.peak, out=result)
        if self.wants_preview and not self.outcome.preview:
            rows, columns = (
                slice(start := max(0, side - PREVIEW_SIDE) // 2, start + PREVIEW_SIDE) for side in result.shape[1:3]
            )
            self.outcome.preview = (
                picture.colours[0, rows, columns, : result.shape[3]].copy(),
                result[0, rows, columns].copy(),
            )
        picture.colours[...] = result

    def _note_noise(self) -> None:
        found = [pair for item in self.items for pair in zip(item.found or (), item.array, strict=True) if pair[0]]
        named = self.options.noise not in (None, "auto")
        sigmas = [_typical_sigma(*pair) for pair in found if not (named and isinstance(pair[0], PoissonGaussianNoise))]
        if sigmas and None not in sigmas:
            self.outcome.sigma = float(np.mean(np.array(sigmas)))
        if found and not isinstance(self.options.noise, Noise):
            self.outcome.found = str(found[0][0]) + f", in the first of {len(found)} images" * (len(found) > 1)

    def _save(self) -> None:
        self._note_noise()
        depth, data_range = self.options.depth, self.options.settings.data_range
        pictures = [convert.convert(picture, self.source, self.target, depth, data_range) for picture in self.pictures]
        storage.write(self.task.target, self.target, pictures)
        self.pictures, self.items = [], []


def _is_grey(colours: np.ndarray) -> bool:
    return all(np.array_equal(colours[..., 0], colours[..., i], equal_nan=colours.dtype.kind == "f") for i in (1, 2))


def _typical_sigma(model: Noise | None, colours: np.ndarray) -> float | None:
    if isinstance(model, PoissonGaussianNoise):
        sample = colours[::8, ::8]
        level = float(np.mean(sample[np.isfinite(sample)], dtype=float))
        return math.sqrt(model.gain * max(level - model.offset, 0) + model.sigma**2)
    return float(np.mean(model.sigma)) if isinstance(model, WhiteNoise | CorrelatedNoise) else None


def denoise_files(batch: Sequence[Work], settings: Settings) -> None:
    """Denoise loaded files, with images of one shape together."""
    start, items = time.perf_counter(), [item for work in batch for item in work.items]
    for colour in (True, False):  # three bands that are not red, green and blue get no opponent transform
        chosen = [item for item in items if (item.source[1].model != "other") == colour]
        for item, result in denoise_window(chosen, settings if colour else replace(settings, opponent=False), None):
            work, picture = item.source
            if isinstance(result, Exception):
                work.fail(result)
            else:
                work.accept(picture, result)
    seconds, pixels = time.perf_counter() - start, sum(work.outcome.pixels for work in batch)
    for work in batch:
        work.outcome.seconds += seconds * work.outcome.pixels / max(1, pixels)
