"""The primitives that filter groups and add them up, by the staged route or the fused one."""

import math
from typing import Any

import numpy as np

from ...common.arrays import Array
from ..cubes import fused_tables
from ..filters import FUSED_BLOCK, Filter, Sums
from ..search import Matches, Search
from ..stack_search import StackMatches
from . import sources
from .base import CudaBase
from .launch import MAX_THREAD_BLOCKS, divisor, image_size, launch, sum_dtype
from .recording import empty, zeros
from .sources import WARP, ceil_div, filtering
from .tables import upload_table

AVERAGE_SQUARE = WARP  # side of the pixels that a thread block takes, as in average.cu


class Filtering(CudaBase):
    """Launches of the kernels that take whole groups."""

    def new_sums(self, shape: tuple[int, ...]) -> Sums:
        dtype = sum_dtype(self.deterministic)
        return Sums(estimate=zeros(shape, dtype), weight=zeros(shape, dtype))

    def gather(self, images: Array, image_indices: Array, corners: Array, block: int) -> Array:
        groups, size = corners.shape[:2]
        blocks = empty((groups, images.shape[1], size, block, block), np.float32)
        launch(
            sources.gather(),
            groups,
            images=images,
            image_indices=image_indices,
            corners=corners,
            size=size,
            block=block,
            blocks=blocks,
            **image_size(images),
        )
        return blocks

    def aggregate(self, sums: Sums, image_indices: Array, corners: Array, blocks: Array, weights: Array) -> None:
        groups, _, size, block, _ = blocks.shape
        launch(
            sources.aggregate(self.deterministic),
            groups,
            blocks=blocks,
            weights=weights,
            image_indices=image_indices,
            corners=corners,
            size=size,
            block=block,
            **_sum_arguments(sums),
        )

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
        images, channels, height, width = noisy.shape
        rows, columns = search.grid(height, width)
        if images * channels * rows * columns > MAX_THREAD_BLOCKS:  # both designs number the groups in 32 bits
            raise MemoryError("too many groups for one launch")  # the caller then takes fewer images

        kernel = filtering.filter_grid(search, shrink, self.deterministic, self.designs.patch_bytes)
        if kernel.name == "filter_patch":
            down, across = filtering.count_patches(rows, columns)
            thread_blocks = images * channels * down * across
            layout = {
                "rows": rows,
                "columns": columns,
                **divisor("patches_down", down),
                **divisor("patches_across", across),
            }
            # Its threads hold the rows of a spectrum, where those of the plain kernel hold its columns.
            variance = variance.reshape(-1, FUSED_BLOCK, FUSED_BLOCK).swapaxes(1, 2)
        else:
            thread_blocks = images * channels * rows * columns
            layout = {"planes": matches.counts}  # they are read only in a stack
        launch(
            kernel,
            thread_blocks,
            corners=matches.corners,
            counts=matches.counts,
            group=search.group,
            **layout,
            **_fused_arguments(sums, noisy, pilot, variance, shrink, levels, groups_per_image=rows * columns),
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
        channels = noisy.shape[1]
        launch(
            filtering.filter(group, shrink, self.deterministic, depth),
            channels * groups,
            planes=matches.planes,
            corners=matches.corners,
            counts=matches.counts,
            group=group * depth,
            **_fused_arguments(sums, noisy, pilot, variance, shrink, levels, groups_per_image=groups),
        )

    def regress(
        self,
        sums: Sums,
        noisy_and_pilot: tuple[Array, Array],
        corners: Array,
        ridge: np.ndarray,
        reach: int,
        levels: Array = None,
    ) -> None:
        noisy, pilot = noisy_and_pilot
        _, rows, columns = corners.shape[:3]
        launch(
            sources.regress(self.deterministic),
            ridge.size * rows * columns,
            noisy=noisy,
            pilot=pilot,
            corners=corners,
            ridges=upload_table(ridge),
            groups_per_image=rows * columns,
            levels=noisy if levels is None else levels,
            has_levels=levels is not None,
            **_sum_arguments(sums),
        )

    def average(self, sums: Sums, window: np.ndarray, area: tuple[range, range], cover: Array = None) -> Array:
        images, channels = sums.weight.shape[:2]
        rows, columns = area
        result = empty((images, channels, len(rows), len(columns)), np.float32)
        squares = ceil_div(len(rows), AVERAGE_SQUARE) * ceil_div(len(columns), AVERAGE_SQUARE)
        launch(
            sources.average(self.deterministic),
            images * channels * squares,
            cover=sums.weight if cover is None else cover,
            has_cover=cover is not None,
            window=upload_table(window),
            block=len(window),
            first_row=rows.start,
            first_column=columns.start,
            rows=len(rows),
            columns=len(columns),
            result=result,
            **_sum_arguments(sums),
        )
        return result


def _sum_arguments(sums: Sums) -> dict[str, Any]:
    """Return the arguments that give a kernel the sums and their size."""
    return {"estimate": sums.estimate, "weight": sums.weight, **image_size(sums.weight)}


def _fused_arguments(
    sums: Sums, noisy: Array, pilot: Array, variance: np.ndarray, shrink: Filter, levels: Array, groups_per_image: int
) -> dict[str, Any]:
    """Return the arguments of either fused kernel, but for the matches. A stack counts as one image."""
    variances, window = fused_tables(variance, shrink.window)
    return {
        "noisy": noisy,
        "pilot": noisy if pilot is None else pilot,
        "variance": upload_table(variances),
        "typical": upload_table(variances.mean(axis=(1, 2))),
        "window": upload_table(window),
        "levels": noisy if levels is None else levels,
        "has_levels": levels is not None,
        "power": shrink.power,
        "weighted": shrink.weighted,
        "groups_per_image": groups_per_image,
        "next_plane": math.prod(noisy.shape[1:]) % 2**31,  # read only in a stack, whose planes are smaller than that
        **divisor("groups", groups_per_image),
        **divisor("channels", noisy.shape[1]),
        **_sum_arguments(sums),
    }
