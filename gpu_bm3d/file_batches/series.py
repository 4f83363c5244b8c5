"""Find the *series* among some files: those that are each one plane of a video or a volume, in order."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from decimal import Decimal
from statistics import median
from typing import NamedTuple, TypeVar

from ..files import storage
from ..files.dicom import DICOM
from ..files.dicom.slices import Slice, read_slice
from .discovery import Task

Member = TypeVar("Member")

NEARLY_FULL = 0.75  # of a grid of numbers, that must have files. The fields of a time of day fill far less
MOST_CHANNELS = 4  # so few files that are labelled as channels are not taken for planes
_NUMBER = re.compile(r"((?<![0-9.])[0-9]+\.[0-9]+(?![0-9]|\.[0-9])|[0-9]+)")  # a decimal, unless in a chain as in a UID
# How microscopes label the numbers in a name, as in cell_t003_z12_c1.tif.
_LABELS = {
    "video": re.compile(r"(?<![a-z])(t|tp|time|frame)[_-]?$"),
    "volume": re.compile(r"(?<![a-z])(z|slice|plane)[_-]?$"),
    "other": re.compile(r"(?<![a-z])(c|ch|channel|cam|camera|w|s|p|pos|position|xy|well)[_-]?$"),
}


class _Numbered(NamedTuple):
    task: Task
    words: tuple[str, ...]  # what comes before each number, and after the last
    numbers: tuple[Decimal, ...]


def _grouped(members: Iterable[Member], key: Callable[[Member], Hashable]) -> list[list[Member]]:
    groups = defaultdict(list)
    for member in members:
        groups[key(member)].append(member)
    return list(groups.values())


def _numbered(task: Task) -> _Numbered:
    parts = _NUMBER.split(task.source.name.lower())
    return _Numbered(task=task, words=tuple(parts[::2]), numbers=tuple(map(Decimal, parts[1::2])))


def _fixed_places(files: list[_Numbered], kind: str) -> list[int]:
    """Return which of the numbers in like names tell one stack from another."""
    values = [set(column) for column in zip(*(file.numbers for file in files), strict=True)]
    varying = [place for place, own in enumerate(values) if len(own) > 1]
    labels = {
        place: name for place in varying for name, label in _LABELS.items() if label.search(files[0].words[place])
    }
    if len(varying) == 1:
        return varying if labels.get(varying[0]) == "other" and len(files) <= MOST_CHANNELS else []
    # A number that is new in nearly every file, such as a time, only goes along with the planes.
    repeating = [place for place in varying if len(values[place]) <= (len(files) + 1) // 2]
    candidates = [place for place in varying if labels.get(place, kind) == kind]
    candidates = candidates or [place for place in varying if labels[place] != "other"] or varying
    along = max(reversed(candidates), key=lambda place: (labels.get(place) == kind, len(values[place])), default=None)
    is_grid = len(files) >= NEARLY_FULL * math.prod(len(values[place]) for place in varying)
    return [place for place in repeating if place != along and (is_grid or place in labels)]


def _by_number(files: list[_Numbered], kind: str) -> list[list[Task]]:
    """Sort files whose names differ only in their numbers."""
    fixed = _fixed_places(files, kind)
    in_order = sorted(files, key=lambda file: file.numbers)
    stacks = _grouped(in_order, lambda file: tuple(file.numbers[place] for place in fixed))
    return [[file.task for file in stack] for stack in stacks]


def _by_position(slices: list[tuple[Task, Slice]], kind: str) -> list[list[Task]]:
    """Sort the slices of one DICOM series. If it visits a place again, that is a later time."""
    in_time = sorted(slices, key=lambda each: (each[1].instance, _numbered(each[0]).numbers))
    visits: Counter[float | None] = Counter()
    places = []
    for task, own in in_time:
        places.append((own.position, visits[own.position] if own.time is None else own.time, task))
        visits[own.position] += 1
    if None in visits or len(visits) == 1:
        return [[task for task, _ in in_time]]
    places.sort(key=lambda place: place[:2])
    is_film = kind == "video" and median(visits.values()) > 1
    stacks = _grouped(places, lambda place: place[0] if is_film else place[1])
    return [[task for *_, task in stack] for stack in stacks]


def _header(task: Task, most_pixels: int) -> tuple[Hashable, Slice | None]:
    """Return what the files of a series have in common, and any place in a DICOM series."""
    try:
        form, size = storage.inspect(task.source, most_pixels)
        own = read_slice(task.source) if form is DICOM else None
    except Exception:  # the file fails later, with its reason
        return task, None
    if form.stream:
        return task, None
    name = own.series if own else _numbered(task).words
    return (task.source.parent, form.name, size.pixels if own else size, name), own


def find_series(tasks: Sequence[Task], kind: str, most_pixels: int) -> Iterator[list[Task]]:
    """Yield every task once: in its series, or alone. Only headers are read, so a file may yet hold several images."""
    headers = [(task, *_header(task, most_pixels)) for task in tasks]
    for alike in _grouped(headers, lambda header: header[1]):
        slices = [(task, own) for task, _, own in alike if own]
        yield from _by_position(slices, kind) if slices else _by_number([_numbered(task) for task, *_ in alike], kind)
