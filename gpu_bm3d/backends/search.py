"""How an image is searched for similar blocks, and the groups that are found."""

from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Array

OUTSIDE = 1e15  # a float guide's value beyond the image: too far from anything to match
FARTHEST = 2.0**35  # no distance above this is ever accepted
MAX_SIDE = 32000  # corners are int16; larger images are tiled
QUADRANT = 4  # at this step, an 8x8 block's distance is the sum of four cells shared with its neighbours
MAX_FOLDED_RADIUS = 22  # the widest search whose candidates' numbers fit `NUMBER_BITS`
NUMBER_BITS = 11  # of a key, below a distance between folded guides, which takes the other 20
FUSED_GROUP = 32  # the most blocks that the fastest kernels match or filter as one group


@cache
def _nearest_first(radius: int) -> np.ndarray:
    offsets = np.mgrid[-radius : radius + 1, -radius : radius + 1].reshape(2, -1).T
    return offsets[np.argsort((offsets**2).sum(axis=1), kind="stable")].astype(np.int16)


@dataclass(frozen=True)
class Search:
    """How one pass looks for similar blocks.

    Candidates are ranked by a *key*: the distance, with the candidate's number in the low bits. In
    `match` the distance is whole; in `match_at` it is a float32 that gives up those bits.
    Numbers count outwards from the reference, so keys are unique, ties
    break alike on every backend, and the reference always leads its group.
    """

    block: int
    step: int
    radius: int
    group: int
    max_distance: float  # per compared pixel
    power_of_two: bool  # round each group's size down, for the Haar transform
    avoided: tuple[tuple[int, int], ...] = ()  # displacements that are never taken

    @property
    def side(self) -> int:
        """Candidates along one side of the search window."""
        return 2 * self.radius + 1

    @property
    def number_mask(self) -> int:
        """The bits of a key of `match_at` that hold the candidate's number."""
        return (1 << (self.side**2 - 1).bit_length()) - 1

    @property
    def displacements(self) -> np.ndarray:
        """``(dy, dx)`` of each candidate, by number."""
        return _nearest_first(self.radius)

    @property
    def packed_displacements(self) -> np.ndarray:
        """The same as ``dy + (dx << 16)``, to be added to a corner that is seen as one int32."""
        return self.displacements @ np.array([1, 1 << 16], np.int32)

    @property
    def shares_quadrants(self) -> bool:
        """Whether neighbouring reference blocks can share partial distances."""
        return (
            (self.block, self.step) == (2 * QUADRANT, QUADRANT)
            and self.radius <= MAX_FOLDED_RADIUS
            and self.group <= FUSED_GROUP
        )

    @property
    def farthest(self) -> int:
        """The largest distance that `match` accepts."""
        return int(min(self.max_distance * self.block**2, 2 ** (31 - NUMBER_BITS) - 2))

    def numbers(self, rows: int, columns: int) -> np.ndarray:
        """Each candidate's number by place in a padded window. The padding spoils any key."""
        table = np.full((rows, columns), np.iinfo(np.int32).max, np.int32)
        table[tuple(self.displacements.T + self.radius)] = np.arange(self.side**2)
        table[tuple(np.array(self.avoided, int).reshape(-1, 2).T + self.radius)] = np.iinfo(np.int32).max
        return table

    def grid(self, height: int, width: int) -> tuple[int, int]:
        """Rows and columns of reference blocks in an image."""
        return (height - self.block) // self.step + 1, (width - self.block) // self.step + 1


class Matches(NamedTuple):
    """One group per reference block, best match first. Unused places repeat the reference."""

    corners: Array  # int16 (groups, search.group, 2)
    counts: Array  # int32 (groups,); a group of 0 is passed over


def grid_references(xp: Any, images: int, rows: Any, columns: Any) -> Array:
    """List ``(image, y, x)`` for every crossing of the rows and columns, in C order."""
    references = xp.empty((images, len(rows), len(columns), 3), np.int32)
    references[..., 0] = xp.arange(images)[:, None, None]
    references[..., 1] = xp.asarray(np.asarray(rows))[:, None]
    references[..., 2] = xp.asarray(np.asarray(columns))
    return references.reshape(-1, 3)
