"""Refuse a file from its header if it is too large, write one whole or not at all, and tell what it has lost."""

import contextlib
import gzip
import io
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any, BinaryIO

from . import failures
from .errors import FileError
from .file_format import Format, FrameDenoiser, Size
from .formats import FORMATS, GZIP, UNREAD, UNREAD_VIDEOS, identify, suffix_of
from .inventory import Inventory, compare
from .memory import memory_allowed, memory_at_hand
from .picture import Picture

MOST_PIXELS = 2_000_000_000
COPIES = 3  # of a file's samples in memory at once: read, denoised, encoded
UNFINISHED = ".gpu-bm3d-"  # starts the name of a file that is being written
_NOT_LISTED = "its headers are irregular, so what the output lacks of it cannot be told"


def _open(path: Path) -> Any:
    with open(path, "rb") as file:
        packed = file.read(len(GZIP)) == GZIP
    return (gzip.open if packed else open)(path, "rb")


def _inventory(path: Path, form: Format) -> Inventory:
    with _open(path) as file:
        inventory = form.inventory(file)
    inventory.format = form.name
    return inventory


def _inventory_of_input(path: Path, form: Format) -> Inventory | None:
    """Return none for a file whose headers break rules that its decoder overlooks. That is no reason to refuse it."""
    try:
        with failures.reading(f"{form.name} file"):
            return _inventory(path, form)
    except FileError:
        return None


def _losses(before: Inventory, written: BinaryIO, form: Format) -> list[str]:
    written.flush()
    return compare(before, _inventory(Path(written.name), form))


@contextlib.contextmanager
def _reading(path: Path, form: Format) -> Iterator[BinaryIO]:
    with failures.reading(f"{form.name} file"):
        try:
            with _open(path) as file:
                yield file
        except Exception as error:
            if not isinstance(error, FileError) and failures.is_from_codec(error):
                _inventory(path, form)  # raises if the file's structure is damaged, which a codec seldom tells
            raise


def require(form: Format) -> None:
    """Raise if the library for a format is not installed."""
    if form.needs and not find_spec(form.needs[0]):
        module, extra = form.needs
        raise FileError(
            f'{form.name} files need {module}; pip install "gpu-bm3d[{extra}]", or ".[{extra}]" in a checkout'
        )


def _unknown(path: Path) -> FileError:
    suffix = suffix_of(path)
    if suffix in UNREAD_VIDEOS:
        return FileError(f"{suffix} files are not read; repack it: ffmpeg -fflags +genpts -i FILE -c copy FILE.mkv")
    if suffix in UNREAD:
        return FileError(f"{suffix} files are not read; convert it to TIFF or PNG")
    names = ", ".join(each.name for each in FORMATS)
    return FileError(f"it is in none of the formats {names}; if another program opens it, convert it with that")


def _check_memory(size: Size) -> None:
    needed = COPIES * size.bytes
    needs = f"it needs about {needed / 1e9:.1f} GB of memory"
    if needed > (allowed := memory_allowed()):
        raise FileError(f"{needs}, and this process's limit leaves {allowed / 1e9:.1f} GB; raise ulimit -v or -d")
    if needed > (at_hand := memory_at_hand()):
        raise FileError(
            f"{needs}, and {at_hand / 1e9:.1f} GB is at hand; free some, or pass memory maps to gpu_bm3d.denoise"
        )


def inspect(path: Path, most_pixels: int = MOST_PIXELS) -> tuple[Format, Size]:
    """Return a file's format and size from its header, or raise."""
    with failures.reading("file"):
        form = identify(path)
    if not path.stat().st_size:
        raise FileError("it is empty; get a whole copy")
    if form is None:
        raise _unknown(path)
    require(form)
    with _reading(path, form) as file:
        size = form.measure(file)
    if size.pixels > most_pixels:
        raise FileError(f"it has {size.pixels:,} pixels, past the limit of {most_pixels:,}; raise --max-pixels")
    _check_memory(size)
    return form, size


def read(path: Path, form: Format) -> list[Picture]:
    """Return a file's pictures."""
    if not form.read:
        return []
    with _reading(path, form) as file:
        pictures = form.read(file)
    inventory = _inventory_of_input(path, form)
    for picture in pictures:
        picture.inventory = inventory
        if not inventory:
            picture.notes.append(_NOT_LISTED)
    return pictures


class _WatchedFile(io.FileIO):
    """Remembers a write that the system refused, which an encoder may report as anything or not at all."""

    refusal: OSError | None = None

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            self.refusal = error
            raise


class _CheckedFile(io.BufferedRandom):
    """Hides its descriptor. Given one, Pillow writes to it directly and overlooks a write that falls short."""

    def fileno(self) -> int:
        raise io.UnsupportedOperation("fileno")


@contextlib.contextmanager
def _on_disk() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise failures.not_written(error) from error


def name_beside(path: Path) -> Path:
    """Return a new name for a file that is to become `path`. No run takes it for an input."""
    return path.with_name(f"{UNFINISHED}{secrets.token_hex(8)}.part")


def release(held: Path, path: Path) -> None:
    """Give a file that was held back its name."""
    with _on_disk():
        os.replace(held, path)


@contextlib.contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """Give a file that takes the name `path` only once it is complete and on the disk."""
    unfinished = name_beside(path)
    with _on_disk():
        path.parent.mkdir(parents=True, exist_ok=True)
        raw = _WatchedFile(unfinished, "x+")
    try:
        file = _CheckedFile(raw)
        try:
            yield file
        except Exception:
            if not raw.refusal:
                raise
        with _on_disk():
            if raw.refusal:
                raise raw.refusal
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
    """Raise unless files can be made in a folder, which need not exist yet."""
    nearest = next(each for each in (folder, *folder.absolute().parents) if os.path.lexists(each))
    try:
        with tempfile.NamedTemporaryFile(dir=nearest, prefix=UNFINISHED):
            pass
    except OSError as error:
        raise FileError(f"nothing can be written in {nearest} ({error.strerror}); choose another output") from error


def stream(
    source: Path, target: Path, form: Format, denoise: FrameDenoiser, held: Path | None = None, lead: int = 0
) -> list[str]:
    """Denoise a video from one file to another, and return what could not be kept. What `denoise` raises passes on.

    Decoding, and then denoising, may each run `lead` frames ahead in a thread of its own.
    Here and in `write`, the output may be `held` under another name until it is released.
    """
    if not form.stream:
        return []
    before = _inventory_of_input(source, form)
    with failures.reading("file"):
        given = _open(source)
    with given, whole_file(held or target) as file:
        notes = form.stream(given, file, suffix_of(target), denoise, lead)
        return notes + (_losses(before, file, form) if before else [_NOT_LISTED])


def copy(source: Path, target: Path) -> None:
    """Write a file's own bytes."""
    with whole_file(target) as file, failures.reading("file"), open(source, "rb") as given:
        shutil.copyfileobj(given, file)


def write(path: Path, form: Format, pictures: list[Picture], held: Path | None = None) -> None:
    """Write pictures that the format can hold. What the file lacks of their own goes into the first one's notes."""
    if not form.write:
        raise ValueError(f"{form.name} is not written from pictures")
    remedy = "choose another --format, such as npy" if form.name == "tiff" else "choose another --format, such as tiff"
    with whole_file(held or path) as file:
        with failures.encoding(form.name, remedy), contextlib.ExitStack() as stack:
            destination: Any = file
            if path.suffix.lower() == ".gz":
                destination = stack.enter_context(gzip.GzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0))
            form.write(destination, pictures)
        if before := pictures[0].inventory:
            pictures[0].notes += _losses(before, file, form)
