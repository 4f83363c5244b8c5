"""The primitives that match blocks."""

from functools import cache
from typing import Any

import cupy
import numpy as np

from ..base import Matches, Search, StackMatches, StackSearch
from ..device import Array
from .launch import extent, launch
from .on_gpu import OnGpu
from .sources import WARP, matching
from .sources.matching import TILE_REFERENCES

WARPS = 8  # references in one block of `match_at`


class Matching(OnGpu):
    """Launches of the matching kernels."""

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
            matching.match(search), images * -(-rows // TILE_REFERENCES) * -(-columns // TILE_REFERENCES),
            guide=guide.view(np.uint32), numbers=self._table(_numbers_by_lane(search)), farthest=search.farthest,
            height=height, width=width, **arguments,
        )  # fmt: skip
        return matches

    def match_at(self, guide: Array, references: Array, search: Search, masks: Array = None) -> Matches:
        _, planes, height, width = guide.shape
        matches, arguments = self._selection(search, len(references))
        launch(
            matching.match_at(search), -(-len(references) // WARPS),
            guide=guide, references=references, total=len(references),
            masks=cupy.empty(1, np.uint8) if masks is None else masks, masked=masks is not None,
            numbers=self._table(search.numbers(search.side, search.side)), radius=search.radius, block=search.block,
            planes=planes, height=height, width=width, footprint=search.block if planes == 1 else 1, **arguments,
        )  # fmt: skip
        return matches

    def match_stack(self, guide: Array, starts: Array, paths: Array, search: StackSearch) -> StackMatches:
        shape, (numbers, penalties) = (len(starts), search.group, search.depth), search.tables(search.side, search.side)
        matches = StackMatches(
            cupy.empty(shape, np.int32), cupy.empty((*shape, 2), np.int16), cupy.empty(len(starts), np.int32)
        )
        launch(
            matching.match_stack(search), -(-len(starts) // WARPS),
            guide=guide.astype(np.float32, copy=False), starts=starts, paths=paths,
            numbers=self._table(numbers), penalties=self._table(penalties),
            steps=self._table(search.displacements), total=len(starts), length=len(guide), radius=search.radius,
            reach=search.planes, first_shift=search.shifts[0], shifts=len(search.shifts), group=search.group,
            number_mask=search.number_mask, **matches._asdict(), **extent(guide),
        )  # fmt: skip
        return matches


@cache
def _numbers_by_lane(search: Search) -> np.ndarray:
    """Return the candidates' numbers as `match` takes them: four rows to a lane, in whole rounds."""
    down, width = -(-search.side // 4), -(-search.side // 8) * 8
    by_lane = search.numbers(4 * down, width).reshape(down, 4, width).swapaxes(1, 2).copy().reshape(-1, 4)
    by_lane = np.pad(by_lane, [(0, -len(by_lane) % WARP), (0, 0)], constant_values=search.side**2).astype(np.uint32)
    return np.where(by_lane < search.side**2, by_lane, np.uint32(1 << 31))
