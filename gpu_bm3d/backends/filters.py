"""How a pass filters its groups, and the sums that they are aggregated into."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from .search import FUSED_GROUP, Search

FUSED_BLOCK = 8
FUSED_TRANSFORMS = ("haar", "bior1.5", "dct")


@dataclass(frozen=True)
class Filter:
    """How one pass shrinks a group and weighs the result."""

    block: int
    transform: str
    rule: str  # "hard", "soft" or "wiener"
    power: float  # times the noise variance: the squared threshold, or Wiener's noise power
    beta: float
    weighted: bool

    @cached_property
    def window(self) -> np.ndarray:
        """One side of the separable Kaiser window."""
        return np.kaiser(self.block, self.beta).astype(np.float32)


class Sums(NamedTuple):
    """The numerator and denominator of the weighted average, each shaped like the images."""

    estimate: Array
    weight: Array  # one entry per block, at its corner; `Backend.average` spreads the window


def fits_fused_route(search: Search, shrink: Filter) -> bool:
    """Whether every backend with a fused route can take this pass there."""
    return search.block == FUSED_BLOCK and search.group <= FUSED_GROUP and shrink.transform in FUSED_TRANSFORMS
