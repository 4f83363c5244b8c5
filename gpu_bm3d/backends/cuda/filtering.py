"""The primitives of the fused route."""

import math
from typing import Any

import numpy as np

from ...common.arrays import Array
from ..cubes import fused_tables
from ..filters import FUSED_BLOCK, Filter, Sums
from ..search import Matches, Search
from ..stack_search import StackMatches
from .launch import MOST_BLOCKS, divisor, extent, launch
from .on_gpu import OnGpu
from .sources import filtering


class Filtering(OnGpu):
    """Launches of the kernels that filter whole groups."""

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
        kernel = filtering.filter_grid(search, shrink, self.deterministic, self.designs.tile_bytes)
        rows, columns = search.grid(*noisy.shape[2:])
        planes = math.prod(noisy.shape[:2])
        if planes * rows * columns > MOST_BLOCKS:  # both designs number the groups in 32 bits
            raise MemoryError("too many groups for one launch")  # the caller then takes fewer images
        if kernel.name == "filter_tile":
            down, across = filtering.count_tiles(rows, columns)
            blocks = planes * down * across
            layout = {
                "rows": rows,
                "columns": columns,
                **divisor("tiles_down", down),
                **divisor("tiles_across", across),
            }
            variance = _transposed(variance)  # its threads hold rows of a spectrum, not columns
        else:
            blocks = planes * rows * columns
            layout = {"planes": matches.counts}  # read only in a stack
        arguments = self._arguments(sums, noisy, pilot, variance, shrink, levels, rows * columns)
        launch(kernel, blocks, group=search.group, **matches._asdict(), **layout, **arguments)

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
        launch(
            filtering.filter(group, shrink, self.deterministic, depth),
            noisy.shape[1] * groups,
            group=group * depth,
            **matches._asdict(),
            **self._arguments(sums, noisy, pilot, variance, shrink, levels, groups),
        )

    def _arguments(
        self, sums: Sums, noisy: Array, pilot: Array, variance: np.ndarray, shrink: Filter, levels: Array, groups: int
    ) -> dict[str, Any]:
        """Return the kernels' arguments, but for the matches. So many `groups` use each table of `variance`."""
        table, taper = fused_tables(variance, shrink.window)
        return {
            "noisy": noisy,
            "pilot": noisy if pilot is None else pilot,
            "variance": self._table(table),
            "typical": self._table(table.mean(axis=(1, 2))),
            "window": self._table(taper),
            "levels": noisy if levels is None else levels,
            "levelled": levels is not None,
            "power": shrink.power,
            "weighted": shrink.weighted,
            "groups_per_image": groups,
            "next_plane": math.prod(noisy.shape[1:]) % 2**31,
            **divisor("groups", groups),
            **divisor("channels", noisy.shape[1]),
            **extent(noisy),
            **sums._asdict(),
        }


def _transposed(variance: np.ndarray) -> np.ndarray:
    return variance.reshape(-1, FUSED_BLOCK, FUSED_BLOCK).swapaxes(1, 2)
