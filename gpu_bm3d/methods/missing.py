"""Stand-ins for missing pixels, so that blocks that hold some can still be matched and filtered."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..backends.base import Backend
from ..common.arrays import Array
from ..common.colour import COLOUR_SPACES, mix_channels
from ..profiles import MAX_BLOCK
from .neighbourhoods import box_sum
from .steps import Normalised, Reach, Step

FILL_REACH = MAX_BLOCK  # no block that holds a known pixel sees further into a hole


def fill_missing(xp: Any, planes: Array) -> Array:
    """Grow the known pixels into each hole of NaN, a ring at a time. What is left becomes 0."""
    known = ~xp.isnan(planes)
    if xp is np and known.all():
        return planes
    planes = xp.where(known, planes, np.float32(0))
    for _ in range(FILL_REACH):
        if xp is np and known.all():  # on a device, asking would stall it
            break
        neighbours = box_sum(xp, known.astype(np.float32))
        planes = xp.where(known, planes, box_sum(xp, planes) / xp.maximum(neighbours, 1))
        known = neighbours > 0
    return planes


@dataclass(frozen=True)
class Refill(Step):
    """Puts the estimate in place of the missing pixels: it is a better guess than their neighbours were."""

    colours: str | None

    def reach(self, before: Reach) -> Reach:
        return before._replace(noisy=before.estimate)

    def floats_per_pixel(self, channels: int) -> float:
        return 6 * channels

    def run(self, backend: Backend, planes: Normalised) -> Normalised:
        xp = backend.xp
        if not self.colours:
            return replace(planes, noisy=xp.where(planes.missing, planes.estimate, planes.noisy))
        forward, inverse = COLOUR_SPACES[self.colours]
        estimate, noisy = (mix_channels(xp, each, inverse) for each in (planes.estimate, planes.noisy))
        return replace(planes, noisy=mix_channels(xp, xp.where(planes.missing, estimate, noisy), forward))
