"""Tell whose fault an exception is: the file's, a codec's or the disk's, which become a `FileError`, or ours.

A bug of ours passes through with its traceback, so that it is reported and the user's file is not blamed.
"""

import contextlib
import errno
import re
import struct
import traceback
import zlib
from collections.abc import Iterator
from typing import BinaryIO

from .errors import CUT_OFF, OUT_OF_MEMORY, DamageError, FileError

# The start of the name, or of the source's path, of a module in one of the libraries that read and write formats.
_CODEC_MODULE = re.compile(
    r"(PIL|astropy|av|gzip|imagecodecs|mrcfile|nibabel|pillow_heif|pydicom|rawpy|tifffile|numpy\.lib\._?format\w*)"
    r"([./]|$)"
)
# Codecs tell a feature that they lack from damage only in words.
_SAYS_UNSUPPORTED = re.compile(r"unsupported|not (yet )?(supported|implemented)|cannot handle", re.IGNORECASE)
_SAYS_DAMAGED = re.compile(
    r"truncat|corrupt|premature|\bcrc\b|checksum|unexpected end|not enough|need_more", re.IGNORECASE
)

_NO_SPACE = "free some space, or choose an output on another disk"
_NOT_ALLOWED = "check the folder's permissions, or choose another output"
_FILE_IN_THE_WAY = "a file has the name of one of its folders, so choose another output"
_WRITING_REMEDIES: dict[int | None, str] = {
    errno.ENOSPC: _NO_SPACE,
    errno.EDQUOT: _NO_SPACE,
    errno.EACCES: _NOT_ALLOWED,
    errno.EPERM: _NOT_ALLOWED,
    errno.EEXIST: _FILE_IN_THE_WAY,
    errno.ENOTDIR: _FILE_IN_THE_WAY,
    errno.EFBIG: "raise the limit on a file's size (ulimit -f), or choose a disk that takes larger files",
    errno.ENAMETOOLONG: "choose a shorter name",
}


@contextlib.contextmanager
def reading(what: str) -> Iterator[None]:
    """Turn the block's failure to read into a `FileError` that says no more than is known.

    `what` names the thing that is read, for the message, such as "png file".
    """
    try:
        yield
    except FileError:
        raise
    except MemoryError as error:
        raise FileError(OUT_OF_MEMORY) from error
    except Exception as error:
        message = _why_not_read(error, what)
        if message is None:
            raise
        raise FileError(message) from error


@contextlib.contextmanager
def encoding(format_name: str, remedy: str) -> Iterator[None]:
    """Turn an encoder's refusal within the block into a `FileError`, whose message ends with `remedy`."""
    try:
        yield
    except MemoryError as error:
        raise FileError(OUT_OF_MEMORY) from error
    except Exception as error:
        is_wrong_call = isinstance(error, TypeError | AttributeError | LookupError)  # which is our bug
        if is_wrong_call or not is_from_codec(error):
            raise
        raise FileError(f"its output cannot be encoded as {format_name} ({_cause(error)}); {remedy}") from error


def not_written(error: OSError) -> FileError:
    """Return the error, with its remedy, for an output that the system refused."""
    remedy = _WRITING_REMEDIES.get(error.errno, "choose another output")
    return FileError(f"its output cannot be written ({_cause(error)}); {remedy}")


def read_exactly(file: BinaryIO, count: int) -> bytearray:
    """Return the next `count` bytes of a file, or raise `DamageError` if it has fewer."""
    data = bytearray(file.read(count))
    if len(data) != count:
        raise DamageError(CUT_OFF)
    return data


def is_from_codec(error: BaseException) -> bool:
    """Whether an exception was raised within a format's library. They raise nearly any class for a rejected file."""
    modules = [type(error).__module__]
    for frame, _line in traceback.walk_tb(error.__traceback__):
        # A compiled module's frame has no name, but gives its source's path from the top of its package.
        modules.append(frame.f_globals.get("__name__") or frame.f_code.co_filename.replace("\\", "/"))
    return any(_CODEC_MODULE.match(module) for module in modules)


def is_damage(error: BaseException) -> bool:
    """Whether an exception shows for certain that a file is damaged."""
    if isinstance(error, DamageError | struct.error | zlib.error):  # `struct` raises for a header that is too short
        return True
    return is_from_codec(error) and (isinstance(error, EOFError) or bool(_SAYS_DAMAGED.search(str(error))))


def _why_not_read(error: Exception, what: str) -> str | None:
    """Return the cause and the remedy of a failure to read, or None if it is a bug of ours."""
    cause = _cause(error)
    if _is_from_system(error):
        remedy = "check its permissions" if isinstance(error, PermissionError) else "check its path and its disk"
        return f"it cannot be read ({cause}); {remedy}"
    if is_damage(error):
        return f"it is a damaged or cut-off {what} ({cause}); get a whole copy"
    if not is_from_codec(error):
        return None
    if isinstance(error, NotImplementedError) or _SAYS_UNSUPPORTED.search(cause):
        return f"it is a {what} with a feature that is not read here ({cause}); convert it with another program"
    remedy = "if another program opens it, convert it with that, and if none does, get a whole copy"
    return f"it is a {what} that the decoder rejects ({cause}); {remedy}"


def _is_from_system(error: BaseException) -> bool:
    """Whether the operating system refused to open or read a file."""
    is_builtin = type(error).__module__ == "builtins"  # FFmpeg's own errors are OSErrors too, with the system's numbers
    # EINVAL comes of a seek to where a damaged header points.
    return is_builtin and isinstance(error, OSError) and error.errno not in (None, errno.EINVAL)


def _cause(error: BaseException) -> str:
    """Return an exception's own words on one line, without an OSError's number and path."""
    text = str(getattr(error, "strerror", None) or error)
    return " ".join(text.split()) or type(error).__name__
