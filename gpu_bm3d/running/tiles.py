"""Cut work to fit memory. A tile is read with a halo as wide as the steps reach, so it leaves no seam."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from ..backends.base import FUSED_BLOCK, MAX_SIDE
from ..methods.missing import FILL_REACH
from ..methods.steps import Step, grid_of, reach_of
from ..planning.plan import Plan

SMALLEST_CORE = 32


def halo(steps: Sequence[Step], omit: bool) -> tuple[int, int]:
    """Return how far away a pixel can change a result, and the multiple at which a tile must start."""
    return reach_of(steps) + FILL_REACH * omit, grid_of(steps)


@dataclass(frozen=True)
class Tile:
    """The rows and columns of some images that are to be written, in whole images of `size`."""

    plan: Plan
    rows: range
    columns: range
    size: tuple[int, int]

    @property
    def window(self) -> tuple[range, range]:
        """The rows and columns that are read. They start on the whole image's grid of references."""
        reach, grid = halo(self.plan.steps, self.plan.conversion.omit)
        rows, columns = (
            range(max(0, core.start - reach) // grid * grid, min(side, core.stop + reach))
            for core, side in zip((self.rows, self.columns), self.size, strict=True)
        )
        return rows, columns

    @property
    def pixels(self) -> int:
        """How many pixels are written."""
        return len(self.plan.images) * len(self.rows) * len(self.columns)

    @property
    def bytes(self) -> int:
        """About how much memory the steps need."""
        channels = self.plan.conversion.offset.shape[1]
        floats = max((step.floats_per_pixel(channels) for step in self.plan.steps), default=2 * channels)
        floats += 4 * channels * self.plan.conversion.omit
        return int(len(self.plan.images) * math.prod(max(len(side), FUSED_BLOCK) for side in self.window) * 4 * floats)

    def split(self, budget: int) -> list["Tile"]:
        """Return tiles that each fit the budget, or that are as small as is of any use."""
        images, longest = len(self.plan.images), max(map(len, self.window))
        if self.bytes <= budget and longest <= MAX_SIDE:
            return [self]
        if images > 1:
            parts = min(images, max(2, -(-self.bytes // budget)))
            tiles = [
                replace(self, plan=self.plan.part(slice(cut.start, cut.stop))) for cut in _cut(range(images), parts)
            ]
            return [small for tile in tiles for small in tile.split(budget)]
        down = across = 1
        while max(len(self.rows) // down, len(self.columns) // across) >= 2 * SMALLEST_CORE:
            if len(self.rows) / down >= len(self.columns) / across:
                down += 1
            else:
                across += 1
            middle = replace(
                self, rows=_cut(self.rows, down)[down // 2], columns=_cut(self.columns, across)[across // 2]
            )
            if middle.bytes <= budget and max(map(len, middle.window)) < MAX_SIDE - 256:
                break
        return [replace(self, rows=r, columns=c) for r in _cut(self.rows, down) for c in _cut(self.columns, across)]


def _cut(whole: range, parts: int) -> list[range]:
    return [whole[start:stop] for start, stop in pairwise(len(whole) * i // parts for i in range(parts + 1))]
