"""Inspect, read and write a file of any format, and tell what an output has lost of its input."""

import contextlib
import gzip
import shutil
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any, BinaryIO

from . import atomic, failures
from .errors import FileError
from .file_format import Format, FrameDenoiser, Size
from .formats import FORMATS, GZIP_SIGNATURE, UNSUPPORTED_SUFFIXES, UNSUPPORTED_VIDEO_SUFFIXES, identify, suffix_of
from .inventory import Inventory, compare
from .memory import check_memory
from .picture import Picture

MAX_PIXELS = 2_000_000_000  # the default of --max-pixels
_COPIES_IN_MEMORY = 3  # of a file's samples at once: as read, denoised and encoded
_GZIP_LEVEL = 1  # the fastest
_NO_INVENTORY = "its headers are irregular, so what the output lacks of it cannot be told"


def require(form: Format) -> None:
    """Raise `FileError` if the optional library that a format needs is not installed."""
    if form.needs and not find_spec(form.needs.module):
        extra = form.needs.extra
        remedy = f'pip install "gpu-bm3d[{extra}]", or ".[{extra}]" in a checkout'
        raise FileError(f"{form.name} files need {form.needs.module}; {remedy}")


def inspect(path: Path, max_pixels: int = MAX_PIXELS) -> tuple[Format, Size]:
    """Return a file's format and size, from its header alone.

    Raises
    ------
    FileError
        If the file cannot be read here, has more than `max_pixels`, or would not fit in memory.
    """
    with failures.reading("file"):
        form = identify(path)
    if not path.stat().st_size:
        raise FileError("it is empty; get a whole copy")
    if form is None:
        raise _unknown_format(path)
    require(form)
    with _reading(path, form) as file:
        size = form.measure(file)
    if size.pixels > max_pixels:
        raise FileError(f"it has {size.pixels:,} pixels, past the limit of {max_pixels:,}; raise --max-pixels")
    check_memory(_COPIES_IN_MEMORY * size.bytes)
    return form, size


def read(path: Path, form: Format) -> list[Picture]:
    """Return a file's pictures, each with the file's inventory. A video has none: see `stream`."""
    if not form.read:
        return []
    with _reading(path, form) as file:
        pictures = form.read(file)
    inventory = _inventory_of_input(path, form)
    for picture in pictures:
        picture.inventory = inventory
        if not inventory:
            picture.notes.append(_NO_INVENTORY)
    return pictures


def write(path: Path, form: Format, pictures: list[Picture], held: Path | None = None) -> None:
    """Write pictures to a file, atomically, and add what it lacks of their input to the first one's notes.

    Parameters
    ----------
    path
        The output. It is gzipped if its name ends with ``.gz``.
    form
        The output's format.
    pictures
        As `convert.convert` returns them for that format.
    held
        A temporary name to write under instead. The caller later renames it to `path`.
    """
    if not form.write:
        raise ValueError(f"{form.name} is not written from pictures")
    other_format = "npy" if form.name == "tiff" else "tiff"
    remedy = f"choose another --format, such as {other_format}"
    with atomic.new_file(held or path) as file:
        with failures.encoding(form.name, remedy), _gzipped_if_named_so(file, path) as destination:
            form.write(destination, pictures)
        first = pictures[0]
        if first.inventory:
            first.notes += _losses(first.inventory, file, form)


def stream(
    source: Path, target: Path, form: Format, denoise: FrameDenoiser, held: Path | None = None, lead: int = 0
) -> list[str]:
    """Denoise a video from one file to another, atomically, and return notes on what could not be kept.

    Parameters
    ----------
    source, target, form
        The input, the output and their format.
    denoise
        Is given the frames. What it raises passes through.
    held
        As for `write`.
    lead
        How many frames decoding, and then denoising, may each run ahead in a thread of its own.
    """
    if not form.stream:
        return []
    before = _inventory_of_input(source, form)
    with failures.reading("file"):
        source_file = _open(source)
    with source_file, atomic.new_file(held or target) as file:
        notes = form.stream(source_file, file, suffix_of(target), denoise, lead)
        losses = _losses(before, file, form) if before else [_NO_INVENTORY]
    return notes + losses


def copy(source: Path, target: Path) -> None:
    """Copy a file's bytes, atomically."""
    with atomic.new_file(target) as file, failures.reading("file"), open(source, "rb") as source_file:
        shutil.copyfileobj(source_file, file)


def _unknown_format(path: Path) -> FileError:
    suffix = suffix_of(path)
    if suffix in UNSUPPORTED_VIDEO_SUFFIXES:
        return FileError(f"{suffix} files are not read; repack it: ffmpeg -fflags +genpts -i FILE -c copy FILE.mkv")
    if suffix in UNSUPPORTED_SUFFIXES:
        return FileError(f"{suffix} files are not read; convert it to TIFF or PNG")
    names = ", ".join(form.name for form in FORMATS)
    return FileError(f"it is in none of the formats {names}; if another program opens it, convert it with that")


def _open(path: Path) -> Any:
    """Open a file for reading, and unpack it on the way if it is gzipped."""
    with open(path, "rb") as file:
        is_gzipped = file.read(len(GZIP_SIGNATURE)) == GZIP_SIGNATURE
    return gzip.open(path, "rb") if is_gzipped else open(path, "rb")


@contextlib.contextmanager
def _reading(path: Path, form: Format) -> Iterator[BinaryIO]:
    """Open a file, and turn the block's failure to read it into a `FileError`."""
    with failures.reading(f"{form.name} file"):
        try:
            with _open(path) as file:
                yield file
        except Exception as error:
            if not isinstance(error, FileError) and failures.is_from_codec(error):
                _inventory(path, form)  # raises if the file's structure is damaged, which a codec seldom tells
            raise


def _gzipped_if_named_so(file: BinaryIO, path: Path) -> contextlib.AbstractContextManager[Any]:
    if path.suffix.lower() != ".gz":
        return contextlib.nullcontext(file)
    # With no name and no time in its header, the same pictures give the same bytes.
    return gzip.GzipFile(filename="", mode="wb", compresslevel=_GZIP_LEVEL, fileobj=file, mtime=0)


def _inventory(path: Path, form: Format) -> Inventory:
    with _open(path) as file:
        inventory = form.inventory(file)
    inventory.format = form.name
    return inventory


def _inventory_of_input(path: Path, form: Format) -> Inventory | None:
    """Return None for a file whose headers break rules that its decoder overlooks. That is no reason to refuse it."""
    try:
        with failures.reading(f"{form.name} file"):
            return _inventory(path, form)
    except FileError:
        return None


def _losses(before: Inventory, written: BinaryIO, form: Format) -> list[str]:
    """Return notes on how a file that has just been written differs from its input, whose inventory is `before`."""
    written.flush()
    return compare(before, _inventory(Path(written.name), form))
