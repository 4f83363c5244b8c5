"""Checks of single arguments, with errors that name the cause and the remedy."""

import math
import sys
import warnings
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np


def number(name: str, value: Any, low: float = 0.0, high: float = math.inf, *, above: bool = False) -> float:
    """Return a finite float from `low` (or `above` it) to `high`."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    result = float(value)
    if not math.isfinite(result) or not low <= result <= high or (above and result == low):
        bounds = f" {'above' if above else 'from'} {low:g}" if low > -math.inf else ""
        raise ValueError(f"{name} is {value}; give a finite number{bounds}" + f" to {high:g}" * (high < math.inf))
    return result


def integer(name: str, value: Any, low: int = 1, high: float = math.inf) -> int:
    """Return an int from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if not low <= int(value) <= high:
        raise ValueError(f"{name} is {value}; give a whole number from {low}" + f" to {high}" * (high < math.inf))
    return int(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """Return one of the names in `options`."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"unknown {name} {value!r}; choose one of {', '.join(options)}")
    return value


def real_array(name: str, value: Any) -> np.ndarray:
    """Return finite float64 values from a number, a sequence, or an array on any device."""
    if hasattr(value, "detach") or hasattr(value, "__cuda_array_interface__"):
        value = value.tolist()
    array = np.asarray(value)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a real number or an array of them, not {value!r:.60}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinity; give finite values")
    return array.astype(np.float64)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, pointing at the first caller outside this package."""
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("gpu_bm3d."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
