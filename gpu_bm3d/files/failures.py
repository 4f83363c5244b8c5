"""Whose fault an exception is: the file's, a codec's, the disk's, or ours. Ours is never explained away."""

import contextlib
import errno
import re
import struct
import traceback
import zlib
from collections.abc import Iterator
from typing import BinaryIO

from .errors import CUT_OFF, OUT_OF_MEMORY, DamageError, FileError

_CODECS = re.compile(
    r"(PIL|astropy|av|gzip|imagecodecs|mrcfile|nibabel|pillow_heif|pydicom|rawpy|tifffile|numpy\.lib\._?format\w*)([./]|$)"
)
# Codecs tell a feature that they lack from damage only in words.
_SAYS_UNSUPPORTED = re.compile(r"unsupported|not (yet )?(supported|implemented)|cannot handle", re.IGNORECASE)
_SAYS_DAMAGED = re.compile(
    r"truncat|corrupt|premature|\bcrc\b|checksum|unexpected end|not enough|need_more", re.IGNORECASE
)
_NO_SPACE = "free some space, or choose an output on another disk"
_NOT_ALLOWED = "check the folder's permissions, or choose another output"
_FILE_IN_THE_WAY = "a file has the name of one of its folders, so choose another output"
_WRITING_REMEDIES = {
    errno.ENOSPC: _NO_SPACE,
    errno.EDQUOT: _NO_SPACE,
    errno.EACCES: _NOT_ALLOWED,
    errno.EPERM: _NOT_ALLOWED,
    errno.EEXIST: _FILE_IN_THE_WAY,
    errno.ENOTDIR: _FILE_IN_THE_WAY,
    errno.EFBIG: "raise the limit on a file's size (ulimit -f), or choose a disk that takes larger files",
    errno.ENAMETOOLONG: "choose a shorter name",
}


def read_exactly(file: BinaryIO, count: int) -> bytearray:
    """Return bytes that a header has promised."""
    data = bytearray(file.read(count))
    if len(data) != count:
        raise DamageError(CUT_OFF)
    return data


def is_from_codec(error: BaseException) -> bool:
    """Whether a library for a format raised it. They raise nearly any kind for a file that they reject."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    # A compiled module's frame has no name, but gives its source's path from the top of its package.
    modules = [frame.f_globals.get("__name__") or frame.f_code.co_filename.replace("\\", "/") for frame in frames]
    return any(_CODECS.match(module) for module in [type(error).__module__, *modules])


def is_damage(error: BaseException) -> bool:
    """Whether it shows for certain that a file is damaged. `struct` raises for a header that is too short."""
    if isinstance(error, DamageError | struct.error | zlib.error):
        return True
    return is_from_codec(error) and (isinstance(error, EOFError) or bool(_SAYS_DAMAGED.search(str(error))))


def _cause(error: BaseException) -> str:
    return " ".join(str(getattr(error, "strerror", None) or error).split()) or type(error).__name__


def _is_from_system(error: BaseException) -> bool:
    """Whether the system refused to open or read. An invalid argument is a seek to where a damaged header points."""
    builtin = type(error).__module__ == "builtins"  # FFmpeg gives its own errors the system's numbers
    return builtin and isinstance(error, OSError) and error.errno not in (None, errno.EINVAL)


@contextlib.contextmanager
def reading(what: str) -> Iterator[None]:
    """Turn a failure to read into a `FileError` that says no more than is known. A bug of ours passes through."""
    try:
        yield
    except FileError:
        raise
    except MemoryError as error:
        raise FileError(OUT_OF_MEMORY) from error
    except Exception as error:
        cause = _cause(error)
        if _is_from_system(error):
            remedy = "check its permissions" if isinstance(error, PermissionError) else "check its path and its disk"
            message = f"it cannot be read ({cause}); {remedy}"
        elif is_damage(error):
            message = f"it is a damaged or cut-off {what} ({cause}); get a whole copy"
        elif not is_from_codec(error):
            raise
        elif isinstance(error, NotImplementedError) or _SAYS_UNSUPPORTED.search(cause):
            message = f"it is a {what} with a feature that is not read here ({cause}); convert it with another program"
        else:
            message = (
                f"it is a {what} that the decoder rejects ({cause}); "
                "if another program opens it, convert it with that, and if none does, get a whole copy"
            )
        raise FileError(message) from error


@contextlib.contextmanager
def encoding(what: str, remedy: str) -> Iterator[None]:
    """Turn an encoder's refusal into a `FileError`. A wrong call of the encoder is our bug, and passes through."""
    try:
        yield
    except MemoryError as error:
        raise FileError(OUT_OF_MEMORY) from error
    except Exception as error:
        if not is_from_codec(error) or isinstance(error, TypeError | AttributeError | LookupError):
            raise
        raise FileError(f"its output cannot be encoded as {what} ({_cause(error)}); {remedy}") from error


def not_written(error: OSError) -> FileError:
    """Return the error for an output that the system refused."""
    remedy = _WRITING_REMEDIES.get(error.errno or 0, "choose another output")
    return FileError(f"its output cannot be written ({_cause(error)}); {remedy}")
