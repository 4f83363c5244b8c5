"""An image as a file holds it: its samples, what they mean, and the metadata to carry over."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, BinaryIO, NamedTuple, TypeAlias

import numpy as np

from .inventory import Inventory

COLOURS = {"grey": 1, "inverted grey": 1, "rgb": 3, "cmyk": 4}
SHARED_METADATA = ("icc", "exif", "xmp", "photoshop", "dpi")  # the fields of a `Picture` that cross formats
INCH = 0.0254  # metres
QUALITY = 95  # of lossy outputs
ANIMATION = "it is an animation; save its frames as separate files, as a TIFF stack or as a video"


class FileError(Exception):
    """A file cannot be read or written. The message gives the cause and the remedy, and not the name."""


class NoImageError(FileError):
    """A file is whole, and holds nothing to denoise: an index, a report, a table or only audio."""


@dataclass
class Picture:
    """One image, or a stack of like images. A file holds one or more."""

    samples: np.ndarray  # (images, height, width, samples)
    model: str  # a key of COLOURS, or "other"
    kept: int = 0  # how many of the last samples, such as alpha or labels, pass through untouched
    peak: int | None = None  # the largest value allowed, if less than the dtype's. If signed, the least mirrors it
    premultiplied: bool = False  # whether the colours hold their alpha as a factor
    no_data: tuple[float, float] | None = None  # the range of samples that stand for no value. It may be NaN
    scale: tuple[float, float] = (1.0, 0.0)  # slope and intercept, from a sample to what it measures
    white: float | None = None  # of the type that the samples had, if they have been turned into floats
    axes: tuple[tuple[str, int], ...] = ()  # of the stack that it is a part of, outermost first: T, Z, C or other
    mosaic: int = 0  # the side of a colour sensor's repeating pattern, if its one channel has one
    stack: str = "frames"  # how it is denoised unless the user says
    noise: str | None = None  # the same for the model to estimate
    lossless: bool = True
    icc: bytes | None = None
    exif: bytes | None = None  # as a TIFF header and directories
    xmp: bytes | None = None
    photoshop: bytes | None = None  # its image resources, which hold IPTC
    dpi: tuple[float, float] | None = None
    own: dict[str, Any] = field(default_factory=dict)  # what only the format that it came from can store
    own_names: list[str] = field(default_factory=list)  # of that, what only its reader can tell, as a display table
    notes: list[str] = field(default_factory=list)  # for the user: what could not be kept
    develop: Callable[["Picture"], "Picture"] | None = None  # turns it into what is written
    crop: tuple[slice, slice] | None = None  # the rows and columns that viewers show, if not all
    inventory: Inventory | None = None  # of the whole file that it came from

    @property
    def colours(self) -> np.ndarray:
        """A view of the samples that are denoised."""
        return self.samples[..., : self.samples.shape[3] - self.kept]


def from_pixels(pixels: np.ndarray, **details: Any) -> Picture:
    """Return the picture for grey or RGB pixels, each with or without alpha; or for more bands."""
    samples = np.atleast_3d(pixels)[None]
    if samples.shape[3] > 4:
        return Picture(samples, "other", **details)
    return Picture(samples, "grey" if samples.shape[3] < 3 else "rgb", 1 - samples.shape[3] % 2, **details)


def from_planes(planes: np.ndarray, names: str, **details: Any) -> Picture:
    """Return the picture for grey planes, whose leading axes end with the letters of `names`."""
    axes = tuple(zip(names.rjust(planes.ndim, "?")[::-1], planes.shape[-3::-1], strict=False))[::-1]
    return Picture(planes.reshape(-1, *planes.shape[-2:], 1), "grey", axes=axes, **details)


def is_lut(colours: np.ndarray) -> bool:
    """Whether a palette of rows in 0..255 is a ramp that displays measured values, and not a list of colours."""
    if len(colours) < 256:
        return False
    steps = np.abs(np.diff(colours.astype(float), axis=0)).max(axis=1)
    return bool(np.quantile(steps, 0.98) <= 16 and np.count_nonzero(steps) > 127)


class Size(NamedTuple):
    """What a header says that a file holds."""

    pixels: int
    bytes: int  # that are in memory at once


# Denoises an endless stream of frames of ``(height, width, channels)``, given whether they are RGB and their white.
FrameDenoiser: TypeAlias = Callable[[Iterable[np.ndarray], bool, int], Iterator[np.ndarray]]


class Format(NamedTuple):
    """One file format: how to know it, read it and write it, and what it can hold."""

    name: str
    suffixes: tuple[str, ...]
    signature: bytes | None  # a pattern for the start of the file; with none, it is known by its suffix
    measure: Callable[[BinaryIO], Size]
    read: Callable[[BinaryIO], list[Picture]] | None
    write: Callable[[BinaryIO, list[Picture]], None] | None
    inventory: Callable[[BinaryIO], Inventory]
    dtypes: tuple[str, ...] = ()  # none means any
    models: tuple[str, ...] = ("grey", "rgb")
    alpha: bool = True
    stacks: bool = False
    keeps: tuple[str, ...] = ()  # of `SHARED_METADATA`
    needs: tuple[str, str] | None = None  # a module, and the extra that installs it
    from_itself: bool = False  # whether it is written only from a file of its own kind, whose header it takes
    longest_side: int | None = None  # in pixels
    hint: bytes | None = None  # like `signature`, but so short that files of other formats match it by chance
    stream: Callable[[BinaryIO, BinaryIO, str, FrameDenoiser, int], list[str]] | None = None  # not read and write
