"""The steps for one file: load, denoise, save. Whatever goes wrong in them becomes that file's outcome."""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np

from ..backends.errors import BackendError
from ..common.bugs import describe_bug, is_meant, traceback_of
from ..common.settings import Settings
from ..files import atomic, convert, refusals, storage, values
from ..files.depth import in_floats
from ..files.dicom import DICOM
from ..files.errors import OUT_OF_MEMORY, FileError, NoImageError
from ..files.file_format import Format
from ..files.formats import BY_SUFFIX
from ..files.picture import Picture
from ..inputs.streams import StreamItem, denoise_held_items
from ..planning.stack_steps import takes_stacks
from ..running.slabs import SLAB
from .findings import Findings
from .items import make_item
from .options import Options
from .series import MIN_PLANES_FOR_HINT
from .stacks import arrange_pictures
from .tasks import Outcome, Task
from .video import VideoDenoiser


def explain(error: Exception) -> str | None:
    """Return an error's message for the user, or None if the error is a bug in this package."""
    if isinstance(error, FileError | BackendError) or is_meant(error):
        return str(error)
    if isinstance(error, MemoryError):
        return OUT_OF_MEMORY
    return None


class Work:
    """One file in progress.

    Making one reads the file's header. Then come `load`, `denoise_files`, `stream_video` and `save`, in that order
    and each in any thread. No step raises: after a failure the rest do nothing, and `outcome` says why.

    With `in_series`, a file of one image is loaded as a plane, for `series_runner` to denoise.
    """

    source_format: Format
    target_format: Format

    def __init__(self, task: Task, options: Options, wants_preview: bool = False, in_series: bool = False) -> None:
        self.task = task
        self.options = options
        self.outcome = Outcome(task)
        self.has_failed = False
        self.decoded_bytes = 0  # by the header
        self.items: list[StreamItem] = []  # what is to be denoised, once loaded

        self._in_series = in_series
        self._stack = options.stack
        self._pictures: list[Picture] = []
        self._results: list[tuple[StreamItem, np.ndarray]] = []
        self._findings = Findings(options, wants_preview)
        self._attempt(self._inspect)

    def load(self) -> Self:
        """Read the file, and make its `items`. A video has none."""
        return self._attempt(self._load)

    def accept(self, item: StreamItem, result: np.ndarray) -> None:
        """Keep an item's result for `save`. This does no more, since the thread that calls it may be feeding a GPU."""
        self._results.append((item, result))

    def stream_video(self, in_threads: bool = False) -> Self:
        """Decode, denoise and encode the file, if it is a video. With `in_threads`, those three run side by side."""
        if self.has_failed or not self.source_format.stream:
            return self
        return self._attempt(partial(self._stream_video, frames_ahead=SLAB if in_threads else 0))

    def save(self) -> Self:
        """Write the output under a temporary name, which is ``outcome.held``, and complete the outcome."""
        return self._attempt(self._save)

    def fail(self, error: Exception) -> None:
        """Give up on this file, and free its pixels."""
        self.has_failed = True
        self._pictures = []
        self.items = []
        self._results = []

        outcome = self.outcome
        outcome.error = explain(error)
        is_stray = isinstance(error, NoImageError) and not self.task.is_named  # such as the index among DICOM files
        if outcome.error is None:
            outcome.status = "failed"
            outcome.error = describe_bug(error)
            outcome.traceback = traceback_of(error)
        elif self.task.is_optional or is_stray:
            outcome.status = "skipped"
        else:
            outcome.status = "failed"

    def _attempt(self, step: Callable[[], None]) -> Self:
        """Run and time a step, unless an earlier one failed."""
        if self.has_failed:
            return self
        start = time.perf_counter()
        try:
            step()
        except Exception as error:  # one odd file must not end a night's run
            self.fail(error)
        self.outcome.seconds += time.perf_counter() - start
        return self

    def _inspect(self) -> None:
        self.source_format, size = storage.inspect(self.task.source, self.options.max_pixels)
        self.outcome.pixels = size.pixels
        self.decoded_bytes = size.bytes
        self.target_format = BY_SUFFIX[self.task.format] if self.task.format else self.source_format
        storage.require(self.target_format)
        refusals.check_formats(self.source_format, self.target_format, self.options.depth)

    def _load(self) -> None:
        options = self.options
        outcome = self.outcome
        pictures = storage.read(self.task.source, self.source_format)
        refusals.check_pictures(pictures, self.source_format, self.target_format, options.depth)
        if options.depth:  # so that nothing is rounded at the input's depth first
            pictures = [in_floats(picture) for picture in pictures]
        self._pictures = pictures

        if not self._stack and not takes_stacks(options.settings.profile):
            self._stack = "frames"
            if self.source_format.stream or any(picture.default_stack != "frames" for picture in pictures):
                outcome.notes.append("this profile takes it plane by plane")

        outcome.is_one_image = sum(len(picture.samples) for picture in pictures if picture.colours.size) == 1
        is_plane = self._in_series and outcome.is_one_image
        self.items = [
            make_item(picture_set, options, is_plane=is_plane, is_dicom=self.source_format is DICOM)
            for picture_set in arrange_pictures(pictures, self._stack)
        ]
        outcome.sigma = options.sigma
        outcome.could_be_stack = not self._stack and _count_separate_planes(self.items) >= MIN_PLANES_FOR_HINT

    def _stream_video(self, frames_ahead: int) -> None:
        task = self.task
        denoiser = VideoDenoiser(self.options, joins_frames=self._stack != "frames", findings=self._findings)
        notes = storage.stream(task.source, task.target, self.source_format, denoiser, self._hold(), frames_ahead)
        self.outcome.notes += notes
        self.outcome.pixels = denoiser.pixels

    def _save(self) -> None:
        while self._results:  # each is freed as soon as it is stored
            self._store(*self._results.pop(0))

        findings = self._findings
        outcome = self.outcome
        outcome.sigma = findings.sigma
        outcome.noise = findings.describe_noise() if findings.is_estimated else None
        outcome.hot_pixels_removed = findings.hot_pixels_removed
        outcome.has_hot_pixels = bool(findings.has_hot_pixels)
        outcome.preview = findings.preview

        if findings.is_noiseless and self._can_be_copied():  # encoding it again might lose something
            storage.copy(self.task.source, self._hold())
            outcome.noise = f"{outcome.noise}, so nothing was changed"
        else:
            if findings.is_noiseless:
                outcome.noise = f"{outcome.noise}, so nothing was changed but its encoding"
            if self._pictures:  # a video has none, and is written already
                self._write_pictures()
        self._pictures = []
        self.items = []

    def _store(self, item: StreamItem, result: np.ndarray) -> None:
        """Put an item's result in the pictures that it came from."""
        before = item.array.reshape(-1, *item.array.shape[-3:])
        after = result.reshape(-1, *result.shape[-3:])
        # This comes first, since `before` may be a view of the samples that are about to be replaced.
        self._findings.add(item, before, after, is_mosaic=item.source.settings.hints.is_mosaic)

        start = 0
        for picture in item.source.pictures:
            stop = start + len(picture.samples)
            values.store(picture, after[start:stop])
            start = stop

    def _can_be_copied(self) -> bool:
        """Return whether a copy of the input would be a valid output."""
        if self.source_format.stream or self.source_format is DICOM:  # a copy would stay out of the new DICOM series
            return False
        has_same_suffix = self.task.source.suffix.lower() == self.task.target.suffix.lower()
        return self.target_format is self.source_format and has_same_suffix and not self.options.depth

    def _write_pictures(self) -> None:
        options = self.options
        pictures = [
            convert.convert(picture, self.source_format, self.target_format, options.depth, options.settings.data_range)
            for picture in self._pictures
        ]
        pictures[0].own["recipe"] = options.recipe
        storage.write(self.task.target, self.target_format, pictures, self._hold())
        distinct_notes = dict.fromkeys(note for picture in pictures for note in picture.notes)
        self.outcome.notes.extend(distinct_notes)

    def _hold(self) -> Path:
        """Choose the output's temporary name, and return it."""
        self.outcome.held = atomic.unfinished_path(self.task.target)
        return self.outcome.held


def _count_separate_planes(items: list[StreamItem]) -> int:
    """Return how many images are in no stack, among the items that have the first one's shape."""
    return sum(len(item.array) for item in items if not item.layout.kind and item.array.shape == items[0].array.shape)


def denoise_files(works: Sequence[Work]) -> None:
    """Denoise loaded files, with images of one shape in one batch. Each is charged a share of the time by its size."""
    start = time.perf_counter()
    by_settings: dict[Settings, list[tuple[Work, StreamItem]]] = defaultdict(list)
    for work in works:
        for item in work.items:
            by_settings[item.source.settings].append((work, item))

    for settings, members in by_settings.items():
        results = denoise_held_items([item for _, item in members], settings, None)
        for (work, _), (item, result) in zip(members, results, strict=True):
            if isinstance(result, Exception):
                work.fail(result)
            else:
                work.accept(item, result)

    seconds = time.perf_counter() - start
    pixels = sum(work.outcome.pixels for work in works)
    for work in works:
        work.outcome.seconds += seconds * work.outcome.pixels / max(1, pixels)
