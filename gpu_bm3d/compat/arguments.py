"""Check the images and the stages that a program passes to the ``bm3d`` package's functions."""

import enum
from typing import Any

import numpy as np

from ..common import arrays, wrappers

# The package is never told an image's range. One whose mean magnitude is below this is in 0..1, and others in 0..255.
_UNIT_RANGE_BELOW = 2


def unsupported(what: str, package: str = "bm3d") -> NotImplementedError:
    """Return the error for something that only the package does."""
    return NotImplementedError(f"gpu_bm3d.compat does not support {what}; use the {package} package for that")


def as_array(value: Any, name: str) -> np.ndarray:
    """Return the argument called `name` as a NumPy array, whatever kind of array it is."""
    return arrays.to_host(wrappers.unwrap(value, name))


def as_image(z: Any, name: str = "z") -> np.ndarray:
    """Return the argument called `name` as ``(height, width, channels)``."""
    array = as_array(z, name)
    if array.ndim not in (2, 3):
        raise ValueError(f"{name} has shape {array.shape}; give (height, width) or (height, width, channels)")
    return np.atleast_3d(array)


def as_result(image: np.ndarray) -> np.ndarray:
    """Return ``(height, width, channels)`` as the package does: with no third axis if there is one channel."""
    return image[..., 0] if image.shape[2] == 1 else image


def guess_peak(image: np.ndarray) -> int:
    """Return the image's value of full brightness, 1 or 255, to which the package's constants are scaled."""
    return 1 if np.abs(image).mean() < _UNIT_RANGE_BELOW else 255


def as_stage(stage_arg: Any) -> tuple[str, Any]:
    """Return the last pass to run, "basic" or "final", and the pilot if `stage_arg` is one, or else None.

    Stages are told by their names, so that the packages' own enums will do.
    """
    if not isinstance(stage_arg, enum.Enum):
        return "final", stage_arg
    if stage_arg.name == "WIENER_FILTERING":
        raise ValueError("the Wiener pass needs a pilot; pass the basic estimate itself as stage_arg")
    if stage_arg.name == "HARD_THRESHOLDING":
        return "basic", None
    return "final", None
