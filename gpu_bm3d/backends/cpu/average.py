"""End a pass: spread each corner's weight over its block by the window, and divide the summed estimates by that."""

from __future__ import annotations

import numpy as np

from ..device import Device, Section
from ..filters import Sums
from .jit import kernel
from .simd import Memory, Value, add_up, along, loop, minimum, where


def average(
    device: Device, sums: Sums, window: np.ndarray, area: tuple[range, range], cover: np.ndarray | None
) -> np.ndarray:
    """Do `Backend.average`, in place in the summed estimates."""
    estimate, weight = sums
    average_band = kernel(_average, len(window))
    has_cover = cover is not None
    cover_or_dummy = weight if cover is None else cover

    def work(section: Section) -> None:
        images, _, band = section
        row = np.zeros(len(window) + weight.shape[3], np.float32)
        average_band(
            estimate[images], weight[images], cover_or_dummy[images], has_cover, window, band.start, band.stop, row
        )

    device.for_each(work, device.sections(estimate.shape))
    rows, columns = area
    return estimate[..., rows.start : rows.stop, columns.start : columns.stop]


def _average(
    side: int,
    estimate: Memory,
    weight: Memory,
    cover: Memory,
    has_cover: Value,
    window: Memory,
    top: Value,
    bottom: Value,
    row: Memory,
) -> None:
    """Average the rows from `top` to `bottom`. `row` is scratch space, which starts with `side` zeros."""
    images, channels, height, width = weight.shape
    for image_channel in loop(images * channels):
        for row_in_band in loop(bottom - top):
            y = top + row_in_band
            start = (image_channel * height + y) * width

            # Spread the weights downwards, into `row`. A row above the first is the first again, with a tap of 0.
            rows_above = [weight + (start - minimum(y, i) * width) for i in range(side)]
            taps = [where(y < i, window.get(i).like(0), window.get(i)) for i in range(side)]
            for x, lanes in along(width):
                row[side + x] = add_up([above.by(lanes)[x] * tap for above, tap in zip(rows_above, taps, strict=True)])

            # Spread them to the right, and divide.
            taps = [window.get(i) for i in range(side)]
            for x, lanes in along(width):
                spread = add_up([row.by(lanes)[x + (side - i)] * tap for i, tap in enumerate(taps)])
                spread = where(has_cover > 0, spread + cover.by(lanes)[start + x], spread)
                estimate[start + x] = estimate.by(lanes)[start + x] / spread
