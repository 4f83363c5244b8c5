"""Tell NumPy, CuPy and Dask arrays apart, and reach the device that holds one, without importing those libraries."""

import sys
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = Any  # a NumPy or CuPy array; they share no base class


def is_instance(value: Any, module: str, name: str) -> bool:
    """Test for the class `name` of a module. If the module has not been imported, nothing can be of that class."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def on_device(array: Any) -> bool:
    """Return whether this is a CuPy array."""
    return is_instance(array, "cupy", "ndarray")


def is_lazy(array: Any) -> bool:
    """Return whether this is a Dask array."""
    return is_instance(array, "dask.array", "Array")


def device_of(array: Array) -> int | None:
    """Return the number of the GPU that holds an array, or None for the host."""
    return array.device.id if on_device(array) else None


def beside(array: Array) -> AbstractContextManager[object]:
    """Return a context in which new arrays are made on the device that holds this one."""
    return array.device if on_device(array) else nullcontext()


def namespace(array: Array) -> Any:
    """Return the module CuPy or NumPy, whichever made the array."""
    return sys.modules["cupy"] if on_device(array) else np


def to_host(array: Array) -> np.ndarray:
    """Return a NumPy array with the same values."""
    return array.get() if on_device(array) else np.asarray(array)
