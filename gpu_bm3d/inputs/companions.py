"""Check the arrays that come with an image, `pilot` and `out`, and that the result's dtype can hold the result."""

from types import SimpleNamespace

import numpy as np

from ..backends.missing_values import check_finite
from ..common import checks
from ..common.arrays import Array, device_of, is_lazy, on_device
from ..common.settings import Settings
from ..planning.plan import Plan


def check_companions(image: Array, settings: Settings, dtype: np.dtype | None, pilot: Array, out: Array) -> None:
    """Raise unless `dtype`, `pilot` and `out` suit the image. Each of the three may be None."""
    if pilot is not None:
        _check_like_image("pilot", pilot, image)
        if settings.stage == "basic":
            raise ValueError("a pilot replaces the basic estimate; leave out pilot or stage='basic'")
        if settings.nan_policy == "raise":
            check_finite(pilot, "pilot")
    if out is None:
        check_room_for_nan(image.dtype, image.dtype if dtype is None else dtype, settings)
        return
    _check_like_image("out", out, image)
    check_room_for_nan(image.dtype, out.dtype, settings)
    if dtype is not None and dtype != out.dtype:
        raise ValueError(f"dtype is {dtype} and out is {out.dtype}; leave dtype out")
    if not on_device(out) and not out.flags.writeable:
        raise ValueError("out is read-only; open it for writing")
    if _overlap(out, image) or (pilot is not None and _overlap(out, pilot)):
        raise ValueError("out overlaps an input, which is read throughout and never written; give a separate array")


def check_room_for_nan(source: np.dtype, result: np.dtype, settings: Settings) -> None:
    """Raise if pixels may be missing in the `source` dtype, and the `result` dtype could not keep them so."""
    if settings.nan_policy == "omit" and source.kind == "f" and result.kind != "f":
        raise ValueError(f"{result} cannot hold the missing pixels of nan_policy='omit'; ask for a float result")


def warn_of_rounding(plans: list[Plan], result: np.dtype) -> None:
    """Warn if rounding to the `result` dtype would erase much of a faint signal."""
    if result.kind != "f" and any(plan.steps and plan.faint.any() for plan in plans):
        checks.warn(
            f"the signal is under one count a pixel, so rounding to {result.name} erases much of it; "
            "pass dtype=np.float32"
        )


def _check_like_image(name: str, array: Array, image: Array) -> None:
    if array.shape != image.shape:
        raise ValueError(f"{name} has shape {array.shape}; give it the image's shape, {image.shape}")
    if is_lazy(array) or device_of(array) != device_of(image):
        raise TypeError(f"{name} must be in memory on the same device as the image")


def _overlap(a: Array, b: Array) -> bool:
    """Return whether two arrays on one device share memory, or map the same bytes of a file."""
    if on_device(a):
        return bool(np.shares_memory(_at_same_addresses(a), _at_same_addresses(b)))
    map_a = _memory_map_of(a)
    map_b = _memory_map_of(b)
    if map_a is not None and map_b is not None and map_a is not map_b and map_a.filename == map_b.filename:
        first, second = sorted((map_a, map_b), key=lambda mapped: mapped.offset)
        return second.offset < first.offset + first.nbytes
    return bool(np.shares_memory(a, b))


def _at_same_addresses(array: Array) -> np.ndarray:
    """Return a NumPy array with a CuPy array's address and strides. It must never be read.

    CuPy's own test for overlap compares allocations, and gives every PyTorch tensor one of its own.
    """
    interface = {
        "version": 3,
        "shape": array.shape,
        "typestr": array.dtype.str,
        "strides": array.strides,
        "data": (array.data.ptr, True),  # read-only
    }
    return np.asarray(SimpleNamespace(__array_interface__=interface))


def _memory_map_of(array: np.ndarray) -> np.memmap | None:
    """Return the memory map that an array is a view of, if any."""
    while isinstance(array.base, np.ndarray):
        array = array.base
    return array if isinstance(array, np.memmap) else None
