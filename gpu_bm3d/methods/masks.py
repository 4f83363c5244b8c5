"""Keep a *mask* from darkening its neighbours. It is a large region of one exact value, such as a padded border.

The mask is filled in before the passes, and `Converter.put_back` restores it after them.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..backends.base import Backend
from ..common.arrays import Array
from .missing import FILL_REACH, fill_missing
from .neighbourhoods import box_sum
from .steps import Normalised, Reach, Step

SEED_SIDE = 3  # pixels along a side of the smallest square of the value that starts a region; that of `box_sum`
GROWTH = 6  # pixels by which a region grows from the centres of such squares, to reach into its crevices


def connected(xp: Any, has_value: Array, growth: int = GROWTH) -> Array:
    """Return those pixels of the boolean images `has_value` that belong to a region, and are not true by chance."""
    region = box_sum(xp, has_value.astype(np.uint8), "edge") == SEED_SIDE**2
    for _ in range(growth):
        touches_region = box_sum(xp, region.astype(np.uint8)) > 0
        region = has_value & touches_region
    return region


@dataclass(frozen=True)
class FillMask(Step):
    """Fills the mask in the noisy images from the pixels around it, so that no block holds the mask's edge."""

    kept_copies = 1  # the originals

    def reach(self, before: Reach) -> Reach:
        finding_mask = SEED_SIDE // 2 + GROWTH
        return before.after_changing_noisy(before.noisy + finding_mask + FILL_REACH)

    def floats_per_pixel(self, channels: int) -> float:
        return 8 * channels

    def run(self, backend: Backend, normalised: Normalised) -> Normalised:
        xp = backend.xp
        with_holes = xp.where(normalised.masked, np.float32("nan"), normalised.noisy)
        return replace(normalised, noisy=fill_missing(xp, with_holes))
