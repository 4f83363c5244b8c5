"""Cut work to fit memory. A tile is read with a halo as wide as the steps reach, so it leaves no seam."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product
from typing import NamedTuple

from ..backends.base import FUSED_BLOCK, MAX_SIDE
from ..methods.missing import FILL_REACH
from ..methods.steps import Step, grid_of, reach_of
from ..planning.plan import Plan

SMALLEST_CORE = 32
MOST_PLANES = 128  # in the core of a stack's tile, so that a long stack needs no more memory than a short one
STACK_BUDGETS = 2  # a tile with a halo along three axes takes this many, or it would be mostly halo


class Halo(NamedTuple):
    """What a tile reads beyond what it writes."""

    pixels: int
    grid: int  # the multiple at which it must start
    planes: int


def halo(steps: Sequence[Step], omit: bool) -> Halo:
    """Return the halo for some steps."""
    reach = reach_of(steps)
    return Halo(reach.estimate + FILL_REACH * omit, grid_of(steps), reach.planes)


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
        pixels, grid, planes = self.halo
        rows, columns = (
            range(max(0, core.start - pixels) // grid * grid, min(side, core.stop + pixels))
            for core, side in zip((self.rows, self.columns), self.size, strict=True)
        )
        return (
            range(len(self.plan.images))[max(0, self.images.start - planes) : self.images.stop + planes],
            rows,
            columns,
        )

    @property
    def pixels(self) -> int:
        """How many pixels are written."""
        return len(self.images) * len(self.rows) * len(self.columns)

    @property
    def bytes(self) -> int:
        """About how much memory the steps need."""
        channels, (images, *sides) = self.plan.conversion.offset.shape[1], self.window
        floats = max((step.floats_per_pixel(channels) for step in self.plan.steps), default=2 * channels)
        floats += channels * (4 * self.plan.conversion.omit + sum(step.kept_planes for step in self.plan.steps))
        return int(len(images) * math.prod(max(len(side), FUSED_BLOCK) for side in sides) * 4 * floats)

    @property
    def budgets(self) -> int:
        """How many times a device's budget it may take."""
        return STACK_BUDGETS if self.halo.planes else 1

    def _fits(self, budget: int) -> bool:
        short = not self.halo.planes or len(self.images) <= MOST_PLANES
        return self.bytes <= budget and max(map(len, self.window[1:])) <= MAX_SIDE - 256 and short

    def split(self, budget: int) -> list["Tile"]:
        """Return tiles that each fit the budget, or that are as small as is of any use."""
        if self._fits(budget * self.budgets):
            return [self]
        if len(self.images) > 1 and not self.halo.planes:
            parts = min(len(self.images), max(2, -(-self.bytes // budget)))
            return [small for cut in _cut(self.images, parts) for small in replace(self, images=cut).split(budget)]
        cores, counts = (self.images, self.rows, self.columns), [-(-len(self.images) // MOST_PLANES), 1, 1]
        halos = self.halo.planes, self.halo.pixels or 1, self.halo.pixels or 1
        least = max(1, 2 * self.halo.planes), SMALLEST_CORE, SMALLEST_CORE
        while True:
            middle = self._with([_cut(core, count)[count // 2] for core, count in zip(cores, counts, strict=True)])
            longer = [axis for axis in range(3) if len(cores[axis]) // counts[axis] >= 2 * least[axis]]
            if not longer or middle._fits(budget * self.budgets):
                return [self._with(each) for each in product(*map(_cut, cores, counts))]
            counts[max(longer, key=lambda axis: len(cores[axis]) / counts[axis] / halos[axis])] += 1

    def _with(self, cores: Sequence[range]) -> "Tile":
        return replace(self, images=cores[0], rows=cores[1], columns=cores[2])


def _cut(whole: range, parts: int) -> list[range]:
    return [whole[start:stop] for start, stop in pairwise(len(whole) * i // parts for i in range(parts + 1))]
