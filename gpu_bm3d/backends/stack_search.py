"""How a video or a volume is searched for similar blocks, and the groups that are found."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from .search import WORST_KEY, mask_for, nearest_first

MOTION_TILE = 16  # pixels from one vector of a video's motion to the next


@dataclass(frozen=True)
class StackSearch:
    """How a pass looks for similar blocks that have a depth, along each reference's *path* through the planes.

    A path has a corner in each plane from `planes` before the reference's first to `planes` after its
    last. A candidate is a shift of some planes along it and of some pixels beside it. Keys are those of `match_at`.
    """

    block: int  # pixels along a block's side
    depth: int  # planes in a block
    radius: int  # the most pixels that a match lies from the path, along each axis
    planes: int  # the most planes that a match lies before or after its reference
    group: int  # the most blocks in a group
    # For `match_tiles`. If it is not 0, only the next plane is searched, and each pixel moved adds this to a distance.
    reluctance: float = 0.0

    @property
    def side(self) -> int:
        """Candidates along one side of the search window."""
        return 2 * self.radius + 1

    @property
    def path_length(self) -> int:
        """Corners in a path."""
        return 2 * self.planes + self.depth

    @property
    def shifts(self) -> range:
        """The planes in which a candidate may start, counted from the reference's first."""
        if self.reluctance:
            return range(1, 2)
        return range(-self.planes, self.planes + 1)

    @cached_property
    def displacements(self) -> np.ndarray:
        """``(shift, dy, dx)`` of each candidate, by number."""
        near = range(-self.radius, self.radius + 1)
        in_c_order = np.stack(np.meshgrid(self.shifts, near, near, indexing="ij"), axis=-1).reshape(-1, 3)
        return nearest_first(in_c_order).astype(np.int32)

    @property
    def number_mask(self) -> int:
        """The bits of a key that hold the candidate's number."""
        return mask_for(len(self.shifts) * self.side**2)

    def tables(self, rows: int, columns: int) -> tuple[np.ndarray, np.ndarray]:
        """Return each candidate's number, and the penalty that reluctance adds to its distance.

        Both are ``(shifts, rows, columns)``, by the candidate's place in a window that is padded to that size.
        The padding's number is `WORST_KEY`.
        """
        centre = np.array([-self.shifts[0], self.radius, self.radius])
        places = tuple((self.displacements + centre).T)
        numbers = np.full((len(self.shifts), rows, columns), WORST_KEY, np.int32)
        numbers[places] = np.arange(len(self.displacements))
        penalties = np.zeros(numbers.shape, np.float32)
        penalties[places] = np.abs(self.displacements[:, 1:]).sum(axis=1) * self.reluctance
        return numbers, penalties


class Paths(NamedTuple):
    """The path of each reference through a stack: see `StackSearch`."""

    starts: Array  # int32 (references,): the first plane of the reference's own block
    corners: Array  # int16 (references, search.path_length, 2)


class StackMatches(NamedTuple):
    """One group for each reference, with a corner for each plane of each block. Unused places repeat the first."""

    planes: Array  # int32 (groups, search.group, search.depth)
    corners: Array  # int16 (groups, search.group, search.depth, 2)
    counts: Array  # int32 (groups,): a power of two
