"""The primitives as kernel launches. Each covers a whole batch, and none waits for the device."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any

import cupy
import numpy as np

from ..base import Array, Backend, Filter, Matches, Search, Section, Sums
from . import sources
from .launch import launch, sum_dtype
from .sources import WARP
from .transfer import Conveyor

MOST_MEMORY = 512 << 20  # a chunk this large fills any GPU, and a batch of several overlaps with its copies
TILE_REFERENCES = 7  # along a side of `match`'s tile
WARPS = 8  # references in one block of `match_at`


class CudaBackend(Backend):
    """One GPU, for one call."""

    name = "cuda"
    xp = cupy
    fuses = True
    batch_values = 1 << 25

    def __init__(self, device: int, deterministic: bool = False) -> None:
        self.device, self.deterministic = device, deterministic
        self._conveyor = Conveyor(device)

    @property
    def fft(self) -> Any:
        return cupy.fft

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

    def sections(self, shape: tuple[int, ...]) -> list[Section]:
        return [(slice(0, shape[0]), slice(None), slice(0, shape[2]))]

    def build(self, shape: tuple[int, ...], compute: Callable[[Section], Array]) -> Array:
        return cupy.ascontiguousarray(compute(self.sections(shape)[0]), np.float32)

    def active(self) -> AbstractContextManager[object]:
        return cupy.cuda.Device(self.device)

    def submit(self, work: Callable[..., None], sources: Sequence[Array], target: Array) -> None:
        self._conveyor.submit(work, sources, target)

    def finish(self) -> None:
        self._conveyor.finish()

    def release(self) -> None:
        self.finish()
        cupy.fft.config.get_plan_cache().clear()
        cupy.get_default_memory_pool().free_all_blocks()
        self._budget //= 2

    def to_host(self, array: Array) -> np.ndarray:
        return array.get()

    @cached_property
    def _budget(self) -> int:
        pool = cupy.get_default_memory_pool()
        available = cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
        if limit := pool.get_limit():
            available = min(available, limit - pool.used_bytes())
        return min(MOST_MEMORY, available // 3)  # the rest is for temporaries, groups and the tile in flight

    def memory(self) -> int:
        return self._budget

    @property
    def chunk_values(self) -> int:  # type: ignore[override]
        return max(1, self._budget // 64)


def _extent(planes: Array) -> dict[str, int]:
    return dict(zip(("channels", "height", "width"), planes.shape[1:], strict=True))


def _numbers_by_lane(search: Search) -> np.ndarray:
    """Return the candidates' numbers as `match` takes them: four rows to a lane, in whole rounds."""
    down, width = -(-search.side // 4), -(-search.side // 8) * 8
    by_lane = search.numbers(4 * down, width).reshape(down, 4, width).swapaxes(1, 2).copy().reshape(-1, 4)
    return np.pad(by_lane, [(0, -len(by_lane) % WARP), (0, 0)], constant_values=np.iinfo(np.int32).max)
