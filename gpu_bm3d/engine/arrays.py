"""Take any kind of array, see it as ``(images, channels, height, width)``, and give the same kind back."""

import math
import sys
from dataclasses import dataclass
from numbers import Integral
from os import PathLike
from typing import Any

import numpy as np

from ..backends.base import Array

MOST_CHANNELS_LAST = 4  # a last axis this short is taken for channels that the caller forgot to name


def _is(value: Any, module: str, name: str) -> bool:
    """Test for a library's class without importing the library."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def on_device(array: Any) -> bool:
    """Whether this is a CuPy array."""
    return _is(array, "cupy", "ndarray")


def is_lazy(array: Any) -> bool:
    """Whether this is a Dask array."""
    return _is(array, "dask.array", "Array")


def namespace(array: Array) -> Any:
    """Return CuPy or NumPy, whichever made the array."""
    return sys.modules["cupy"] if on_device(array) else np


def to_host(array: Array) -> np.ndarray:
    """Return a NumPy array with the same values."""
    return array.get() if on_device(array) else np.asarray(array)


def _cupy() -> Any:
    try:
        import cupy
    except ImportError as error:
        raise TypeError("an array on a GPU needs CuPy: run `gpu-bm3d doctor`, or move it to the CPU") from error
    return cupy


def unwrap(image: Any, name: str = "image") -> Array:
    """Return a NumPy, CuPy or Dask array of real numbers that shares the caller's memory if it can."""
    if _is(image, "torch", "Tensor"):
        tensor = image.detach().resolve_conj().resolve_neg()
        if tensor.device.type not in ("cpu", "cuda"):
            raise TypeError(f"{name} is on the device {tensor.device}; move it with .cpu() or .cuda()")
        if tensor.dtype == sys.modules["torch"].bfloat16:  # which NumPy lacks
            tensor = tensor.float()
        array = _cupy().from_dlpack(tensor) if tensor.is_cuda else tensor.numpy()
    elif on_device(image) or is_lazy(image):
        array = image
    elif hasattr(image, "__cuda_array_interface__"):
        array = _cupy().asarray(image)
    elif isinstance(image, str | PathLike):
        raise TypeError(f"{name} must be an array; read the file first, or run `gpu-bm3d denoise` on it")
    elif _is(image, "numpy.ma", "MaskedArray") and np.ma.is_masked(image):
        raise TypeError(f"{name} has masked pixels; pass {name}.astype(float).filled(np.nan) with nan_policy='omit'")
    elif _is(image, "PIL.Image", "Image") and image.mode in ("P", "PA"):
        raise TypeError(f"{name} holds palette indices, not colours; pass {name}.convert('RGB')")
    else:
        try:
            array = np.asarray(image)
        except ValueError as error:
            raise ValueError(f"{name} is not one array ({error}); for mixed sizes use denoise_iter") from error
    check_dtype(array.dtype, f"{name} has dtype")
    return array


def unwrap_output(out: Any) -> Array:
    """Return a view of the caller's array, to be written."""
    if not (isinstance(out, np.ndarray) or on_device(out) or _is(out, "torch", "Tensor")) or "bfloat" in str(out.dtype):
        raise TypeError("out must be a NumPy array, a memory map, a CuPy array or a tensor, of a dtype that NumPy has")
    return unwrap(out, "out")


def check_dtype(dtype: np.dtype, subject: str) -> None:
    """Raise unless this is an integer or floating-point type."""
    if dtype.kind not in "iuf":
        remedies = {"c": "denoise the real and imaginary parts apart", "b": "convert it with astype(np.float32)"}
        raise TypeError(f"{subject} {dtype}; {remedies.get(dtype.kind, 'use an integer or floating-point type')}")


def wrap_like(result: Array, image: Any, same_dtype: bool) -> Any:
    """Return `result` as the kind of array that `image` is."""
    if not _is(image, "torch", "Tensor"):
        return result
    tensor = sys.modules["torch"].from_dlpack(result)
    return tensor.to(image.dtype) if same_dtype else tensor


def as_dtype(dtype: Any) -> np.dtype:
    """Return the NumPy dtype for a NumPy or PyTorch one, or for a name."""
    result = np.dtype(str(dtype).removeprefix("torch.") if _is(dtype, "torch", "dtype") else dtype)
    check_dtype(result, "dtype is")
    return result


def cast(xp: Any, values: Array, dtype: np.dtype) -> Array:
    """Convert to `dtype`. Integers are rounded and saturated."""
    if dtype.kind == "f" or values.dtype == dtype:
        return values.astype(dtype, copy=False)
    limits = np.iinfo(dtype)
    if dtype.itemsize > 2 or values.dtype.kind != "f" or values.dtype.itemsize < 4:
        values = values.astype(np.float64, copy=False)
    if dtype.itemsize < 8:
        return xp.clip(xp.rint(values), limits.min, limits.max).astype(dtype)
    top = math.nextafter(limits.max, 0)  # the largest 64-bit integers round up as floats
    result = xp.clip(xp.rint(values), float(limits.min), top).astype(dtype)
    return xp.where(values > top, dtype.type(limits.max), result).astype(dtype, copy=False)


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

    def order(self, array: Array) -> Array:
        """Return a view of shape `ordered`."""
        return array[..., None, :, :] if self.channel_axis is None else np.moveaxis(array, self.channel_axis, -3)

    def stack(self, array: Array) -> Array:
        """Return the array as ``(images, channels, height, width)``; a view if the batch axes allow one."""
        return self.order(array).reshape(math.prod(self.ordered[:-3]), *self.ordered[-3:])

    def unstack(self, stack: Array) -> Array:
        """Undo `stack`."""
        ordered = stack.reshape(self.ordered)
        return ordered[..., 0, :, :] if self.channel_axis is None else np.moveaxis(ordered, -3, self.channel_axis)
