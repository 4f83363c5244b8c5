"""Refuse a file from its header if it is too large, and write one whole or not at all."""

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

from .formats import FORMATS, GZIP, UNREAD, identify, suffix_of
from .memory import memory_at_hand
from .picture import FileError, Format, FrameDenoiser, Picture, Size

MOST_PIXELS = 2_000_000_000
COPIES = 3  # of a file's samples in memory at once: read, denoised, encoded
UNFINISHED = ".gpu-bm3d-"  # starts the name of a file that is being written


@contextlib.contextmanager
def _reading(what: str) -> Iterator[None]:
    """Turn an error into a `FileError`. Decoders raise nearly any kind for a damaged file."""
    try:
        yield
    except (FileError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise FileError(f"it cannot be read ({error.strerror}); check its path and permissions") from error
        raise FileError(
            f"it is a damaged or cut-off {what} ({error or type(error).__name__}); get a whole copy"
        ) from error


def _open(path: Path) -> Any:
    with open(path, "rb") as file:
        packed = file.read(2) == GZIP
    return (gzip.open if packed else open)(path, "rb")


def require(form: Format) -> None:
    """Raise if the library for a format is not installed."""
    if form.needs and not find_spec(form.needs[0]):
        module, extra = form.needs
        raise FileError(
            f'{form.name} files need {module}; pip install "gpu-bm3d[{extra}]", or ".[{extra}]" in a checkout'
        )


def inspect(path: Path, most_pixels: int = MOST_PIXELS) -> tuple[Format, Size]:
    """Return a file's format and size from its header, or raise."""
    with _reading("file"):
        form = identify(path)
    if not path.stat().st_size:
        raise FileError("it is empty; get a whole copy")
    if form is None and suffix_of(path) in UNREAD:
        raise FileError(f"{suffix_of(path)} files are not read; convert it to TIFF or PNG")
    if form is None:
        names = ", ".join(each.name for each in FORMATS)
        raise FileError(f"it is damaged, or in none of the formats {names}; get a whole copy or convert it")
    require(form)
    with _reading(f"{form.name} file"), _open(path) as file:
        size = form.measure(file)
    if size.pixels > most_pixels:
        raise FileError(f"it has {size.pixels:,} pixels, past the limit of {most_pixels:,}; raise --max-pixels")
    if COPIES * size.bytes > (available := memory_at_hand()):
        raise FileError(
            f"it needs about {COPIES * size.bytes / 1e9:.1f} GB of memory, and {available / 1e9:.1f} GB is at hand; "
            "free some, or pass memory maps to gpu_bm3d.denoise"
        )
    return form, size


def read(path: Path, form: Format) -> list[Picture]:
    """Return a file's pictures."""
    with _reading(f"{form.name} file"), _open(path) as file:
        return form.read(file) if form.read else []


class _CheckedFile(io.BufferedRandom):
    """Hides its descriptor. Given one, Pillow writes to it directly and overlooks a write that falls short."""

    def fileno(self) -> int:
        raise io.UnsupportedOperation("fileno")


@contextlib.contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """Give a file that takes the name `path` only once it is complete and on the disk."""
    unfinished = path.with_name(f"{UNFINISHED}{secrets.token_hex(8)}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with _CheckedFile(io.FileIO(unfinished, "x+")) as file:
            yield file
            file.flush()
            os.fsync(file.raw.fileno())
        os.replace(unfinished, path)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise FileError(
            f"its output cannot be written ({cause}); check the space, the permissions and the format"
        ) from error
    finally:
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


def stream(source: Path, target: Path, form: Format, denoise: FrameDenoiser) -> list[str]:
    """Denoise a video from one file to another, and return what could not be kept."""
    with open(source, "rb") as given, whole_file(target) as file:
        try:
            return form.stream(given, file, suffix_of(target), denoise) if form.stream else []
        except (EOFError, ValueError) as error:  # which FFmpeg's errors for bad data are
            raise FileError(
                f"it is damaged, or this container cannot hold it ({error}); get a whole copy or write a .mkv"
            ) from error


def copy(source: Path, target: Path) -> None:
    """Write a file's own bytes."""
    with whole_file(target) as file, open(source, "rb") as given:
        shutil.copyfileobj(given, file)


def write(path: Path, form: Format, pictures: list[Picture]) -> None:
    """Write pictures that the format can hold."""
    with whole_file(path) as file, contextlib.ExitStack() as stack:
        packed: Any = path.suffix.lower() == ".gz" and stack.enter_context(gzip.GzipFile("", "wb", 1, file, 0))
        form.write(packed or file, pictures)  # type: ignore[misc]
