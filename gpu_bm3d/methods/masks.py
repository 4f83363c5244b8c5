"""Keep a mask from darkening its neighbours. It is put back once they are denoised."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..backends.base import Backend
from ..common.arrays import Array
from .missing import FILL_REACH, fill_missing
from .neighbourhoods import box_sum
from .steps import Normalised, Reach, Step

SEED_SIDE = 3  # pixels along a side of the smallest square that starts a region
GROWTH = 6  # pixels, by which a region reaches from such squares into its crevices


def connected(xp: Any, has_value: Array, growth: int = GROWTH) -> Array:
    """Return those pixels of a value that are in a region of it, and do not have it by chance."""
    region = box_sum(xp, has_value.astype(np.uint8), "edge") == SEED_SIDE**2
    for _ in range(growth):
        region = has_value & (box_sum(xp, region.astype(np.uint8)) > 0)
    return region


@dataclass(frozen=True)
class FillMask(Step):
    """Grows the picture into its mask, so that no block holds the mask's edge."""

    kept_copies = 1  # the originals

    def reach(self, before: Reach) -> Reach:
        noisy = before.noisy + 1 + GROWTH + FILL_REACH
        return before._replace(noisy=noisy, estimate=max(before.estimate, noisy))

    def floats_per_pixel(self, channels: int) -> float:
        return 8 * channels

    def run(self, backend: Backend, planes: Normalised) -> Normalised:
        xp = backend.xp
        return replace(planes, noisy=fill_missing(xp, xp.where(planes.masked, np.float32("nan"), planes.noisy)))
