"""Cut work to fit memory. A tile is read with a halo as wide as the passes reach, so it leaves no seam."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

from ..backends.base import MAX_SIDE
from ..methods.missing import FILL_REACH
from ..methods.stages import Stage
from .plan import Job

SMALLEST_CORE = 32


def halo(stages: Iterable[Stage], omit: bool) -> tuple[int, int]:
    """Return how far away a pixel can change a result, and the multiple at which a tile must start."""
    stages = list(stages)
    return sum(stage.reach for stage in stages) + FILL_REACH * omit, math.lcm(*(stage.search.step for stage in stages))


@dataclass(frozen=True)
class Tile:
    """The rows and columns of some images that are to be written, in whole images of `size`."""

    job: Job
    rows: range
    columns: range
    size: tuple[int, int]

    @property
    def window(self) -> tuple[range, range]:
        """The rows and columns that are read. They start on the whole image's grid of references."""
        reach, grid = halo(self.job.stages, self.job.omit)
        rows, columns = (
            range(max(0, core.start - reach) // grid * grid, min(side, core.stop + reach))
            for core, side in zip((self.rows, self.columns), self.size, strict=True)
        )
        return rows, columns

    @property
    def pixels(self) -> int:
        """How many pixels are written."""
        return len(self.job.images) * len(self.rows) * len(self.columns)

    @property
    def bytes(self) -> int:
        """About how much memory the passes need."""
        job = self.job
        planes = 6 + 4 * job.omit + 4 * bool(job.centres.size)  # noisy and pilot, padded too, and the two sums
        groups = max(((stage.search.group + 3) / stage.search.step**2 for stage in job.stages), default=0)
        per_pixel = 4 * (planes * job.offset.shape[1] + 1 + groups * (4 if job.centres.size else 1))
        block = max((stage.search.block for stage in job.stages), default=1)
        return int(len(job.images) * math.prod(max(len(side), block) for side in self.window) * per_pixel)

    def split(self, budget: int) -> list["Tile"]:
        """Return tiles that each fit the budget, or that are as small as is of any use."""
        images, longest = len(self.job.images), max(map(len, self.window))
        if self.bytes <= budget and longest <= MAX_SIDE:
            return [self]
        if images > 1:
            parts = min(images, max(2, -(-self.bytes // budget)))
            tiles = [replace(self, job=self.job.part(slice(cut.start, cut.stop))) for cut in _cut(range(images), parts)]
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
