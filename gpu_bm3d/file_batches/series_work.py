"""Denoise a series of files as one stack, with only a slab of them in memory."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from itertools import chain, groupby
from typing import TypeVar

from ..inputs.plane_streams import denoise_planes
from ..inputs.streams import StreamItem
from .discovery import Task
from .options import Options, Outcome
from .publishing import Record, Writers
from .work import Work, denoise_files

Given = TypeVar("Given")
AHEAD = 4  # files that are read ahead, and as many that wait to be written


def _in_turn(submit: Callable[[Given], Future[Work]], given: Iterable[Given]) -> Iterator[Work]:
    """Yield the results of a step that runs in other threads, a few ahead."""
    running: deque[Future[Work]] = deque()
    for each in given:
        running.append(submit(each))
        while running and (len(running) > AHEAD or running[0].done()):
            yield running.popleft().result()
    while running:
        yield running.popleft().result()


def _plane_of(work: Work) -> StreamItem:
    """Return a file's one image as a plane of a stream."""
    (item,) = work.items
    plane = item.array.reshape(item.array.shape[-3:])
    layout = replace(item.layout, shape=plane.shape, channel_axis=2)
    return item._replace(array=plane, layout=layout, wanted=not work.task.is_done)


def _likeness(work: Work) -> tuple[object, ...] | None:
    """Return what the planes of a stack have in common, or None for a file that is no plane."""
    if not work.outcome.is_one_image:
        return None
    (item,) = work.items
    return item.array.shape[-3:], item.array.dtype, item.source.settings


def _denoise_planes(works: Iterator[Work], kind: str) -> Iterator[Work]:
    """Denoise files that are the planes of one stack."""
    first = next(works)
    waiting: deque[Work] = deque()

    def planes() -> Iterator[StreamItem]:
        for work in chain([first], works):
            waiting.append(work)
            yield _plane_of(work)

    clock = time.perf_counter()
    try:
        for item, result in denoise_planes(planes(), first.items[0].source.settings, None, kind):
            work = waiting[0]
            if work is not first or len(waiting) > 1:
                work.outcome.joined_to = first.task.source
            if item.wanted:
                work.accept(item, result)
            work.outcome.seconds += time.perf_counter() - clock
            yield waiting.popleft()
            clock = time.perf_counter()
    except Exception as error:  # one series must not end a night's run
        for work in chain(waiting, works):
            work.fail(error)
            yield work


def _denoise(works: Iterable[Work], kind: str) -> Iterator[Work]:
    """Denoise loaded files. One that could not be read is stepped over."""
    failed: list[Work] = []

    def sound() -> Iterator[Work]:
        for work in works:
            if work.failed:
                failed.append(work)
            else:
                yield work

    for likeness, alike in groupby(sound(), _likeness):
        if likeness:
            yield from _denoise_planes(alike, kind)
            continue
        for work in alike:
            if not work.task.is_done:
                denoise_files([work])
                yield work
    yield from failed


def run_series(tasks: Sequence[Task], options: Options, preview: bool, record: Record | None) -> Iterator[Outcome]:
    """Yield the outcome of each task that is not done yet.

    Those that are done are read too, so that their neighbours come out as in a run that was never cut short.
    """
    first = next(task for task in tasks if not task.is_done)

    def load(task: Task) -> Work:
        return Work(task, options, preview and task is first, in_series=True).load()

    with ThreadPoolExecutor(AHEAD) as readers, Writers(AHEAD, record) as writers:
        denoised = _denoise(_in_turn(lambda task: readers.submit(load, task), tasks), str(options.stack))
        for work in _in_turn(writers.submit, (work for work in denoised if not work.task.is_done)):
            yield work.outcome
