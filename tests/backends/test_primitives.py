"""Each primitive of cpu and cuda, held to numpy."""

import numpy as np
import pytest

from gpu_bm3d.backends import cells
from gpu_bm3d.backends.filters import Filter, Sums
from gpu_bm3d.backends.guides import GuideBlend, fold
from gpu_bm3d.backends.levels import LEVEL_RANGE
from gpu_bm3d.backends.numpy import NumpyBackend
from gpu_bm3d.backends.resampling import Resampling
from gpu_bm3d.backends.search import FARTHEST, Matches, Search
from gpu_bm3d.backends.stack_search import StackMatches, StackSearch
from gpu_bm3d.backends.statistics import COUNT_COLUMN
from gpu_bm3d.common.colour import OPPONENT
from gpu_bm3d.common.settings import Settings
from gpu_bm3d.inputs.backend_choice import open_backends
from gpu_bm3d.methods.scales import DOUBLE, HALVE
from gpu_bm3d.methods.staged import filter_stack_staged, filter_staged
from gpu_bm3d.methods.stages import Stage
from gpu_bm3d.noise.estimators.survey import block_corners, survey_normalised

from ..support import clean, noisy, random_network, rms

ORACLE = NumpyBackend()
RNG = np.random.default_rng


@pytest.fixture
def ours(fast_backend):
    return open_backends(Settings(backend=fast_backend))[0]


def planes(height, width, channels=1, images=2):
    scene = np.broadcast_to(clean(height, width), (images, channels, height, width))
    return noisy(scene - 100, 20) / 20


def folded(values):
    return fold(np.rint(4 * values))


def random_levels(*shape):
    """Return levels that pass both limits of the weights, with some at each end of their own range."""
    levels = np.exp(RNG(4).uniform(-6, 4, shape)).astype(np.float32)
    levels.flat[::11], levels.flat[5::13] = LEVEL_RANGE
    return levels


def upload(backend, array):
    return None if array is None else backend.xp.asarray(array)


with_and_without_levels = pytest.mark.parametrize("levelled", [False, True], ids=["one level", "levels"])


def assert_same_sums(ours, found, expected, levelled):
    for a, b in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours.device.to_host(a), b, rtol=1e-4, atol=1e-5 if levelled else 1e-4)


def assert_same_matches(ours, found, expected):
    for a, b in zip(found, expected, strict=True):
        np.testing.assert_array_equal(ours.device.to_host(a), b)


@pytest.mark.parametrize(
    "search, size",
    [(Search(8, 4, 19, 32, FARTHEST, True), (40, 68)), (Search(8, 4, 7, 16, 3 * 1024, True), (36, 36)),
     (Search(8, 4, 7, 28, 3 * 1024, False), (8, 44)), (Search(8, 4, 1, 16, FARTHEST, True), (12, 8)),
     (Search(8, 4, 40, 64, FARTHEST, True), (16, 60)), (Search(11, 3, 9, 72, 5 * 1024, False), (23, 29)),
     (Search(2, 1, 0, 1, 0, True), (3, 5)), (Search(16, 16, 12, 128, FARTHEST, True), (32, 32))],
)  # fmt: skip
def test_match_grid(ours, search, size):
    guide = np.rint(32 * planes(*size))
    assert_same_matches(ours, ours.match_grid(ours.xp.asarray(guide), search), ORACLE.match_grid(guide, search))


@pytest.mark.parametrize(
    "search, size, contrast",
    [(Search(8, 4, 19, 32, FARTHEST, True), (40, 68), 1), (Search(8, 4, 7, 16, 3 * 16, True), (44, 36), 1),
     (Search(8, 4, 7, 28, 3 * 16, False), (8, 44), 1), (Search(8, 4, 1, 16, FARTHEST, True), (12, 8), 1),
     (Search(8, 4, 22, 8, FARTHEST, True), (20, 140), 1), (Search(8, 4, 7, 16, FARTHEST, True), (24, 28), 1e4)],
)  # fmt: skip
def test_match(ours, search, size, contrast):
    guide = folded(contrast * planes(*size))
    assert_same_matches(ours, ours.match(ours.xp.asarray(guide), search), ORACLE.match(guide, search))


def test_folding_keeps_near_values_near():
    guide = fold(np.arange(-5000.0, 5000)).astype(int)
    assert (guide.min(), guide.max(), guide[5000]) == (0, 127, 64) and np.abs(np.diff(guide)).max() == 1


