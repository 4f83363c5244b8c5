"""See an array of any shape as a stack: ``(images, channels, height, width)``."""

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

MOST_CHANNELS_LAST = 4  # a last axis this short is taken for channels that the caller forgot to name


class Stack(NamedTuple):
    """What every `length` images in a row are the planes of."""

    kind: str  # "video" or "volume"
    length: int


def _axis(name: str, axis: Any, shape: tuple[int, ...], if_flat: str) -> int | None:
    if axis is None:
        return None
    if isinstance(axis, bool) or not isinstance(axis, Integral):
        raise TypeError(f"{name} must be a whole number or None, not {axis!r}")
    if len(shape) < 3 or not -len(shape) <= int(axis) < len(shape):
        remedy = if_flat if len(shape) < 3 else f"choose {-len(shape)} to {len(shape) - 1}"
        raise ValueError(f"{name}={axis} does not fit an image of shape {shape}; {remedy}")
    return int(axis) % len(shape)


@dataclass(frozen=True)
class Layout:
    """Where an array keeps its channels, its batch, and the planes of a video or a volume."""

    shape: tuple[int, ...]
    channel_axis: int | None
    plane_axis: int | None = None
    kind: str | None = None  # of the stack along `plane_axis`

    @classmethod
    def of(cls, shape: tuple[int, ...], channel_axis: Any, time_axis: Any = None, z_axis: Any = None) -> "Layout":
        """Check that an array of this shape can be read as images."""
        if any(side != side for side in shape):
            raise ValueError("the Dask array's chunks have unknown sizes; call its compute_chunk_sizes() first")
        if len(shape) < 2:
            raise ValueError(f"image has shape {shape}; it needs at least two axes, rows and columns")
        if time_axis is not None and z_axis is not None:
            raise ValueError("time_axis and z_axis are both given; name one, and the other axis is taken as a batch")
        name, kind, axis = ("z_axis", "volume", z_axis) if time_axis is None else ("time_axis", "video", time_axis)
        channels = _axis("channel_axis", channel_axis, shape, "leave it out for a grey image")
        planes = _axis(name, axis, shape, "leave it out for a single image")
        if channels is not None and planes is not None and (channels == planes or len(shape) < 4):
            raise ValueError(f"{name} and channel_axis need an axis each in {shape}, beside rows and columns")
        ends_in_channels = len(shape) > 2 and 0 < shape[-1] <= MOST_CHANNELS_LAST and planes != len(shape) - 1
        is_probe = math.prod(shape) == 1  # Dask and xarray try a function on one value, to learn its dtype
        if channels is None and ends_in_channels and not is_probe:
            raise ValueError(
                f"image has shape {shape}, whose last axis looks like channels; pass channel_axis=-1. "
                "For a batch of images this narrow, pass image[..., None] with channel_axis=-1"
            )
        return cls(shape, channels, planes, None if planes is None else kind)

    @cached_property
    def _named(self) -> list[int]:
        return [axis for axis in (self.plane_axis, self.channel_axis) if axis is not None]

    @property
    def _places(self) -> list[int]:
        """Where the named axes go."""
        return list(range(len(self.shape) - 2 - len(self._named), len(self.shape) - 2))

    @cached_property
    def ordered(self) -> tuple[int, ...]:
        """The shape as ``(*batch, channels, height, width)``. A stack's planes end the batch."""
        rest = [side for axis, side in enumerate(self.shape) if axis not in self._named]
        return (*rest[:-2], *(self.shape[axis] for axis in self._named), *[1] * (self.channel_axis is None), *rest[-2:])

    @property
    def stack(self) -> Stack | None:
        """The kind and length of each stack, if the images are planes of stacks."""
        return None if self.plane_axis is None else Stack(str(self.kind), self.shape[self.plane_axis])

    @property
    def batch(self) -> tuple[int, ...]:
        """The axes along which images, or whole stacks, are independent."""
        return self.ordered[: -3 if self.plane_axis is None else -4]

    @property
    def sigma_shape(self) -> tuple[int, ...]:
        """The batch axes, then the channel axis if there is one."""
        return self.batch if self.channel_axis is None else (*self.batch, self.ordered[-3])

    def in_order(self, array: Any) -> Any:
        """Return a view of the array with the shape `ordered`."""
        moved = np.moveaxis(array, self._named, self._places) if self._named else array
        return moved if self.channel_axis is not None else moved[..., None, :, :]

    def as_batch(self, array: Any) -> Any:
        """Return the array as ``(images, channels, height, width)``; a view if the batch axes allow one."""
        return self.in_order(array).reshape(math.prod(self.ordered[:-3]), *self.ordered[-3:])

    def from_batch(self, stack: Any) -> Any:
        """Undo `stack`."""
        moved = stack.reshape(self.ordered if self.channel_axis is not None else self.ordered[:-3] + self.ordered[-2:])
        return np.moveaxis(moved, self._places, self._named) if self._named else moved
