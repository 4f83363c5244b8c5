"""Give each input its output, and refuse any choice of outputs that could lose a file."""

import itertools
import os
import re
import sys
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from ..files.formats import BY_SUFFIX, RAW, UNSUPPORTED_SUFFIXES, suffix_of
from ..files.tiff import TIFF
from .discovery import Input, InputKind, Listing, check_exists, kind_of, list_inputs
from .tasks import Task

DEVELOPED_SUFFIX = ".tif"  # of a raw file's output, since no raw format is written
DEFAULT_TAG = "_denoised"  # is added to an input's name, if the user names no output
# The first half of a double suffix that `suffix_of` does not count: that of OME-TIFF, and of tile-compressed FITS.
_OME = re.compile(r"\.ome$", re.IGNORECASE)
_FITS = re.compile(r"\.(fits|fit|fts)$", re.IGNORECASE)


def find_tasks(
    names: Sequence[str], output: str, recursive: bool = False, form: str | None = None
) -> tuple[list[Task], Listing]:
    """Return a task for each input file, and the listing that they came from.

    Parameters
    ----------
    names
        Of files, folders and patterns.
    output
        A file, if it has a suffix and the input is one file. Otherwise a folder.
    recursive
        Whether subfolders are entered.
    form
        The outputs' format, as a suffix with or without its dot. With None, it follows from the names.
    """
    suffix = _checked_suffix(form) if form else None
    target = Path(output)
    is_folder = target.is_dir() or output.endswith(("/", os.sep)) or not target.suffix

    if not is_folder and len(names) == 1 and Path(names[0]).is_file():
        return [_task_for_file(Path(names[0]), target, suffix)], Listing()

    listing = list_inputs(names, recursive, target)  # first, so that a missing input is not blamed on the output
    if target.is_file() or (not is_folder and suffix_of(target) in BY_SUFFIX):
        raise ValueError(f"the output {target} names a file, and the input may be several; give a folder")
    return _tasks_for_folder(listing.inputs, target, suffix), listing


def find_default_tasks(
    names: Sequence[str], recursive: bool = False, form: str | None = None
) -> tuple[list[Task], Listing]:
    """Do as `find_tasks`, for one file or one folder whose output goes beside it. No task may replace a file.

    A file's output takes the first name that is free, so that runs with different options can be compared.
    A folder's output always has one name, so that a run resumes.
    """
    suffix = _checked_suffix(form) if form else None
    source = _only_input(names)
    if source.is_dir():
        tasks, listing = find_tasks(names, f"{default_output(source)}{os.sep}", recursive, form)
        return [task._replace(may_replace=False) for task in tasks], listing

    candidates = (default_output(source, form, attempt) for attempt in itertools.count(1))
    target = next(path for path in candidates if not os.path.lexists(path))
    return [Task(source=source, target=target, format=_output_suffix(source, suffix), may_replace=False)], Listing()


def default_output(source: Path, form: str | None = None, attempt: int = 1) -> Path:
    """Return the name beside a file or a folder for its output, which is numbered from the second `attempt` on.

    Examples
    --------
    >>> default_output(Path("cell.ome.tif")).name
    'cell_denoised.ome.tif'
    >>> default_output(Path("brain.nii.gz"), "tif", attempt=2).name
    'brain_denoised_2.tif'
    """
    tag = DEFAULT_TAG if attempt == 1 else f"{DEFAULT_TAG}_{attempt}"
    if source.is_dir():
        folder = source.resolve() if source.name in ("", "..") else source
        if not folder.name:
            raise ValueError(f"nothing can be written beside {source}; name the output with -o")
        return folder.with_name(folder.name + tag)

    stem = _stem(source)
    own_suffix = source.name[len(stem) :]
    suffix = _output_suffix(source, _checked_suffix(form) if form else None) or own_suffix

    own_format = BY_SUFFIX.get(own_suffix.lower())
    first_half = (_FITS if own_suffix.lower() == ".fz" else _OME).search(stem)
    if first_half:
        stem = stem[: first_half.start()]
        still_applies = suffix == own_suffix or (own_format is TIFF and BY_SUFFIX[suffix] is TIFF)
        if still_applies:
            suffix = first_half[0] + suffix
    return source.with_name(stem + tag + suffix)


def _only_input(names: Sequence[str]) -> Path:
    """Return the one file or folder that the names are, or raise `ValueError`."""
    check_exists(names[0])
    for name in names[1:]:
        try:
            check_exists(name)
        except ValueError as error:
            if len(names) == 2:  # as if the command took an input and an output, like cp
                raise ValueError(f"{name} does not exist; if it is the output, put -o before it") from error
            raise
    if len(names) > 1 or not os.path.exists(names[0]):
        raise ValueError("several inputs, or a pattern, need a folder for their outputs; add one, as in -o denoised")
    return Path(names[0])


