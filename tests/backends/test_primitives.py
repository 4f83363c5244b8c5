"""Each primitive of cpu and cuda, held to numpy."""

import numpy as np
import pytest

from gpu_bm3d.backends.base import FARTHEST, Filter, Matches, Search, Sums
from gpu_bm3d.backends.numpy import NumpyBackend
from gpu_bm3d.inputs.backend_choice import open_backends
from gpu_bm3d.methods.staged import filter_staged
from gpu_bm3d.methods.stages import Stage
from gpu_bm3d.settings import Settings

from ..support import clean, noisy

ORACLE = NumpyBackend()
RNG = np.random.default_rng


@pytest.fixture
def ours(fast_backend):
    return open_backends(Settings(backend=fast_backend))[0]


def planes(height, width, channels=1, images=2):
    scene = np.broadcast_to(clean(height, width), (images, channels, height, width))
    return noisy(scene - 100, 20) / 20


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
def test_match(ours, search, size):
    guide = np.rint(32 * planes(*size))
    assert_same_matches(ours, ours.match(ours.xp.asarray(guide), search), ORACLE.match(guide, search))


def test_on_a_flat_image_the_reference_leads_and_ties_break_alike(ours):
    guide, search = np.zeros((1, 1, 24, 24), np.float32), Search(8, 4, 7, 16, 0, True)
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
    average = ours.device.to_host(ours.average(sums, window, up(cover)))
    np.testing.assert_allclose(average, ORACLE.average(Sums(*expected), window, cover), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    "transform, rule, group, weighted",
    [
        ("bior1.5", "hard", 16, True),
        ("dct", "wiener", 32, True),
        ("dct", "wiener", 8, False),
        ("haar", "soft", 4, True),
    ],
)
def test_the_fused_route_is_the_staged_one(ours, transform, rule, group, weighted):
    source, up = planes(24, 32, 2), ours.xp.asarray
    pilot = source * 0.8 + 0.1 if rule == "wiener" else None
    stage = Stage(Search(8, 4, 7, group, FARTHEST, True), Filter(8, transform, rule, 2.5, 2.0, weighted))
    corners, counts = ORACLE.match(np.rint(32 * source[:, :1]), stage.search)
    counts >>= np.arange(len(counts), dtype=np.int32) % 7  # every size, and groups that are passed over
    variance = RNG(0).uniform(0.2, 3, (2, 2, 64)).astype(np.float32)
    sums, expected = ours.new_sums(source.shape), ORACLE.new_sums(source.shape)
    filter_staged(ORACLE, expected, source, pilot, Matches(corners, counts), variance, stage)
    arrays = up(source), None if pilot is None else up(pilot), Matches(up(corners), up(counts)), up(variance)
    ours.filter(sums, *arrays, stage.search, stage.shrink, (0, 0))
    for a, b in zip(sums, expected, strict=True):
        np.testing.assert_allclose(ours.device.to_host(a), b, rtol=1e-4, atol=1e-4)
