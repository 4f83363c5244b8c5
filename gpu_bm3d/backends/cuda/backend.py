"""The primitives as kernel launches. Each covers a whole batch, and none waits for the device."""

import math
from typing import Any

import cupy
import numpy as np

from ...common.arrays import Array
from ...common.dtypes import cast
from ..cells import CELL_BANDS, LevelNetwork, count_cells
from ..filters import Sums
from ..guides import GuideBlend
from ..resampling import Resampling
from ..statistics import BLOCK_COLUMNS, SURVEY_COLUMNS, Selections
from . import sources
from .filtering import Filtering
from .launch import extent, launch, launch_on_pixels, sum_dtype
from .matching import Matching
from .recording import assign, contiguous, empty, zeros
from .sources import WARP

MEASURES = len(CELL_BANDS) + 2  # of a cell: see cells.cuh


class CudaBackend(Matching, Filtering):
    """One GPU, for one call."""

    name = "cuda"
    fuses = True

    def twin(self) -> "CudaBackend":
        return CudaBackend(self.device.number, self.deterministic, self.designs)

    def gather(self, images: Array, image_indices: Array, corners: Array, block: int) -> Array:
        groups, size = corners.shape[:2]
        blocks = empty((groups, images.shape[1], size, block, block), np.float32)
        launch(
            sources.gather(),
            groups,
            planes=images,
            images=image_indices,
            corners=corners,
            size=size,
            block=block,
            blocks=blocks,
            **extent(images),
        )
        return blocks

    def aggregate(self, sums: Sums, image_indices: Array, corners: Array, blocks: Array, weights: Array) -> None:
        launch(
            sources.aggregate(self.deterministic),
            len(blocks),
            blocks=blocks,
            weights=weights,
            images=image_indices,
            corners=corners,
            size=blocks.shape[2],
            block=blocks.shape[3],
            **sums._asdict(),
            **extent(sums.weight),
        )

    def average(self, sums: Sums, window: np.ndarray, area: tuple[range, range], cover: Array = None) -> Array:
        (images, channels, height, width), (rows, columns) = sums.weight.shape, map(len, area)
        result = empty((images, channels, rows, columns), np.float32)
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
        planes = empty(values.shape, np.float32)
        launch_on_pixels(
            sources.normalise(scale.dtype == np.float64), planes[:, 0].shape,
            values=contiguous(values, scale.dtype), offset=offset, scale=scale, planes=planes,
            **self._colours(colours), **extent(planes),
        )  # fmt: skip
        return planes

    def restore(
        self, values: Array, planes: tuple[Array, Array], corner: tuple[int, int], scale: Array,
        colours: np.ndarray | None, clipping: Array, out: Array,
    ) -> None:  # fmt: skip
        estimate, noisy = map(contiguous, planes)
        direct = out.dtype == scale.dtype and out.flags.c_contiguous and out is not values
        result = out if direct else empty(out.shape, scale.dtype)
        whole = out.dtype.kind != "f" and out.dtype.itemsize < scale.dtype.itemsize  # so the limits are exact
        limits = np.iinfo(out.dtype if whole else np.int8)
        launch_on_pixels(
            sources.restore(scale.dtype == np.float64), out.shape,
            values=contiguous(values, scale.dtype), estimate=estimate, noisy=noisy, scale=scale,
            rows=noisy.shape[2], columns=noisy.shape[3], top=corner[0], left=corner[1], result=result,
            clipping=scale if clipping is None else clipping, clipped=clipping is not None, planes=scale.size,
            whole=whole, least=limits.min, most=limits.max, **self._colours(colours), **extent(out),
        )  # fmt: skip
        if not direct:
            assign(out, result if whole or out.dtype.kind == "f" else cast(cupy, result, out.dtype))

    def guide(self, noisy: Array, pilot: Array, blend: GuideBlend, whitening: Array = None) -> Array:
        guide = empty((len(noisy), 1, *noisy.shape[2:]), np.uint8 if blend.folded else np.float32)
        words = guide.view(np.uint32) if blend.folded else guide
        launch_on_pixels(
            sources.guide(blend.folded), words.shape,
            noisy=noisy, pilot=noisy if pilot is None else pilot, used=blend.channels, noisy_weight=blend.noisy,
            pilot_weight=0 if pilot is None else blend.pilot, whitened=whitening is not None,
            whitening=noisy if whitening is None else whitening, result=words, **extent(noisy),
        )  # fmt: skip
        return guide

    def resample(
        self, planes: Array, resampling: Resampling, size: tuple[int, int], base: Array = None, gain: float = 1.0
    ) -> Array:
        taps, result = np.array(resampling.taps, np.float32), empty((*planes.shape[:2], *size), np.float32)
        planes = contiguous(planes)
        launch_on_pixels(
            sources.resample(), result.shape,
            planes=planes, base=planes if base is None else contiguous(base), based=base is not None,
            taps=self._table(taps), phases=len(taps), count=taps.shape[1], stride=resampling.stride,
            lead=resampling.lead, gain=gain, rows=planes.shape[2], columns=planes.shape[3], result=result,
            **extent(result),
        )  # fmt: skip
        return result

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
            **sums._asdict(), **extent(sums.weight),
        )  # fmt: skip

    def survey(
        self, planes: Array, corners: np.ndarray, views: np.ndarray, limits: Array, textures: np.ndarray,
        selections: Selections,
    ) -> Array:  # fmt: skip
        shape, kernel = (len(planes), len(views)), sources.describe_blocks()
        statistics = empty((*shape, BLOCK_COLUMNS, len(corners)), np.float32)
        tables = {"corners": corners, "views": views, "textures": textures, **selections._asdict()}
        shared = {name: self._table(table) for name, table in tables.items()}
        shared |= {"statistics": statistics, "blocks": len(corners), "limits": limits}
        launch(
            kernel, math.prod(shape) * -(-len(corners) // kernel.threads),
            planes=planes, view_count=len(views), **shared, **extent(planes),
        )  # fmt: skip
        table = empty((*shape, len(selections.share), SURVEY_COLUMNS), np.float32)
        launch(sources.summarise(), math.prod(table.shape[:3]), selections=table.shape[2], table=table, **shared)
        return table

    def cell_levels(self, planes: Array, network: LevelNetwork) -> Array:
        images, channels, height, width = planes.shape
        rows, columns = count_cells(height, width)
        measures = empty((images, channels, MEASURES, rows, columns), np.float32)
        levels = empty((images, channels, rows, columns), np.float32)

        def table(values: np.ndarray) -> Array:
            return self._table(np.asarray(values, np.float32))

        launch_on_pixels(
            sources.measure_cells(),
            levels.shape,
            planes=contiguous(planes),
            gain=table(network.gain),
            bands=table(CELL_BANDS),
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
        return Sums(zeros(shape, dtype), zeros(shape, dtype))