def _checked_suffix(form: str) -> str:
    """Return the suffix that ``--format`` names, in lower case and with its dot."""
    suffix = "." + form.lower().lstrip(".")
    writable = [each for each, known in BY_SUFFIX.items() if known is not RAW]
    if suffix not in writable:
        choices = ", ".join(each.removeprefix(".") for each in writable)
        raise ValueError(f"unknown format {form!r}; choose one of {choices}")
    return suffix


def _task_for_file(source: Path, target: Path, suffix: str | None) -> Task:
    """Return the task for an output that the user named. `suffix` is that of ``--format``."""
    named_format = BY_SUFFIX.get(suffix_of(target))
    if suffix:
        if named_format and named_format is not BY_SUFFIX[suffix]:
            raise ValueError(f"--format {suffix[1:]} contradicts the name {target.name}; leave one of them out")
        return Task(source=source, target=target, format=suffix)
    if named_format:
        return Task(source=source, target=target, format=suffix_of(target))
    if target.suffix == source.suffix and kind_of(source):  # an image with a suffix of its own, such as scan.001
        return Task(source=source, target=target)
    raise ValueError(f"{target.suffix} is not a format that can be written; use .png or .tif, or end a folder with /")


def _tasks_for_folder(inputs: list[Input], folder: Path, suffix: str | None) -> list[Task]:
    """Return the tasks that mirror some inputs in an output folder. A file that was listed twice is done once."""
    has_core = any(each.kind is InputKind.CORE for each in inputs)
    usual_names = {(each.path, _output_name(each.relative, suffix)) for each in inputs}
    claims = Counter(_canonical(folder / name) for _, name in usual_names)

    tasks = {}
    for source, relative, kind in inputs:
        name = _output_name(relative, suffix)
        gives_way = kind is InputKind.OTHER or _is_raw(source)
        if gives_way and name != relative and claims[_canonical(folder / name)] > 1:
            name = relative.with_name(relative.name + name.suffix)  # as a.dng.tif, for a raw file beside a.tif
        task = Task(
            source=source,
            target=folder / name,
            format=_output_suffix(source, suffix),
            is_optional=kind is InputKind.OTHER and (has_core or suffix_of(source) in UNSUPPORTED_SUFFIXES),
            is_named=kind is InputKind.NAMED,
        )
        tasks[_canonical(source), task.target] = task
    return list(tasks.values())


def _is_raw(path: Path) -> bool:
    return suffix_of(path) in RAW.suffixes


def _output_suffix(source: Path, asked: str | None) -> str | None:
    """Return the suffix of an input's output, or None if it keeps its format and its suffix."""
    if not asked and _is_raw(source):
        return DEVELOPED_SUFFIX
    return asked


def _stem(path: Path) -> str:
    """Return a file's name without its suffix. Digits are no suffix: a DICOM file may be named by its UID."""
    suffix = suffix_of(path)
    if not suffix or suffix[1:].isdecimal():
        return path.name
    return path.name[: -len(suffix)]


def _output_name(relative: Path, asked: str | None) -> Path:
    """Return an input's path with the suffix of its output."""
    suffix = _output_suffix(relative, asked)
    return relative.with_name(_stem(relative) + suffix) if suffix else relative


def check_outputs(tasks: Sequence[Task], extras: Iterable[tuple[str, Path]] = ()) -> None:
    """Raise `ValueError` if an output is an input or a folder, or if two outputs are one file.

    `extras` are further outputs, each after the option that asks for it.
    """
    sources = {identity: task.source for task in tasks for identity in _identities(task.source)}
    outputs = [(str(task.source), task.target) for task in tasks]
    outputs.extend(extras)

    claimants: dict[str, str] = {}
    for claimant, path in outputs:
        for identity in _identities(path):
            if identity in sources:
                source = sources[identity]
                raise ValueError(f"the output {path} would replace the input {source}; choose another output")
        if path.is_dir():
            raise ValueError(f"the output {path} is a folder; remove it, or choose another output")
        place = _canonical(path)
        if place in claimants:
            raise ValueError(
                f"{claimants[place]} and {claimant} would both be written to {path}; "
                "rename one, or give each an output folder of its own"
            )
        claimants[place] = claimant


def _canonical(path: Path) -> str:
    """Return text that is equal for two paths to one place, which need not exist."""
    real = os.path.realpath(path)
    ignores_case = sys.platform in ("darwin", "win32")
    return real.casefold() if ignores_case else real


def _identities(path: Path) -> list[Hashable]:
    """Return keys of which two names for one file share at least one, even if they are hard links."""
    identities: list[Hashable] = [_canonical(path)]
    with suppress(OSError):
        status = path.stat()
        if status.st_ino:  # some file systems give every file 0
            identities.append((status.st_dev, status.st_ino))
    return identities
