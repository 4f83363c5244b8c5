"""Turn files, folders and patterns into pairs of input and output, refusing any plan that could lose a file."""

import glob
import os
import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from ..files import atomic
from ..files.file_format import Format
from ..files.formats import BY_SUFFIX, CORE_FORMATS, RAW, UNSUPPORTED_SUFFIXES, identify, suffix_of


class Task(NamedTuple):
    """One file to denoise."""

    source: Path
    target: Path
    format: str | None  # the output's suffix, if it is not to be in the input's format
    optional: bool = False  # whether it is only named and passed over if it cannot be done
    is_named: bool = True  # whether the user named it, and not its folder or a pattern
    is_done: bool = False  # whether its output exists already, and is to stay


@dataclass
class Found:
    """The tasks, and how many other files were passed over."""

    tasks: list[Task] = field(default_factory=list)
    passed_over: int = 0
    subfolders: int = 0  # that were not entered


def _kind(path: Path) -> str | None:
    """Return whether a file that was not named is a "plain" image, an "other" one, or none. A damaged one counts."""
    if path.name.startswith(("._", atomic.UNFINISHED_PREFIX)) or (
        path.exists() and not path.is_file()
    ):  # a pipe would block
        return None
    form: Format | None = BY_SUFFIX.get(suffix_of(path))
    with suppress(OSError):
        form = form if form in CORE_FORMATS else identify(path) or form
    return "plain" if form in CORE_FORMATS else "other" if form or suffix_of(path) in UNSUPPORTED_SUFFIXES else None


def _renamed(path: Path, suffix: str | None) -> Path:
    """Return the output's name for an input's. A raw file is developed to a TIFF."""
    own = suffix_of(path)
    suffix = suffix or (".tif" if own in RAW.suffixes else None)
    named = own in BY_SUFFIX or not own[1:].isdecimal()  # a DICOM file's name may be all numbers and dots
    return path.with_name(path.name[: len(path.name) - len(own) * named] + suffix) if suffix else path


def _walk(folder: Path, recursive: bool, output: Path, found: Found, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    try:
        entries = sorted(folder.iterdir())
    except OSError as error:
        raise ValueError(f"the folder {folder} cannot be read ({error.strerror}); check its permissions") from error
    above = (*above, folder.resolve())
    for entry in entries:
        if not entry.is_dir():
            yield entry
        elif entry.resolve() in (output, *above):  # the second is a link that would loop
            continue
        elif recursive:
            yield from _walk(entry, recursive, output, found, above)
        else:
            found.subfolders += 1


def _expand(name: str, recursive: bool, output: Path, found: Found) -> Iterator[tuple[Path, Path, str]]:
    """Yield each input that a name stands for, with its path inside the output folder and its kind."""
    path = Path(name)
    if name and path.is_file():  # first, since a real name may hold brackets
        yield path, Path(path.name), "named"
        return
    root, matches = path, [path]
    if not name or not path.is_dir():
        literal = list(takewhile(lambda part: not re.search(r"[*?[]", part), path.parts))
        while len(literal) < len(path.parts) and Path(*path.parts[: len(literal) + 1]).is_dir():
            literal.append(path.parts[len(literal)])
        root, pattern = Path(*literal), path.parts[len(literal) :]
        names = glob.glob(os.path.join(*pattern), root_dir=root, recursive=True) if pattern else []
        inside = output != root.resolve() and output.is_relative_to(root.resolve())
        matches = [
            root / each for each in sorted(names) if not (inside and (root / each).resolve().is_relative_to(output))
        ]
        if not matches:
            raise ValueError(f"no file or folder is named or matched by {name!r}; check the path")
    files = (file for each in matches for file in (_walk(each, recursive, output, found) if each.is_dir() else [each]))
    for file in dict.fromkeys(files):
        if kind := _kind(file):
            yield file, file.relative_to(root), kind
        else:
            found.passed_over += 1


def find_tasks(inputs: Sequence[str], output: str, recursive: bool = False, form: str | None = None) -> Found:
    """Return what to do. `output` is a file if it has a suffix and the input is one file; otherwise a folder."""
    target, found = Path(output), Found()
    suffix = form and f".{form.lower().lstrip('.')}"
    written = [each for each, known in BY_SUFFIX.items() if known is not RAW]
    if suffix and suffix not in written:
        raise ValueError(f"unknown format {form!r}; choose one of {', '.join(each[1:] for each in written)}")
    named = BY_SUFFIX.get(suffix_of(target))
    is_folder = target.is_dir() or output.endswith(("/", os.sep)) or not target.suffix
    if not is_folder and len(inputs) == 1 and Path(inputs[0]).is_file():
        if not named and not suffix and not (target.suffix == Path(inputs[0]).suffix and _kind(Path(inputs[0]))):
            raise ValueError(
                f"{target.suffix} is not a format that can be written; use .png or .tif, or end a folder with /"
            )
        if named and suffix and named is not BY_SUFFIX[suffix]:
            raise ValueError(f"--format {form} contradicts the name {target.name}; leave one of them out")
        found.tasks.append(Task(Path(inputs[0]), target, suffix or (suffix_of(target) if named else None)))
    elif target.is_file() or (named and not is_folder):
        raise ValueError(f"the output {target} names a file, and the input may be several; give a folder")
    else:
        listed = [each for name in inputs for each in _expand(name, recursive, target.resolve(), found)]
        has_plain = any(kind == "plain" for *_, kind in listed)
        wanted = Counter(
            _key(target / each) for _, each in {(source, _renamed(path, suffix)) for source, path, _ in listed}
        )
        for source, relative, kind in listed:
            own, new = suffix_of(source), _renamed(relative, suffix)
            if (kind == "other" or own in RAW.suffixes) and new != relative and wanted[_key(target / new)] > 1:
                new = relative.with_name(relative.name + new.suffix)  # as for a raw file beside its JPEG
            optional = kind == "other" and (has_plain or own in UNSUPPORTED_SUFFIXES)
            form = suffix or (".tif" if own in RAW.suffixes else None)
            found.tasks.append(Task(source, target / new, form, optional=optional, is_named=kind == "named"))
    found.tasks = list({(_key(task.source), task.target): task for task in found.tasks}.values())
    return found


def _key(path: Path) -> str:
    """Return text that is equal for two names of one place."""
    real = os.path.realpath(path)
    return real.casefold() if sys.platform in ("darwin", "win32") else real


def _identities(path: Path) -> list[object]:
    try:
        status = path.stat()
    except OSError:
        return [_key(path)]
    return [_key(path), *([(status.st_dev, status.st_ino)] if status.st_ino else [])]


def check_outputs(tasks: Sequence[Task], extras: Iterable[tuple[str, Path]] = ()) -> None:
    """Raise if an output is an input, or is wanted twice. `extras` are other outputs, each with its purpose."""
    sources = {identity: task.source for task in tasks for identity in _identities(task.source)}
    claimed: dict[str, str] = {}
    for purpose, path in [*((str(task.source), task.target) for task in tasks), *extras]:
        if source := next((sources[each] for each in _identities(path) if each in sources), None):
            raise ValueError(f"the output {path} would replace the input {source}; choose another output")
        if path.is_dir():
            raise ValueError(f"the output {path} is a folder; remove it, or choose another output")
        if _key(path) in claimed:
            raise ValueError(
                f"{claimed[_key(path)]} and {purpose} would both be written to {path}; "
                "rename one, or give each an output folder of its own"
            )
        claimed[_key(path)] = purpose
