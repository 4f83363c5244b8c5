"""The primitives that match blocks, in images and in stacks."""

from functools import cache, lru_cache
from typing import Any

import numpy as np

from ...common.arrays import Array
from ..lattice import Lattice
from ..search import Matches, Search
from ..stack_search import MOTION_TILE, Paths, StackMatches, StackSearch
from .base import CudaBase
from .launch import image_size, launch
from .recording import empty
from .sources import WARP, ceil_div, matching
from .sources.matching import COLUMN, PATCH_SIDE
from .tables import upload_table

# As in match.cu: eight lanes take a bundle of 4 x 8 displacements, each lane one column of it.
BUNDLE_ROWS = 4
BUNDLE_COLUMNS = 8
NO_CANDIDATE = np.uint32(1 << 31)  # `OUTSIDE` in bytes.cuh: added to a key, it puts it beyond any bound


class Matching(CudaBase):
    """Launches of the matching kernels."""

    def match(self, guide: Array, search: Search) -> Matches:
        images, _, height, width = guide.shape
        rows, columns = search.grid(height, width)
        matches = _empty_matches(images * rows * columns, search)
        kernel = matching.match(search, self.designs)
        numbers = _numbers_by_lane(search) if kernel.name == "match" else _numbers_by_place(search)
        launch(
            kernel,
            images * ceil_div(rows, PATCH_SIDE) * ceil_div(columns, PATCH_SIDE),
            guide=guide.view(np.uint32),
            numbers=upload_table(numbers),
            farthest=search.farthest,
            height=height,
            width=width,
            **_selection_arguments(matches, search),
        )
        return matches

    def match_at(self, guide: Array, references: Array, search: Search, masks: Array = None) -> Matches:
        _, features, height, width = guide.shape
        matches = _empty_matches(len(references), search)
        kernel = matching.match_at(search)
        launch(
            kernel,
            ceil_div(len(references), kernel.warps),
            guide=guide,
            references=references,
            reference_count=len(references),
            masks=empty(1, np.uint8) if masks is None else masks,
            has_masks=masks is not None,
            numbers=upload_table(search.numbers(search.side, search.side)),
            number_mask=search.number_mask,
            max_distance=search.max_distance,
            radius=search.radius,
            block=search.block,
            footprint=search.block if features == 1 else 1,
            features=features,
            height=height,
            width=width,
            **_selection_arguments(matches, search),
        )
        return matches

    def match_tiles(self, guide: Array, search: StackSearch) -> Array:
        frames, _, height, width = guide.shape
        rows = ceil_div(height, MOTION_TILE)
        columns = ceil_div(width, MOTION_TILE)
        motion = empty((frames - 1, rows, columns, 2), np.int16)
        launch(
            matching.match_tiles(search),
            (frames - 1) * rows * columns,
            rows=rows,
            columns=columns,
            reluctance=search.reluctance,
            motion=motion,
            **_stack_arguments(guide, search),
        )
        return motion

    def list_references(self, lattice: Lattice) -> Array:
        patch_starts = _patch_starts(lattice)
        references = empty((int(patch_starts[-1]), 3), np.int32)
        launch(
            matching.list_references(),
            len(patch_starts) - 1,
            patch_starts=upload_table(patch_starts),
            step=lattice.step,
            pattern=lattice.pattern,
            references=references,
            **_lattice_arguments(lattice),
        )
        return references

    def follow(self, references: Array, motion: Array, lattice: Lattice, search: StackSearch) -> Paths:
        kernel = matching.follow()
        count = len(references)
        paths = Paths(starts=empty(count, np.int32), corners=empty((count, search.path_length, 2), np.int16))
        launch(
            kernel,
            ceil_div(count, kernel.threads),
            references=references,
            reference_count=count,
            motion=empty(2, np.int16) if motion is None else motion,
            has_motion=motion is not None,
            depth=search.depth,
            reach=search.planes,
            starts=paths.starts,
            paths=paths.corners,
            **_lattice_arguments(lattice),
        )
        return paths

    def match_stack(self, guide: Array, starts: Array, paths: Array, search: StackSearch) -> StackMatches:
        if search.reluctance:
            raise ValueError("on the GPU, only match_tiles takes a search with reluctance")
        kernel = matching.match_stack(search)
        count = len(starts)
        matches = StackMatches(
            planes=empty((count, search.group, search.depth), np.int32),
            corners=empty((count, search.group, search.depth, 2), np.int16),
            counts=empty(count, np.int32),
        )
        launch(
            kernel,
            ceil_div(count, kernel.warps),
            starts=starts,
            paths=paths,
            reference_count=count,
            length=len(guide),
            radius=search.radius,
            reach=search.planes,
            group=search.group,
            planes=matches.planes,
            corners=matches.corners,
            counts=matches.counts,
            **_stack_arguments(guide, search),
        )
        return matches


