"""MP4, QuickTime, Matroska and AVI: opening them, and the little about them that FFmpeg does not tell."""

import contextlib
import io
import os
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

from .. import boxes
from ..errors import DamageError
from . import matroska

MUXERS = {".mp4": "mp4", ".m4v": "mp4", ".mov": "mov", ".mkv": "matroska", ".webm": "webm", ".avi": "avi"}
OF_BOXES = ("mp4", "mov")
OF_MATROSKA = ("matroska", "webm")
IN_FRAGMENTS, INDEX_FIRST = "fragments", "index first"
_START = 64  # bytes, which tell the kind
_KEEP_BYTES = "surrogateescape"  # so that tags in any code page pass through
_ESSENTIAL = (b"moov", b"mdat", b"moof")
_VISUAL_FIELDS = 78  # bytes of a video's description, before its boxes
_UNKNOWN_RIFF_LENGTH = 0xFFFFFFFF  # of one that was written to a pipe


class Description(NamedTuple):
    """How MP4 and QuickTime describe a track's samples."""

    code: bytes = b""
    parts: tuple[boxes.Box, ...] = ()  # in it, if it is of a video


class Sink:
    """A file on the disk, as FFmpeg needs it.

    Nothing is held back, since FFmpeg opens the file again by its name to move an index to the start. A failure is kept
    for `check` to raise, since FFmpeg would go on writing, and PyAV would print each further one.
    """

    def __init__(self, file: BinaryIO) -> None:
        self.name = f"file:{os.path.abspath(file.name)}"
        self._file = file
        self._failure: OSError | None = None

    def write(self, data: bytes) -> int:
        """Write, unless an earlier write has failed."""
        try:
            if not self._failure:
                self._file.write(data)
                self._file.flush()
        except OSError as error:
            self._failure = error
        return len(data)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        """Move in the file."""
        return offset if self._failure else self._file.seek(offset, whence)

    def tell(self) -> int:
        """Return the place in the file."""
        return self._file.tell()

    def check(self) -> None:
        """Raise if a write has failed."""
        if self._failure:
            raise self._failure


def open_input(file: BinaryIO) -> Any:
    """Open a file to read it from its start."""
    import av

    file.seek(0)
    return av.open(file, "r", metadata_errors=_KEEP_BYTES)


def open_output(file: BinaryIO | Sink, muxer: str, options: dict[str, str]) -> Any:
    """Open a file to write it."""
    import av

    return av.open(file, "w", muxer, container_options=options, metadata_errors=_KEEP_BYTES)


def muxer_of(file: BinaryIO) -> str:
    """Return the name of the muxer that writes files like this one."""
    file.seek(0)
    start = file.read(_START)
    if start.startswith(matroska.SIGNATURE):
        return "webm" if b"webm" in start else "matroska"
    if start.startswith(b"RIFF"):
        return "avi"
    return "mp4" if start[4:8] == b"ftyp" and start[8:12] != b"qt  " else "mov"


def _stated_length_of_riff(file: BinaryIO) -> int:
    file.seek(4)
    length = int.from_bytes(file.read(4), "little")
    return 0 if length == _UNKNOWN_RIFF_LENGTH else 8 + length - 1  # it may lack its last byte of padding


def outer_boxes(file: BinaryIO) -> list[boxes.Box]:
    """Return the boxes of an MP4 or QuickTime file, or raise if one that holds the video is cut off."""
    found: list[boxes.Box] = []
    with contextlib.suppress(DamageError):
        found.extend(boxes.walk(file))
    file.seek(found[-1].end + 4 if found else 4)
    if file.read(4) in _ESSENTIAL or b"moov" not in (box.kind for box in found):
        raise DamageError("it ends before its last frame or its index")
    return found


def check_whole(file: BinaryIO) -> None:
    """Raise if a file is shorter than it says. FFmpeg would give the frames that are there, and not tell."""
    muxer = muxer_of(file)
    if muxer in OF_BOXES:
        outer_boxes(file)
        return
    stated = _stated_length_of_riff(file) if muxer == "avi" else matroska.stated_length(file)
    if stated > file.seek(0, io.SEEK_END):
        raise DamageError("it is shorter than its header says")


def boxes_in(file: BinaryIO, parents: list[boxes.Box], *path: bytes, skip: int = 0) -> Iterator[boxes.Box]:
    """Yield the boxes inside those at the end of a path, past `skip` bytes. Whatever is no box ends a list."""
    for parent in (box for box in parents if box.kind == path[0]):
        children: list[boxes.Box] = []
        with contextlib.suppress(DamageError):
            children.extend(boxes.walk(file, parent.start + (0 if path[1:] else skip), parent.end))
        yield from boxes_in(file, children, *path[1:], skip=skip) if path[1:] else children


def descriptions(file: BinaryIO) -> list[Description]:
    """Return each track's first description."""
    found = []
    for track in (box for box in boxes_in(file, outer_boxes(file), b"moov") if box.kind == b"trak"):
        entries = list(boxes_in(file, [track], b"trak", b"mdia", b"minf", b"stbl", b"stsd", skip=8))[:1]
        code = entries[0].kind if entries else b""
        found.append(Description(code, tuple(boxes_in(file, entries, code, skip=_VISUAL_FIELDS))))
    return found


def layout_of(file: BinaryIO) -> str:
    """Return how an MP4 or QuickTime file is laid out, which decides whether it can play while it downloads."""
    kinds = [box.kind for box in outer_boxes(file) if box.kind in _ESSENTIAL]
    if b"moof" in kinds:
        return IN_FRAGMENTS
    return INDEX_FIRST if kinds[0] == b"moov" else "index last"
