"""Cut work to fit memory. A tile is read with a halo as wide as its steps reach, so it leaves no seam."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise, product
from typing import NamedTuple

from ..backends.filters import FUSED_BLOCK
from ..backends.search import MAX_SIDE
from ..methods.missing import FILL_REACH
from ..methods.steps import Step, grid_of, reach_of
from ..planning.plan import Plan

FLOAT_BYTES = 4
SMALLEST_CORE = 32  # pixels along a side. A smaller tile would be nearly all halo, and so save no memory
LONGEST_SIDE = MAX_SIDE - 256  # pixels of a tile with its halo, which leaves room for a pass's padding
MIN_STEPS_TO_ALIGN = 8  # of the grid in a core, from which moving its start onto the grid hardly changes its size
WIDEST_STACK_HALO = 32  # pixels. With all the motion of a long path, the exact reach is more than a tile could hold
# A tile of a stack has all its planes, so within one budget it would be narrow for its halo.
STACK_OVERDRAFT = 1.5  # times the device's budget
COPIES_IF_UNCHANGED = 2  # of the images, in a plan with no steps: the input and the output
COPIES_FOR_MISSING = 4  # more, while missing pixels are filled in


class Halo(NamedTuple):
    """What a tile reads beyond what it writes."""

    pixels: int  # on each side
    grid: int  # a tile's first row and column must be multiples of this, so that its references are the image's
    spans_planes: bool  # whether a tile must have all of its plan's images, because they are the planes of a stack


class Region(NamedTuple):
    """A box in a batch."""

    images: range  # counted among the images of one plan
    rows: range
    columns: range


@lru_cache(maxsize=256)
def halo(steps: tuple[Step, ...], omit: bool) -> Halo:
    """Return the halo for some steps. With `omit`, pixels may be missing, and are filled in from further away."""
    spans_planes = any(step.spans_planes for step in steps)
    pixels = reach_of(steps).estimate
    if spans_planes:
        pixels = min(pixels, WIDEST_STACK_HALO)
    elif omit:
        pixels += FILL_REACH
    return Halo(pixels=pixels, grid=grid_of(steps), spans_planes=spans_planes)


@dataclass(frozen=True)
class Tile:
    """A part of a plan's work. Its `images`, `rows` and `columns` are its *core*: what it writes."""

    plan: Plan
    images: range  # counted among the plan's images
    rows: range
    columns: range
    size: tuple[int, int]  # height and width of the whole images
    halo: Halo

    @property
    def core(self) -> Region:
        """What the tile writes."""
        return Region(images=self.images, rows=self.rows, columns=self.columns)

    @cached_property
    def window(self) -> Region:
        """What the tile reads: its core and its halo."""
        height, width = self.size
        return Region(
            images=self.images,
            rows=self._with_halo(self.rows, height),
            columns=self._with_halo(self.columns, width),
        )

    @property
    def pixels(self) -> int:
        """How many pixels the tile writes."""
        return len(self.images) * len(self.rows) * len(self.columns)

    @cached_property
    def bytes(self) -> int:
        """About how much memory the tile needs."""
        window = self.window
        padded_pixels = max(len(window.rows), FUSED_BLOCK) * max(len(window.columns), FUSED_BLOCK)
        return int(len(window.images) * padded_pixels * FLOAT_BYTES * _floats_per_pixel(self.plan))

    @property
    def overdraft(self) -> float:
        """How many times a device's budget the tile may take."""
        return STACK_OVERDRAFT if self.halo.spans_planes else 1

    def split(self, budget: int) -> list["Tile"]:
        """Return tiles that each fit `budget` bytes, or that are as small as is of any use."""
        if self._fits(budget):
            return [self]
        if len(self.images) > 1 and not self.halo.spans_planes:
            return self._split_images(budget)
        return self._split_area(budget)

    def _with_halo(self, core: range, side: int) -> range:
        start = max(0, core.start - self.halo.pixels)
        stop = min(side, core.stop + self.halo.pixels)
        return range(start - start % self.halo.grid, stop)

    def _fits(self, budget: int) -> bool:
        longest = max(len(self.window.rows), len(self.window.columns))
        return self.bytes <= budget * self.overdraft and longest <= LONGEST_SIDE

    def _split_images(self, budget: int) -> list["Tile"]:
        count = max(2, math.ceil(self.bytes / budget))
        tiles = []
        for images in _cut(self.images, min(count, len(self.images))):
            tiles += replace(self, images=images).split(budget)
        return tiles

    def _split_area(self, budget: int) -> list["Tile"]:
        """Add one cut at a time across the tiles' longer side, until they fit."""
        down = across = 1  # tiles each way
        while True:
            row_cuts = _cut(self.rows, down, self.halo.grid)
            column_cuts = _cut(self.columns, across, self.halo.grid)
            middle = replace(self, rows=row_cuts[down // 2], columns=column_cuts[across // 2])  # it has the most halo
            height = len(self.rows) / down
            width = len(self.columns) / across
            if middle._fits(budget) or max(height, width) < 2 * SMALLEST_CORE:
                return [replace(self, rows=rows, columns=columns) for rows, columns in product(row_cuts, column_cuts)]
            if height >= width:
                down += 1
            else:
                across += 1


def _floats_per_pixel(plan: Plan) -> float:
    """Return the memory of the plan's hungriest step, and of what stays in memory beside it."""
    channels = plan.conversion.offset.shape[1]
    hungriest = max((step.floats_per_pixel(channels) for step in plan.steps), default=COPIES_IF_UNCHANGED * channels)
    copies = sum(step.kept_copies for step in plan.steps)
    if plan.conversion.omit:
        copies += COPIES_FOR_MISSING
    return hungriest + channels * copies


def _cut(span: range, count: int, grid: int = 1) -> list[range]:
    """Cut into `count` parts of about one length. Long parts start on the `grid`, where a halo is narrowest."""
    starts = [span.start + len(span) * i // count for i in range(1, count)]
    if len(span) >= MIN_STEPS_TO_ALIGN * grid * count:
        starts = [round(start / grid) * grid for start in starts]
    return [range(start, stop) for start, stop in pairwise([span.start, *starts, span.stop])]
