"""The kernels that match blocks and make paths give the bits that numpy gives."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from gpu_bm3d import PROFILES
from gpu_bm3d.backends.cuda import sources
from gpu_bm3d.backends.cuda.designs import Designs
from gpu_bm3d.backends.guides import fold
from gpu_bm3d.backends.lattice import Lattice
from gpu_bm3d.backends.numpy import NumpyBackend
from gpu_bm3d.backends.search import FARTHEST, Search
from gpu_bm3d.backends.stack_search import StackSearch
from gpu_bm3d.common.layout import Stack
from gpu_bm3d.methods.motion import find_motion
from gpu_bm3d.methods.steps import Measurements, Normalised, run_steps
from gpu_bm3d.planning.stack_steps import stack_passes

from ..emulator.device import KernelError
from ..support import clean, noisy
from .support import PLAIN, cuda_backend, launched_names, needs_real_cupy

ORACLE = NumpyBackend()
RNG = np.random.default_rng
TENSOR = Designs(tensor_cores=True)
WIDE = Search(block=8, step=4, radius=19, group=16, max_distance=FARTHEST, power_of_two=True)


def assert_same(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        assert ours.dtype == theirs.dtype
        np.testing.assert_array_equal(ours.get(), theirs)


def photograph(height, width):
    return fold(np.rint(noisy(clean(height, width) - 100, 25) * 4 / 25))


def flat(height, width):
    return np.full((height, width), 127, np.uint8)


def periodic(height, width):
    """Return a pattern whose blocks tie, with as much contrast as a guide can have."""
    y, x = np.indices((height, width))
    return np.uint8(127 * ((y % 3 == 0) ^ (x % 5 < 2)))


def clipped(height, width):
    """Return a photograph under a blown-out sky, beside a black border."""
    guide = photograph(height, width)
    guide[: height // 3] = 127
    guide[:, -13:] = 0
    return guide


def ramp(height, width):
    """Return a slope with no noise, whose blocks tie at every distance."""
    y, x = np.indices((height, width))
    return np.uint8((y + 2 * x) // 9)


def speckled(height, width):
    """Return a few faint dots, so that a group is some near blocks and the first of many that tie."""
    return np.uint8(RNG(0).random((height, width)) < 0.02)


def ledge(height, width):
    """Return noise below a flat band, which is its best match and which some references barely reach."""
    guide = RNG(0).integers(0, 128, (height, width), np.uint8)
    guide[:12] = 64
    return guide


def check_blocks(search=WIDE, scene=photograph, size=(44, 48), designs=TENSOR, images=1):
    backend = cuda_backend(designs)
    if designs.tensor_cores and not cuda_backend().designs.tensor_cores:
        pytest.skip("this GPU has no tensor cores for bytes")
    guide = frames(scene, images, *size)
    assert_same(backend.match(backend.xp.asarray(guide), search), ORACLE.match(guide, search))


@pytest.mark.usefixtures("cupy")
@pytest.mark.parametrize("scene", [photograph, flat, periodic, clipped, ramp, speckled, ledge])
def test_tensor_cores_agree_with_the_plain_kernel_and_numpy(scene):
    for designs, group in product((PLAIN, TENSOR), (16, 32)):
        check_blocks(replace(WIDE, group=group), scene, designs=designs)


@pytest.mark.usefixtures("cupy")
@pytest.mark.parametrize(
    "changes, size",
    [
        ({}, (8, 8)),
        ({}, (12, 76)),
        ({"group": 32}, (72, 8)),
        ({"group": 1}, (20, 24)),
        ({"group": 28, "power_of_two": False, "max_distance": 30}, (36, 40)),
        ({"max_distance": 0}, (20, 24)),
        ({"radius": 16}, (40, 52)),
    ],
    ids=str,
)
def test_tensor_cores_on_odd_shapes_and_searches(changes, size):
    check_blocks(replace(WIDE, **changes), clipped, size, images=2)


def dotted(height, width):
    """Return zeros and ones, so that distances are small integers, and many equal any limit."""
    return np.uint8(RNG(0).random((height, width)) < 0.3)


@pytest.mark.usefixtures("cupy")
@pytest.mark.parametrize("designs", [PLAIN, TENSOR], ids=["plain", "tensor cores"])
def test_a_block_at_exactly_the_limit_is_matched(designs):
    search = replace(WIDE, max_distance=17 / 64, power_of_two=False)
    check_blocks(search, dotted, size=(24, 28), designs=designs)
    check_blocks(replace(WIDE, max_distance=0), flat, size=(24, 28), designs=designs)  # where every candidate ties


@pytest.mark.parametrize("masked", [False, True])
def test_the_limit_of_match_at_is_inclusive_and_counts_only_compared_pixels(cupy, masked):
    guide = dotted(20, 24)[None, None].astype(np.float32)
    search = Search(block=4, step=1, radius=6, group=32, max_distance=1 / 8, power_of_two=False)
    references = RNG(1).integers(0, (1, 17, 21), (20, 3)).astype(np.int32)
    masks = np.tile(np.uint8([1, 0]), (20, 4, 2)) if masked else None
    expected = ORACLE.match_at(guide, references, search, masks)
    found = cuda_backend().match_at(
        cupy.asarray(guide), cupy.asarray(references), search, cupy.asarray(masks) if masked else None
    )
    assert 1 < np.median(expected.counts) < search.group
    assert_same(found, expected)


@pytest.mark.parametrize("group, places", [(8, 16), (16, 16), (17, 32), (32, 32)])
def test_tensor_cores_get_the_fewest_places_that_hold_a_group(group, places):
    assert f"-DGROUP={places}" in sources.matching.match(replace(WIDE, group=group), TENSOR).options


@pytest.mark.parametrize("radius, group, candidates, slots", [(3, 32, 2, 1), (4, 33, 4, 2), (19, 128, 4, 4)])
def test_match_at_is_sized_for_its_window_and_its_group(radius, group, candidates, slots):
    kernel = sources.matching.match_at(replace(WIDE, radius=radius, group=group))
    assert set(kernel.options) == {f"-DCANDIDATES={candidates}", f"-DSLOTS_PER_LANE={slots}"}


def test_which_searches_get_tensor_cores():
    def name(designs=TENSOR, **changes):
        return sources.matching.match(replace(WIDE, **changes), designs).name

    assert {name(), name(radius=16), name(group=32)} == {"match_tensor"}
    assert {name(PLAIN), name(radius=15), name(radius=20), name(avoided=((0, 1),))} == {"match"}


@pytest.mark.parametrize("order", ["forward", "reverse"])
def test_tensor_cores_under_the_sanitizers(machine, order):
    machine.mode.sanitize = True
    machine.mode.order = order
    for scene in clipped, periodic, ledge:
        check_blocks(scene=scene, size=(40, 40))


@pytest.mark.parametrize(
    "right, wrong, scene, finding",
    [
        ("__syncwarp();", "", photograph, "race in shared"),
        ("lines[k].of[1], lines[k + 1].of[0]", "lines[k + 1].of[0], lines[k].of[1]", photograph, "not equal"),
        ("        limit = 0;\n", "", ledge, "not equal"),
        (" && distance >= limit", "", speckled, "not equal"),
    ],
    ids=["no warp barrier", "fragments swapped", "a full list is trusted", "ties repeat what is listed"],
)
def test_a_bug_planted_in_tensor_matching_is_found(plant, right, wrong, scene, finding):
    """The last two also show that these scenes reach the rare paths."""
    plant("match_tensor", right, wrong)
    with pytest.raises((KernelError, AssertionError), match=finding):
        check_blocks(scene=scene)


def test_a_flat_image_takes_no_more_sorting_than_a_photograph(machine):
    check_blocks(scene=flat)
    check_blocks(scene=photograph)
    on_flat, on_photograph = (launch.counts["shuffles"] for launch in machine.launches())
    assert on_flat < 1.5 * on_photograph


def frames(scene, length, height, width):
    """Return a guide in which a scene drifts."""
    large = scene(height + 2 * length, width + 3 * length)
    return np.stack([large[None, 2 * i : 2 * i + height, 3 * i : 3 * i + width] for i in range(length)])


def check_stack(search, scene=photograph, shape=(5, 19, 24)):
    """Match references whose paths jump about, and so meet every edge."""
    backend = cuda_backend(PLAIN)
    total = 19  # references, which leave spare warps
    guide = frames(scene, *shape)
    starts = RNG(0).integers(0, len(guide) - search.depth + 1, total).astype(np.int32)
    last_corner = np.subtract(shape[1:], search.block)
    paths = RNG(1).integers(-3, last_corner + 4, (total, search.path_length, 2)).clip(0, last_corner).astype(np.int16)
    found = backend.match_stack(*map(backend.xp.asarray, (guide, starts, paths)), search)
    assert_same(found, ORACLE.match_stack(guide, starts, paths, search))


def check_motion(scene=photograph, shape=(3, 35, 44)):
    backend = cuda_backend(PLAIN)
    guide = frames(scene, *shape)
    assert_same([find_motion(backend, backend.xp.asarray(guide))], [find_motion(ORACLE, guide)])


def check_paths(lattice, moving):
    backend = cuda_backend(PLAIN)
    depth = 4 if lattice.block == 4 else 2
    search = StackSearch(block=lattice.block, depth=depth, radius=1, planes=3, group=8)
    motion = None
    if moving:
        tiles = -(-lattice.height // 16), -(-lattice.width // 16)
        motion = RNG(0).integers(-15, 16, (lattice.length - 1, *tiles, 2)).astype(np.int16)
    references = backend.list_references(lattice)
    expected = ORACLE.list_references(lattice)
    paths = backend.follow(references, backend.xp.asarray(motion) if moving else None, lattice, search)
    assert_same([references, *paths], [expected, *ORACLE.follow(expected, motion, lattice, search)])


BLOCKS = StackSearch(block=8, depth=2, radius=3, planes=2, group=16)
CUBES = StackSearch(block=4, depth=4, radius=7, planes=1, group=32)
VIDEO = Lattice(length=18, height=75, width=72, block=8, step=4)
VOLUME = Lattice(length=6, height=69, width=68, block=4, step=4)


@pytest.mark.usefixtures("cupy")
@pytest.mark.parametrize("scene", [photograph, flat, periodic])
def test_stacks_and_motion(scene):
    check_stack(BLOCKS, scene)
    check_stack(CUBES, scene)
    check_stack(StackSearch(block=8, depth=2, radius=19, planes=15, group=4), scene, (2, 8, 12))
    for shape in (3, 35, 44), (2, 16, 16), (2, 9, 36), (2, 21, 8):
        check_motion(scene, shape)


@pytest.mark.usefixtures("cupy")
def test_references_and_their_paths():
    check_paths(VIDEO, moving=True)
    check_paths(VOLUME, moving=False)
    check_paths(Lattice(length=17, height=4, width=8, block=4, step=4), moving=False)
    for step, (height, width) in product((1, 3, 5, 8), [(8, 8), (73, 12), (9, 136)]):
        check_paths(Lattice(length=3, height=height, width=width, block=8, step=step), moving=step != 3)


def test_a_path_takes_the_motion_under_its_block():
    """The definition, on a case that can be worked by hand."""
    lattice = Lattice(length=3, height=16, width=32, block=8, step=4)
    search = StackSearch(block=8, depth=2, radius=0, planes=1, group=1)
    motion = np.array([[[[1, 10], [0, 0]]], [[[0, 3], [-9, 2]]]], np.int16)
    starts, corners = ORACLE.follow(np.array([[0, 4, 4], [2, 0, 4]], np.int32), motion, lattice, search)
    assert starts.tolist() == [0, 1]
    assert corners[0, 1:].tolist() == [[4, 4], [5, 14], [0, 16]]
    assert corners[1, :3].tolist() == [[0, 0], [0, 1], [0, 4]]


@pytest.mark.parametrize("order", ["forward", "reverse"])
def test_stacks_under_the_sanitizers(machine, order):
    machine.mode.sanitize = True
    machine.mode.order = order
    check_stack(BLOCKS)
    check_motion()
    check_paths(VIDEO, moving=True)


@needs_real_cupy
@pytest.mark.parametrize("kind", ["video", "volume"])
def test_the_passes_of_a_stack_launch_none_of_cupys_kernels(machine, kind):
    machine.execute = False
    backend = cuda_backend(PLAIN)
    length = 16
    white = Measurements(
        covariance=np.ones((length, 1, 1, 1)), centres=np.zeros((length, 0)), stripes=np.zeros((length, 1, 0))
    )
    stack = Normalised(noisy=backend.xp.empty((length, 1, 40, 48), np.float32), measured=white)
    run_steps(backend, stack_passes(PROFILES["default"], Stack(kind, length)), stack)
    assert launched_names(machine).count("follow") == 2
    assert not machine.events("operation")


@pytest.mark.parametrize(
    "name, right, wrong, check, finding",
    [
        ("match_stack", "i + 1 < WORDS || x % WORD_PIXELS", "true", lambda: check_stack(BLOCKS), "out of bounds"),
        ("match_tiles", "(sum + 4) / 9", "(sum + 5) / 9", check_motion, "not equal"),
        ("list_references", "__syncthreads();", "", lambda: check_paths(VIDEO, moving=False), "shared memory"),
        ("follow", " - (direction < 0)", "", lambda: check_paths(VIDEO, moving=True), "not equal"),
    ],
    ids=["a word too many", "rounding", "no barrier", "wrong pair of frames"],
)
def test_a_bug_planted_in_a_stack_is_found(plant, name, right, wrong, check, finding):
    plant(name, right, wrong)
    with pytest.raises((KernelError, AssertionError), match=finding):
        check()
