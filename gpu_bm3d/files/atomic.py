"""Write a file atomically: it has a temporary name until all of it is on the disk."""

import contextlib
import io
import os
import secrets
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from . import failures
from .errors import FileError

UNFINISHED_PREFIX = ".gpu-bm3d-"  # of every temporary name. No run takes such a file for an input
_RANDOM_BYTES = 8  # in a temporary name, so that runs which share a folder do not collide


class _WatchedFile(io.FileIO):
    """Remembers a write that the system refused, which an encoder may report as anything or not at all."""

    write_error: OSError | None = None

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            self.write_error = error
            raise


class _FileWithoutDescriptor(io.BufferedRandom):
    """Hides its descriptor. Given one, Pillow writes to it directly and overlooks a write that falls short."""

    def fileno(self) -> int:
        raise io.UnsupportedOperation("fileno")


@contextlib.contextmanager
def _explaining_system_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise failures.not_written(error) from error


def unfinished_path(path: Path) -> Path:
    """Return a new temporary name, in the same folder, for a file that is to become `path`."""
    return path.with_name(f"{UNFINISHED_PREFIX}{secrets.token_hex(_RANDOM_BYTES)}.part")


def rename(unfinished: Path, path: Path) -> None:
    """Give a file its final name in one step, replacing any file of that name, or raise `FileError`."""
    with _explaining_system_errors():
        os.replace(unfinished, path)


@contextlib.contextmanager
def new_file(path: Path) -> Iterator[BinaryIO]:
    """Open a file for reading and writing, which takes the name `path` only if the block ends without an error.

    Missing folders are made. If the system refuses any write, `FileError` is raised, whatever the block made of that.
    """
    unfinished = unfinished_path(path)
    with _explaining_system_errors():
        path.parent.mkdir(parents=True, exist_ok=True)
        raw = _WatchedFile(unfinished, "x+")
    try:
        file = _FileWithoutDescriptor(raw)
        try:
            yield file
        except Exception:
            if not raw.write_error:  # which would be the real cause
                raise
        with _explaining_system_errors():
            if raw.write_error:
                raise raw.write_error
            file.flush()
            os.fsync(raw.fileno())
            file.close()
            os.replace(unfinished, path)
    finally:
        with contextlib.suppress(OSError):
            raw.close()
        with contextlib.suppress(OSError):
            unfinished.unlink()


def check_writable(folder: Path) -> None:
    """Raise `FileError` unless files can be made in a folder, which need not exist yet."""
    lineage = (folder, *folder.absolute().parents)
    nearest = next(each for each in lineage if os.path.lexists(each))
    try:
        with tempfile.NamedTemporaryFile(dir=nearest, prefix=UNFINISHED_PREFIX):
            pass
    except OSError as error:
        raise FileError(f"nothing can be written in {nearest} ({error.strerror}); choose another output") from error
