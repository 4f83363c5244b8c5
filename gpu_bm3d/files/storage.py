"""Know a file by its content, refuse it from its header if it is too large, and write it whole or not at all."""

import contextlib
import io
import os
import re
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from .npy import NPY
from .photos import BMP, JPEG, WEBP
from .picture import FileError, Format, Picture, Size
from .png import PNG
from .pnm import PNM
from .tiff import TIFF

FORMATS = (PNG, TIFF, JPEG, WEBP, BMP, PNM, NPY)
BY_SUFFIX = {suffix: form for form in FORMATS for suffix in form.suffixes}
MOST_PIXELS = 2_000_000_000
COPIES = 3  # of a file's samples in memory at once: read, denoised, encoded
UNFINISHED = ".gpu-bm3d-"  # starts the name of a file that is being written


def identify(path: Path) -> Format | None:
    """Return the format that a file starts like."""
    with open(path, "rb") as file:
        start = file.read(256)
    return next((form for form in FORMATS if re.match(form.signature, start, re.DOTALL)), None)


def memory_at_hand() -> float:
    """Return the bytes that this process could still allocate, as far as the system says."""
    limits = [float("inf")]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(OSError, IndexError):
        limits.append(1024 * int(re.findall(r"MemAvailable:\s*(\d+)", Path("/proc/meminfo").read_text())[0]))
    for container in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", container).read_text()))
    return min(limits)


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


def inspect(path: Path, most_pixels: int = MOST_PIXELS) -> tuple[Format, Size]:
    """Return a file's format and size from its header, or raise."""
    with _reading("file"):
        form = identify(path)
    if form is None:
        names = ", ".join(each.name for each in FORMATS)
        raise FileError(f"it is damaged, or in none of the formats {names}; get a whole copy or convert it")
    with _reading(f"{form.name} file"), open(path, "rb") as file:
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
    with _reading(f"{form.name} file"), open(path, "rb") as file:
        return form.read(file)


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


def write(path: Path, form: Format, pictures: list[Picture]) -> None:
    """Write pictures that the format can hold."""
    with whole_file(path) as file:
        form.write(file, pictures)
