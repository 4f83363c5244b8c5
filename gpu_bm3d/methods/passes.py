"""One pass of BM3D. The algorithm makes two, which differ only in their `Stage`.

The first filters by *hard thresholding*, and gives the *basic estimate*. The second takes that as its *pilot*, filters
by *Wiener filtering*, and gives the *final estimate*. In the words of the paper, by Dabov, Foi, Katkovnik and
Egiazarian, each pass does this for every reference block:

1. **Grouping by block matching**: `group_blocks` here, and matching.py.
2. **Collaborative filtering**: `shrink_groups` in shrinkage.py, which has three parts.

   a. The **3-D transform**, a **2-D transform** of each block and then a **1-D transform** along the group:
      `Transform.forward` in transforms.py.
   b. **Shrinkage** of that spectrum: `hard_threshold_gain` or `wiener_gain` in shrinkage.py.
   c. The inverse 3-D transform: `Transform.inverse`.

3. **Aggregation** of the block estimates into a weighted average: `Backend.aggregate`, then `Backend.average`. The
   weights are `aggregation_weights` in shrinkage.py, times a Kaiser window.

That is the *staged* route, which `filter_staged` in staged.py strings together. On the *fused* route, the kernel
`Backend.filter` does the filtering and the aggregation in one, to the same result.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..backends.base import Backend
from ..backends.filters import Sums
from ..backends.search import Matches
from ..common.arrays import Array
from . import bounded
from .matching import find_matches, luminance, make_guide
from .padding import pad
from .staged import filter_staged
from .stages import Stage
from .steps import Measurements, Normalised, Reach, Step
from .transforms import coefficient_variance


@dataclass(frozen=True)
class Pass(Step):
    """Makes the basic estimate or, with that as its pilot, the final one."""

    stage: Stage

    def run(self, backend: Backend, normalised: Normalised) -> Normalised:
        stage = self.stage
        sums, segment_weights = sum_estimates(backend, normalised, stage)
        estimate = backend.average(sums, stage.shrink.window, unpadded(normalised, stage), segment_weights)
        return replace(normalised, estimate=estimate)

    @property
    def grid(self) -> int:  # type: ignore[override]
        return self.stage.search.step

    def reach(self, before: Reach) -> Reach:
        search = self.stage.search
        return before.after_pass(self.stage.reach, search.radius, search.block)

    def floats_per_pixel(self, channels: int) -> float:
        search = self.stage.search
        copies = 6  # the noisy images and the pilot, both again with padding, and the two sums
        guide = 1
        matches = (search.group + 3) / search.step**2  # each group's corners, and its reference's position
        if self.stage.regions:  # segments have sums and matches of their own
            copies += 4
            matches *= 4
        return copies * channels + guide + matches


def sum_estimates(backend: Backend, normalised: Normalised, stage: Stage) -> tuple[Sums, Array]:
    """Group, filter and aggregate the blocks of the padded images.

    Return the sums of the weighted estimates and of their weights. Bounded BM3D also weights segments of blocks,
    pixel by pixel: the second result is the sum of those weights, or None.
    """
    noisy = pad_to_grid(backend, normalised.noisy, stage)
    pilot = pad_to_grid(backend, normalised.estimate, stage)
    variance = noise_table(normalised.measured, stage)
    levels = group_levels(backend, normalised, stage, noisy.shape[2:])

    # Grouping
    matches, segments = group_blocks(backend, normalised.measured, stage, noisy, pilot)

    # Collaborative filtering, and aggregation
    sums = backend.new_sums(noisy.shape)
    if backend.can_fuse(stage.search, stage.shrink):
        backend.filter(sums, noisy, pilot, matches, variance, stage.search, stage.shrink, normalised.origin, levels)
    else:
        filter_staged(backend, sums, noisy, pilot, matches, variance, stage, levels)

    segment_weights = None
    if segments is not None:
        segment_weights = bounded.filter_segments(backend, sums, noisy, pilot, segments, variance, stage.shrink, levels)
    return sums, segment_weights


def group_blocks(
    backend: Backend, measured: Measurements, stage: Stage, noisy: Array, pilot: Array
) -> tuple[Matches, bounded.Segments | None]:
    """Return the group of each reference block in the padded images, and for bounded BM3D those of the segments."""
    xp = backend.xp
    guide = make_guide(backend, measured, noisy, pilot, stage.resolution, stage.noisy_share)
    if stage.regions:
        centres = xp.asarray(measured.centres)
        labels = bounded.label(xp, luminance(pilot, measured.first_is_luminance), centres)
        matches, segments = bounded.match_in_regions(backend, guide, labels, stage.search)
    else:
        matches = find_matches(backend, guide, stage)
        segments = None
    if stage.adaptive_limit:  # a reference with few matches is left alone in its group, and so is filtered in 2-D
        matches.counts[...] = xp.where(matches.counts <= stage.adaptive_limit, 1, matches.counts)
    return matches, segments


def noise_table(measured: Measurements, stage: Stage) -> np.ndarray:
    """Return the noise's variance in each coefficient of the 2-D transform: ``(images, channels, coefficients)``."""
    transform = stage.shrink.transform
    block = stage.search.block
    key = transform, block, stage.chroma_factor
    if key not in measured.tables:
        variance = coefficient_variance(transform, block, measured.covariance)
        variance[:, 1:] *= stage.chroma_factor
        measured.tables[key] = variance
    return measured.tables[key]


def group_levels(backend: Backend, normalised: Normalised, stage: Stage, padded_size: tuple[int, int]) -> Array:
    """Return the noise's level for each group, ``(images, channels, groups)``, or None if it is the same everywhere."""
    if normalised.levels is None:
        return None
    search = stage.search
    row_count, column_count = search.grid(*padded_size)
    # The map covers the images without their padding.
    rows = np.arange(row_count) * search.step - stage.lead
    columns = np.arange(column_count) * search.step - stage.lead
    return normalised.levels.on_grid(backend.xp, rows, columns, search.block)


def pad_to_grid(backend: Backend, images: Array, stage: Stage) -> Array:
    """Return `images`, or None, with their edges mirrored so that the grid of reference blocks covers every pixel."""
    if images is None:
        return None
    height, width = images.shape[2:]
    size = _padded_side(height, stage), _padded_side(width, stage)
    return pad(backend, images, size, stage.lead)


def _padded_side(side: int, stage: Stage) -> int:
    """Return the shortest length that holds the lead and `side` pixels, and that ends with a reference block."""
    block = stage.search.block
    needed = stage.lead + side
    to_end_of_block = (block - needed) % stage.search.step
    return max(block, needed + to_end_of_block)


def unpadded(normalised: Normalised, stage: Stage) -> tuple[range, range]:
    """Return the rows and the columns of the padded images that are not padding."""
    height, width = normalised.noisy.shape[2:]
    return range(stage.lead, stage.lead + height), range(stage.lead, stage.lead + width)
