"""Checks of single arguments, with errors that name the cause and the remedy."""

import math
import sys
import warnings
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np


def number(name: str, value: Any, low: float = 0.0, high: float = math.inf, *, above: bool = False) -> float:
    """Return the argument called `name` as a finite float from `low` to `high`. With `above`, `low` is excluded."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    result = float(value)
    meets_low = result > low if above else result >= low
    if math.isfinite(result) and meets_low and result <= high:
        return result
    wanted = "a finite number"
    if low > -math.inf:
        wanted += f" above {low:g}" if above else f" from {low:g}"
    if high < math.inf:
        wanted += f" to {high:g}"
    raise ValueError(f"{name} is {value}; give {wanted}")


def integer(name: str, value: Any, low: int = 1, high: float = math.inf) -> int:
    """Return the argument called `name` as an int from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if low <= int(value) <= high:
        return int(value)
    wanted = f"an integer from {low}"
    if high < math.inf:
        wanted += f" to {high}"
    raise ValueError(f"{name} is {value}; give {wanted}")


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """Return the argument called `name`, if it is one of the `options`."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"unknown {name} {value!r}; choose one of {', '.join(options)}")
    return value


def real_array(name: str, value: Any) -> np.ndarray:
    """Return finite float64 values from a number, a sequence, or an array on any device."""
    is_tensor = hasattr(value, "detach")
    if is_tensor or hasattr(value, "__cuda_array_interface__"):
        value = value.tolist()
    array = np.asarray(value)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a real number or an array of them, not {value!r:.60}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinity; give finite values")
    return array.astype(np.float64)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, pointing at the first caller outside this package."""
    frame = sys._getframe()
    stacklevel = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("gpu_bm3d."):
        frame = frame.f_back
        stacklevel += 1
    warnings.warn(message, category, stacklevel=stacklevel)