@pytest.mark.parametrize(
    "blend",
    [GuideBlend(1, 4, 0, True), GuideBlend(3, 1, 3, True), GuideBlend(1, 60, 0, True), GuideBlend(2, 8, 24, False)],
    ids=str,
)
@pytest.mark.parametrize("whitened", [False, True])
def test_guide(ours, blend, whitened):
    arrays = planes(9, 12, 3), planes(9, 12, 3)[::-1].copy(), RNG(0).normal(0, 0.2, (2, 5, 5)).astype(np.float32)
    found, expected = (
        each.device.to_host(
            each.guide(*map(each.xp.asarray, arrays[:2]), blend, each.xp.asarray(arrays[2]) if whitened else None)
        )
        for each in (ours, ORACLE)
    )
    assert found.dtype == expected.dtype and (found != expected).mean() < 0.01 < expected.std()


@pytest.mark.parametrize("shape", [(1, 2), (9, 14)])
def test_resample_pads_halves_and_doubles(backend, shape):
    chosen, source = open_backends(Settings(backend=backend))[0], planes(*shape, 2)

    def resample(values, *arguments, **named):
        return chosen.device.to_host(chosen.resample(chosen.xp.asarray(values), *arguments, **named))

    padded = np.pad(source, [(0, 0), (0, 0), (2, 7), (2, 5)], "symmetric")
    np.testing.assert_array_equal(resample(source, Resampling(lead=2), padded.shape[2:]), padded)
    ramp = np.float32(np.add.outer(np.arange(40), 2 * np.arange(50)))[None, None]
    half = resample(ramp, HALVE, (20, 25))
    np.testing.assert_allclose(half[..., 3:-3, 3:-3], ramp[..., 6:-6:2, 6:-6:2] + 1.5, atol=1e-4)
    back = resample(half, DOUBLE, (40, 50), base=chosen.xp.asarray(ramp), gain=-1)
    assert np.abs(back[..., 12:-12, 12:-12]).max() < 1e-3


@pytest.mark.parametrize("contrast, error", [(1, 2e-3), (0, 1e-5), (3e3, 0.05)])
@with_and_without_levels
def test_regress(ours, contrast, error, levelled):
    pilot = contrast * (planes(14, 15, 2) + 5)
    source, ridge = noisy(pilot, 1), np.float32([[40, 10], [1, 1e-10]])
    corners = ORACLE.match_grid(np.rint(32 * planes(14, 15)), Search(6, 4, 9, 64, FARTHEST, False)).corners
    corners, results = corners.reshape(2, 3, 3, 64, 2), []
    levels = random_levels(2, 2, 9) if levelled else None
    for each in (ours, ORACLE):
        sums = each.new_sums(source.shape)
        pair = upload(each, source), upload(each, pilot)
        each.regress(sums, pair, upload(each, corners), ridge, 9, upload(each, levels))
        results.append(each.device.to_host(each.average(sums, np.ones(6, np.float32), (range(14), range(14)))))
    assert rms(*results) < error
    assert levelled or rms(results[0], 0) < 1  # they are changes to the pilot


def test_survey(ours):
    source = np.clip(planes(40, 50, 3), -3, 4)
    source[0, :, :12, :12], source[1, 1, 30, 30] = 0.5, np.nan
    corners, views = block_corners((40, 50), (40, 50)), np.vstack([np.eye(3), OPPONENT])
    limits = np.tile(np.float32([-3, 4]), (2, 3, 1))
    found, expected = (
        each.device.to_host(survey_normalised(each, upload(each, source), corners, upload(each, limits), views))
        for each in (ours, ORACLE)
    )
    assert 100 < expected[0, 0, 5, COUNT_COLUMN] < 33 * 43 - 25
    assert np.isclose(found, expected, rtol=1e-3, atol=1e-4).mean() > 0.99  # a near tie may fall the other way


@pytest.mark.parametrize(
    "size, channels, colour, spread",
    [((70, 83), 3, True, 0.25), ((131, 140), 1, False, 0.25), ((3, 1), 2, False, 0.25), ((40, 48), 3, False, 1)],
    ids=["colour", "several thread blocks", "less than a cell", "both limits"],
)
def test_cell_levels(ours, size, channels, colour, spread):
    source, network = planes(*size, channels), random_network(2, channels, colour, spread)
    source[0, :, 16:40, :24] = 0.5  # blank cells
    source[1, -1] += 3e4  # faint noise on a bright plane
    expected = cells.cell_levels(source, network)
    found = ours.device.to_host(ours.cell_levels(upload(ours, source), network))
    assert found.dtype == np.float32 and np.log(expected).std() > 0.1
    np.testing.assert_allclose(found, expected, rtol=2e-3)


