"""Each primitive of cpu and cuda, held to numpy. The `test_numpy_*` files hold that to independent definitions."""

import numpy as np
import pytest

from gpu_bm3d.backends import cells
from gpu_bm3d.backends.guides import GuideBlend
from gpu_bm3d.backends.resampling import Resampling
from gpu_bm3d.backends.search import Matches
from gpu_bm3d.backends.stack_search import StackMatches, StackSearch
from gpu_bm3d.backends.statistics import COUNT_COLUMN
from gpu_bm3d.common.colour import OPPONENT
from gpu_bm3d.common.settings import Settings
from gpu_bm3d.inputs.backend_choice import open_backends
from gpu_bm3d.methods.scales import DOUBLE, HALVE
from gpu_bm3d.methods.staged import filter_stack_staged, filter_staged
from gpu_bm3d.methods.stages import Stage
from gpu_bm3d.noise.estimators.survey import block_corners, survey_normalised

from ..support import noisy, random_network, rms
from .support import (
    ORACLE,
    RNG,
    assert_same_matches,
    assert_same_sums,
    filter_for,
    folded,
    normalised,
    random_levels,
    search_for,
    unfolded,
    upload,
)

with_and_without_levels = pytest.mark.parametrize("has_levels", [False, True], ids=["one level", "levels"])


# Guides and matching.


@pytest.mark.parametrize(
    "blend",
    [
        GuideBlend(channels=1, noisy=4, pilot=0, folded=True),
        GuideBlend(channels=3, noisy=1, pilot=3, folded=True),
        GuideBlend(channels=1, noisy=60, pilot=0, folded=True),
        GuideBlend(channels=2, noisy=8, pilot=24, folded=False),
    ],
    ids=str,
)
@pytest.mark.parametrize("is_whitened", [False, True])
def test_guide(ours, blend, is_whitened):
    images = normalised(9, 12, 3)
    pilot = images[::-1].copy()
    whitening = RNG(0).normal(0, 0.2, (2, 5, 5)).astype(np.float32) if is_whitened else None
    expected = ORACLE.guide(images, pilot, blend, whitening)
    found = ours.device.to_host(ours.guide(upload(ours, images), upload(ours, pilot), blend, upload(ours, whitening)))
    assert found.dtype == expected.dtype
    assert (found != expected).mean() < 0.01 < expected.std()


@pytest.mark.parametrize(
    "search, size",
    [
        (search_for(radius=19, group=32), (40, 68)),
        (search_for(max_distance=3 * 1024), (36, 36)),
        (search_for(group=28, max_distance=3 * 1024, power_of_two=False), (8, 44)),
        (search_for(radius=1), (12, 8)),
        (search_for(radius=3, group=8), (20, 24)),
        (search_for(radius=40, group=64), (16, 60)),
        (search_for(block=11, step=3, radius=9, group=72, max_distance=5 * 1024, power_of_two=False), (23, 29)),
        (search_for(block=2, step=1, radius=0, group=1, max_distance=0), (3, 5)),
        (search_for(block=16, step=16, radius=12, group=128), (32, 32)),
    ],
)
def test_match_grid(ours, search, size):
    guide = unfolded(normalised(*size))
    assert_same_matches(ours, ours.match_grid(upload(ours, guide), search), ORACLE.match_grid(guide, search))


@pytest.mark.parametrize(
    "search, size, contrast",
    [
        (search_for(radius=19, group=32), (40, 68), 1),
        (search_for(max_distance=3 * 16), (44, 36), 1),
        (search_for(group=28, max_distance=3 * 16, power_of_two=False), (8, 44), 1),
        (search_for(radius=1), (12, 8), 1),
        (search_for(radius=22, group=8), (20, 140), 1),
        (search_for(), (24, 28), 1e4),
    ],
)
def test_match(ours, search, size, contrast):
    guide = folded(contrast * normalised(*size))
    assert_same_matches(ours, ours.match(upload(ours, guide), search), ORACLE.match(guide, search))


def test_on_a_flat_image_the_reference_leads_and_ties_break_alike(ours):
    guide = np.zeros((1, 1, 24, 24), np.uint8)
    search = search_for(max_distance=0)
    expected = ORACLE.match(guide, search)
    assert expected.corners[:, 0].tolist() == [[y, x] for y in range(0, 17, 4) for x in range(0, 17, 4)]
    assert_same_matches(ours, ours.match(upload(ours, guide), search), expected)


