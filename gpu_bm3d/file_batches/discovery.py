"""List the input files that some names of files, folders and patterns stand for."""

import difflib
import glob
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

from ..files import atomic
from ..files.formats import BY_SUFFIX, CORE_FORMATS, UNSUPPORTED_SUFFIXES, identify, suffix_of

MIN_SIMILARITY = 0.75  # by `difflib`, of a name that is suggested. At its default of 0.6, a shared suffix can be enough
_WILDCARD = re.compile(r"[*?[]")
_APPLE_DOUBLE = "._"  # starts the name of the file in which macOS keeps another file's attributes


class InputKind(Enum):
    """Why a file counts as an input, which decides whether its failure fails the run."""

    NAMED = auto()  # the user named the file itself
    CORE = auto()  # it was found in a folder or by a pattern, and is in one of `formats.CORE_FORMATS`
    OTHER = auto()  # it was found so too, and is any other image or video, even one that is not read


class Input(NamedTuple):
    """One input file."""

    path: Path
    relative: Path  # to the folder that was named, or to where a pattern's wildcards start
    kind: InputKind


@dataclass
class Listing:
    """The inputs that were found, and counts of what was left out."""

    inputs: list[Input] = field(default_factory=list)
    other_files: int = 0  # that are no images
    subfolders: int = 0  # that were not entered


def list_inputs(names: Sequence[str], recursive: bool, output_folder: Path) -> Listing:
    """Return the files that some names stand for, without any that lie in an output folder among them.

    Raises `ValueError` for a name that stands for nothing, and for a folder that cannot be read.
    """
    lister = _Lister(recursive, output_folder.resolve())
    for name in names:
        lister.add(name)
    return lister.listing


def check_exists(name: str) -> None:
    """Raise `ValueError` if a name is not a pattern, and no file or folder has it."""
    path = Path(name)
    if name and (path.is_file() or path.is_dir()):
        return
    if not _WILDCARD.search(name):
        raise ValueError(_explain_missing(name))


def kind_of(path: Path) -> InputKind | None:
    """Return the kind of a file that the user did not name, or None if it is no image. A damaged image is one."""
    if path.name.startswith((_APPLE_DOUBLE, atomic.UNFINISHED_PREFIX)):
        return None
    if path.exists() and not path.is_file():  # reading a pipe would block
        return None

    form = BY_SUFFIX.get(suffix_of(path))
    if form not in CORE_FORMATS:
        with suppress(OSError):
            form = identify(path) or form

    if form in CORE_FORMATS:
        return InputKind.CORE
    if form or suffix_of(path) in UNSUPPORTED_SUFFIXES:
        return InputKind.OTHER
    return None


class _Lister:
    """Fills a `Listing`, one name at a time."""

    def __init__(self, recursive: bool, output_folder: Path) -> None:
        self.recursive = recursive
        self.output_folder = output_folder  # resolved
        self.listing = Listing()

    def add(self, name: str) -> None:
        path = Path(name)
        # A real name may hold brackets, so it is a pattern only if nothing has it. `Path` takes "" for ".".
        if name and path.is_file():
            self.listing.inputs.append(Input(path=path, relative=Path(path.name), kind=InputKind.NAMED))
        elif name and path.is_dir():
            self._add_matches(path, [path])
        else:
            root, pattern = _split_pattern(path)
            if not pattern:
                raise ValueError(_explain_missing(name))
            matches = self._glob(root, pattern)
            if not matches:
                raise ValueError(f"no file or folder is named or matched by {name!r}; check the path")
            self._add_matches(root, matches)

    def _glob(self, root: Path, pattern: str) -> list[Path]:
        matches = [root / name for name in sorted(glob.glob(pattern, root_dir=root, recursive=True))]
        if root.resolve() in self.output_folder.parents:
            return [match for match in matches if not match.resolve().is_relative_to(self.output_folder)]
        return matches

    def _add_matches(self, root: Path, matches: list[Path]) -> None:
        files: list[Path] = []
        for match in matches:
            if match.is_dir():
                files.extend(self._walk(match))
            else:
                files.append(match)

        for path in dict.fromkeys(files):  # a pattern may match both a folder and its files
            kind = kind_of(path)
            if kind:
                self.listing.inputs.append(Input(path=path, relative=path.relative_to(root), kind=kind))
            else:
                self.listing.other_files += 1

    def _walk(self, folder: Path, ancestors: tuple[Path, ...] = ()) -> Iterator[Path]:
        try:
            entries = sorted(folder.iterdir())
        except OSError as error:
            raise ValueError(f"the folder {folder} cannot be read ({error.strerror}); check its permissions") from error

        ancestors = (*ancestors, folder.resolve())
        for entry in entries:
            if not entry.is_dir():
                yield entry
            elif entry.resolve() in (self.output_folder, *ancestors):  # a link to an ancestor would loop
                continue
            elif self.recursive:
                yield from self._walk(entry, ancestors)
            else:
                self.listing.subfolders += 1


def _explain_missing(name: str) -> str:
    """Return the message for a name that is no file, folder or pattern, with any name near it that may be meant."""
    path = Path(name)
    if not name:
        return "the name of an input is empty; give a file or a folder"
    if path.exists():
        return f"{name} is not a regular file; save what it gives to a file first"
    if path.is_symlink():
        return f"{name} is a link to {path.readlink()}, which does not exist; check the link"

    with suppress(OSError):
        neighbours = {each.casefold(): each for each in os.listdir(path.parent)}
        for similar in difflib.get_close_matches(path.name.casefold(), neighbours, n=1, cutoff=MIN_SIMILARITY):
            return f"{name} does not exist; did you mean {path.with_name(neighbours[similar])}?"
    return f"{name} does not exist; check the path"


def _split_pattern(path: Path) -> tuple[Path, str]:
    """Return the start of a path that is to be taken literally, and the pattern after it, which may be empty.

    A part with wildcards is literal too, if a folder has that very name.
    """
    root = Path()
    for index, part in enumerate(path.parts):
        if _WILDCARD.search(part) and not (root / part).is_dir():
            return root, os.path.join(*path.parts[index:])
        root /= part
    return root, ""
