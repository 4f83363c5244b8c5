"""Refine an estimate by rounds of ridge regression within groups.

After S. Herbreteau and C. Kervrann's LIChI, "Linear combinations of patches are unreasonably effective
for single-image denoising". Each round estimates every block as a mix of its group's blocks in a
*partly* denoised image, and then moves that image a step towards the new estimate.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..backends.base import Backend
from ..backends.ridge import RIDGE_BLOCK, RIDGE_GROUP
from ..backends.search import FARTHEST, QUADRANT, Search, grid_references
from ..common.arrays import Array
from .matching import make_guide
from .stages import GUIDE_RESOLUTION, WHITENING_REACH
from .steps import Normalised, Reach, Step

RIDGE_SEARCH = Search(RIDGE_BLOCK, QUADRANT, 30, RIDGE_GROUP, FARTHEST, False)
ROUNDS_PER_MATCH = 2
# A match beyond `FARTHEST` is refused, and a group that repeats its reference instead keeps that block's noise. This
# brings blocks that are twice `LIMIT` apart within it. A power of two leaves distances as exact as whole numbers do.
GUIDE_SCALE = 2.0**-14
# These were tuned on Set12 at sigma 25.
FIRST_LEFT = 0.72  # of the noise, that the partly denoised image keeps; it falls evenly to 0
ERROR = 0.1  # of the noise that was taken out, that comes back as the estimate's error
POWER = 1.1  # of the ridge, over the noise that is left in a block
# Blocks that overlap share correlated noise, which a mix of them keeps. Tuned on the real pairs.
CORRELATED_SHARE = 0.3


@dataclass(frozen=True)
class Refinement(Step):
    """All the rounds."""

    rounds: int
    grid = QUADRANT

    def reach(self, before: Reach) -> Reach:
        # That of one round. What later rounds carry further is too faint to see or to measure.
        return before.after_pass(
            2 * RIDGE_SEARCH.radius + RIDGE_SEARCH.block + WHITENING_REACH, RIDGE_SEARCH.radius, RIDGE_SEARCH.block
        )

    def floats_per_pixel(self, channels: int) -> float:
        return 9 * channels + 3 + (RIDGE_SEARCH.group + 4) / RIDGE_SEARCH.step**2

    def run(self, backend: Backend, planes: Normalised) -> Normalised:
        xp, (height, width), covariance = backend.xp, planes.noisy.shape[2:], planes.measured.covariance
        if (
            np.prod([max(0, min(side - RIDGE_SEARCH.block, RIDGE_SEARCH.radius) + 1) for side in (height, width)])
            < RIDGE_SEARCH.group
        ):
            return planes  # too small to fill a group
        variance = np.maximum(covariance[:, :, covariance.shape[2] // 2, covariance.shape[3] // 2], 1e-12)
        partial, estimate, kept = planes.noisy, xp.ascontiguousarray(planes.estimate), 1.0
        for i in range(self.rounds):
            if i % ROUNDS_PER_MATCH == 0:
                guide = make_guide(backend, planes.measured, partial, None, GUIDE_RESOLUTION)
                guide *= GUIDE_SCALE
                offset = i // ROUNDS_PER_MATCH * 3 % RIDGE_SEARCH.step
                rows, columns = (_references_along(side, offset) for side in (height, width))
                corners = _match(backend, guide, rows, columns)
                levels = None if planes.levels is None else planes.levels.on_grid(xp, rows, columns, RIDGE_SEARCH.block)
            left, kept = kept + ERROR * (1 - kept), FIRST_LEFT * (1 - (i + 1) / self.rounds)
            ridge = (POWER * RIDGE_SEARCH.block**2 * left**2 * variance).astype(np.float32)
            sums = backend.new_sums(partial.shape)
            backend.regress(
                sums, (partial, estimate), corners, ridge, RIDGE_SEARCH.radius + 2 * RIDGE_SEARCH.step, levels
            )
            change = backend.average(sums, np.ones(RIDGE_SEARCH.block, np.float32), (range(height), range(width)))
            estimate = estimate + change
            partial = estimate + (partial - estimate) * (kept / left)
        if covariance.shape[2] > 1:
            estimate = planes.estimate + (estimate - planes.estimate) * CORRELATED_SHARE
        return replace(planes, estimate=estimate)


def _references_along(side: int, offset: int) -> np.ndarray:
    """Return the corners of a grid that starts `offset` pixels in, and of the edge blocks that it leaves out."""
    last = side - RIDGE_SEARCH.block
    return np.arange(offset - RIDGE_SEARCH.step, last + RIDGE_SEARCH.step, RIDGE_SEARCH.step).clip(0, last)


def _match(backend: Backend, guide: Array, rows: np.ndarray, columns: np.ndarray) -> Array:
    """Return the corners of the group at each crossing of the rows and columns."""
    references = grid_references(backend.xp, len(guide), rows, columns)
    return backend.match_at(guide, references, RIDGE_SEARCH).corners.reshape(len(guide), len(rows), len(columns), -1, 2)
