"""Find the *series* among some files: those that are each one plane of a video or a volume, in order.

Throughout, `kind` is "video" or "volume".
"""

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
from .tasks import Task

T = TypeVar("T")

MIN_PLANES_FOR_HINT = 4  # images or files, from which --stack is suggested. Three may be a colour image's channels
MIN_GRID_FILL = 0.75  # the share of a grid of numbers that has files. The fields of a time of day fill far less
MAX_CHANNEL_FILES = 4  # so few files that are labelled as channels, as for RGBA, are not taken for planes

_NUMBER = re.compile(
    r"""(
        (?<![0-9.]) [0-9]+ \. [0-9]+ (?![0-9]|\.[0-9])  # a decimal, unless it is part of a chain, as in a UID
        | [0-9]+
    )""",
    re.VERBOSE,
)
# What a number stands for, by the label that microscopes put before it, as in cell_t003_z12_c1.tif.
_LABELS = {
    "video": re.compile(r"(?<![a-z])(t|tp|time|frame)[_-]?$"),
    "volume": re.compile(r"(?<![a-z])(z|slice|plane)[_-]?$"),
    "other": re.compile(r"(?<![a-z])(c|ch|channel|cam|camera|w|s|p|pos|position|xy|well)[_-]?$"),
}


class _File(NamedTuple):
    """What a file's name and header say about its place in a series."""

    task: Task
    key: Hashable  # equal for files that may be in one series
    words: tuple[str, ...]  # of its name: what comes before each number, and after the last
    numbers: tuple[Decimal, ...]  # of its name
    dicom: Slice | None


class _Field(NamedTuple):
    """A number that varies among names that are otherwise the same."""

    position: int  # among the numbers of a name
    values: int  # how many different ones it takes
    label: str | None  # a key of `_LABELS`


class _PlacedSlice(NamedTuple):
    """A DICOM slice in a series that may visit each position several times."""

    position: float | None  # in millimetres
    time: int
    task: Task


def find_series(tasks: Sequence[Task], kind: str, max_pixels: int) -> Iterator[list[Task]]:
    """Yield every task once: in its series, or alone. Only headers are read, so a file may yet hold several images."""
    files = [_examine(task, max_pixels) for task in tasks]
    for alike in _group_by(files, key=lambda file: file.key):
        if alike[0].dicom:
            yield from _sort_by_position(alike, kind)
        else:
            yield from _sort_by_number(alike, kind)


def _group_by(members: Iterable[T], key: Callable[[T], Hashable]) -> list[list[T]]:
    """Return the lists of members that share a key, which unlike in `itertools.groupby` need not be adjacent."""
    lists = defaultdict(list)
    for member in members:
        lists[key(member)].append(member)
    return list(lists.values())


def _examine(task: Task, max_pixels: int) -> _File:
    parts = _NUMBER.split(task.source.name.lower())
    words = tuple(parts[::2])
    numbers = tuple(Decimal(part) for part in parts[1::2])
    alone = _File(task=task, key=task, words=words, numbers=numbers, dicom=None)
    try:
        form, size = storage.inspect(task.source, max_pixels)
        dicom = read_slice(task.source) if form is DICOM else None
    except Exception:  # the file fails later, with its reason
        return alone

    if form.stream:
        return alone
    if dicom:
        return alone._replace(key=(task.source.parent, form.name, size.pixels, dicom.series), dicom=dicom)
    return alone._replace(key=(task.source.parent, form.name, size, words))


def _sort_by_number(files: list[_File], kind: str) -> list[list[Task]]:
    """Return the series among files whose names differ only in their numbers."""
    fields = _separating_fields(files, kind)
    in_order = sorted(files, key=lambda file: file.numbers)
    stacks = _group_by(in_order, key=lambda file: tuple(file.numbers[field.position] for field in fields))
    return [[file.task for file in stack] for stack in stacks]


def _varying_fields(files: list[_File]) -> list[_Field]:
    fields = []
    for position, word in enumerate(files[0].words[:-1]):
        values = len({file.numbers[position] for file in files})
        if values > 1:
            label = next((name for name, pattern in _LABELS.items() if pattern.search(word)), None)
            fields.append(_Field(position=position, values=values, label=label))
    return fields


def _separating_fields(files: list[_File], kind: str) -> list[_Field]:
    """Return the numbers that tell one stack from another, as a channel's does."""
    fields = _varying_fields(files)
    if not fields:
        return []
    if len(fields) == 1:
        are_channels = fields[0].label == "other" and len(files) <= MAX_CHANNEL_FILES
        return fields if are_channels else []

    plane_field = _plane_field(fields, kind)
    is_grid = len(files) >= MIN_GRID_FILL * math.prod(field.values for field in fields)
    separating = []
    for field in fields:
        # A number that is new in most files, such as a timestamp, only goes along with the planes.
        repeats = field.values <= (len(files) + 1) // 2
        if field != plane_field and repeats and (is_grid or field.label):
            separating.append(field)
    return separating


def _plane_field(fields: list[_Field], kind: str) -> _Field:
    """Return the number that counts the planes: by its label, then the one with the most values, then the last."""

    def rank(field: _Field) -> tuple[bool, bool, bool, int, int]:
        return field.label == kind, field.label is None, field.label != "other", field.values, field.position

    return max(fields, key=rank)


def _sort_by_position(files: list[_File], kind: str) -> list[list[Task]]:
    """Return the stacks in one DICOM series. A position that it visits again is at a later time."""
    headers = [(file, file.dicom) for file in files if file.dicom]
    headers.sort(key=lambda pair: (pair[1].instance, pair[0].numbers))

    visits: Counter[float | None] = Counter()
    slices = []
    for file, header in headers:
        time = visits[header.position] if header.time is None else header.time
        slices.append(_PlacedSlice(position=header.position, time=time, task=file.task))
        visits[header.position] += 1
    if None in visits or len(visits) == 1:  # positions give no order
        return [[each.task for each in slices]]

    slices.sort(key=lambda each: (each.position, each.time))
    if kind == "video" and median(visits.values()) > 1:
        stacks = _group_by(slices, key=lambda each: each.position)
    else:
        stacks = _group_by(slices, key=lambda each: each.time)
    return [[each.task for each in stack] for stack in stacks]
