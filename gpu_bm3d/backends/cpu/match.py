"""Match 8x8 blocks at step 4 in a folded guide, measuring each 4x4 quadrant once for the four blocks that hold it.

A distance is the candidate's norm plus the products of its four quadrants with the reference's, in integers: see
`words`. Every term is already shifted to its place in a key. The halves of a wide vector are half a window apart.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..search import FOLDED_DISTANCE_BITS, FOLDED_NUMBER_MASK, NUMBER_BITS, QUADRANT, WORST_KEY, Matches, Search
from .jit import kernel
from .patches import PATCH_SIDE, cut_grid, each_patch
from .pool import Cores
from .scratch import aligned, reused
from .search_area import Placement, SearchArea, load_words, measure_norms
from .selection import (
    ROWS,
    Selector,
    add_to_buckets,
    aligned_copy,
    empty_buckets,
    pack,
    select_nearest,
    write_corners,
)
from .simd import HALVES, LANES, WIDE, Memory, Traced, Value, Variable, loop, minimum, round_up, when
from .words import add_byte_products, from_middle, squares_from_middle, times_middle

BLOCK = 2 * QUADRANT
INSIDE_MARK = 1 << FOLDED_DISTANCE_BITS  # becomes the sign of a key, so that candidates inside the image come first

# No match depends on the cuts. Taller patches repeat less work at their edges, so they are used if each thread
# still gets several.
TALL_PATCH = 2 * PATCH_SIDE
MIN_PATCHES_PER_THREAD = 4


def match(cores: Cores, guide: np.ndarray, search: Search) -> Matches:
    """Do `Backend.match`."""
    images, _, height, width = guide.shape
    rows, columns = search.grid(height, width)
    is_large = guide.size >= MIN_PATCHES_PER_THREAD * cores.threads * TALL_PATCH * PATCH_SIDE
    cut = cut_grid(images, (rows, columns), search, (0, 0), TALL_PATCH if is_large else PATCH_SIDE)
    window = QuadrantWindow.of(search)
    matches = Matches.empty(images * rows * columns, search.group)
    packed_corners = matches.corners.view(np.int32)

    def work(patches: np.ndarray) -> None:
        scratch = reused(MatchScratch.allocate, search, cut.rows, cut.columns)
        kernel(_match)(guide, patches, window, *scratch, packed_corners, matches.counts)

    cores.for_each(work, cut.tasks)
    return matches


class QuadrantWindow(NamedTuple):
    """A search window, padded to whole bundles of vectors. Threads share it."""

    radius: int
    half_rows: int  # in each half of a wide vector
    columns: int
    limit: int  # the largest key that is accepted
    numbers: np.ndarray  # in the order in which keys are made
    displacements: np.ndarray  # packed, by number

    @classmethod
    @lru_cache(maxsize=64)
    def of(cls, search: Search) -> QuadrantWindow:
        half_rows = round_up(search.side, ROWS * HALVES) // HALVES
        columns = round_up(search.side, LANES)
        # From (half, band, row, vector, lane) to (band, vector, row, lane, half).
        numbers = search.numbers(HALVES * half_rows, columns).reshape(HALVES, -1, ROWS, columns // LANES, LANES)
        return cls(
            radius=search.radius,
            half_rows=half_rows,
            columns=columns,
            limit=((search.farthest - INSIDE_MARK) << NUMBER_BITS) | FOLDED_NUMBER_MASK,
            numbers=aligned_copy(numbers.transpose(1, 3, 2, 4, 0)),
            displacements=search.packed_displacements,
        )


class MatchScratch(NamedTuple):
    """The space in which one thread matches a patch."""

    area: SearchArea
    products: np.ndarray  # for each candidate: those of one quadrant, and then of each in a row of pairs of them
    selector: Selector

    @classmethod
    def allocate(cls, search: Search, rows: int, columns: int) -> MatchScratch:
        """Make room for patches of so many references."""
        window = QuadrantWindow.of(search)
        height = QUADRANT * (rows + 1) + window.half_rows
        width = round_up(QUADRANT * (columns + 1) + window.columns, LANES)
        margin = BLOCK * width * HALVES  # the first quadrants complete no block, and read norms before the start
        size = height * width * HALVES + 2 * margin
        area = SearchArea(
            height=height,
            width=width,
            words=aligned(size, np.int32)[margin:],
            norms=aligned(size, np.int32)[margin:],
        )
        return cls(
            area=area,
            products=aligned((columns + 2) * len(window.numbers), np.int32),
            selector=Selector.allocate(len(window.numbers), search.group, search.power_of_two),
        )


def _match(
    guide: Memory,
    patches: Memory,
    window: Traced[QuadrantWindow],
    area: Traced[SearchArea],
    products: Memory,
    selector: Traced[Selector],
    corners: Memory,
    counts: Memory,
) -> None:
    """Find the group of every reference in some patches."""
    _, _, height, width = guide.shape
    grid_rows = height // QUADRANT - 1
    grid_columns = width // QUADRANT - 1
    stride = area.width * HALVES
    for _, patch in each_patch(patches):
        image = guide + patch.image * height * width
        placement = Placement(
            image_height=height,
            image_width=width,
            top=QUADRANT * patch.top - window.radius,
            left=QUADRANT * patch.left - window.radius,
            half_rows=window.half_rows,
        )
        load_words(area, image, placement)
        measure_norms(area, placement, BLOCK, inside_mark=INSIDE_MARK, outside_mark=0, shift=NUMBER_BITS)

        # Quadrant (i, j) is the bottom-right one of the reference (i - 1, j - 1).
        for i in loop(patch.bottom - patch.top + 1):
            for j in loop(patch.right - patch.left + 1):
                quadrant = image + QUADRANT * ((patch.top + i) * width + patch.left + j)
                _measure_quadrant(
                    window,
                    area,
                    selector,
                    words=[quadrant.word(y * width).splat(WIDE) for y in range(QUADRANT)],
                    window_start=QUADRANT * (i * stride + j * HALVES),
                    left=products.wide,
                    above=products.wide + (j + 1) * selector.key_count,
                )
                with when((i > 0) & (j > 0)):
                    row = patch.top + i - 1
                    column = patch.left + j - 1
                    group = (patch.image * grid_rows + row) * grid_columns + column
                    count = select_nearest(selector, window.limit)
                    reference = QUADRANT * pack(row, column)
                    own_corners = corners + group * selector.group
                    write_corners(selector, count, FOLDED_NUMBER_MASK, window.displacements, reference, own_corners)
                    counts.put(group, count)
                empty_buckets(selector)


def _measure_quadrant(
    window: Traced[QuadrantWindow],
    area: Traced[SearchArea],
    selector: Traced[Selector],
    words: list[Value],
    window_start: Value,
    left: Memory,
    above: Memory,
) -> None:
    """Measure a quadrant against its window, and offer the keys of the block that it completes.

    `words` are the quadrant's four rows, and its window lies from `window_start` in the area. For each candidate,
    `left` has the product of the quadrant to the left, and `above` the sum of those of the two above. Both are
    replaced, for the blocks to the right and below.
    """
    stride = area.width * HALVES
    factors = [from_middle(word) for word in words]
    # With m for 64, (a - b)^2 = (b - m)^2 + 2b(m - a) + (a - m)^2 - 2m(m - a). The last two are the quadrant's own.
    middles = times_middle(factors)
    own_terms = (squares_from_middle(words) - middles * 2) << NUMBER_BITS
    for dy in loop(window.half_rows, ROWS):
        least_keys = [Variable(own_terms.like(WORST_KEY)) for _ in range(ROWS)]
        for dx in loop(window.columns, LANES):
            candidate = window_start + dy * stride + dx * HALVES
            first_slot = (dy * window.columns + dx * ROWS) * HALVES
            candidate_words = [area.words.wide[candidate + y * stride] for y in range(ROWS + QUADRANT - 1)]

            # Every product is taken before any is used, so that no register spills.
            products = []
            for row in range(ROWS):
                pairs = list(zip(candidate_words[row : row + QUADRANT], factors, strict=True))
                products.append(add_byte_products(own_terms, pairs, gain=2 << NUMBER_BITS))

            for row, product in enumerate(products):
                slot = first_slot + row * WIDE
                block_corner = candidate + (row - QUADRANT) * stride - QUADRANT * HALVES
                lower_pair = product + left[slot]
                distances = lower_pair + above[slot] + area.norms.wide[block_corner]
                left[slot] = product
                above[slot] = lower_pair
                keys = distances | window.numbers.wide[slot]
                selector.keys[slot] = keys
                least_keys[row].value = minimum(least_keys[row].value, keys)
        for row, least in enumerate(least_keys):
            add_to_buckets(selector, least.value, (dy + row) * WIDE)
