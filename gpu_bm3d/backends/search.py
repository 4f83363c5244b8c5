"""How an image is searched for similar blocks, and the groups that are found."""

from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Array

OUTSIDE = 1e15  # a float guide's value beyond the image: too far from anything to match
FARTHEST = 2.0**35  # no distance above this is ever accepted
MAX_SIDE = 32000  # corners are int16; larger images are tiled
QUADRANT = 4  # at this step, an 8x8 block's distance is the sum of four quadrants' that its neighbours share
FUSED_GROUP = 32  # the most blocks that the fastest kernels match or filter as one group

# The distance between 8x8 blocks of a folded guide is at most 64 * 127**2, so it takes 20 of a key's 31 bits.
FOLDED_DISTANCE_BITS = 20
NUMBER_BITS = 31 - FOLDED_DISTANCE_BITS
FOLDED_NUMBER_MASK = (1 << NUMBER_BITS) - 1
MAX_FOLDED_RADIUS = 22  # the widest search whose candidates' numbers fit `NUMBER_BITS`

WORST_KEY = np.iinfo(np.int32).max  # as a candidate's number, it sets every bit of the key, which is never accepted


def nearest_first(displacements: np.ndarray) -> np.ndarray:
    """Sort rows of displacements by their length. Those of equal length keep their order."""
    return displacements[np.argsort((displacements**2).sum(axis=1), kind="stable")]


def mask_for(count: int) -> int:
    """Return the mask of the fewest low bits that can number `count` candidates."""
    return (1 << (count - 1).bit_length()) - 1


@cache
def _window_displacements(radius: int) -> np.ndarray:
    in_c_order = np.mgrid[-radius : radius + 1, -radius : radius + 1].reshape(2, -1).T
    return nearest_first(in_c_order).astype(np.int16)


@dataclass(frozen=True)
class Search:
    """How one pass looks for similar blocks.

    Candidates are ranked by a *key*: the distance, with the candidate's number in the low bits. In `match` the
    distance is an integer; in `match_at` it is a float32 that gives up those bits. Numbers count outwards from
    the reference, so keys are unique, ties break alike on every backend, and the reference leads its group.
    """

    block: int  # pixels along a block's side
    step: int  # pixels from one reference to the next
    radius: int  # the most pixels that a match lies from its reference, along each axis
    group: int  # the most blocks in a group
    max_distance: float  # the threshold on the mean squared difference, in the guide's units
    power_of_two: bool  # whether each group's size is rounded down to one, for the Haar transform
    avoided: tuple[tuple[int, int], ...] = ()  # displacements that are never taken

    @property
    def side(self) -> int:
        """Candidates along one side of the search window."""
        return 2 * self.radius + 1

    @property
    def number_mask(self) -> int:
        """The bits of a key of `match_at` that hold the candidate's number."""
        return mask_for(self.side**2)

    @property
    def displacements(self) -> np.ndarray:
        """``(dy, dx)`` of each candidate, by number."""
        return _window_displacements(self.radius)

    @property
    def packed_displacements(self) -> np.ndarray:
        """``dy + (dx << 16)`` of each candidate, to be added to an int16 corner that is seen as one int32."""
        return self.displacements @ np.array([1, 1 << 16], np.int32)

    @property
    def shares_quadrants(self) -> bool:
        """Whether neighbouring references can share their quadrants' distances, as `Backend.match` needs."""
        return (
            self.block == 2 * QUADRANT
            and self.step == QUADRANT
            and self.radius <= MAX_FOLDED_RADIUS
            and self.group <= FUSED_GROUP
        )

    @property
    def farthest(self) -> int:
        """The largest distance that `match` accepts. The largest that a key can hold is kept for rejects."""
        return int(min(self.max_distance * self.block**2, 2**FOLDED_DISTANCE_BITS - 2))

    def numbers(self, rows: int, columns: int) -> np.ndarray:
        """Return each candidate's number by its place in a window that is padded to `rows` by `columns`.

        The padding, and any displacement that is avoided, has `WORST_KEY`.
        """
        table = np.full((rows, columns), WORST_KEY, np.int32)
        table[tuple(self.displacements.T + self.radius)] = np.arange(self.side**2)
        avoided = np.array(self.avoided, int).reshape(-1, 2)
        table[tuple(avoided.T + self.radius)] = WORST_KEY
        return table

    def grid(self, height: int, width: int) -> tuple[int, int]:
        """Return the rows and columns of references in an image of this size."""
        rows = (height - self.block) // self.step + 1
        columns = (width - self.block) // self.step + 1
        return rows, columns


class Matches(NamedTuple):
    """One group for each reference, best match first. Unused places repeat the reference."""

    corners: Array  # int16 (groups, search.group, 2)
    counts: Array  # int32 (groups,); a group of 0 is skipped

    @classmethod
    def empty(cls, groups: int, size: int) -> "Matches":
        """Allocate groups of up to `size` blocks, on the host."""
        return cls(corners=np.empty((groups, size, 2), np.int16), counts=np.empty(groups, np.int32))


def grid_references(xp: Any, images: int, rows: Any, columns: Any) -> Array:
    """List int32 ``(image, y, x)`` for every crossing of the rows and columns in every image, in C order."""
    references = xp.empty((images, len(rows), len(columns), 3), np.int32)
    references[..., 0] = xp.arange(images)[:, None, None]
    references[..., 1] = xp.asarray(np.asarray(rows))[:, None]
    references[..., 2] = xp.asarray(np.asarray(columns))
    return references.reshape(-1, 3)
