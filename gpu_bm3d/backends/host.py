"""What the `numpy` and `cpu` backends share: the primitives that go pixel by pixel or make lists, in NumPy."""

import numpy as np

from ..common.arrays import Array
from .base import Backend
from .filters import FUSED_BLOCK
from .guides import GuideBlend, make_guide
from .lattice import Lattice
from .normalising import normalise, restore
from .paths import follow
from .resampling import Resampling, resample
from .search import grid_references
from .stack_search import MOTION_TILE, Paths, StackSearch
from .statistics import Selections, describe_blocks, summarise

_MEANS_OF_3X3 = Resampling(taps=((1 / 3, 1 / 3, 1 / 3),), lead=1)  # which leave a third of the noise


class HostBackend(Backend):
    """A backend whose arrays are NumPy's. It works in sections that stay in the cache."""

    def normalise(self, values: Array, offset: Array, scale: Array, colours: np.ndarray | None) -> Array:
        return normalise(self.device, values, offset, scale, colours)

    def restore(
        self,
        values: Array,
        estimate_and_noisy: tuple[Array, Array],
        corner: tuple[int, int],
        scale: Array,
        colours: np.ndarray | None,
        clipping: Array,
        out: Array,
    ) -> None:
        restore(self.device, values, estimate_and_noisy, corner, scale, colours, clipping, out)

    def guide(self, noisy: Array, pilot: Array, blend: GuideBlend, whitening: Array = None) -> Array:
        return make_guide(self.device, noisy, pilot, blend, whitening)

    def resample(
        self, images: Array, resampling: Resampling, size: tuple[int, int], base: Array = None, gain: float = 1.0
    ) -> Array:
        return resample(self.device, images, resampling, size, base, gain)

    def match_tiles(self, guide: Array, search: StackSearch) -> Array:
        frames, _, height, width = guide.shape
        rows = np.minimum(np.arange(0, height, MOTION_TILE), height - search.block)
        columns = np.minimum(np.arange(0, width, MOTION_TILE), width - search.block)
        tiles = grid_references(np, frames - 1, rows, columns)
        starts = tiles[:, 0].copy()
        corners = tiles[:, None, 1:].astype(np.int16)
        straight_paths = corners.repeat(search.path_length, axis=1)

        smoothed = np.rint(self.resample(guide.astype(np.float32), _MEANS_OF_3X3, (height, width)))
        matches = self.match_stack(smoothed, starts, straight_paths, search)
        return (matches.corners[:, 0] - corners).reshape(frames - 1, len(rows), len(columns), 2)

    def list_references(self, lattice: Lattice) -> Array:
        return lattice.references()

    def follow(self, references: Array, motion: Array, lattice: Lattice, search: StackSearch) -> Paths:
        return follow(references, motion, lattice, search)

    def survey(
        self,
        images: Array,
        corners: np.ndarray,
        views: np.ndarray,
        limits: np.ndarray,
        textures: np.ndarray,
        selections: Selections,
    ) -> Array:
        def work(index: tuple[int, ...]) -> np.ndarray:
            image, view = index
            statistics = self.describe_blocks(images[image], corners, views[view], limits[image], textures)
            return summarise(statistics, selections)

        tables = np.array(list(self.device.each(work, np.ndindex(len(images), len(views)))))
        return tables.reshape(len(images), len(views), *tables.shape[1:])

    def describe_blocks(
        self, image: np.ndarray, corners: np.ndarray, view: np.ndarray, limits: np.ndarray, textures: np.ndarray
    ) -> np.ndarray:
        """Return the statistics of each block of one view of one image: ``(blocks, BLOCK_COLUMNS)``."""
        blocks = self.gather(image[None], np.zeros(1, np.int32), corners[None], FUSED_BLOCK)[0]
        return describe_blocks(blocks, view, limits, textures)
