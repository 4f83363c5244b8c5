"""The errors of reading and writing files, and the messages that several formats share."""

CUT_OFF = "it ends before its last pixel"  # of a `DamageError`
ANIMATION = "it is an animation; save its frames as separate files, as a TIFF stack or as a video"
OUT_OF_MEMORY = "the memory ran out; free some, raise any limit on it (ulimit -v), or cut the file into smaller ones"
HOLDS_COMPLEX = "it holds complex numbers; save the real and imaginary parts, or the magnitude, apart"


class FileError(Exception):
    """A file cannot be read or written. The message gives the cause and the remedy, and not the file's name."""


class NoImageError(FileError):
    """A file is intact but holds nothing to denoise: it is an index, a report, a table or only audio."""


class DamageError(Exception):
    """One of our own parsers has found that a file breaks the rules of its format. The message says how.

    `failures.reading` turns this into a `FileError`, by adding the format's name and the remedy.
    """
