"""The three steps for one file: load, denoise, save. Whatever goes wrong is that file's outcome."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..backends.errors import BackendError
from ..backends.missing_values import check_finite
from ..common.bugs import describe_bug, is_meant, traceback_of
from ..common.layout import Layout
from ..common.settings import Hints, Settings
from ..files import atomic, convert, refusals, storage, values
from ..files.depth import in_floats
from ..files.dicom import DICOM
from ..files.errors import OUT_OF_MEMORY, FileError, NoImageError
from ..files.file_format import Format
from ..files.formats import BY_SUFFIX
from ..files.picture import Picture
from ..inputs.plane_streams import denoise_planes
from ..inputs.streams import StreamItem, denoise_held_items, denoise_items
from ..noise.bands import MAX_SEPARATE_CHANNELS
from ..noise.estimate import NO_NOISE
from ..noise.given import noise_per_image
from ..noise.models import Noise, PoissonGaussianNoise, WhiteNoise
from ..planning.stack_steps import takes_stacks
from ..running.slabs import SLAB
from . import specks
from .discovery import Task
from .findings import Findings, typical_sigma
from .options import Options, Outcome
from .stacks import Planes, find_planes

BAYER_PLACES = 4  # a raw file with fewer channels has all its colours at each pixel
PREVIEW_SIDE = 2048  # of the middle of an image, that is kept for a preview


class Origin(NamedTuple):
    """Where an item's images came from, and how they are to be denoised."""

    work: "Work"
    pictures: list[Picture]
    settings: Settings


