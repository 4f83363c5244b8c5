"""See an array of any shape as a stack: ``(images, channels, height, width)``."""

import math
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

MOST_CHANNELS_LAST = 4  # a last axis this short is taken for channels that the caller forgot to name


@dataclass(frozen=True)
class Layout:
    """Where an array keeps its batch and channel axes."""

    shape: tuple[int, ...]
    channel_axis: int | None

    @classmethod
    def of(cls, shape: tuple[int, ...], channel_axis: Any) -> "Layout":
        """Check that an array of this shape can be read as images."""
        if len(shape) < 2:
            raise ValueError(f"image has shape {shape}; it needs at least two axes, rows and columns")
        if channel_axis is None:
            if len(shape) > 2 and 0 < shape[-1] <= MOST_CHANNELS_LAST:
                raise ValueError(
                    f"image has shape {shape}, whose last axis looks like channels; pass channel_axis=-1. "
                    "For a batch of images this narrow, pass image[..., None] with channel_axis=-1"
                )
            return cls(shape, None)
        if isinstance(channel_axis, bool) or not isinstance(channel_axis, Integral):
            raise TypeError(f"channel_axis must be a whole number or None, not {channel_axis!r}")
        if len(shape) < 3 or not -len(shape) <= int(channel_axis) < len(shape):
            remedy = "leave it out for a grey image" if len(shape) < 3 else f"choose {-len(shape)} to {len(shape) - 1}"
            raise ValueError(f"channel_axis={channel_axis} does not fit an image of shape {shape}; {remedy}")
        return cls(shape, int(channel_axis) % len(shape))

    @property
    def ordered(self) -> tuple[int, ...]:
        """The shape as ``(*batch, channels, height, width)``."""
        rest = [side for axis, side in enumerate(self.shape) if axis != self.channel_axis]
        return (*rest[:-2], 1 if self.channel_axis is None else self.shape[self.channel_axis], *rest[-2:])

    @property
    def sigma_shape(self) -> tuple[int, ...]:
        """The batch axes, then the channel axis if there is one."""
        return self.ordered[: -3 if self.channel_axis is None else -2]

    def order(self, array: Any) -> Any:
        """Return a view of shape `ordered`."""
        return array[..., None, :, :] if self.channel_axis is None else np.moveaxis(array, self.channel_axis, -3)

    def stack(self, array: Any) -> Any:
        """Return the array as ``(images, channels, height, width)``; a view if the batch axes allow one."""
        return self.order(array).reshape(math.prod(self.ordered[:-3]), *self.ordered[-3:])

    def unstack(self, stack: Any) -> Any:
        """Undo `stack`."""
        ordered = stack.reshape(self.ordered)
        return ordered[..., 0, :, :] if self.channel_axis is None else np.moveaxis(ordered, -3, self.channel_axis)
