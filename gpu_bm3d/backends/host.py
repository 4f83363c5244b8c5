"""The primitives that go pixel by pixel or make lists, in NumPy. Both backends on the host use these."""

import numpy as np

from ..common.arrays import Array
from ..common.colour import mix_channels
from ..common.dtypes import cast
from .base import LIMIT, Backend
from .device import Section
from .filters import FUSED_BLOCK
from .guides import GuideBlend, fold, mark_tall_steps
from .lattice import Lattice
from .mirroring import mirrored
from .paths import follow
from .resampling import Resampling
from .search import grid_references
from .stack_search import MOTION_TILE, Paths, StackSearch
from .statistics import Selections, describe_blocks, summarise

_MEANS = Resampling(taps=((1 / 3,) * 3,), lead=1)  # of 3x3, which leave a third of the noise


class HostBackend(Backend):
    """Works in bands that stay in the cache."""

    def normalise(self, values: Array, offset: Array, scale: Array, colours: np.ndarray | None) -> Array:
        planes = np.empty(values.shape, np.float32)
        is_direct = colours is None and offset.dtype == planes.dtype

        def work(section: Section) -> None:
            out = planes[section] if is_direct else None
            with np.errstate(over="ignore"):
                own = np.subtract(
                    values[section], offset[section[0], :, None, None], out, dtype=offset.dtype, order="C"
                )
                own /= scale[section[0], :, None, None]
            own.clip(-LIMIT, LIMIT, out=own)
            if not is_direct:
                own = own.astype(np.float32, copy=False)
                planes[section] = own if colours is None else mix_channels(np, own, colours)

        self.device.for_each(work, self.device.sections(planes.shape))
        return planes

    def restore(
        self, values: Array, planes: tuple[Array, Array], corner: tuple[int, int], scale: Array,
        colours: np.ndarray | None, clipping: Array, out: Array,
    ) -> None:  # fmt: skip
        estimate, noisy = (each[:, :, corner[0] :, corner[1] : corner[1] + values.shape[3]] for each in planes)

        def compute(section: Section) -> Array:
            change = estimate[section] - noisy[section]
            change = (change if colours is None else mix_channels(np, change, colours)).astype(scale.dtype, copy=False)
            change *= scale[section[0], :, None, None]
            change += values[section]
            if clipping is not None:
                change = declip(change, clipping[:, section[0], :, None, None])
            return cast(np, change, out.dtype)

        self.device.fill(out, compute)

    def guide(self, noisy: Array, pilot: Array, blend: GuideBlend, whitening: Array = None) -> Array:
        shape = (len(noisy), 1, *noisy.shape[2:])

        def total(planes: Array) -> Array:
            return planes[:, :1] if blend.channels == 1 else planes[:, : blend.channels].sum(axis=1, keepdims=True)

        def blended(section: Section) -> Array:
            guide = total(noisy[section]) * np.float32(blend.noisy)
            if pilot is not None:
                guide += total(pilot[section]) * np.float32(blend.pilot)
            return guide

        plain: Array = None if whitening is None else self.device.build(shape, blended)

        def whitened(section: Section) -> Array:
            images, _, rows = section
            side, height = whitening.shape[1], rows.stop - rows.start
            area = mirrored(plain[images], rows.start - side // 2, height + side - 1, -(side // 2), shape[3] + side - 1)
            guide = np.zeros((len(area), 1, height, shape[3]), np.float32)
            for i, j in np.ndindex(side, side):
                guide += area[:, :, i : i + height, j : j + shape[3]] * whitening[images, i, j, None, None, None]
            return guide

        def marked(section: Section) -> Array:
            images, channels, rows = section
            top = max(0, rows.start - 1)
            whole = blended((images, channels, slice(top, rows.stop + 1)))
            return mark_tall_steps(np.rint(whole, out=whole))[:, :, rows.start - top : rows.stop - top]

        def compute(section: Section) -> Array:
            if blend.folded and whitening is None:
                return fold(marked(section))
            guide = blended(section) if whitening is None else whitened(section)
            np.rint(guide, out=guide)
            return fold(guide) if blend.folded else guide

        return self.device.fill(np.empty(shape, np.uint8 if blend.folded else np.float32), compute)

    def resample(
        self, planes: Array, resampling: Resampling, size: tuple[int, int], base: Array = None, gain: float = 1.0
    ) -> Array:
        taps, stride, lead = resampling
        phases = len(taps)
        if resampling == Resampling(lead=lead) and base is None and gain == 1:
            return mirrored(planes, -lead, size[0], -lead, size[1])

        def needed(count: int) -> int:
            return (count - 1) // phases * stride + len(taps[0])

        def along_rows(area: Array, count: int) -> Array:
            result = np.empty_like(area[:, :, :1], shape=(*area.shape[:2], count, area.shape[3]))
            for phase, weights in enumerate(taps):
                length = len(range(phase, count, phases))
                terms = (area[:, :, i::stride][:, :, :length] * weight for i, weight in enumerate(weights) if weight)
                result[:, :, phase::phases] = sum(terms, next(terms))
            return result

        def compute(section: Section) -> Array:
            images, _, rows = section
            first, skipped = divmod(rows.start, phases)
            height = rows.stop - rows.start + skipped
            area = mirrored(planes[images], first * stride - lead, needed(height), -lead, needed(size[1]))
            area = along_rows(along_rows(area, height)[:, :, skipped:].swapaxes(2, 3), size[1]).swapaxes(2, 3)
            area = area if gain == 1 else area * gain
            return area if base is None else area + base[section]

        return self.device.build((*planes.shape[:2], *size), compute)

    def match_tiles(self, guide: Array, search: StackSearch) -> Array:
        frames, _, height, width = guide.shape
        rows = np.minimum(np.arange(0, height, MOTION_TILE), height - search.block)
        columns = np.minimum(np.arange(0, width, MOTION_TILE), width - search.block)
        tiles = grid_references(np, frames - 1, rows, columns)
        corners = tiles[:, None, 1:].astype(np.int16)
        smooth = np.rint(self.resample(guide.astype(np.float32), _MEANS, (height, width)))
        found = self.match_stack(smooth, tiles[:, 0].copy(), corners.repeat(search.path_length, axis=1), search)
        return (found.corners[:, 0] - corners).reshape(frames - 1, len(rows), len(columns), 2)

    def list_references(self, lattice: Lattice) -> Array:
        return lattice.references()

    def follow(self, references: Array, motion: Array, lattice: Lattice, search: StackSearch) -> Paths:
        return follow(references, motion, lattice, search)

    def survey(
        self, planes: Array, corners: np.ndarray, views: np.ndarray, limits: np.ndarray, textures: np.ndarray,
        selections: Selections,
    ) -> Array:  # fmt: skip
        def work(index: tuple[int, ...]) -> np.ndarray:
            image, view = index
            return summarise(self.describe(planes[image], corners, views[view], limits[image], textures), selections)

        table = np.array(list(self.device.each(work, np.ndindex(len(planes), len(views)))))
        return table.reshape(len(planes), len(views), *table.shape[1:])

    def describe(
        self, planes: np.ndarray, corners: np.ndarray, view: np.ndarray, limits: np.ndarray, textures: np.ndarray
    ) -> np.ndarray:
        """Return the statistics of each block of one view of one image."""
        blocks = self.gather(planes[None], np.zeros(1, np.int32), corners[None], FUSED_BLOCK)[0]
        return describe_blocks(blocks, view, limits, textures)


def declip(values: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Undo the pull of clipped noise on a mean. `limits` are black, white and sigma.

    Noise around a level `x` sigmas inside a limit has a mean of ``x * cdf(x) + pdf(x)`` there. The
    exponential inverts that to within 0.01 sigma.
    """
    black, white, sigma = limits
    pulls = []
    with np.errstate(invalid="ignore"):  # an infinite pixel may meet an infinite limit, and is not pulled
        distances = (values - black) / sigma, (white - values) / sigma
    for distance in distances:
        inside = np.fmin(np.fmax(distance, 0), 10)
        pulls.append(np.minimum(inside, np.exp(0.01 - 2.33 * inside)))
    return values + (pulls[1] - pulls[0]) * sigma
