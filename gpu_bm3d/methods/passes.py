"""One pass of BM3D: match, filter, aggregate. The first and the second differ only in their stage."""

from dataclasses import dataclass, replace

import numpy as np

from ..backends.base import Backend
from ..backends.filters import Sums
from ..backends.resampling import Resampling
from ..backends.search import Matches
from ..common.arrays import Array
from . import bounded
from .matching import find_matches, luminance, make_guide
from .staged import filter_staged
from .stages import Stage
from .steps import Measurements, Normalised, Reach, Step
from .transforms import coefficient_variance


@dataclass(frozen=True)
class Pass(Step):
    """Makes the basic estimate or, with that as its pilot, the final one."""

    stage: Stage

    @property
    def grid(self) -> int:  # type: ignore[override]
        return self.stage.search.step

    def reach(self, before: Reach) -> Reach:
        return before.after_pass(self.stage.reach, self.stage.search.radius, self.stage.search.block)

    def floats_per_pixel(self, channels: int) -> float:
        search, regions = self.stage.search, bool(self.stage.regions)
        planes = 6 + 4 * regions  # noisy and pilot, padded too, and the two sums
        return planes * channels + 1 + (search.group + 3) / search.step**2 * (4 if regions else 1)

    def run(self, backend: Backend, planes: Normalised) -> Normalised:
        sums, cover = sum_estimates(backend, planes, self.stage)
        return replace(
            planes, estimate=backend.average(sums, self.stage.shrink.window, unpadded(planes, self.stage), cover)
        )


def sum_estimates(backend: Backend, planes: Normalised, stage: Stage) -> tuple[Sums, Array]:
    """Match, filter and aggregate. Return the sums, and any weight that was aggregated pixel by pixel."""
    noisy, pilot = (pad_to_grid(backend, each, stage) for each in (planes.noisy, planes.estimate))
    variance = noise_table(planes.measured, stage)
    levels = group_levels(backend, planes, stage, noisy.shape[2:])
    matches, segments = group_blocks(backend, planes.measured, stage, noisy, pilot)
    sums = backend.new_sums(noisy.shape)
    if backend.can_fuse(stage.search, stage.shrink):
        backend.filter(sums, noisy, pilot, matches, variance, stage.search, stage.shrink, planes.origin, levels)
    else:
        filter_staged(backend, sums, noisy, pilot, matches, variance, stage, levels)
    if segments is None:
        return sums, None
    return sums, bounded.filter_segments(backend, sums, noisy, pilot, segments, variance, stage.shrink, levels)


def pad_to_grid(backend: Backend, planes: Array, stage: Stage) -> Array:
    """Mirror the edges, so that reference blocks cover every pixel."""
    if planes is None:
        return None
    block, step = stage.search.block, stage.search.step
    height, width = (max(block, side + stage.lead + (block - side - stage.lead) % step) for side in planes.shape[2:])
    if (height, width) == planes.shape[2:]:
        return backend.xp.ascontiguousarray(planes)
    return backend.resample(planes, Resampling(lead=stage.lead), (height, width))


def unpadded(planes: Normalised, stage: Stage) -> tuple[range, range]:
    """Return the rows and columns of padded planes that hold the image."""
    height, width = planes.noisy.shape[2:]
    return range(stage.lead, stage.lead + height), range(stage.lead, stage.lead + width)


def noise_table(measured: Measurements, stage: Stage) -> np.ndarray:
    """Return the noise's variance in each 2-D coefficient: ``(images, channels, coefficients)``."""
    key = stage.shrink.transform, stage.search.block, stage.chroma_factor
    if key not in measured.tables:
        variance = coefficient_variance(stage.shrink.transform, stage.search.block, measured.covariance)
        variance[:, 1:] *= stage.chroma_factor
        measured.tables[key] = variance
    return measured.tables[key]


def group_levels(backend: Backend, planes: Normalised, stage: Stage, padded: tuple[int, int]) -> Array:
    """Return the level of each group in planes of the `padded` size: ``(images, channels, groups)``, or None."""
    if planes.levels is None:
        return None
    search = stage.search
    rows, columns = (np.arange(count) * search.step - stage.lead for count in search.grid(*padded))
    return planes.levels.on_grid(backend.xp, rows, columns, search.block)


def group_blocks(
    backend: Backend, measured: Measurements, stage: Stage, noisy: Array, pilot: Array
) -> tuple[Matches, bounded.Segments | None]:
    """Return the group of each reference block in padded planes, and those of any segments."""
    guide, segments = make_guide(backend, measured, noisy, pilot, stage.resolution, stage.noisy_share), None
    if stage.regions:
        centres = backend.xp.asarray(measured.centres)
        labels = bounded.label(backend.xp, luminance(pilot, measured.first_is_luminance), centres)
        matches, segments = bounded.match_in_regions(backend, guide, labels, stage.search)
    else:
        matches = find_matches(backend, guide, stage)
    if stage.adaptive_limit:  # a group of one block is filtered in 2-D
        matches.counts[...] = backend.xp.where(matches.counts <= stage.adaptive_limit, 1, matches.counts)
    return matches, segments
