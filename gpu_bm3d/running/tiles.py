"""Cut work to fit memory. A tile is read with a halo as wide as the steps reach, so it leaves no seam."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise, product
from typing import NamedTuple

from ..backends.filters import FUSED_BLOCK
from ..backends.search import MAX_SIDE
from ..methods.missing import FILL_REACH
from ..methods.steps import Step, grid_of, reach_of
from ..planning.plan import Plan

SMALLEST_CORE = 32
ON_GRID_FROM = 8  # steps of the grid in a core, so that cores differ by little
WIDEST_FOR_STACKS = 32  # pixels. With all the motion of a long path, the exact reach is more than a tile could hold
STACK_BUDGETS = 1.5  # that a tile of a stack may take. It has all the planes, so it would be narrow for its halo


class Halo(NamedTuple):
    """What a tile reads beyond what it writes."""

    pixels: int
    grid: int  # the multiple at which it must start
    spans_planes: bool  # whether it must have all of its plan's images


@lru_cache(maxsize=256)
def halo(steps: tuple[Step, ...], omit: bool) -> Halo:
    """Return the halo for some steps."""
    spans_planes = any(step.spans_planes for step in steps)
    pixels = reach_of(steps).estimate
    pixels = min(pixels, WIDEST_FOR_STACKS) if spans_planes else pixels + FILL_REACH * omit
    return Halo(pixels=pixels, grid=grid_of(steps), spans_planes=spans_planes)


@dataclass(frozen=True)
class Tile:
    """What is to be written of a plan's images, whose whole size is `size`."""

    plan: Plan
    images: range  # among the plan's
    rows: range
    columns: range
    size: tuple[int, int]
    halo: Halo

    @cached_property
    def window(self) -> tuple[range, range, range]:
        """The images, rows and columns that are read. They start on the whole image's grid of references."""
        pixels, grid, _ = self.halo
        rows, columns = (
            range(max(0, core.start - pixels) // grid * grid, min(side, core.stop + pixels))
            for core, side in zip((self.rows, self.columns), self.size, strict=True)
        )
        return self.images, rows, columns

    @property
    def pixels(self) -> int:
        """How many pixels are written."""
        return len(self.images) * len(self.rows) * len(self.columns)

    @cached_property
    def bytes(self) -> int:
        """About how much memory the steps need."""
        channels, (images, *sides) = self.plan.conversion.offset.shape[1], self.window
        floats = max((step.floats_per_pixel(channels) for step in self.plan.steps), default=2 * channels)
        floats += channels * (4 * self.plan.conversion.omit + sum(step.kept_copies for step in self.plan.steps))
        return int(len(images) * math.prod(max(len(side), FUSED_BLOCK) for side in sides) * 4 * floats)

    @property
    def budgets(self) -> float:
        """How many times a device's budget it may take."""
        return STACK_BUDGETS if self.halo.spans_planes else 1

    def _fits(self, budget: int) -> bool:
        return self.bytes <= budget * self.budgets and max(map(len, self.window[1:])) <= MAX_SIDE - 256

    def split(self, budget: int) -> list["Tile"]:
        """Return tiles that each fit the budget, or that are as small as is of any use."""
        if self._fits(budget):
            return [self]
        if len(self.images) > 1 and not self.halo.spans_planes:
            parts = min(len(self.images), max(2, -(-self.bytes // budget)))
            return [small for cut in _cut(self.images, parts) for small in replace(self, images=cut).split(budget)]
        cores, counts = (self.rows, self.columns), [1, 1]
        while True:
            cuts = [_cut(core, count, self.halo.grid) for core, count in zip(cores, counts, strict=True)]
            middle = self._with([cut[len(cut) // 2] for cut in cuts])
            longer = [axis for axis in range(2) if len(cores[axis]) // counts[axis] >= 2 * SMALLEST_CORE]
            if not longer or middle._fits(budget):
                return [self._with(each) for each in product(*cuts)]
            counts[max(longer, key=lambda axis: len(cores[axis]) / counts[axis])] += 1

    def _with(self, cores: Sequence[range]) -> "Tile":
        return replace(self, rows=cores[0], columns=cores[1])


def _cut(whole: range, parts: int, grid: int = 1) -> list[range]:
    """Cut into about equal parts. If they are long enough they start on the grid, where a halo is narrowest."""
    starts = [whole.start + len(whole) * i // parts for i in range(1, parts)]
    if len(whole) >= ON_GRID_FROM * grid * parts:
        starts = [round(start / grid) * grid for start in starts]
    return [range(start, stop) for start, stop in pairwise([whole.start, *starts, whole.stop])]
