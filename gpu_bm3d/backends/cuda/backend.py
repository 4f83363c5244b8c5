"""The primitives as kernel launches. Each covers a whole batch, and none waits for the device."""

import math
from functools import cache
from typing import Any

import cupy
import numpy as np

from ...dtypes import cast
from ..base import (
    COLUMNS,
    STATISTICS,
    Backend,
    Blend,
    Filter,
    Matches,
    Resampling,
    Search,
    Selections,
    StackMatches,
    StackSearch,
    Sums,
)
from ..cells import BANDS, LevelNetwork, count_cells
from ..cubes import fused_tables
from ..device import Array
from . import sources
from .gpu import Gpu
from .launch import divisor, launch, launch_on_pixels, sum_dtype
from .sources import TILE_REFERENCES, WARP

WARPS = 8  # references in one block of `match_at`
MEASURES = len(BANDS) + 2  # of a cell: see cells.cuh


class CudaBackend(Backend):
    """One GPU, for one call."""

    name = "cuda"
    fuses = True

    def __init__(self, number: int, deterministic: bool = False) -> None:
        super().__init__(Gpu(number))
        self.deterministic = deterministic
        self._tables: dict[tuple, Array] = {}

    def _table(self, table: np.ndarray) -> Array:
        """Upload a table, once for all the tiles of a call."""
        key = table.dtype, table.tobytes()
        if key not in self._tables:
            self._tables[key] = cupy.asarray(np.ascontiguousarray(table))
        return self._tables[key]

    def _selection(self, search: Search, groups: int) -> tuple[Matches, dict[str, Any]]:
        """Return room for the matches, and the arguments that both matching kernels take."""
        matches = Matches(cupy.empty((groups, search.group, 2), np.int16), cupy.empty(groups, np.int32))
        limits = {name: getattr(search, name) for name in ("group", "number_mask", "max_distance", "power_of_two")}
        return matches, {**matches._asdict(), **limits, "displacements": self._table(search.displacements)}

    def match(self, guide: Array, search: Search) -> Matches:
        images, _, height, width = guide.shape
        rows, columns = search.grid(height, width)
        matches, arguments = self._selection(search, images * rows * columns)
        launch(
            sources.match(search), images * -(-rows // TILE_REFERENCES) * -(-columns // TILE_REFERENCES),
            guide=guide.view(np.uint32), numbers=self._table(_numbers_by_lane(search)), farthest=search.farthest,
            height=height, width=width, **arguments,
        )  # fmt: skip
        return matches

    def match_at(self, guide: Array, references: Array, search: Search, masks: Array = None) -> Matches:
        _, planes, height, width = guide.shape
        matches, arguments = self._selection(search, len(references))
        launch(
            sources.match_at(search), -(-len(references) // WARPS),
            guide=guide, references=references, total=len(references),
            masks=cupy.empty(1, np.uint8) if masks is None else masks, masked=masks is not None,
            numbers=self._table(search.numbers(search.side, search.side)), radius=search.radius, block=search.block,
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

    def average(self, sums: Sums, window: np.ndarray, area: tuple[range, range], cover: Array = None) -> Array:
        (images, channels, height, width), (rows, columns) = sums.weight.shape, map(len, area)
        result = cupy.empty((images, channels, rows, columns), np.float32)
        launch(
            sources.average(self.deterministic), images * channels * -(-rows // WARP) * -(-columns // WARP),
            cover=sums.weight if cover is None else cover, covered=cover is not None,
            window=self._table(window), block=len(window), height=height, width=width, **sums._asdict(),
            first_row=area[0].start, first_column=area[1].start, rows=rows, columns=columns, result=result,
        )  # fmt: skip
        return result

    def _colours(self, matrix: np.ndarray | None) -> dict[str, Any]:
        table = np.asarray(0 if matrix is None else matrix, np.float32)
        return {"colours": self._table(table), "mixed": matrix is not None}

    def normalise(self, values: Array, offset: Array, scale: Array, colours: np.ndarray | None) -> Array:
        planes = cupy.empty(values.shape, np.float32)
        launch_on_pixels(
            sources.normalise(scale.dtype == np.float64), planes[:, 0].shape,
            values=cupy.ascontiguousarray(values, scale.dtype), offset=offset, scale=scale, planes=planes,
            **self._colours(colours), **_extent(planes),
        )  # fmt: skip
        return planes

    def restore(
        self, values: Array, planes: tuple[Array, Array], corner: tuple[int, int], scale: Array,
        colours: np.ndarray | None, clipping: Array, out: Array,
    ) -> None:  # fmt: skip
        estimate, noisy = map(cupy.ascontiguousarray, planes)
        direct = out.dtype == scale.dtype and out.flags.c_contiguous and out is not values
        result = out if direct else cupy.empty(out.shape, scale.dtype)
        whole = out.dtype.kind != "f" and out.dtype.itemsize < scale.dtype.itemsize  # so the limits are exact
        limits = np.iinfo(out.dtype if whole else np.int8)
        launch_on_pixels(
            sources.restore(scale.dtype == np.float64), out.shape,
            values=cupy.ascontiguousarray(values, scale.dtype), estimate=estimate, noisy=noisy, scale=scale,
            rows=noisy.shape[2], columns=noisy.shape[3], top=corner[0], left=corner[1], result=result,
            clipping=scale if clipping is None else clipping, clipped=clipping is not None, planes=scale.size,
            whole=whole, least=limits.min, most=limits.max, **self._colours(colours), **_extent(out),
        )  # fmt: skip
        if not direct:
            out[...] = result if whole or out.dtype.kind == "f" else cast(cupy, result, out.dtype)

    def guide(self, noisy: Array, pilot: Array, blend: Blend, whitening: Array = None) -> Array:
        guide = cupy.empty((len(noisy), 1, *noisy.shape[2:]), np.uint8 if blend.folded else np.float32)
        words = guide.view(np.uint32) if blend.folded else guide
        launch_on_pixels(
            sources.guide(blend.folded), words.shape,
            noisy=noisy, pilot=noisy if pilot is None else pilot, used=blend.channels, noisy_weight=blend.noisy,
            pilot_weight=0 if pilot is None else blend.pilot, whitened=whitening is not None,
            whitening=noisy if whitening is None else whitening, result=words, **_extent(noisy),
        )  # fmt: skip
        return guide

    def resample(
        self, planes: Array, resampling: Resampling, size: tuple[int, int], base: Array = None, gain: float = 1.0
    ) -> Array:
        taps, result = np.array(resampling.taps, np.float32), cupy.empty((*planes.shape[:2], *size), np.float32)
        planes = cupy.ascontiguousarray(planes)
        launch_on_pixels(
            sources.resample(), result.shape,
            planes=planes, base=planes if base is None else cupy.ascontiguousarray(base), based=base is not None,
            taps=self._table(taps), phases=len(taps), count=taps.shape[1], stride=resampling.stride,
            lead=resampling.lead, gain=gain, rows=planes.shape[2], columns=planes.shape[3], result=result,
            **_extent(result),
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
        levels: Array = None,
    ) -> None:
        kernel, groups = sources.filter(search.group, shrink, self.deterministic), len(matches.counts) // len(noisy)
        self._filter(
            kernel, sums, noisy, pilot, variance, shrink, levels, groups, planes=matches.counts, **matches._asdict()
        )

    def filter_stack(
        self,
        sums: Sums,
        noisy: Array,
        pilot: Array,
        matches: StackMatches,
        variance: np.ndarray,
        shrink: Filter,
        levels: Array = None,
    ) -> None:
        groups, group, depth = matches.planes.shape
        kernel = sources.filter(group, shrink, self.deterministic, depth)
        self._filter(kernel, sums, noisy, pilot, variance, shrink, levels, groups, **matches._asdict())

    def _filter(
        self, kernel: sources.Kernel, sums: Sums, noisy: Array, pilot: Array, variance: np.ndarray, shrink: Filter,
        levels: Array, groups: int, **matches: Array,
    ) -> None:  # fmt: skip
        """Filter so many `groups` with each table of `variance`."""
        table, taper = fused_tables(variance, shrink.window)
        launch(
            kernel, groups * len(table),
            noisy=noisy, pilot=noisy if pilot is None else pilot, variance=self._table(table),
            typical=self._table(table.mean(axis=(1, 2))), window=self._table(taper), power=shrink.power,
            weighted=shrink.weighted, groups_per_image=groups, group=math.prod(matches["corners"].shape[1:-1]),
            next_plane=math.prod(noisy.shape[1:]) % 2**31, **divisor("groups", groups),
            **divisor("channels", noisy.shape[1]), **matches, **sums._asdict(), **_extent(noisy),
            levels=noisy if levels is None else levels, levelled=levels is not None,
        )  # fmt: skip

    def match_stack(self, guide: Array, starts: Array, paths: Array, search: StackSearch) -> StackMatches:
        shape, (numbers, penalties) = (len(starts), search.group, search.depth), search.tables(search.side, search.side)
        matches = StackMatches(
            cupy.empty(shape, np.int32), cupy.empty((*shape, 2), np.int16), cupy.empty(len(starts), np.int32)
        )
        launch(
            sources.match_stack(search), -(-len(starts) // WARPS),
            guide=guide.astype(np.float32, copy=False), starts=starts, paths=paths,
            numbers=self._table(numbers), penalties=self._table(penalties),
            steps=self._table(search.displacements), total=len(starts), length=len(guide), radius=search.radius,
            reach=search.planes, first_shift=search.shifts[0], shifts=len(search.shifts), group=search.group,
            number_mask=search.number_mask, **matches._asdict(), **_extent(guide),
        )  # fmt: skip
        return matches

    def regress(
        self,
        sums: Sums,
        planes: tuple[Array, Array],
        corners: Array,
        ridge: np.ndarray,
        reach: int,
        levels: Array = None,
    ) -> None:
        groups = corners.shape[1] * corners.shape[2]
        launch(
            sources.regress(self.deterministic), groups * ridge.size,
            noisy=planes[0], pilot=planes[1], corners=corners, ridges=self._table(ridge), groups_per_image=groups,
            levels=planes[0] if levels is None else levels, levelled=levels is not None,
            **sums._asdict(), **_extent(sums.weight),
        )  # fmt: skip

    def survey(
        self, planes: Array, corners: np.ndarray, views: np.ndarray, limits: np.ndarray, textures: np.ndarray,
        selections: Selections,
    ) -> Array:  # fmt: skip
        shape, kernel = (len(planes), len(views)), sources.describe()
        statistics = cupy.empty((*shape, STATISTICS, len(corners)), np.float32)
        tables = {"corners": corners, "views": views, "limits": limits, "textures": textures, **selections._asdict()}
        shared = {"statistics": statistics, "blocks": len(corners)} | {k: self._table(v) for k, v in tables.items()}
        launch(
            kernel, math.prod(shape) * -(-len(corners) // kernel.threads),
            planes=planes, view_count=len(views), **shared, **_extent(planes),
        )  # fmt: skip
        table = cupy.empty((*shape, len(selections.share), COLUMNS), np.float32)
        launch(sources.summarise(), math.prod(table.shape[:3]), selections=table.shape[2], table=table, **shared)
        return table

    def cell_levels(self, planes: Array, network: LevelNetwork) -> Array:
        images, channels, height, width = planes.shape
        rows, columns = count_cells(height, width)
        measures = cupy.empty((images, channels, MEASURES, rows, columns), np.float32)
        levels = cupy.empty((images, channels, rows, columns), np.float32)

        def table(values: np.ndarray) -> Array:
            return self._table(np.asarray(values, np.float32))

        launch_on_pixels(
            sources.measure_cells(),
            levels.shape,
            planes=cupy.ascontiguousarray(planes),
            gain=table(network.gain),
            bands=table(BANDS),
            height=height,
            width=width,
            rows=rows,
            columns=columns,
            measures=measures,
        )
        launch_on_pixels(
            sources.cell_levels(),
            levels.shape,
            measures=measures,
            brightness=table(network.brightness),
            bias=table(network.bias),
            factor=table(network.factor),
            **{name: table(values) for name, values in network.weights._asdict().items()},
            colour=network.colour,
            channels=channels,
            rows=rows,
            columns=columns,
            levels=levels,
        )
        return levels

    def new_sums(self, shape: tuple[int, ...]) -> Sums:
        dtype = sum_dtype(self.deterministic)
        return Sums(cupy.zeros(shape, dtype), cupy.zeros(shape, dtype))


def _extent(planes: Array) -> dict[str, int]:
    return dict(zip(("channels", "height", "width"), planes.shape[1:], strict=True))


@cache
def _numbers_by_lane(search: Search) -> np.ndarray:
    """Return the candidates' numbers as `match` takes them: four rows to a lane, in whole rounds."""
    down, width = -(-search.side // 4), -(-search.side // 8) * 8
    by_lane = search.numbers(4 * down, width).reshape(down, 4, width).swapaxes(1, 2).copy().reshape(-1, 4)
    by_lane = np.pad(by_lane, [(0, -len(by_lane) % WARP), (0, 0)], constant_values=search.side**2).astype(np.uint32)
    return np.where(by_lane < search.side**2, by_lane, np.uint32(1 << 31))
