"""NumPy's lattices, motion, paths and matching in stacks, held to plain loops and to cases worked out in advance."""

from collections import Counter
from itertools import product

import numpy as np
import pytest

from gpu_bm3d.backends.lattice import Lattice
from gpu_bm3d.backends.stack_search import StackSearch

from .support import ORACLE, RNG


def corners_in(lattice, plane):
    return {(y, x) for z, y, x in lattice.references().tolist() if z == plane}


def test_at_a_wide_step_every_crossing_has_a_reference_and_the_last_is_moved_inside():
    lattice = Lattice(length=2, height=15, width=18, block=8, step=5)
    assert corners_in(lattice, 0) == corners_in(lattice, 1) == set(product([0, 5, 7], [0, 5, 10]))


def test_at_step_4_planes_take_alternate_crossings_and_all_take_the_corners():
    lattice = Lattice(length=3, height=16, width=20, block=8, step=4)
    crossings = set(product([0, 4, 8], [0, 4, 8, 12]))
    even = {(y, x) for y, x in crossings if (y + x) % 8 == 0}
    corners = set(product([0, 8], [0, 12]))
    assert corners_in(lattice, 0) == corners_in(lattice, 2) == even | corners
    assert corners_in(lattice, 1) == (crossings - even) | corners


def test_cubes_lie_in_every_second_plane_and_the_last_and_alternate_ones_are_shifted():
    lattice = Lattice(length=6, height=12, width=12, block=4, step=4)
    plain = set(product([0, 4, 8], repeat=2))
    shifted = set(product([0, 2, 6, 8], repeat=2))
    assert [corners_in(lattice, plane) for plane in range(6)] == [plain, set(), shifted, set(), plain, plain]


