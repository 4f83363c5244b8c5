"""Opening MP4, QuickTime, Matroska and AVI files with PyAV. Each is known by the name of FFmpeg's muxer for it."""

import io
import os
from typing import Any, BinaryIO

from .. import boxes
from ..errors import DamageError
from . import matroska, mp4

MUXERS = {".mp4": "mp4", ".m4v": "mp4", ".mov": "mov", ".mkv": "matroska", ".webm": "webm", ".avi": "avi"}
MP4_FAMILY = ("mp4", "mov")
MATROSKA_FAMILY = ("matroska", "webm")

_IDENTIFYING_BYTES = 64  # of a file's start, which reach Matroska's document type
_FIRST_BOX_TYPE = slice(4, 8)
_MAJOR_BRAND = slice(8, 12)
_QUICKTIME_BRAND = b"qt  "
_RIFF_HEAD_SIZE = 8  # "RIFF", and the length of the rest
_UNKNOWN_RIFF_LENGTH = 0xFFFFFFFF  # in a file that was written to a pipe
_KEEP_BYTES = "surrogateescape"  # as a handler of errors in text, so that tags in any code page pass through


class Sink:
    """An output file on the disk, as FFmpeg needs it.

    Nothing is buffered, since FFmpeg opens the file again by its name to move an index to the start. A failure is kept
    for `check` to raise, since FFmpeg would go on writing, and PyAV would print each further failure.
    """

    def __init__(self, file: BinaryIO) -> None:
        self.name = f"file:{os.path.abspath(file.name)}"
        self._file = file
        self._failure: OSError | None = None

    def write(self, data: bytes) -> int:
        """Write, unless an earlier write has failed. Either way, report success."""
        if not self._failure:
            try:
                self._file.write(data)
                self._file.flush()
            except OSError as error:
                self._failure = error
        return len(data)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        """Move in the file, unless a write has failed."""
        return offset if self._failure else self._file.seek(offset, whence)

    def tell(self) -> int:
        """Return the offset in the file."""
        return self._file.tell()

    def check(self) -> None:
        """Raise the error of the first write that failed, if one has."""
        if self._failure:
            raise self._failure


def open_input(file: BinaryIO) -> Any:
    """Return PyAV's container for reading a file from its start."""
    import av

    file.seek(0)
    return av.open(file, "r", metadata_errors=_KEEP_BYTES)


def open_output(file: BinaryIO | Sink, muxer: str, options: dict[str, str] | None = None) -> Any:
    """Return PyAV's container for writing a file. The options are the muxer's."""
    import av

    return av.open(file, "w", muxer, container_options=options or {}, metadata_errors=_KEEP_BYTES)


def muxer_of(file: BinaryIO) -> str:
    """Return the name of the muxer that writes files like this one."""
    file.seek(0)
    start = file.read(_IDENTIFYING_BYTES)
    if start.startswith(matroska.SIGNATURE):
        return "webm" if b"webm" in start else "matroska"
    if start.startswith(b"RIFF"):
        return "avi"
    if start[_FIRST_BOX_TYPE] == boxes.FILE_TYPE and start[_MAJOR_BRAND] != _QUICKTIME_BRAND:
        return "mp4"
    return "mov"


def _stated_avi_length(file: BinaryIO) -> int:
    """Return the least length that an AVI must have by its header, or 0 if that does not say."""
    file.seek(len(b"RIFF"))
    length = int.from_bytes(file.read(4), "little")
    if length == _UNKNOWN_RIFF_LENGTH:
        return 0
    return _RIFF_HEAD_SIZE + length - 1  # it may lack its last byte of padding


def check_complete(file: BinaryIO) -> None:
    """Raise a `DamageError` if a file is cut off. FFmpeg would give the frames that are there, and say nothing."""
    muxer = muxer_of(file)
    if muxer in MP4_FAMILY:
        mp4.outer_boxes(file)  # which raises for such a file
        return
    stated_length = _stated_avi_length(file) if muxer == "avi" else matroska.stated_length(file)
    if stated_length > file.seek(0, io.SEEK_END):
        raise DamageError("it is shorter than its header says")
