"""How a video or a volume is searched for similar blocks, and the groups that are found."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array

MOTION_TILE = 16  # pixels from one vector of a video's motion to the next


@dataclass(frozen=True)
class StackSearch:
    """How a pass looks for similar blocks that have a depth, along each reference's *path* through the planes.

    A path has a corner in each plane from `planes` before the reference's first to `planes` after its
    last. A candidate is a shift of some planes along it and of some pixels beside it. Keys are those of `match_at`.
    """

    block: int
    depth: int
    radius: int
    planes: int
    group: int
    reluctance: float = 0.0  # for `match_tiles`: only the next plane is searched, and each pixel moved adds this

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
        """The planes that are searched, from the reference's."""
        return range(1, 2) if self.reluctance else range(-self.planes, self.planes + 1)

    @cached_property
    def displacements(self) -> np.ndarray:
        """``(planes, dy, dx)`` of each candidate, by number."""
        near = range(-self.radius, self.radius + 1)
        offsets = np.stack(np.meshgrid(self.shifts, near, near, indexing="ij"), axis=-1).reshape(-1, 3)
        return offsets[np.argsort((offsets**2).sum(axis=1), kind="stable")].astype(np.int32)

    @property
    def number_mask(self) -> int:
        """The bits of a key that hold the candidate's number."""
        return (1 << (len(self.shifts) * self.side**2 - 1).bit_length()) - 1

    def tables(self, rows: int, columns: int) -> tuple[np.ndarray, np.ndarray]:
        """Each candidate's number and what it adds to its distance, by shift and by place in a padded window."""
        numbers = np.full((len(self.shifts), rows, columns), np.iinfo(np.int32).max, np.int32)
        places = tuple((self.displacements + np.array([-self.shifts[0], self.radius, self.radius])).T)
        penalties = np.zeros(numbers.shape, np.float32)
        numbers[places] = np.arange(len(self.displacements))
        penalties[places] = np.abs(self.displacements[:, 1:]).sum(axis=1) * self.reluctance
        return numbers, penalties


class Paths(NamedTuple):
    """The way of each reference through a stack: see `StackSearch`."""

    starts: Array  # int32 (references,): the first plane of the reference's own block
    corners: Array  # int16 (references, search.path_length, 2)


class StackMatches(NamedTuple):
    """One group per reference, with a place for each plane of each block. Unused places repeat the first."""

    planes: Array  # int32 (groups, search.group, search.depth)
    corners: Array  # int16 (groups, search.group, search.depth, 2)
    counts: Array  # int32 (groups,): a power of two