def test_a_candidate_exactly_at_the_threshold_is_accepted(ours):
    guide = np.float32(np.indices((12, 12)).sum(axis=0))[None, None]  # a block differs by dy + dx in every pixel
    search = search_for(radius=2, max_distance=1, power_of_two=False)
    counts = ours.device.to_host(ours.match_grid(upload(ours, guide), search).counts)
    assert counts.tolist() == [3, 7, 7, 3]


def random_references(count):
    """Return references of 5x5 in two images of 20x26."""
    return RNG(0).integers(0, (2, 16, 22), (count, 3)).astype(np.int32)


def random_masks(count):
    """Return masks of 5x5 that run from nearly empty to full."""
    masks = (RNG(1).random((count, 5, 5)) < np.linspace(0, 1, count)[:, None, None]).astype(np.uint8)
    masks[:, 0, 0] = 1  # a lone corner hides whether the rest of a block is in the image
    return masks


def assert_matches_at(backend, guide, references, masks=None, max_distance=4 * 1024):
    search = search_for(block=5, step=1, radius=6, max_distance=max_distance)
    found = backend.match_at(upload(backend, guide), upload(backend, references), search, upload(backend, masks))
    assert_same_matches(backend, found, ORACLE.match_at(guide, references, search, masks))


def test_match_at_under_masks(ours):
    assert_matches_at(ours, unfolded(normalised(20, 26)), random_references(60), random_masks(60))


def test_match_at_on_features(ours):
    assert_matches_at(ours, unfolded(normalised(20, 26, 25)), random_references(60))


def test_cpu_match_at_on_features_that_are_mostly_zero(cpu):
    guide = unfolded(normalised(20, 26, 25))
    guide[:, 1:] *= RNG(2).random(guide[:, 1:].shape) < 0.2
    assert_matches_at(cpu, guide, random_references(60), max_distance=1500)


def test_cpu_rounding_in_sparse_features_never_costs_a_reference_its_place(cpu):
    guide = RNG(0).normal(0, 1000, (2, 25, 20, 26)).astype(np.float32)  # not integers, so sums of squares round
    guide[:, 10:] = 0
    references = random_references(60)
    matches = cpu.match_at(guide, references, search_for(block=5, step=1, radius=6, max_distance=0))
    assert (matches.counts == 1).all()
    np.testing.assert_array_equal(matches.corners[:, 0], references[:, 1:])


def test_cpu_match_at_gives_each_task_its_own_masks(cpu):
    assert_matches_at(cpu, unfolded(normalised(20, 26)), random_references(1100), random_masks(1100))


def test_cpu_match_across_patches(cpu):
    guide = folded(normalised(152, 280))
    search = search_for(radius=3, group=8, max_distance=4 * 16, avoided=((0, 1), (-1, 0)))
    assert_same_matches(cpu, cpu.match(guide, search), ORACLE.match(guide, search))


# The staged route.


def random_groups(block, size):
    """Return the image indices and the corners of 50 groups in two images of 37x41."""
    image_indices = RNG(0).integers(0, 2, 50).astype(np.int32)
    return image_indices, RNG(1).integers(0, (38 - block, 42 - block), (50, size, 2)).astype(np.int16)


@pytest.mark.parametrize("block, size", [(8, 16), (11, 3), (2, 1)])
def test_gather(ours, block, size):
    arrays = normalised(37, 41, 3), *random_groups(block, size)
    found = ours.gather(*(upload(ours, array) for array in arrays), block)
    np.testing.assert_array_equal(ours.device.to_host(found), ORACLE.gather(*arrays, block))


@pytest.mark.parametrize("block, size", [(8, 16), (11, 3), (2, 1)])
def test_aggregate_and_average(ours, block, size):
    images = normalised(37, 41, 3)
    groups = random_groups(block, size)
    blocks = np.ascontiguousarray(ORACLE.gather(images, *groups, block))
    arrays = *groups, blocks, RNG(2).random((50, 3)).astype(np.float32)
    sums = ours.new_sums(images.shape)
    expected = ORACLE.new_sums(images.shape)
    ours.aggregate(sums, *(upload(ours, array) for array in arrays))
    ORACLE.aggregate(expected, *arrays)
    for found, wanted in zip(sums, expected, strict=True):
        np.testing.assert_allclose(ours.device.to_host(found), wanted, rtol=1e-5, atol=1e-5)

    cover = 1 + RNG(3).random(images.shape).astype(np.float32)
    window = np.kaiser(block, 3).astype(np.float32)
    area = range(2, 37), range(1, 39)
    average = ours.device.to_host(ours.average(sums, window, area, upload(ours, cover)))
    np.testing.assert_allclose(average, ORACLE.average(expected, window, area, cover), rtol=1e-5, atol=1e-5)


