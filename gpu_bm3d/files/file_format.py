"""What the module of each file format provides. `formats` lists them all."""

from collections.abc import Callable, Iterable, Iterator
from typing import BinaryIO, NamedTuple, TypeAlias

import numpy as np

from .inventory import Inventory
from .picture import Picture

LOSSY_QUALITY = 95  # of lossy outputs, out of 100. A judgement: it trades a file's size for less loss after denoising

# Denoises a stream of frames of ``(height, width, channels)``, given whether they are RGB, and their peak.
FrameDenoiser: TypeAlias = Callable[[Iterable[np.ndarray], bool, int], Iterator[np.ndarray]]


class Size(NamedTuple):
    """How much a file holds, by its header."""

    pixels: int
    bytes: int  # of the decoded samples that are in memory at once


class Requirement(NamedTuple):
    """An optional library that a format needs."""

    module: str
    extra: str  # of this package, that installs the module


class Format(NamedTuple):
    """One file format: how to recognise, read and write it, and what it can hold.

    Attributes
    ----------
    name
        What messages call the format.
    suffixes
        Of its files' names, in lower case.
    signature
        A regular expression for the start of a file. With none, the format is known by its suffixes.
    measure
        Returns a file's size from its header, without decoding it.
    read, write
        Return a file's pictures, and write pictures to a file. A format may lack either.
    inventory
        Lists what a file holds beside its pixels.
    dtypes
        The names of those that can be written. An empty tuple means any.
    models
        The colour models that can be written.
    alpha
        Whether a file can hold an alpha channel.
    stacks
        Whether a file can hold several images.
    keeps
        Which of `picture.SHARED_METADATA` a file can hold.
    needs
        The optional library that reads and writes the format.
    from_itself
        Whether a file is written only from another of this format, whose header it takes.
    longest_side
        The limit on an image's height and width, in pixels.
    hint
        Like `signature`, but so short that other formats' files match it by chance, so it is tried last.
    stream
        In place of `read` and `write`, for video. Takes the input, the output, the output's suffix, a
        `FrameDenoiser` and how many frames its threads may run ahead. Returns notes for the user.
    """

    name: str
    suffixes: tuple[str, ...]
    signature: bytes | None
    measure: Callable[[BinaryIO], Size]
    read: Callable[[BinaryIO], list[Picture]] | None
    write: Callable[[BinaryIO, list[Picture]], None] | None
    inventory: Callable[[BinaryIO], Inventory]
    dtypes: tuple[str, ...] = ()
    models: tuple[str, ...] = ("grey", "rgb")
    alpha: bool = True
    stacks: bool = False
    keeps: tuple[str, ...] = ()
    needs: Requirement | None = None
    from_itself: bool = False
    longest_side: int | None = None
    hint: bytes | None = None
    stream: Callable[[BinaryIO, BinaryIO, str, FrameDenoiser, int], list[str]] | None = None