def test_numpys_cell_levels_do_not_depend_on_its_pieces(monkeypatch):
    monkeypatch.setattr("gpu_bm3d.backends.cells.PIECE", 5)
    source, network = planes(97, 123, 3), random_network(2, 3, colour=True)
    np.testing.assert_array_equal(ORACLE.cell_levels(source, network), cells.cell_levels(source, network))


def test_the_cpus_cell_levels_do_not_depend_on_tiles_or_bands():
    cpu = open_backends(Settings(backend="cpu"))[0]
    source, network = planes(301, 403, 3), random_network(2, 3, colour=True)
    whole = cpu.cell_levels(source, network)
    np.testing.assert_allclose(whole, cells.cell_levels(source, network), rtol=2e-3)
    tile = cpu.cell_levels(source[1:, :, 40:, 16:200], network.part(slice(1, 2)))
    np.testing.assert_array_equal(tile[:, :, 3:, 3:-3], whole[1:, :, 8:, 5:22])


def test_on_a_flat_image_the_reference_leads_and_ties_break_alike(ours):
    guide, search = np.zeros((1, 1, 24, 24), np.uint8), Search(8, 4, 7, 16, 0, True)
    expected = ORACLE.match(guide, search)
    assert expected.corners[:, 0].tolist() == [[y, x] for y in range(0, 17, 4) for x in range(0, 17, 4)]
    assert_same_matches(ours, ours.match(ours.xp.asarray(guide), search), expected)


@pytest.mark.parametrize("described", [False, True])
def test_match_at_under_masks_or_on_descriptions(ours, described):
    guide, search = np.rint(32 * planes(20, 26, 25 if described else 1)), Search(5, 1, 6, 16, 4 * 1024, True)
    references = RNG(0).integers(0, (2, 16, 22), (60, 3)).astype(np.int32)
    masks = (RNG(1).random((60, 5, 5)) < np.linspace(0, 1, 60)[:, None, None]).astype(np.uint8)
    masks[:, 0, 0] = 1  # a lone corner hides whether the rest of a block is in the image
    extra = [] if described else [masks]
    found = ours.match_at(*map(ours.xp.asarray, (guide, references)), search, *map(ours.xp.asarray, extra))
    assert_same_matches(ours, found, ORACLE.match_at(guide, references, search, *extra))


