"""An image as a file holds it: its samples, what they mean, and the metadata to carry over."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, BinaryIO, NamedTuple

import numpy as np

COLOURS = {"grey": 1, "inverted grey": 1, "rgb": 3, "cmyk": 4}


class FileError(Exception):
    """A file cannot be read or written. The message gives the cause and the remedy, and not the name."""


@dataclass
class Picture:
    """One image, or a stack of like images. A file holds one or more."""

    samples: np.ndarray  # (images, height, width, samples)
    model: str  # a key of COLOURS, or "other"
    kept: int = 0  # how many of the last samples, such as alpha, pass through untouched
    peak: int | None = None  # the largest value allowed, if less than the dtype's
    lossless: bool = True
    icc: bytes | None = None
    exif: bytes | None = None  # as a TIFF header and directories
    xmp: bytes | None = None
    dpi: tuple[float, float] | None = None
    own: dict[str, Any] = field(default_factory=dict)  # what only the format that it came from can store

    @property
    def colours(self) -> np.ndarray:
        """A view of the samples that are denoised."""
        return self.samples[..., : self.samples.shape[3] - self.kept]


def from_pixels(pixels: np.ndarray, **details: Any) -> Picture:
    """Return the picture for grey or RGB pixels, each with or without alpha."""
    samples = np.atleast_3d(pixels)[None]
    return Picture(samples, "grey" if samples.shape[3] < 3 else "rgb", 1 - samples.shape[3] % 2, **details)


class Size(NamedTuple):
    """What a header says that a file holds."""

    pixels: int
    bytes: int


class Format(NamedTuple):
    """One file format: how to know it, read it and write it, and what it can hold."""

    name: str
    suffixes: tuple[str, ...]
    signature: bytes  # a pattern for the start of the file
    measure: Callable[[BinaryIO], Size]
    read: Callable[[BinaryIO], list[Picture]]
    write: Callable[[BinaryIO, list[Picture]], None]
    dtypes: tuple[str, ...] = ()  # none means any
    models: tuple[str, ...] = ("grey", "rgb")
    alpha: bool = True
    stacks: bool = False
    exif: bool = True
