"""Where the reference blocks of a stack lie."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from .cubes import CUBE

# The size of a patch of a stack's references. The CUDA kernel that lists them has the same.
PATCH_SIDE = 64
PATCH_PLANES = 16
PERIOD = 4  # planes, after which every pattern repeats
MAX_CHEQUERED_STEP = 4  # half a block, so that every second block alone still covers a plane


class Pattern(IntEnum):
    """Which crossings of a lattice's rows and columns have a reference."""

    FULL = 0  # all, in every plane
    CHEQUERED = 1  # every second one, alternating from plane to plane, and the four corners
    CUBES = 2  # all, in every second plane and the last. In alternate ones they are shifted by half a cube


@dataclass(frozen=True)
class Lattice:
    """References such that every voxel has a block, wherever motion takes the blocks' other planes.

    They are listed a *patch* at a time, so that neighbours in the list lie together. Patches are in
    C order, and so are the references of each.
    """

    length: int  # planes in the stack
    height: int
    width: int
    block: int  # pixels along a block's side
    step: int  # pixels from one row or column of the lattice to the next

    @property
    def pattern(self) -> Pattern:
        """The pattern that suits the blocks and their step."""
        if self.block == CUBE:
            return Pattern.CUBES
        if self.step <= MAX_CHEQUERED_STEP:
            return Pattern.CHEQUERED
        return Pattern.FULL

    def references(self) -> np.ndarray:
        """List int32 rows of ``(plane, y, x)``."""
        by_plane = []
        for plane in range(self.length):
            rows, columns, chosen = self._crossings(plane)
            i, j = np.nonzero(chosen)
            by_plane.append(np.stack([np.full(len(i), plane), rows[i], columns[j]], axis=1, dtype=np.int32))
        references = np.concatenate(by_plane)
        patches = references // (PATCH_PLANES, PATCH_SIDE, PATCH_SIDE)
        return references[np.lexsort(patches.T[::-1])]

    def patch_sizes(self) -> np.ndarray:
        """Count the references in each patch, without listing them."""
        repeating = [self._count_by_patch(plane) for plane in range(min(PERIOD, self.length - 1))]
        by_plane = [repeating[plane % PERIOD] for plane in range(self.length - 1)]
        by_plane.append(self._count_by_patch(self.length - 1))
        return np.add.reduceat(by_plane, range(0, self.length, PATCH_PLANES)).ravel()

    def _count_by_patch(self, plane: int) -> np.ndarray:
        """Count one plane's references in each patch: ``(rows, columns)`` of patches."""
        rows, columns, chosen = self._crossings(plane)
        first_rows = np.searchsorted(rows, range(0, rows[-1] + 1, PATCH_SIDE))
        first_columns = np.searchsorted(columns, range(0, columns[-1] + 1, PATCH_SIDE))
        by_row = np.add.reduceat(chosen, first_columns, axis=1, dtype=int)
        return np.add.reduceat(by_row, first_rows)

    def _crossings(self, plane: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return a plane's rows and columns, in pixels, and whether each of their crossings has a reference."""
        is_shifted = self.pattern is Pattern.CUBES and plane % PERIOD >= PERIOD // 2
        lead = self.block // 2 if is_shifted else 0
        rows = self._lines(self.height, lead)
        columns = self._lines(self.width, lead)
        chosen = np.ones((len(rows), len(columns)), bool)
        if self.pattern is Pattern.CUBES:
            chosen[...] = plane % 2 == 0 or plane == self.length - 1
        elif self.pattern is Pattern.CHEQUERED:
            parity = plane % 2
            chosen[0::2, 1 - parity :: 2] = False
            chosen[1::2, parity::2] = False
            chosen[np.ix_([0, -1], [0, -1])] = True
        return rows, columns, chosen

    def _lines(self, side: int, lead: int) -> np.ndarray:
        """Return corners along an axis, from `lead` pixels before it. The first and the last are moved inside."""
        last = side - self.block
        return np.arange(-lead, last + self.step, self.step).clip(0, last)
