"""The filter that takes a patch of references at once, held to numpy and to the plain one."""

from dataclasses import dataclass

import numpy as np
import pytest

import gpu_bm3d
from gpu_bm3d.backends.cuda.designs import Designs
from gpu_bm3d.backends.cuda.sources import filtering
from gpu_bm3d.backends.filters import Filter
from gpu_bm3d.backends.levels import LEVEL_RANGE
from gpu_bm3d.backends.numpy import NumpyBackend
from gpu_bm3d.backends.search import FARTHEST, Matches, Search
from gpu_bm3d.methods.staged import filter_staged
from gpu_bm3d.methods.stages import Stage

from ..emulator import device
from ..emulator.device import KernelError
from ..support import clean, noisy, rms
from .support import cuda_backend

ORACLE = NumpyBackend()
# The most shared memory that a thread block may take.
SM_60 = 48 << 10
SM_75 = 64 << 10
SM_86 = 99 << 10
SM_80 = 163 << 10
FOUR_PATCHES = (32, 40)  # 7x9 references, so three of the patches lie mostly outside


def stage_of(rule, group, radius, step=4, weighted=True):
    transform = {"hard": "bior1.5", "soft": "haar", "wiener": "dct"}[rule]
    search = Search(block=8, step=step, radius=radius, group=group, max_distance=FARTHEST, power_of_two=True)
    return Stage(search, Filter(block=8, transform=transform, rule=rule, power=2.5, beta=2.0, weighted=weighted))


HARD = stage_of("hard", group=16, radius=19)
WIENER = stage_of("wiener", group=32, radius=19)
FAST_WIENER = stage_of("wiener", group=8, radius=5)


@dataclass
class Case:
    """The arguments of one `filter`, on the host."""

    stage: Stage
    noisy: np.ndarray
    pilot: np.ndarray | None
    matches: Matches
    variance: np.ndarray
    levels: np.ndarray | None

    def on_numpy(self):
        sums = ORACLE.new_sums(self.noisy.shape)
        filter_staged(ORACLE, sums, self.noisy, self.pilot, self.matches, self.variance, self.stage, self.levels)
        return sums

    def on_gpu(self, patch_bytes=SM_86, deterministic=False):
        backend = cuda_backend(Designs(patch_bytes=patch_bytes), deterministic)

        def upload(array):
            return None if array is None else backend.xp.asarray(array)

        sums = backend.new_sums(self.noisy.shape)
        backend.filter(
            sums,
            noisy=upload(self.noisy),
            pilot=upload(self.pilot),
            matches=Matches(*map(upload, self.matches)),
            variance=self.variance,
            search=self.stage.search,
            shrink=self.stage.shrink,
            origin=(0, 0),
            levels=upload(self.levels),
        )
        return [each.get() for each in sums]


def random_matches(rng, search, images, height, width):
    """Return groups of every size, and of none, whose blocks often lie as far away as the search reaches."""
    references = search.step * np.indices(search.grid(height, width)).reshape(2, -1).T
    references = np.tile(references, (images, 1))[:, None]
    moves = rng.integers(-2 * search.radius, 2 * search.radius + 1, (len(references), search.group, 2))
    moves[:, 0] = 0
    corners = np.clip(references + moves.clip(-search.radius, search.radius), 0, (height - 8, width - 8))
    counts = search.group >> rng.integers(0, search.group.bit_length() + 1, len(references))
    return Matches(corners.astype(np.int16), counts.astype(np.int32))


