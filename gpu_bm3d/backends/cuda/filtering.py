"""The primitives of the fused route."""

import math

import numpy as np

from ..base import Filter, Matches, Search, StackMatches, Sums
from ..cubes import fused_tables
from ..device import Array
from .launch import divisor, extent, launch
from .on_gpu import OnGpu
from .sources import Kernel, filtering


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
        kernel, groups = filtering.filter(search.group, shrink, self.deterministic), len(matches.counts) // len(noisy)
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
        kernel = filtering.filter(group, shrink, self.deterministic, depth)
        self._filter(kernel, sums, noisy, pilot, variance, shrink, levels, groups, **matches._asdict())

    def _filter(
        self, kernel: Kernel, sums: Sums, noisy: Array, pilot: Array, variance: np.ndarray, shrink: Filter,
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
            **divisor("channels", noisy.shape[1]), **matches, **sums._asdict(), **extent(noisy),
            levels=noisy if levels is None else levels, levelled=levels is not None,
        )  # fmt: skip
