"""The primitives that match blocks."""

from functools import cache, lru_cache
from typing import Any

import numpy as np

from ...common.arrays import Array
from ..lattice import Lattice
from ..search import Matches, Search
from ..stack_search import MOTION_TILE, Paths, StackMatches, StackSearch
from .launch import extent, launch
from .on_gpu import OnGpu
from .recording import empty
from .sources import WARP, matching
from .sources.matching import COLUMN, TILE_REFERENCES

WARPS = 8  # references in one block of `match_at` or `match_stack`


class Matching(OnGpu):
    """Launches of the matching kernels."""

    def _selection(self, search: Search, groups: int) -> tuple[Matches, dict[str, Any]]:
        """Return room for the matches, and the arguments that both matching kernels take."""
        matches = Matches(empty((groups, search.group, 2), np.int16), empty(groups, np.int32))
        limits = {name: getattr(search, name) for name in ("group", "number_mask", "max_distance", "power_of_two")}
        return matches, {**matches._asdict(), **limits, "displacements": self._table(search.displacements)}

    def match(self, guide: Array, search: Search) -> Matches:
        images, _, height, width = guide.shape
        rows, columns = search.grid(height, width)
        matches, arguments = self._selection(search, images * rows * columns)
        kernel = matching.match(search, self.designs)
        numbers = _numbers_by_lane(search) if kernel.name == "match" else _numbers_by_place(search)
        launch(
            kernel,
            images * -(-rows // TILE_REFERENCES) * -(-columns // TILE_REFERENCES),
            guide=guide.view(np.uint32),
            numbers=self._table(numbers),
            farthest=search.farthest,
            height=height,
            width=width,
            **arguments,
        )
        return matches

    def match_at(self, guide: Array, references: Array, search: Search, masks: Array = None) -> Matches:
        _, planes, height, width = guide.shape
        matches, arguments = self._selection(search, len(references))
        launch(
            matching.match_at(search), -(-len(references) // WARPS),
            guide=guide, references=references, total=len(references),
            masks=empty(1, np.uint8) if masks is None else masks, masked=masks is not None,
            numbers=self._table(search.numbers(search.side, search.side)), radius=search.radius, block=search.block,
            planes=planes, height=height, width=width, footprint=search.block if planes == 1 else 1, **arguments,
        )  # fmt: skip
        return matches

    def match_tiles(self, guide: Array, search: StackSearch) -> Array:
        frames, _, height, width = guide.shape
        rows = -(-height // MOTION_TILE)
        columns = -(-width // MOTION_TILE)
        motion = empty((frames - 1, rows, columns, 2), np.int16)
        launch(
            matching.match_tiles(search),
            (frames - 1) * rows * columns,
            **self._in_stack(guide, search),
            rows=rows,
            columns=columns,
            reluctance=search.reluctance,
            motion=motion,
        )
        return motion

    def list_references(self, lattice: Lattice) -> Array:
        firsts = _first_places(lattice)
        references = empty((int(firsts[-1]), 3), np.int32)
        launch(
            matching.list_references(),
            len(firsts) - 1,
            **vars(lattice),
            pattern=lattice.pattern,
            firsts=self._table(firsts),
            references=references,
        )
        return references

    def follow(self, references: Array, motion: Array, lattice: Lattice, search: StackSearch) -> Paths:
        kernel = matching.follow()
        total = len(references)
        paths = Paths(starts=empty(total, np.int32), corners=empty((total, search.path_length, 2), np.int16))
        launch(
            kernel,
            -(-total // kernel.threads),
            **vars(lattice),
            references=references,
            total=total,
            motion=empty(2, np.int16) if motion is None else motion,
            moving=motion is not None,
            depth=search.depth,
            reach=search.planes,
            starts=paths.starts,
            paths=paths.corners,
        )
        return paths

    def match_stack(self, guide: Array, starts: Array, paths: Array, search: StackSearch) -> StackMatches:
        if search.reluctance:
            raise ValueError("on the GPU, only match_tiles takes a search with reluctance")
        total = len(starts)
        matches = StackMatches(
            planes=empty((total, search.group, search.depth), np.int32),
            corners=empty((total, search.group, search.depth, 2), np.int16),
            counts=empty(total, np.int32),
        )
        launch(
            matching.match_stack(search),
            -(-total // WARPS),
            **self._in_stack(guide, search),
            starts=starts,
            paths=paths,
            total=total,
            length=len(guide),
            radius=search.radius,
            reach=search.planes,
            group=search.group,
            **matches._asdict(),
        )
        return matches

    def _in_stack(self, guide: Array, search: StackSearch) -> dict[str, Any]:
        """Return the arguments that both searches in a stack take."""
        numbers, steps = _stack_tables(search)
        return {
            "guide": guide.view(np.uint32),
            "numbers": self._table(numbers),
            "steps": self._table(steps),
            "number_mask": search.number_mask,
            **extent(guide),
        }


@lru_cache(maxsize=64)
def _first_places(lattice: Lattice) -> np.ndarray:
    """Return where each patch starts in the list of references, and last the list's length."""
    return np.cumsum([0, *lattice.patch_sizes()], dtype=np.int32)


@lru_cache(maxsize=64)
def _stack_tables(search: StackSearch) -> tuple[np.ndarray, np.ndarray]:
    """Return the candidates' numbers as lanes take them, a column to each, and their displacements by number."""
    numbers, _ = search.tables(-(-search.side // COLUMN) * COLUMN, search.side)
    by_lane = numbers.reshape(-1, COLUMN, search.side).swapaxes(1, 2)
    return np.ascontiguousarray(by_lane, np.uint32), search.displacements


@cache
def _numbers_by_place(search: Search) -> np.ndarray:
    """Return the candidates' numbers as `match_tensor` takes them."""
    return search.numbers(search.side, search.side).astype(np.uint32)


@cache
def _numbers_by_lane(search: Search) -> np.ndarray:
    """Return the candidates' numbers as `match` takes them: four rows to a lane, in whole rounds."""
    down, width = -(-search.side // 4), -(-search.side // 8) * 8
    by_lane = search.numbers(4 * down, width).reshape(down, 4, width).swapaxes(1, 2).copy().reshape(-1, 4)
    by_lane = np.pad(by_lane, [(0, -len(by_lane) % WARP), (0, 0)], constant_values=search.side**2).astype(np.uint32)
    return np.where(by_lane < search.side**2, by_lane, np.uint32(1 << 31))
