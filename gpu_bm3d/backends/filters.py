"""How a pass filters its groups, and the sums that they are aggregated into."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from .search import FUSED_GROUP, Search

FUSED_BLOCK = 8  # pixels along the side of the blocks that the fused kernels are written for
FUSED_TRANSFORMS = ("haar", "bior1.5", "dct")  # the 2-D transforms for which they have butterflies


@dataclass(frozen=True)
class Filter:
    """How one pass shrinks a group and weighs the result."""

    block: int  # pixels along a block's side
    transform: str  # the name of the 2-D transform
    rule: str  # "hard", "soft" or "wiener"
    power: float  # times the noise variance: the squared threshold, or Wiener's noise power
    beta: float  # of the Kaiser window that tapers each block as it is aggregated
    weighted: bool  # whether a group counts for more, the less noise it keeps

    @cached_property
    def window(self) -> np.ndarray:
        """One side of the separable Kaiser window."""
        return np.kaiser(self.block, self.beta).astype(np.float32)


class Sums(NamedTuple):
    """The numerator and denominator of the weighted average, each shaped like the images."""

    estimate: Array
    weight: Array  # one entry per block, at its corner; `Backend.average` spreads the window


def fits_fused_route(search: Search, shrink: Filter) -> bool:
    """Return whether every backend with a fused route can take this pass there."""
    return search.block == FUSED_BLOCK and search.group <= FUSED_GROUP and shrink.transform in FUSED_TRANSFORMS