# The fused route.


def pilot_for(images, shrink):
    return images * 0.8 + 0.1 if shrink.rule == "wiener" else None


def assert_fused_is_staged(backend, images, matches, variance, search, shrink, has_levels, origin=(0, 0)):
    pilot = pilot_for(images, shrink)
    levels = random_levels(*images.shape[:2], len(matches.counts) // len(images)) if has_levels else None
    expected = ORACLE.new_sums(images.shape)
    filter_staged(ORACLE, expected, images, pilot, matches, variance, Stage(search=search, shrink=shrink), levels)

    sums = backend.new_sums(images.shape)
    on_device = Matches(corners=upload(backend, matches.corners), counts=upload(backend, matches.counts))
    inputs = upload(backend, images), upload(backend, pilot), on_device, variance
    backend.filter(sums, *inputs, search, shrink, origin, upload(backend, levels))
    assert_same_sums(backend, sums, expected, has_levels)


def groups_of_every_size(images, search):
    """Match, and then cut the groups down to every power of two, and to 0."""
    matches = ORACLE.match(folded(images[:, :1]), search)
    matches.counts[:] >>= np.arange(len(matches.counts), dtype=np.int32) % 7
    return matches


def random_variance(*shape):
    return RNG(0).uniform(0.2, 3, shape).astype(np.float32)


@pytest.mark.parametrize(
    "search, shrink",
    [
        (search_for(group=16), filter_for(transform="bior1.5", rule="hard")),
        (search_for(group=32), filter_for()),
        (search_for(group=8), filter_for(weighted=False)),
        (search_for(group=4), filter_for(transform="haar", rule="soft")),
    ],
    ids=["hard", "wiener", "unweighted", "soft"],
)
@with_and_without_levels
def test_the_fused_route_is_the_staged_one(ours, search, shrink, has_levels):
    images = normalised(24, 32, 2)
    matches = groups_of_every_size(images, search)
    assert_fused_is_staged(ours, images, matches, random_variance(2, 2, 64), search, shrink, has_levels)


@pytest.mark.parametrize("step", [4, 8], ids=["shared columns", "whole blocks"])
def test_cpu_fused_route_across_patches(cpu, step):
    images = normalised(56, 64, 2)
    search = search_for(step=step)
    matches = groups_of_every_size(images, search)
    variance = random_variance(2, 2, 64)
    origin = (104, 96)  # so that patches meet inside these images
    assert_fused_is_staged(cpu, images, matches, variance, search, filter_for(), has_levels=True, origin=origin)


@pytest.mark.parametrize("block, rule", [(11, "hard"), (9, "wiener"), (4, "wiener")])
@with_and_without_levels
def test_cpu_fused_dft_is_the_staged_one(cpu, block, rule, has_levels):
    images = normalised(block + 12, block + 18, 2)
    search = search_for(block=block, step=3, radius=5, group=12, max_distance=1e5, power_of_two=False)
    matches = ORACLE.match_grid(unfolded(images[:, :1]), search)
    matches.counts[:] = np.arange(len(matches.counts)) % 13
    # The variance of a real noise is the same at opposite frequencies.
    vertical = 1 + np.abs(np.fft.fftfreq(block))
    horizontal = 1 + 3 * np.fft.rfftfreq(block)
    variance = (random_variance(2, 2, 1) * np.outer(vertical, horizontal).ravel()).astype(np.float32)
    shrink = filter_for(block=block, transform="dft", rule=rule)
    assert_fused_is_staged(cpu, images, matches, variance, search, shrink, has_levels, origin=(117, 117))


def regression_changes(backend, images, pilot, corners, ridge, levels):
    sums = backend.new_sums(images.shape)
    pair = upload(backend, images), upload(backend, pilot)
    backend.regress(sums, pair, upload(backend, corners), ridge, 9, upload(backend, levels))
    return backend.device.to_host(backend.average(sums, np.ones(6, np.float32), (range(14), range(14))))


@pytest.mark.parametrize("contrast, error", [(1, 2e-3), (0, 1e-5), (3e3, 0.05)])
@with_and_without_levels
def test_regress(ours, contrast, error, has_levels):
    pilot = contrast * (normalised(14, 15, 2) + 5)
    search = search_for(block=6, radius=9, group=64, power_of_two=False)
    corners = ORACLE.match_grid(unfolded(normalised(14, 15)), search).corners.reshape(2, 3, 3, 64, 2)
    ridge = np.float32([[40, 10], [1, 1e-10]])
    arguments = noisy(pilot, 1), pilot, corners, ridge, random_levels(2, 2, 9) if has_levels else None
    changes = regression_changes(ours, *arguments)
    assert rms(changes, regression_changes(ORACLE, *arguments)) < error
    if not has_levels:
        assert rms(changes, 0) < 1


# Stacks.

BLOCKS = StackSearch(block=8, depth=2, radius=3, planes=2, group=16)


def stack_matches(backend, search, count=40, contrast=1):
    """Match references along random paths through six planes of 21x28."""
    guide = folded(contrast * normalised(21, 28, images=6))
    starts = RNG(0).integers(0, 7 - search.depth, count).astype(np.int32)
    paths = RNG(1).integers(0, (22 - search.block, 29 - search.block), (count, search.path_length, 2))
    if search.depth == 4:  # cubes follow no motion
        paths[:] = paths[:, :1]
    arrays = guide, starts, paths.astype(np.int16)
    return backend.match_stack(*(upload(backend, array) for array in arrays), search)


@pytest.mark.parametrize(
    "search",
    [
        BLOCKS,
        StackSearch(block=4, depth=4, radius=5, planes=1, group=32),
        StackSearch(block=8, depth=2, radius=0, planes=7, group=16),
        StackSearch(block=8, depth=2, radius=12, planes=1, group=1),
    ],
)
def test_match_stack(ours, search):
    assert_same_matches(ours, stack_matches(ours, search), stack_matches(ORACLE, search))


def test_match_stack_accepts_blocks_however_far(ours):
    found = stack_matches(ours, BLOCKS, contrast=1e4)
    assert_same_matches(ours, found, stack_matches(ORACLE, BLOCKS, contrast=1e4))
    assert (ours.device.to_host(found.counts) == BLOCKS.group).all()


def test_cpu_match_stack_in_several_tasks(cpu):
    assert_same_matches(cpu, stack_matches(cpu, BLOCKS, 600), stack_matches(ORACLE, BLOCKS, 600))


def test_cpu_match_tiles(cpu):
    guide = folded(normalised(37, 50, images=3) / 3)
    search = StackSearch(block=16, depth=1, radius=6, planes=1, group=1, reluctance=20.0)
    expected = ORACLE.match_tiles(guide, search)
    assert expected.any()
    np.testing.assert_array_equal(cpu.match_tiles(guide, search), expected)


def assert_fused_stack_is_staged(backend, search, shrink, has_levels):
    stack = normalised(21, 28, 2, 6)
    pilot = pilot_for(stack, shrink)
    matches = stack_matches(ORACLE, search)
    matches.counts[:] = np.maximum(matches.counts >> np.arange(40) % 6, 1)
    variance = random_variance(2, search.block**2)
    levels = random_levels(2, 40) if has_levels else None
    expected = ORACLE.new_sums(stack.shape)
    filter_stack_staged(ORACLE, expected, stack, pilot, matches, variance, shrink, levels)

    sums = backend.new_sums(stack.shape)
    on_device = StackMatches._make(upload(backend, array) for array in matches)
    inputs = upload(backend, stack), upload(backend, pilot), on_device, variance
    backend.filter_stack(sums, *inputs, shrink, upload(backend, levels))
    assert_same_sums(backend, sums, expected, has_levels)


@pytest.mark.parametrize(
    "search, shrink",
    [
        (BLOCKS, filter_for(transform="bior1.5", rule="hard")),
        (StackSearch(block=8, depth=2, radius=3, planes=2, group=8), filter_for()),
        (StackSearch(block=4, depth=4, radius=3, planes=2, group=32), filter_for(block=4)),
    ],
    ids=["hard", "wiener", "cubes"],
)
@with_and_without_levels
def test_the_fused_route_for_stacks_is_the_staged_one(ours, search, shrink, has_levels):
    assert_fused_stack_is_staged(ours, search, shrink, has_levels)


def test_cpu_fused_route_for_stacks_in_many_small_boxes(cpu, monkeypatch):
    monkeypatch.setattr("gpu_bm3d.backends.cpu.filter_stack.TASK_GROUPS", 1)
    assert_fused_stack_is_staged(cpu, BLOCKS, filter_for(), has_levels=True)


# Resampling and the noise.


@pytest.fixture
def resample(backend):
    """`Backend.resample` of each backend, on the host's arrays."""
    chosen = open_backends(Settings(backend=backend))[0]

    def run(images, resampling, size, base=None, gain=1.0):
        result = chosen.resample(upload(chosen, images), resampling, size, upload(chosen, base), gain)
        return chosen.device.to_host(result)

    return run


@pytest.mark.parametrize("size", [(1, 2), (9, 14)])
def test_resample_pads(resample, size):
    images = normalised(*size, 2)
    padded = np.pad(images, [(0, 0), (0, 0), (2, 7), (2, 5)], "symmetric")
    np.testing.assert_array_equal(resample(images, Resampling(lead=2), padded.shape[2:]), padded)


def test_resample_halves_and_doubles_a_ramp(resample):
    ramp = np.float32(np.add.outer(np.arange(40), 2 * np.arange(50)))[None, None]
    half = resample(ramp, HALVE, (20, 25))
    np.testing.assert_allclose(half[..., 3:-3, 3:-3], ramp[..., 6:-6:2, 6:-6:2] + 1.5, atol=1e-4)
    error = resample(half, DOUBLE, (40, 50), base=ramp, gain=-1)
    assert np.abs(error[..., 12:-12, 12:-12]).max() < 1e-3


def survey_inputs():
    """Return images with clipped pixels, blank blocks and NaN; their blocks' corners; and their limits."""
    images = np.clip(normalised(40, 50, 3), -3, 4)
    images[0, :, :12, :12] = 0.5
    images[1, 1, 30, 30] = np.nan
    return images, block_corners((40, 50), (40, 50)), np.tile(np.float32([-3, 4]), (2, 3, 1))


def test_survey(ours):
    images, corners, limits = survey_inputs()
    views = np.vstack([np.eye(3), OPPONENT])
    expected = survey_normalised(ORACLE, images, corners, limits, views)
    found = ours.device.to_host(survey_normalised(ours, upload(ours, images), corners, upload(ours, limits), views))
    assert 100 < expected[0, 0, 5, COUNT_COLUMN] < 33 * 43 - 25
    assert np.isclose(found, expected, rtol=1e-3, atol=1e-4).mean() > 0.99  # a near tie may fall the other way


@pytest.mark.parametrize("image", [0, 1], ids=["blank", "NaN"])
def test_cpu_describe_blocks(cpu, image):
    images, corners, limits = survey_inputs()
    images[:, 2] += 3  # so that one channel has limits of its own, and one of those is 0
    limits[:, 2] += 3
    textures = RNG(0).random((3, 64), np.float32)
    textures[:, 0] = 0
    arguments = images[image], corners, np.float32([0.5, -0.3, 0.8]), limits[image], textures
    np.testing.assert_allclose(
        cpu.describe_blocks(*arguments), ORACLE.describe_blocks(*arguments), rtol=1e-3, atol=1e-4
    )


@pytest.mark.parametrize(
    "size, channels, colour, spread",
    [((70, 83), 3, True, 0.25), ((131, 140), 1, False, 0.25), ((3, 1), 2, False, 0.25), ((40, 48), 3, False, 1)],
    ids=["colour", "several thread blocks", "less than a cell", "both limits"],
)
def test_cell_levels(ours, size, channels, colour, spread):
    images = normalised(*size, channels)
    images[0, :, 16:40, :24] = 0.5  # blank cells
    images[1, -1] += 3e4  # faint noise on a bright channel
    network = random_network(2, channels, colour, spread)
    expected = cells.cell_levels(images, network)
    found = ours.device.to_host(ours.cell_levels(upload(ours, images), network))
    assert np.log(expected).std() > 0.1
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, expected, rtol=2e-3)


def test_cpu_cell_levels_do_not_depend_on_tiles_or_sections(cpu):
    images = normalised(301, 403, 3)
    network = random_network(2, 3, colour=True)
    whole = cpu.cell_levels(images, network)
    np.testing.assert_allclose(whole, cells.cell_levels(images, network), rtol=2e-3)
    tile = cpu.cell_levels(images[1:, :, 40:, 16:200], network.part(slice(1, 2)))
    np.testing.assert_array_equal(tile[:, :, 3:, 3:-3], whole[1:, :, 8:, 5:22])