def make_case(stage, size=FOUR_PATCHES, images=1, channels=1, contrast=1.0, levelled=False):
    rng = np.random.default_rng(0)
    scene = np.broadcast_to(contrast * (clean(*size) - 100) / 20, (images, channels, *size))
    batch = noisy(scene, 1 if contrast else 0)
    matches = random_matches(rng, stage.search, images, *size)
    levels = None
    if levelled:
        levels = np.exp(rng.uniform(-6, 4, (images, channels, len(matches.counts) // images))).astype(np.float32)
        levels.flat[::11] = LEVEL_RANGE[0]
        levels.flat[5::13] = LEVEL_RANGE[1]
    return Case(
        stage=stage,
        noisy=batch,
        pilot=0.8 * batch + 0.1 if stage.shrink.rule == "wiener" else None,
        matches=matches,
        variance=rng.uniform(0.2, 3, (images, channels, 64)).astype(np.float32),
        levels=levels,
    )


def assert_same_sums(found, expected, atol=1e-5):
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=atol)


def filters_launched(machine):
    return [launch for launch in machine.launches() if launch.name.startswith("filter")]


@pytest.mark.parametrize(
    "stage, patch_bytes, options",
    [
        (HARD, SM_86, ("-DWARPS=6", "-DAT_ONCE=4")),
        (HARD, SM_75, ("-DWARPS=12", "-DAT_ONCE=2")),
        (WIENER, SM_80, ("-DWARPS=6", "-DAT_ONCE=4")),
        (WIENER, SM_86, ("-DWARPS=12", "-DAT_ONCE=4")),
        (WIENER, SM_75, ("-DWARPS=12", "-DAT_ONCE=1")),
        (FAST_WIENER, SM_75, ("-DWARPS=6", "-DAT_ONCE=2")),
    ],
)
def test_a_patch_is_fitted_to_the_device(stage, patch_bytes, options):
    kernel = filtering.filter_grid(stage.search, stage.shrink, False, patch_bytes)
    assert kernel.name == "filter_patch"
    assert kernel.options[-2:] == options
    assert kernel.shared <= patch_bytes


def test_two_thread_blocks_need_room_for_what_the_driver_reserves():
    def chosen(patch_bytes):
        return filtering.filter_grid(HARD.search, HARD.shrink, False, patch_bytes)

    needed = 4 * (66 * 74 + 6 * 32 * 9 * 4)  # the region of a patch, and the transposes of six warps
    assert chosen(2 * needed + 1024).shared == needed
    assert "-DWARPS=12" in chosen(2 * needed + 1023).options


def test_small_groups_always_get_two_thread_blocks():
    stage = stage_of("wiener", group=8, radius=19)
    assert filtering.filter_grid(stage.search, stage.shrink, False, SM_75).name == "filter"


@pytest.mark.parametrize(
    "stage, patch_bytes",
    [(HARD, 0), (HARD, SM_60), (stage_of("wiener", 16, radius=25), SM_75), (stage_of("hard", 16, radius=63), SM_86)],
    ids=["plain kernels only", "an old GPU", "a wide search", "the widest"],
)
def test_where_no_patch_fits_the_plain_kernel_is_taken(stage, patch_bytes):
    kernel = filtering.filter_grid(stage.search, stage.shrink, False, patch_bytes)
    assert kernel == filtering.filter(stage.search.group, stage.shrink, False)


@pytest.mark.parametrize(
    "stage, patch_bytes",
    [
        (HARD, SM_75),
        (WIENER, SM_75),
        (FAST_WIENER, SM_86),
        (stage_of("soft", group=4, radius=2, step=3, weighted=False), SM_86),
        (stage_of("hard", group=8, radius=3, step=8), SM_86),
    ],
    ids=["hard", "wiener", "fast", "soft at step 3", "draft"],
)
def test_both_designs_agree_with_numpy_and_each_other(cupy, stage, patch_bytes):
    size = [8 + stage.search.step * references for references in (filtering.PATCH_ROWS, filtering.PATCH_COLUMNS)]
    case = make_case(stage, size, images=2, channels=2, levelled=True)
    expected = case.on_numpy()
    by_patches = case.on_gpu(patch_bytes)
    plain = case.on_gpu(patch_bytes=0)
    assert_same_sums(by_patches, expected)
    assert_same_sums(plain, expected)
    assert_same_sums(by_patches, plain)


@pytest.mark.parametrize("stage, patch_bytes", [(HARD, SM_86), (WIENER, SM_86), (WIENER, SM_75), (FAST_WIENER, SM_75)])
def test_the_sanitizers_pass_a_patch_whose_every_edge_is_read(machine, stage, patch_bytes):
    case = make_case(stage, size=(72, 92))  # the middle patch's searches all lie inside
    expected = case.on_numpy()
    machine.mode.sanitize = True
    for machine.mode.order in ("forward", "reverse"):
        assert_same_sums(case.on_gpu(patch_bytes), expected, atol=1e-4)
    assert {launch.name for launch in filters_launched(machine)} == {"filter_patch"}


def test_deterministic_sums_have_the_same_bits_in_any_order_and_any_layout(machine):
    case = make_case(HARD, levelled=True)
    results = [case.on_gpu(SM_75, deterministic=True)]
    for machine.mode.order in device.ORDERS:
        results.append(case.on_gpu(SM_86, deterministic=True))
    for result in results[1:]:
        np.testing.assert_array_equal(result, results[0])
    estimate, weight = results[0]
    assert_same_sums((estimate / 2**28, weight / 2**40), case.on_numpy())


@pytest.mark.parametrize("stage", [HARD, WIENER], ids=["hard", "wiener"])
@pytest.mark.parametrize("contrast", [0, 1e3, 1e5], ids=["flat", "up to 1e4 sigma", "up to 1e6 sigma"])
def test_precision_is_that_of_float32_at_any_contrast_and_level(cupy, stage, contrast):
    case = make_case(stage, size=(16, 20), contrast=contrast, levelled=True)
    case.matches.counts[:] = stage.search.group  # so that every pixel has a weight
    case.levels = case.levels.clip(1e-3, 1e3)  # at the ends of their range, rounding errors would decide the weights
    area = range(16), range(20)
    expected = case.on_numpy()
    found = type(expected)(*case.on_gpu())
    ours, theirs = (ORACLE.average(sums, stage.shrink.window, area) for sums in (found, expected))
    np.testing.assert_allclose(ours, theirs, atol=2e-6 * np.abs(case.noisy).max())


def test_tiles_of_an_image_agree_with_the_whole(machine):
    image = noisy(clean(40, 150))
    whole = gpu_bm3d.denoise(image, 25, profile="draft", backend="cuda")
    assert [launch.name for launch in filters_launched(machine)] == ["filter_patch"] * 2
    machine.free = 120_000
    tiled = gpu_bm3d.denoise(image, 25, profile="draft", backend="cuda")
    assert len(filters_launched(machine)) > 4
    assert rms(tiled, whole) < 1e-3


@pytest.mark.parametrize(
    "right, wrong, finding",
    [
        ("    __syncthreads();", "", "(race in|unwritten) shared"),
        ("__syncwarp();  // the last", "// the last", "race in shared"),
        ("__syncwarp();  // this one", "// this one", "(race in|unwritten) shared"),
        ("i < REGION_HEIGHT && j", "i <= REGION_HEIGHT && j", "out of bounds"),
        ("min(column, columns - 1)", "column", "out of bounds"),
    ],
    ids=["no barrier", "early write", "early read", "a row past the patch", "a column past the grid"],
)
def test_the_tracer_finds_a_planted_bug(machine, plant, right, wrong, finding):
    plant("filter_patch", right, wrong)
    case = make_case(FAST_WIENER)
    case.matches.counts[:] = 8
    with pytest.raises(KernelError, match=finding):
        case.on_gpu()
