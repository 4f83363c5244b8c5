"""A copy of the part of a folded guide that is searched, laid out so that a lane of a vector is one candidate.

A plain vector holds eight candidates that are neighbours in a row. A wide one holds two such rows, some way apart,
and the area has those interleaved: ``(height, width, HALVES)``.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .simd import HALVES, LANES, WIDE, Memory, Traced, Value, add_up, join, loop, maximum, minimum, where
from .words import WORD_PIXELS, squares_from_middle


class SearchArea(NamedTuple):
    """Two int32 tables of ``(height, width, HALVES)``."""

    height: int
    width: int  # a multiple of `LANES`
    words: np.ndarray  # the word that starts at each pixel
    norms: np.ndarray  # ``|b - 64|^2`` of the block that starts at each pixel, and a mark: see `measure_norms`


class Placement(NamedTuple):
    """Where an area lies in one image of the guide. It may reach beyond the edges."""

    image_height: Value
    image_width: Value
    top: Value
    left: Value
    half_rows: Value  # from the first half's row to the second's


def load_words(area: Traced[SearchArea], image: Memory, at: Placement) -> None:
    """Fill the area's `words` from an image. Those beyond its edges mean nothing."""
    stride = area.width * HALVES
    start = maximum(-at.left, 0)
    stop = minimum(at.image_width - at.left - WORD_PIXELS + 1, area.width)
    in_vectors = maximum((stop - start - WORD_PIXELS - 1) & -LANES, 0)  # as far as sixteen bytes can be read at a time
    interleaved = [lane // HALVES + lane % HALVES * LANES for lane in range(WIDE)]
    for y in loop(area.height):
        sources = []
        for half in range(HALVES):
            image_row = maximum(minimum(at.top + y + at.half_rows * half, at.image_height - 1), 0)
            sources.append(image + (image_row * at.image_width + at.left))
        target = area.words + (y * stride + start * HALVES)
        for x in loop(in_vectors, LANES):
            target[x * HALVES] = join([source.words_from(start + x) for source in sources]).shuffle(interleaved)
        for x in loop(stop - start - in_vectors):
            for half, source in enumerate(sources):
                target.put((in_vectors + x) * HALVES + half, source.word(start + in_vectors + x))


def measure_norms(
    area: Traced[SearchArea], at: Placement, block: int, inside_mark: int, outside_mark: int, shift: int = 0
) -> None:
    """Fill the area's `norms` from its `words`.

    A mark is added to each, by whether its block lies inside the image. The sum is then shifted left by `shift`.
    """
    stride = area.width * HALVES
    words = area.words.wide
    norms = area.norms.wide
    integers = at.top.splat(WIDE)
    lane_x = integers.like(np.arange(WIDE) // HALVES)
    lane_y = integers.like(np.arange(WIDE) % HALVES) * at.half_rows

    # The sums grow in place: over two rows of a word, then over the block's height, and then over its width.
    for i in loop((area.height - 1) * stride, WIDE):
        norms[i] = squares_from_middle([words[i], words[i + stride]])
    for row in loop(area.height - block + 1):
        for i in loop(stride, WIDE):
            norms[row * stride + i] = add_up([norms[(row + down) * stride + i] for down in range(0, block, 2)])
        for column in loop(area.width, LANES):
            i = row * stride + column * HALVES
            y = lane_y + (at.top + row)
            x = lane_x + (at.left + column)
            is_inside = (y >= 0) & (y < at.image_height - block + 1) & (x >= 0) & (x < at.image_width - block + 1)
            mark = where(is_inside, integers.like(inside_mark), outside_mark)
            strips = [norms[i + across * HALVES] for across in range(0, block, WORD_PIXELS)]
            norms[i] = add_up([mark, *strips]) << shift
