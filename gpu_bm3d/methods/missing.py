"""Fill in missing pixels, so that blocks that hold some can still be matched and filtered."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..backends.base import Backend
from ..common.arrays import Array
from ..common.colour import COLOUR_SPACES, mix_channels
from ..profiles import MAX_BLOCK
from .neighbourhoods import box_sum
from .steps import Normalised, Reach, Step

FILL_REACH = MAX_BLOCK  # pixels into a hole. No block that holds a known pixel reaches further


def fill_missing(xp: Any, images: Array) -> Array:
    """Fill the NaNs in ``(images, channels, height, width)`` with the means of their known neighbours.

    A hole is filled from its edge, one ring of pixels at a time. What is left after `FILL_REACH` rings becomes 0.
    """
    can_stop_early = xp is np  # asking a GPU whether it is done would stall it
    known = ~xp.isnan(images)
    if can_stop_early and known.all():
        return images
    images = xp.where(known, images, np.float32(0))
    for _ in range(FILL_REACH):
        known_neighbours = box_sum(xp, known.astype(np.float32))
        neighbours_mean = box_sum(xp, images) / xp.maximum(known_neighbours, 1)
        images = xp.where(known, images, neighbours_mean)
        known = known_neighbours > 0
        if can_stop_early and known.all():
            break
    return images


@dataclass(frozen=True)
class Refill(Step):
    """Between the passes, fills the missing pixels from the basic estimate, a better guess than their neighbours."""

    colours: str | None  # the one of `COLOUR_SPACES` that the normalised images are in

    def reach(self, before: Reach) -> Reach:
        return before._replace(noisy=before.estimate)

    def floats_per_pixel(self, channels: int) -> float:
        return 6 * channels

    def run(self, backend: Backend, normalised: Normalised) -> Normalised:
        xp = backend.xp
        noisy = normalised.noisy
        estimate = normalised.estimate
        space = COLOUR_SPACES[self.colours] if self.colours else None
        if space is not None:  # it is a red, a green or a blue value that is missing
            estimate = mix_channels(xp, estimate, space.inverse)
            noisy = mix_channels(xp, noisy, space.inverse)
        refilled = xp.where(normalised.missing, estimate, noisy)
        if space is not None:
            refilled = mix_channels(xp, refilled, space.forward)
        return replace(normalised, noisy=refilled)