@pytest.mark.parametrize("block, step", [(8, 4), (8, 6), (4, 4)])
@pytest.mark.parametrize("length", [4, 17, 22])
def test_references_are_listed_and_counted_a_patch_at_a_time(block, step, length):
    lattice = Lattice(length=length, height=75, width=140, block=block, step=step)
    references = lattice.references().tolist()
    patches = [(z // 16, y // 64, x // 64) for z, y, x in references]
    in_order = list(zip(patches, references, strict=True))
    assert in_order == sorted(in_order)
    assert lattice.patch_sizes().tolist() == list(Counter(patches).values())


def plain_path(reference, motion, lattice, search):
    """Follow one reference through a video, a frame at a time."""
    frame, *corner = reference
    start = min(frame, lattice.length - 2)

    def moved(corner, pair, sign):
        row, column = np.add(corner, 4) // 16
        vector = motion[np.clip(pair, 0, lattice.length - 2), row, column]
        return np.clip(corner + sign * vector, 0, [lattice.height - 8, lattice.width - 8]).tolist()

    by_frame = {frame: corner}
    for later in range(frame + 1, start + search.planes + 2):
        by_frame[later] = moved(by_frame[later - 1], later - 1, 1)
    for earlier in range(frame - 1, start - search.planes - 1, -1):
        by_frame[earlier] = moved(by_frame[earlier + 1], earlier, -1)
    return start, [by_frame[each] for each in sorted(by_frame)]


def test_a_path_follows_the_motion_under_its_centre(monkeypatch):
    monkeypatch.setattr("gpu_bm3d.backends.paths.CHUNK", 7)
    lattice = Lattice(length=5, height=30, width=40, block=8, step=6)
    search = StackSearch(block=8, depth=2, radius=1, planes=2, group=4)
    motion = RNG(0).integers(-9, 10, (4, 2, 3, 2)).astype(np.int16)
    references = lattice.references()
    paths = ORACLE.follow(references, motion, lattice, search)
    expected = [plain_path(reference, motion, lattice, search) for reference in references.tolist()]
    assert list(zip(paths.starts.tolist(), paths.corners.tolist(), strict=True)) == expected


def test_without_motion_paths_are_straight_and_the_last_cubes_start_earlier():
    lattice = Lattice(length=7, height=12, width=12, block=4, step=4)
    search = StackSearch(block=4, depth=4, radius=1, planes=1, group=4)
    paths = ORACLE.follow(np.int32([[2, 4, 8], [6, 0, 2]]), None, lattice, search)
    assert paths.starts.tolist() == [2, 3]
    assert paths.corners.tolist() == [[[4, 8]] * 6, [[0, 2]] * 6]


def motion_search(reluctance):
    return StackSearch(block=16, depth=1, radius=4, planes=1, group=1, reluctance=reluctance)


def test_a_tiles_vector_leads_to_its_content_in_the_next_frame():
    scene = RNG(0).integers(0, 128, (60, 80)).astype(np.uint8)
    video = np.stack([scene[top : top + 48, left : left + 60] for top, left in [(5, 5), (3, 8), (4, 8)]])
    motion = ORACLE.match_tiles(video[:, None], motion_search(reluctance=1.0))
    assert motion.shape == (2, 3, 4, 2)
    assert motion[0, :2, 1:].reshape(-1, 2).tolist() == [[2, -3]] * 6  # the others would leave the frame
    assert motion[1, 1:].reshape(-1, 2).tolist() == [[-1, 0]] * 8


@pytest.mark.parametrize("reluctance, vector", [(3.0, [1, 2]), (5.0, [0, 0])])
def test_a_tile_moves_only_if_that_gains_more_than_the_reluctance(reluctance, vector):
    # Smoothed, the dot is 3x3 ones. To stay costs 14, and to move by (1, 2) costs three times the reluctance.
    # To move by (1, 1) or (0, 2) costs 6 and twice the reluctance, and by (0, 1) 10 and once.
    video = np.zeros((2, 1, 24, 24), np.uint8)
    video[0, 0, 6, 6] = video[1, 0, 7, 8] = 9
    motion = ORACLE.match_tiles(video, motion_search(reluctance))
    assert motion[0, 0, 0].tolist() == vector


@pytest.mark.parametrize("row, vector", [(16, [0, 2]), (17, [0, 0])])
def test_smoothing_lets_a_tile_see_one_pixel_beyond_its_edge(row, vector):
    video = np.zeros((2, 1, 32, 32), np.uint8)
    video[0, 0, row, 6] = video[1, 0, row, 8] = 126
    assert ORACLE.match_tiles(video, motion_search(reluctance=1.0))[0, 0, 0].tolist() == vector


def plain_stack_group(stack, start, path, search):
    """Return one reference's group, as a list of ``(plane, y, x)`` for each block."""

    def block_at(shift, dy, dx):
        return [(start + shift + z, *(path[search.planes + shift + z] + (dy, dx))) for z in range(search.depth)]

    def pixels(block):
        return np.array([stack[z, y : y + search.block, x : x + search.block] for z, y, x in block], int)

    last_corner = np.subtract(stack.shape, (1, search.block, search.block))
    near = range(-search.radius, search.radius + 1)
    candidates = []
    for step in product(range(-search.planes, search.planes + 1), near, near):
        block = block_at(*step)
        if np.min(block) >= 0 and (block <= last_corner).all():
            distance = ((pixels(block) - pixels(block_at(0, 0, 0))) ** 2).sum()
            candidates.append((distance, np.dot(step, step), step))
    count = min(search.group, 2 ** int(np.log2(len(candidates))))
    return [block_at(*step) for _, _, step in sorted(candidates)[:count]]


def test_a_group_in_a_stack_is_the_nearest_blocks_along_the_path(monkeypatch):
    monkeypatch.setattr("gpu_bm3d.backends.stack_matching.CHUNK_VALUES", 1000)
    stack = RNG(0).integers(0, 3, (5, 7, 8)).astype(np.uint8)
    search = StackSearch(block=4, depth=2, radius=1, planes=1, group=16)
    starts = np.arange(20, dtype=np.int32) % 4
    paths = RNG(1).integers(0, (4, 5), (20, 4, 2)).astype(np.int16)
    matches = ORACLE.match_stack(stack[:, None], starts, paths, search)
    found = np.concatenate([matches.planes[..., None], matches.corners], axis=-1)
    for group, count, start, path in zip(found, matches.counts, starts, paths, strict=True):
        np.testing.assert_array_equal(group[:count], plain_stack_group(stack, start, path, search))
