"""From luma and chroma to RGB, for the formats whose decoders leave that to us."""

from typing import Any

import numpy as np

BT601_WEIGHTS = (0.299, 0.587, 0.114)  # of red, green and blue in luma, by ITU-R BT.601


def to_rgb(luma: np.ndarray, cb: np.ndarray, cr: np.ndarray, weights: Any = BT601_WEIGHTS) -> np.ndarray:
    """Return RGB on a new last axis, neither rounded nor clipped. The floats `cb` and `cr` are 0 for grey."""
    red_weight, green_weight, blue_weight = weights
    red = luma + 2 * (1 - red_weight) * cr
    blue = luma + 2 * (1 - blue_weight) * cb
    green = (luma - red_weight * red - blue_weight * blue) / green_weight
    return np.stack([red, green, blue], axis=-1)