@pytest.mark.parametrize("block, size", [(8, 16), (11, 3), (2, 1)])
def test_gather_aggregate_and_average(ours, block, size):
    source, up = planes(37, 41, 3), ours.xp.asarray
    images = RNG(0).integers(0, 2, 50).astype(np.int32)
    corners = RNG(1).integers(0, (38 - block, 42 - block), (50, size, 2)).astype(np.int16)
    blocks = ORACLE.gather(source, images, corners, block)
    np.testing.assert_array_equal(ours.device.to_host(ours.gather(up(source), up(images), up(corners), block)), blocks)

    weights, blocks = RNG(2).random((50, 3)).astype(np.float32), np.ascontiguousarray(blocks)
    sums, expected = ours.new_sums(source.shape), ORACLE.new_sums(source.shape)
    ours.aggregate(sums, *map(up, (images, corners, blocks, weights)))
    ORACLE.aggregate(expected, images, corners, blocks, weights)
    for a, b in zip(sums, expected, strict=True):
        np.testing.assert_allclose(ours.device.to_host(a), b, rtol=1e-5, atol=1e-5)

    cover, window = 1 + RNG(3).random(source.shape).astype(np.float32), np.kaiser(block, 3).astype(np.float32)
    average = ours.device.to_host(ours.average(sums, window, area := (range(2, 37), range(1, 39)), up(cover)))
    np.testing.assert_allclose(average, ORACLE.average(Sums(*expected), window, area, cover), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    "transform, rule, group, weighted",
    [
        ("bior1.5", "hard", 16, True),
        ("dct", "wiener", 32, True),
        ("dct", "wiener", 8, False),
        ("haar", "soft", 4, True),
    ],
)
@with_and_without_levels
def test_the_fused_route_is_the_staged_one(ours, transform, rule, group, weighted, levelled):
    source, up = planes(24, 32, 2), ours.xp.asarray
    pilot = source * 0.8 + 0.1 if rule == "wiener" else None
    stage = Stage(Search(8, 4, 7, group, FARTHEST, True), Filter(8, transform, rule, 2.5, 2.0, weighted))
    corners, counts = ORACLE.match(folded(source[:, :1]), stage.search)
    counts >>= np.arange(len(counts), dtype=np.int32) % 7  # every size, and groups that are passed over
    variance = RNG(0).uniform(0.2, 3, (2, 2, 64)).astype(np.float32)
    sums, expected = ours.new_sums(source.shape), ORACLE.new_sums(source.shape)
    levels = random_levels(2, 2, len(counts) // 2) if levelled else None
    filter_staged(ORACLE, expected, source, pilot, Matches(corners, counts), variance, stage, levels)
    arrays = up(source), None if pilot is None else up(pilot), Matches(up(corners), up(counts)), variance
    ours.filter(sums, *arrays, stage.search, stage.shrink, (0, 0), upload(ours, levels))
    assert_same_sums(ours, sums, expected, levelled)


@pytest.mark.parametrize("rule", ["hard", "wiener"])
def test_the_cpus_fused_dft_takes_levels_as_the_staged_route_does(rule):
    cpu, source = open_backends(Settings(backend="cpu"))[0], planes(21, 27, 2)
    pilot = source * 0.8 + 0.1 if rule == "wiener" else None
    stage = Stage(Search(9, 3, 5, 12, FARTHEST, False), Filter(9, "dft", rule, 2.5, 2.0, True))
    matches = ORACLE.match_grid(np.rint(32 * source[:, :1]), stage.search)
    variance, levels = np.full((2, 2, 9 * 5), 1.5, np.float32), random_levels(2, 2, 5 * 7)
    sums, expected = cpu.new_sums(source.shape), ORACLE.new_sums(source.shape)
    filter_staged(ORACLE, expected, source, pilot, matches, variance, stage, levels)
    cpu.filter(sums, source, pilot, matches, variance, stage.search, stage.shrink, (0, 0), levels)
    assert_same_sums(cpu, sums, expected, levelled=True)


def stack_matches(backend, search, size=(21, 28)):
    guide, up = folded(planes(*size, images=6)), backend.xp.asarray
    starts = RNG(0).integers(0, 7 - max(2, search.depth), 40).astype(np.int32)
    paths = RNG(1).integers(0, np.subtract(size, search.block - 1), (40, 2 * search.planes + search.depth, 2))
    paths = (paths[:, :1].repeat(paths.shape[1], axis=1) if search.depth == 4 else paths).astype(np.int16)
    return backend.match_stack(up(guide), up(starts), up(paths), search)


@pytest.mark.parametrize(
    "search",
    [StackSearch(8, 2, 3, 2, 16), StackSearch(4, 4, 5, 1, 32), StackSearch(8, 2, 0, 7, 16),
     StackSearch(8, 2, 12, 1, 1)],
)  # fmt: skip
def test_match_stack(ours, search):
    assert_same_matches(ours, stack_matches(ours, search), stack_matches(ORACLE, search))


@pytest.mark.parametrize(
    "search, transform, rule",
    [(StackSearch(8, 2, 3, 2, 16), "bior1.5", "hard"), (StackSearch(8, 2, 3, 2, 8), "dct", "wiener"),
     (StackSearch(4, 4, 3, 2, 32), "dct", "wiener")],
)  # fmt: skip
@with_and_without_levels
def test_the_fused_route_for_stacks_is_the_staged_one(ours, search, transform, rule, levelled):
    source, up = planes(21, 28, 2, 6), ours.xp.asarray
    pilot = source * 0.8 + 0.1 if rule == "wiener" else None
    matches, shrink = stack_matches(ORACLE, search), Filter(search.block, transform, rule, 2.5, 2.0, True)
    matches.counts[:] = np.maximum(matches.counts >> np.arange(40) % 6, 1)
    variance = RNG(0).uniform(0.2, 3, (2, search.block**2)).astype(np.float32)
    sums, expected = ours.new_sums(source.shape), ORACLE.new_sums(source.shape)
    levels = random_levels(2, 40) if levelled else None
    filter_stack_staged(ORACLE, expected, source, pilot, matches, variance, shrink, levels)
    arrays = up(source), upload(ours, pilot), StackMatches(*map(up, matches))
    ours.filter_stack(sums, *arrays, variance, shrink, upload(ours, levels))
    assert_same_sums(ours, sums, expected, levelled)
