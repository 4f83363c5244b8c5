"""See an array of any shape as a batch: ``(images, channels, height, width)``."""

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from .arrays import Array

MOST_CHANNELS_LAST = 4  # as in RGBA. A last axis this short is taken for channels that the caller forgot to name


class Stack(NamedTuple):
    """A video or a volume, as far as the choice of its parameters goes."""

    kind: str  # "video" or "volume"
    length: int  # in planes


@dataclass(frozen=True)
class Layout:
    """Which axes of an array hold its channels and the planes of its stacks.

    Of the other axes, the last two are the rows and columns, and any before them are the batch.
    """

    shape: tuple[int, ...]
    channel_axis: int | None
    plane_axis: int | None = None
    kind: str | None = None  # of the stacks along `plane_axis`: "video" or "volume"

    @classmethod
    def of(cls, shape: tuple[int, ...], channel_axis: Any, time_axis: Any = None, z_axis: Any = None) -> "Layout":
        """Return the layout that the caller's arguments describe, or raise if they do not fit the shape."""
        if any(math.isnan(side) for side in shape):
            raise ValueError("the Dask array's chunks have unknown sizes; call its compute_chunk_sizes() first")
        if len(shape) < 2:
            raise ValueError(f"image has shape {shape}; it needs at least two axes, rows and columns")
        if time_axis is not None and z_axis is not None:
            raise ValueError("time_axis and z_axis are both given; name one, and the other axis is taken as a batch")

        channel_axis = _checked_axis("channel_axis", channel_axis, shape, if_2d="leave it out for a grey image")
        plane_axis = None
        kind = None
        if time_axis is not None:
            plane_axis = _checked_plane_axis("time_axis", time_axis, shape, channel_axis)
            kind = "video"
        elif z_axis is not None:
            plane_axis = _checked_plane_axis("z_axis", z_axis, shape, channel_axis)
            kind = "volume"

        if channel_axis is None and _seems_to_end_in_channels(shape, plane_axis):
            raise ValueError(
                f"image has shape {shape}, whose last axis looks like channels; pass channel_axis=-1. "
                "For a batch of images this narrow, pass image[..., None] with channel_axis=-1"
            )
        return cls(shape=shape, channel_axis=channel_axis, plane_axis=plane_axis, kind=kind)

    @cached_property
    def _named_axes(self) -> list[int]:
        """The plane axis and then the channel axis, as far as they exist."""
        return [axis for axis in (self.plane_axis, self.channel_axis) if axis is not None]

    @property
    def _destinations(self) -> list[int]:
        """Where `in_order` moves the named axes to: just before the rows."""
        row_axis = len(self.shape) - 2
        return list(range(row_axis - len(self._named_axes), row_axis))

    @cached_property
    def ordered(self) -> tuple[int, ...]:
        """The shape as ``(*batch, channels, height, width)``, or ``(*batch, planes, channels, height, width)``."""
        *batch, height, width = (side for axis, side in enumerate(self.shape) if axis not in self._named_axes)
        channels = 1 if self.channel_axis is None else self.shape[self.channel_axis]
        if self.plane_axis is None:
            return (*batch, channels, height, width)
        return (*batch, self.shape[self.plane_axis], channels, height, width)

    @property
    def stack(self) -> Stack | None:
        """The kind and length of each stack, or None if the images are independent."""
        if self.plane_axis is None:
            return None
        return Stack(kind=str(self.kind), length=self.shape[self.plane_axis])

    @property
    def batch(self) -> tuple[int, ...]:
        """The shape of the axes along which images, or whole stacks, are independent."""
        return self.ordered[:-3] if self.plane_axis is None else self.ordered[:-4]

    @property
    def sigma_shape(self) -> tuple[int, ...]:
        """The shape of one sigma for each image and channel: the batch's axes, then any channel axis."""
        if self.channel_axis is None:
            return self.batch
        return (*self.batch, self.shape[self.channel_axis])

    def in_order(self, array: Array) -> Array:
        """Return a view of the array with the shape `ordered`."""
        if self._named_axes:
            array = np.moveaxis(array, self._named_axes, self._destinations)
        if self.channel_axis is None:
            array = array[..., None, :, :]
        return array

    def as_batch(self, array: Array) -> Array:
        """Return the array as ``(images, channels, height, width)``. It is a view if the strides allow one."""
        *leading, channels, height, width = self.ordered
        return self.in_order(array).reshape(math.prod(leading), channels, height, width)

    def from_batch(self, batch: Array) -> Array:
        """Return ``(images, channels, height, width)`` in this layout's own shape: the inverse of `as_batch`."""
        *leading, _, height, width = self.ordered
        array = batch.reshape((*leading, height, width) if self.channel_axis is None else self.ordered)
        if self._named_axes:
            array = np.moveaxis(array, self._destinations, self._named_axes)
        return array


def _checked_axis(name: str, axis: Any, shape: tuple[int, ...], if_2d: str) -> int | None:
    """Return an axis counted from 0, or None. `if_2d` is the remedy for an array that has only rows and columns."""
    if axis is None:
        return None
    if isinstance(axis, bool) or not isinstance(axis, Integral):
        raise TypeError(f"{name} must be an integer or None, not {axis!r}")
    ndim = len(shape)
    if ndim == 2:
        remedy = if_2d
    elif not -ndim <= int(axis) < ndim:
        remedy = f"choose {-ndim} to {ndim - 1}"
    else:
        return int(axis) % ndim
    raise ValueError(f"{name}={axis} does not fit an image of shape {shape}; {remedy}")


def _checked_plane_axis(name: str, axis: Any, shape: tuple[int, ...], channel_axis: int | None) -> int | None:
    plane_axis = _checked_axis(name, axis, shape, if_2d="leave it out for a single image")
    if channel_axis is not None and (channel_axis == plane_axis or len(shape) < 4):
        raise ValueError(f"{name} and channel_axis need an axis each in {shape}, beside rows and columns")
    return plane_axis


def _seems_to_end_in_channels(shape: tuple[int, ...], plane_axis: int | None) -> bool:
    if len(shape) == 2 or plane_axis == len(shape) - 1:
        return False
    if math.prod(shape) == 1:  # Dask and xarray try a function on one value, to learn its dtype
        return False
    return 0 < shape[-1] <= MOST_CHANNELS_LAST
