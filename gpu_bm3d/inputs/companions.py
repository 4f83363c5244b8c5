"""Check the arrays that come with an image, and that the result's type can hold the result."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from ..backends.missing_values import check_finite
from ..common import arrays, checks
from ..common.arrays import Array, device_of, on_device
from ..common.settings import Settings
from ..planning.plan import Plan


def check_companions(image: Array, settings: Settings, dtype: np.dtype | None, pilot: Array, out: Array) -> None:
    """Check the arrays that come with the image."""
    for name, array in (("pilot", pilot), ("out", out)):
        if array is None:
            continue
        if array.shape != image.shape:
            raise ValueError(f"{name} has shape {array.shape}; give it the image's shape, {image.shape}")
        if arrays.is_lazy(array) or device_of(array) != device_of(image):
            raise TypeError(f"{name} must be in memory on the same device as the image")
    if pilot is not None:
        if settings.stage == "basic":
            raise ValueError("a pilot replaces the basic estimate; leave out pilot or stage='basic'")
        if settings.nan_policy == "raise":
            check_finite(pilot, "pilot")
    result = out.dtype if out is not None else image.dtype if dtype is None else dtype
    check_room_for_nan(image.dtype, result, settings)
    if out is None:
        return
    if dtype is not None and dtype != out.dtype:
        raise ValueError(f"dtype is {dtype} and out is {out.dtype}; leave dtype out")
    if not on_device(out) and not out.flags.writeable:
        raise ValueError("out is read-only; open it for writing")
    if any(each is not None and _overlap(out, each) for each in (image, pilot)):
        raise ValueError("out overlaps an input, which is read throughout and never written; give a separate array")


def warn_of_rounding(plans: list[Plan], result: np.dtype) -> None:
    """Warn if the result's type would erase much of a signal."""
    if result.kind != "f" and any(plan.steps and plan.faint.any() for plan in plans):
        checks.warn(
            f"the signal is under one count a pixel, so rounding to {result.name} erases much of it; "
            "pass dtype=np.float32"
        )


def check_room_for_nan(source: np.dtype, result: np.dtype, settings: Settings) -> None:
    """Raise if missing pixels could not stay missing."""
    if settings.nan_policy == "omit" and source.kind == "f" and result.kind != "f":
        raise ValueError(f"{result} cannot hold the missing pixels of nan_policy='omit'; ask for a float result")


def _overlap(a: Any, b: Any) -> bool:
    if on_device(a):
        a, b = _at_same_addresses(a), _at_same_addresses(b)
    files = [_mapped_file(each) for each in (a, b)]
    if all(each is not None for each in files) and files[0] is not files[1] and files[0].filename == files[1].filename:
        first, second = sorted(files, key=lambda mapped: mapped.offset)
        return second.offset < first.offset + first.nbytes
    return bool(np.shares_memory(a, b))


def _at_same_addresses(array: Any) -> np.ndarray:
    """Return a NumPy array that must never be read. CuPy compares only allocations, and each tensor has its own."""
    layout = {"shape": array.shape, "typestr": array.dtype.str, "strides": array.strides, "version": 3}
    return np.asarray(SimpleNamespace(__array_interface__=layout | {"data": (array.data.ptr, True)}))


def _mapped_file(array: Any) -> Any:
    """Return the memory map that an array is a view of, if any."""
    while isinstance(array.base, np.ndarray):
        array = array.base
    return array if isinstance(array, np.memmap) else None
