"""The primitives as kernel launches. Each covers a whole batch, and none waits for the device."""

from typing import Any

import cupy
import numpy as np

from ..base import Backend, Filter, Matches, Search, Sums
from ..device import Array
from . import sources
from .gpu import Gpu
from .launch import launch, sum_dtype
from .sources import WARP

TILE_REFERENCES = 7  # along a side of `match`'s tile
WARPS = 8  # references in one block of `match_at`


class CudaBackend(Backend):
    """One GPU, for one call."""

    name = "cuda"
    fuses = True

    def __init__(self, number: int, deterministic: bool = False) -> None:
        super().__init__(Gpu(number))
        self.deterministic = deterministic

    def _selection(self, search: Search, groups: int) -> tuple[Matches, dict[str, Any]]:
        """Return room for the matches, and the arguments that both matching kernels take."""
        matches = Matches(cupy.empty((groups, search.group, 2), np.int16), cupy.empty(groups, np.int32))
        limits = {name: getattr(search, name) for name in ("group", "number_mask", "max_distance", "power_of_two")}
        return matches, {**matches._asdict(), **limits, "displacements": cupy.asarray(search.displacements)}

    def match(self, guide: Array, search: Search) -> Matches:
        if not sources.is_tiled(search):
            return super().match(guide, search)
        images, _, height, width = guide.shape
        rows, columns = search.grid(height, width)
        matches, arguments = self._selection(search, images * rows * columns)
        tiles = images * -(-rows // TILE_REFERENCES) * -(-columns // TILE_REFERENCES)
        numbers = cupy.asarray(_numbers_by_lane(search))
        launch(sources.match(search), tiles, guide=guide, numbers=numbers, height=height, width=width, **arguments)
        return matches

    def match_at(self, guide: Array, references: Array, search: Search, masks: Array = None) -> Matches:
        _, planes, height, width = guide.shape
        matches, arguments = self._selection(search, len(references))
        launch(
            sources.match_at(search), -(-len(references) // WARPS),
            guide=guide, references=references, total=len(references),
            masks=cupy.empty(1, np.uint8) if masks is None else masks, masked=masks is not None,
            numbers=cupy.asarray(search.numbers(search.side, search.side)), radius=search.radius,
            planes=planes, height=height, width=width, footprint=search.block if planes == 1 else 1, **arguments,
        )  # fmt: skip
        return matches

    def gather(self, planes: Array, images: Array, corners: Array, block: int) -> Array:
        groups, size = corners.shape[:2]
        blocks = cupy.empty((groups, planes.shape[1], size, block, block), np.float32)
        launch(
            sources.gather(), groups,
            planes=planes, images=images, corners=corners, size=size, block=block, blocks=blocks, **_extent(planes),
        )  # fmt: skip
        return blocks

    def aggregate(self, sums: Sums, images: Array, corners: Array, blocks: Array, weights: Array) -> None:
        launch(
            sources.aggregate(self.deterministic), len(blocks),
            blocks=blocks, weights=weights, images=images, corners=corners, size=blocks.shape[2], block=blocks.shape[3],
            **sums._asdict(), **_extent(sums.weight),
        )  # fmt: skip

    def average(self, sums: Sums, window: np.ndarray, cover: Array = None) -> Array:
        images, channels, height, width = sums.weight.shape
        result = cupy.empty(sums.weight.shape, np.float32)
        launch(
            sources.average(self.deterministic), images * channels * -(-height // WARP) * -(-width // WARP),
            cover=sums.weight if cover is None else cover, covered=cover is not None,
            window=cupy.asarray(window), block=len(window), height=height, width=width, result=result, **sums._asdict(),
        )  # fmt: skip
        return result

    def filter(
        self,
        sums: Sums,
        noisy: Array,
        pilot: Array,
        matches: Matches,
        variance: Array,
        search: Search,
        shrink: Filter,
        origin: tuple[int, int],
    ) -> None:
        groups = len(matches.counts)
        launch(
            sources.filter(search, shrink, self.deterministic), groups * noisy.shape[1],
            noisy=noisy, pilot=noisy if pilot is None else pilot, variance=variance, typical=variance.mean(axis=2),
            window=cupy.asarray(shrink.window), power=shrink.power, weighted=shrink.weighted,
            groups_per_image=groups // len(noisy), group=search.group,
            **matches._asdict(), **sums._asdict(), **_extent(noisy),
        )  # fmt: skip

    def new_sums(self, shape: tuple[int, ...]) -> Sums:
        dtype = sum_dtype(self.deterministic)
        return Sums(cupy.zeros(shape, dtype), cupy.zeros(shape, dtype))


def _extent(planes: Array) -> dict[str, int]:
    return dict(zip(("channels", "height", "width"), planes.shape[1:], strict=True))


def _numbers_by_lane(search: Search) -> np.ndarray:
    """Return the candidates' numbers as `match` takes them: four rows to a lane, in whole rounds."""
    down, width = -(-search.side // 4), -(-search.side // 8) * 8
    by_lane = search.numbers(4 * down, width).reshape(down, 4, width).swapaxes(1, 2).copy().reshape(-1, 4)
    return np.pad(by_lane, [(0, -len(by_lane) % WARP), (0, 0)], constant_values=np.iinfo(np.int32).max)