class Work:
    """One file on its way."""

    def __init__(self, task: Task, options: Options, preview: bool = False, in_series: bool = False) -> None:
        self.task, self.options, self.wants_preview = task, options, preview
        self.in_series = in_series
        self.outcome, self.bytes, self.failed = Outcome(task), 0, False
        self.pictures: list[Picture] = []
        self.items: list[StreamItem] = []
        self.results: list[tuple[StreamItem, np.ndarray]] = []
        self.findings = Findings()
        with self._step():
            self.source, (self.outcome.pixels, self.bytes) = storage.inspect(task.source, options.most_pixels)
            self.target: Format = BY_SUFFIX[task.format] if task.format else self.source
            storage.require(self.target)
            refusals.check_formats(self.source, self.target, options.depth)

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
        outcome, self.failed = self.outcome, True
        is_no_image = isinstance(error, NoImageError) and not self.task.is_named  # as an index among DICOM files
        outcome.status = "skipped" if self.task.optional or is_no_image else "failed"
        if isinstance(error, FileError | BackendError) or is_meant(error):
            outcome.error = str(error)
        elif isinstance(error, MemoryError):
            outcome.error = OUT_OF_MEMORY
        else:
            outcome.status, outcome.error, outcome.traceback = "failed", describe_bug(error), traceback_of(error)
        self.pictures, self.items, self.results = [], [], []

    def _unless_failed(self, step: Callable[[], None]) -> "Work":
        if not self.failed:
            with self._step():
                step()
        return self

    def load(self) -> "Work":
        """Read the file."""
        return self._unless_failed(self._load)

    def save(self) -> "Work":
        """Write the output, under a name of its own until it is published."""
        return self._unless_failed(self._save)

    def _load(self) -> None:
        options = self.options
        self.pictures = storage.read(self.task.source, self.source)
        refusals.check_pictures(self.pictures, self.source, self.target, options.depth)
        self.pictures = list(map(in_floats, self.pictures)) if options.depth else self.pictures
        asked = options.stack
        if not asked and not takes_stacks(options.settings.profile):
            asked, volumes = "frames", any(picture.default_stack != "frames" for picture in self.pictures)
            self.outcome.notes += ["this profile takes it plane by plane"] * (volumes or bool(self.source.stream))
        self.kind = asked or "video"
        self.outcome.is_one_image = sum(len(each.samples) for each in self.pictures if each.colours.size) == 1
        self.items = [self._item(planes) for planes in find_planes(self.pictures, asked)]
        planes = sum(
            len(item.array)
            for item in self.items
            if item.array.shape == self.items[0].array.shape and not item.layout.kind
        )
        self.outcome.sigma, self.outcome.planes_apart = options.sigma, not asked and planes > 3

    def _item(self, planes: Planes) -> StreamItem:
        options, first = self.options, planes.pictures[0]
        settings = options.settings
        if settings.nan_policy == "raise":
            for picture in planes.pictures:
                known = (
                    np.where(values.missing_in(picture, picture.colours), 0, picture.colours)
                    if picture.no_data
                    else picture.colours
                )
                check_finite(known.squeeze(), "it", "replace them, or pass --nan-policy omit")
        parts, missing = zip(*map(values.to_denoise, planes.pictures), strict=True)
        colours = parts[0] if len(parts) == 1 else np.concatenate(parts)
        is_plane = self.in_series and self.outcome.is_one_image  # which must be like its neighbours in type and options
        if is_plane and (first.no_data or self.source is DICOM):
            colours = colours.astype(np.result_type(np.float32, first.samples.dtype))
        if not is_plane and first.model == "rgb" and all(map(_is_grey, (colours[:, ::16, ::16], colours))):
            colours = colours[..., :1]  # a third of the work, and it stays exactly grey
        colours = colours.reshape(*planes.shape, *colours.shape[1:])
        layout = Layout(colours.shape, colours.ndim - 1, planes.axis, planes.kind)
        is_mosaic = bool(first.develop or first.mosaic_period)
        if is_mosaic and colours.shape[-1] >= BAYER_PLACES:
            settings = replace(settings, hints=Hints(is_mosaic=True))
        has_bands = colours.shape[-1] > MAX_SEPARATE_CHANNELS and not is_mosaic
        may_mix = first.model == "rgb" or has_bands
        settings = replace(
            settings,
            opponent=settings.opponent and may_mix,
            nan_policy="omit" if any(missing) or (is_plane and first.no_data) else settings.nan_policy,
            data_range=settings.data_range
            or (first.max_sample if first.model == "rgb" and options.sigma is None else None),
        )
        noise = options.noise or (first.noise if options.sigma is None else None)
        return StreamItem(
            colours, layout, noise_per_image(options.sigma, noise, layout), Origin(self, planes.pictures, settings), []
        )

    def accept(self, item: StreamItem, result: np.ndarray) -> None:
        """Hold an item's result until the file is saved, which another thread may do."""
        self.results.append((item, result))

    def _put_in_pictures(self, item: StreamItem, result: np.ndarray) -> None:
        before, result = (each.reshape(-1, *each.shape[-3:]) for each in (item.array, result))
        self._note(item, before, result)
        pictures = item.source.pictures
        for picture, own in zip(
            pictures, np.split(result, np.cumsum([len(each.samples) for each in pictures])[:-1]), strict=True
        ):
            values.store(picture, own)

    def _note(self, item: StreamItem, before: np.ndarray, after: np.ndarray) -> None:
        """Keep what the user is told of some images: their noise, and a preview of the first."""
        named = self.options.noise not in (None, "auto")
        for model, image in zip(item.found or (), before, strict=False):
            if model and not (named and isinstance(model, PoissonGaussianNoise)):
                self.findings.sigmas.append(typical_sigma(model, image))
            if model:
                self.findings.add(model, image)
        self._note_hot_pixels(item, before, after)
        if self.wants_preview and not self.outcome.preview:
            middle = tuple(
                slice(start := max(0, side - PREVIEW_SIDE) // 2, start + PREVIEW_SIDE) for side in after.shape[1:3]
            )
            self.outcome.preview = before[0][middle].copy(), after[0][middle].copy()

    def _note_hot_pixels(self, item: StreamItem, before: np.ndarray, after: np.ndarray) -> None:
        outcome, in_mosaic = self.outcome, bool(item.source and item.source.settings.hints.is_mosaic)
        models = [model or WhiteNoise(self.options.sigma or 0.0) for model in item.found or ()]
        if self.options.settings.hot_pixels:
            counts = (specks.count_removed(*each, in_mosaic) for each in zip(before, after, models, strict=False))
            outcome.hot_pixels = (outcome.hot_pixels or 0) + sum(counts)
        elif outcome.has_hot_pixels is None and models and models[0] != NO_NOISE:
            outcome.has_hot_pixels = specks.has_many(after[0], models[0], in_mosaic)

    def stream(self, beside: bool = False) -> "Work":
        """Denoise a video and write it, if this is one. With `beside`, decoding and denoising each have a thread."""
        options = self.options

        def denoise(frames: Iterable[np.ndarray], rgb: bool, white: int) -> Iterator[np.ndarray]:
            first, frames = _peek(frames)
            is_chroma = not rgb and first.shape[2] > 1
            strength = options.settings.strengths[1] if is_chroma else options.settings.strength
            opponent = options.settings.opponent and rgb
            settings = replace(options.settings, opponent=opponent, strength=strength, data_range=white)
            layouts = ((frame, Layout(frame.shape, 2)) for frame in frames)
            items = (
                StreamItem(frame, layout, noise_per_image(options.sigma, options.noise, layout), None, [])
                for frame, layout in layouts
            )
            for item, result in (denoise_items if self.kind == "frames" else denoise_planes)(items, settings, None):
                if isinstance(result, Exception):
                    raise result
                if not is_chroma:
                    self.outcome.pixels += result[..., 0].size
                    self._note(item, item.array[None], result[None])
                self.findings.changed = self.findings.changed or not np.array_equal(result, item.array)
                yield result

        def run() -> None:
            self.outcome.pixels = 0
            task, lead = self.task, SLAB if beside else 0
            self.outcome.notes += storage.stream(task.source, task.target, self.source, denoise, self._hold(), lead)

        return self._unless_failed(run) if not self.failed and self.source.stream else self

    def _hold(self) -> Path:
        self.outcome.held = atomic.unfinished_path(self.task.target)
        return self.outcome.held

    def _could_be_copied(self) -> bool:
        """Whether the output is to be a file of the input's own kind."""
        same_suffix = self.task.source.suffix.lower() == self.task.target.suffix.lower()
        is_same = self.target is self.source and same_suffix and not self.options.depth
        return is_same and not self.source.stream and self.source is not DICOM  # a copy would leave its new series

    def _save(self) -> None:
        while self.results:
            self._put_in_pictures(*self.results.pop(0))
        options, outcome = self.options, self.outcome
        findings = self.findings
        if findings.sigmas:
            outcome.sigma = findings.sigma
        if findings.count and not isinstance(options.noise, Noise):
            outcome.found = findings.describe()
        if outcome.found and findings.no_noise and self._could_be_copied():  # encoding it again might lose something
            storage.copy(self.task.source, self._hold())
            outcome.found = f"{findings.describe()}, so nothing was changed"
            self.pictures = []
        elif outcome.found and findings.no_noise:
            outcome.found = f"{findings.describe()}, so nothing was changed but its encoding"
        pictures = [
            convert.convert(each, self.source, self.target, options.depth, options.settings.data_range)
            for each in self.pictures
        ]
        if pictures:
            pictures[0].own["recipe"] = options.recipe
            storage.write(self.task.target, self.target, pictures, self._hold())
        outcome.notes += dict.fromkeys(note for picture in pictures for note in picture.notes)
        self.pictures, self.items = [], []


def _peek(frames: Iterable[np.ndarray]) -> tuple[np.ndarray, Iterator[np.ndarray]]:
    """Return the first of some frames, and all of them."""
    rest = iter(frames)
    first = next(rest)
    return first, chain([first], rest)


def _is_grey(colours: np.ndarray) -> bool:
    return all(np.array_equal(colours[..., 0], colours[..., i], equal_nan=colours.dtype.kind == "f") for i in (1, 2))


def denoise_files(batch: Sequence[Work]) -> None:
    """Denoise loaded files, with images of one shape together. A video is left for `Work.stream`."""
    start, by_settings = time.perf_counter(), defaultdict(list)
    for item in (item for work in batch for item in work.items):
        by_settings[item.source.settings].append(item)
    for settings, items in by_settings.items():
        for item, result in denoise_held_items(items, settings, None):
            work = item.source.work
            if isinstance(result, Exception):
                work.fail(result)
            else:
                work.accept(item, result)
    seconds, pixels = time.perf_counter() - start, sum(work.outcome.pixels for work in batch)
    for work in batch:
        work.outcome.seconds += seconds * work.outcome.pixels / max(1, pixels)
