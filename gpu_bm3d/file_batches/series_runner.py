"""Denoise a series of files as one stack, with only a slab of them in memory."""

import time
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from itertools import chain, groupby
from typing import TypeVar

from ..inputs.plane_streams import denoise_planes
from ..inputs.streams import StreamItem
from .options import Options
from .publishing import Writers
from .tasks import Job, Outcome, Recorder, Task
from .work import Work, denoise_files

T = TypeVar("T")

FILES_AHEAD = 4  # that are read ahead of the slab, and as many that wait to be written. It bounds the memory


def run_series(series: Job, options: Options, wants_preview: bool, record: Recorder | None) -> Iterator[Outcome]:
    """Yield the outcome of each task that is not done yet. With no `record`, they are left unpublished.

    Those that are done are read too, so that their neighbours come out as in a run that was never cut short.
    """
    first_to_do = next(task for task in series if not task.is_done)

    def load(task: Task) -> Work:
        return Work(task, options, wants_preview=wants_preview and task is first_to_do, in_series=True).load()

    with ThreadPoolExecutor(FILES_AHEAD) as readers, Writers(FILES_AHEAD, record) as writers:
        loaded = _map_ahead(lambda task: readers.submit(load, task), series)
        denoised = _denoise_series(loaded, kind=str(options.stack))
        to_write = (work for work in denoised if not work.task.is_done)
        for work in _map_ahead(writers.submit, to_write):
            yield work.outcome


def _map_ahead(submit: Callable[[T], Future[Work]], arguments: Iterable[T]) -> Iterator[Work]:
    """Yield in order the results of a step that runs in other threads, at most `FILES_AHEAD` ahead of the caller."""
    running: deque[Future[Work]] = deque()
    for argument in arguments:
        running.append(submit(argument))
        while running and (len(running) > FILES_AHEAD or running[0].done()):
            yield running.popleft().result()
    while running:
        yield running.popleft().result()


def _denoise_series(works: Iterable[Work], kind: str) -> Iterator[Work]:
    """Denoise loaded files, each run of like planes as a stack. A file that could not be read does not end a run."""
    unreadable: list[Work] = []

    def readable() -> Iterator[Work]:
        for work in works:
            if work.has_failed:
                unreadable.append(work)
            else:
                yield work

    for key, run in groupby(readable(), key=_plane_key):
        if key is not None:
            yield from _denoise_stack(run, kind)
            continue
        for work in run:
            if not work.task.is_done:
                denoise_files([work])
                yield work
    yield from unreadable


def _plane_key(work: Work) -> Hashable:
    """Return a key that is equal for the planes of one stack, or None for a file that is not one image."""
    if not work.outcome.is_one_image:
        return None
    (item,) = work.items
    return item.array.shape[-3:], item.array.dtype, item.source.settings


def _as_plane(work: Work) -> StreamItem:
    """Return a file's one image as a plane of ``(height, width, channels)``."""
    (item,) = work.items
    plane = item.array.reshape(item.array.shape[-3:])
    layout = replace(item.layout, shape=plane.shape, channel_axis=2)
    return item._replace(array=plane, layout=layout, wanted=not work.task.is_done)


def _denoise_stack(works: Iterator[Work], kind: str) -> Iterator[Work]:
    """Denoise files that are the planes of one stack, and yield each as soon as it has its result."""
    first = next(works)
    settings = first.items[0].source.settings
    waiting: deque[Work] = deque()  # whose planes the denoiser has taken, and not yet given back

    def planes() -> Iterator[StreamItem]:
        for work in chain([first], works):
            waiting.append(work)
            yield _as_plane(work)

    start = time.perf_counter()
    try:
        for item, result in denoise_planes(planes(), settings, None, kind):
            work = waiting[0]
            is_alone = work is first and len(waiting) == 1
            if not is_alone:
                work.outcome.joined_to = first.task.source
            if item.wanted:
                work.accept(item, result)
            work.outcome.seconds += time.perf_counter() - start
            yield waiting.popleft()
            start = time.perf_counter()
    except Exception as error:  # one series must not end a night's run
        for work in chain(waiting, works):
            work.fail(error)
            yield work