def _empty_matches(groups: int, search: Search) -> Matches:
    return Matches(corners=empty((groups, search.group, 2), np.int16), counts=empty(groups, np.int32))


def _selection_arguments(matches: Matches, search: Search) -> dict[str, Any]:
    """Return the arguments with which a search in images selects its groups and writes them."""
    return {
        "displacements": upload_table(search.displacements),
        "group": search.group,
        "power_of_two": search.power_of_two,
        "corners": matches.corners,
        "counts": matches.counts,
    }


def _stack_arguments(guide: Array, search: StackSearch) -> dict[str, Any]:
    """Return the arguments that both searches in a stack take."""
    numbers, displacements = _stack_tables(search)
    return {
        "guide": guide.view(np.uint32),
        "numbers": upload_table(numbers),
        "displacements": upload_table(displacements),
        "number_mask": search.number_mask,
        **image_size(guide),
    }


def _lattice_arguments(lattice: Lattice) -> dict[str, int]:
    """Return the arguments that give the size of a stack and of its blocks."""
    return {"length": lattice.length, "height": lattice.height, "width": lattice.width, "block": lattice.block}


@lru_cache(maxsize=64)
def _patch_starts(lattice: Lattice) -> np.ndarray:
    """Return where each patch starts in the list of references, and last the list's length."""
    return np.cumsum([0, *lattice.patch_sizes()], dtype=np.int32)


@lru_cache(maxsize=64)
def _stack_tables(search: StackSearch) -> tuple[np.ndarray, np.ndarray]:
    """Return the candidates' numbers as lanes take them, a column to each, and their displacements by number."""
    padded_rows = ceil_div(search.side, COLUMN) * COLUMN
    numbers, _ = search.tables(padded_rows, search.side)
    by_lane = numbers.reshape(-1, COLUMN, search.side).swapaxes(1, 2)
    return np.ascontiguousarray(by_lane, np.uint32), search.displacements


@cache
def _numbers_by_place(search: Search) -> np.ndarray:
    """Return the candidates' numbers as `match_tensor` takes them: by their place in the search window."""
    return search.numbers(search.side, search.side).astype(np.uint32)


@cache
def _numbers_by_lane(search: Search) -> np.ndarray:
    """Return the candidates' numbers as `match` takes them: ``(lanes, BUNDLE_ROWS)``, padded to whole warps."""
    candidates = search.side**2
    bundles_down = ceil_div(search.side, BUNDLE_ROWS)
    padded_columns = ceil_div(search.side, BUNDLE_COLUMNS) * BUNDLE_COLUMNS
    by_place = search.numbers(bundles_down * BUNDLE_ROWS, padded_columns)
    by_lane = by_place.reshape(bundles_down, BUNDLE_ROWS, padded_columns).swapaxes(1, 2).reshape(-1, BUNDLE_ROWS)
    spare_lanes = -len(by_lane) % WARP
    by_lane = np.pad(by_lane, [(0, spare_lanes), (0, 0)], constant_values=candidates).astype(np.uint32)
    return np.where(by_lane < candidates, by_lane, NO_CANDIDATE)
