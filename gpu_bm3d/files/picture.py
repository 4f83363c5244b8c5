"""An image as a file holds it: its samples, what they mean, and the metadata to carry over."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .inventory import Inventory

CHANNELS_OF_MODEL = {"grey": 1, "inverted grey": 1, "rgb": 3, "cmyk": 4}  # without alpha
ALL_MODELS = (*CHANNELS_OF_MODEL, "other")
SHARED_METADATA = ("icc", "exif", "xmp", "photoshop", "dpi")  # the fields of a `Picture` that cross formats
METRES_PER_INCH = 0.0254
UNNAMED_AXIS = "?"


class Scale(NamedTuple):
    """How to get from a stored sample to what it measures: ``sample * slope + intercept``."""

    slope: float
    intercept: float


UNSCALED = Scale(slope=1.0, intercept=0.0)


class NoData(NamedTuple):
    """The stored samples that stand for no value, from `low` to `high` inclusive."""

    low: float
    high: float

    @classmethod
    def only(cls, value: float) -> "NoData":
        """Return the range of a single value."""
        return cls(low=value, high=value)

    @property
    def is_nan(self) -> bool:
        """Whether the samples with no value are those that are not finite."""
        return math.isnan(self.low)


NAN_IS_NO_DATA = NoData.only(math.nan)


class StackAxis(NamedTuple):
    """One of the axes along which a file's images lie."""

    name: str  # T for time, Z for depth, C for channels, or any other
    length: int


@dataclass(slots=True)
class Picture:
    """One image, or several of one size and type. A file holds one or more pictures.

    Attributes
    ----------
    samples
        ``(images, height, width, channels)``, in the file's own dtype.
    model
        The colour model: one of `ALL_MODELS`.
    kept
        How many of the last channels, such as alpha or labels, pass through without being denoised.
    max_sample
        The largest sample allowed, where the file limits it: 4095 for 12 bits in a uint16. If the dtype is signed,
        the smallest is ``-max_sample - 1``.
    premultiplied
        Whether the colours have been multiplied by their alpha.
    no_data
        The samples that stand for no value.
    scale
        From a sample to what it measures.
    original_peak
        If the samples have been turned into floats, the peak of the dtype that they had.
    axes
        Those of the stack that the picture is, or is a part of, outermost first.
    mosaic_period
        If the one channel is a colour sensor's mosaic, the side of its repeating pattern in pixels. Otherwise 0.
    default_stack
        What ``--stack`` defaults to for this picture.
    noise
        What ``--noise`` defaults to for this picture.
    lossless
        Whether the file's coding is lossless, so that the output's should be.
    icc, exif, xmp, photoshop, dpi
        The metadata that cross formats: a colour profile, EXIF as a TIFF header with its directories, an XMP packet,
        Photoshop's image resources (which hold IPTC), and the pixels per inch across and down.
    own
        What the reader hands to the writer of the same format. Conversion to another format drops it.
    own_names
        Names for the parts of `own` that the file's `inventory` cannot list from headers alone, such as a LUT.
    notes
        For the user: what could not be kept.
    develop
        Turns a raw file's denoised sensor data into the picture that is written.
    crop
        The rows and columns that viewers show, if not all.
    inventory
        That of the whole file that the picture came from.
    """

    samples: np.ndarray
    model: str
    _: KW_ONLY
    kept: int = 0
    max_sample: int | None = None
    premultiplied: bool = False
    no_data: NoData | None = None
    scale: Scale = UNSCALED
    original_peak: float | None = None
    axes: tuple[StackAxis, ...] = ()
    mosaic_period: int = 0
    default_stack: str = "frames"
    noise: str | None = None
    lossless: bool = True
    icc: bytes | None = None
    exif: bytes | None = None
    xmp: bytes | None = None
    photoshop: bytes | None = None
    dpi: tuple[float, float] | None = None
    own: dict[str, Any] = field(default_factory=dict)
    own_names: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    develop: Callable[["Picture"], "Picture"] | None = None
    crop: tuple[slice, slice] | None = None
    inventory: Inventory | None = None

    @property
    def channels(self) -> int:
        """How many samples a pixel has, with those that are `kept`."""
        return self.samples.shape[3]

    @property
    def colours(self) -> np.ndarray:
        """A view of the channels that are denoised."""
        return self.samples[..., : self.channels - self.kept]

    @property
    def is_scaled(self) -> bool:
        """Whether the samples differ from what they measure."""
        return self.scale != UNSCALED


def from_pixels(pixels: np.ndarray, **details: Any) -> Picture:
    """Return the picture of one image of ``(height, width)`` or ``(height, width, channels)``.

    One or two channels are grey, and three or four are RGB; the second or the fourth is alpha. More are bands.
    `details` are further fields of the `Picture`.
    """
    samples = np.atleast_3d(pixels)[None]
    for model in ("grey", "rgb"):
        alphas = samples.shape[3] - CHANNELS_OF_MODEL[model]
        if alphas in (0, 1):
            return Picture(samples, model, kept=alphas, **details)
    return Picture(samples, "other", **details)


def from_planes(planes: np.ndarray, names: str, **details: Any) -> Picture:
    """Return the picture of grey images of ``(..., height, width)``.

    The last letter of `names` names the innermost leading axis, and so on outwards: with "TZ", one leading axis is Z,
    and of three the first is unnamed. `details` are further fields of the `Picture`.
    """
    *lengths, height, width = planes.shape
    padded = names.rjust(len(lengths), UNNAMED_AXIS)
    letters = padded[len(padded) - len(lengths) :]
    axes = tuple(StackAxis(name=name, length=length) for name, length in zip(letters, lengths, strict=True))
    return Picture(planes.reshape(-1, height, width, 1), "grey", axes=axes, **details)
