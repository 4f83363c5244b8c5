"""NumPy's survey of blocks and its levels of cells, held to plain loops and to cases worked out in advance."""

import numpy as np
import pytest
from scipy import fft, stats

from gpu_bm3d.backends import cells
from gpu_bm3d.backends.statistics import Selections, describe_blocks, summarise

from ..support import random_network
from .support import ORACLE, RNG, normalised

# Columns of the statistics.
MEAN = 0
TEXTURE = 64
SECOND_TEXTURE = 65
CLIPPED = 67
CLIPPED_HIGH = 68
SKEW = 69
COUNT = 70
LAST_TEXTURE = 71

VIEW = np.float32([0.6, -0.8])
LIMITS = np.float32([[-50, 60], [0, 70]])
TEXTURES = RNG(1).random((3, 64), np.float32)
TEXTURES[:, 0] = 0


def random_blocks(count):
    return RNG(0).gamma(2, 1, (2, count, 8, 8)).astype(np.float32)


def test_a_blocks_statistics():
    blocks = random_blocks(1)
    pixels = 0.6 * blocks[0, 0] - 0.8 * blocks[1, 0]
    spectrum = [pixels.mean(), *fft.dctn(pixels, norm="ortho").ravel()[1:] ** 2]
    (statistics,) = describe_blocks(blocks, VIEW, LIMITS, TEXTURES)
    expected = [*spectrum, *TEXTURES @ spectrum, 0, 0, stats.moment(pixels, 3, axis=None)]
    np.testing.assert_allclose(statistics, expected, rtol=1e-3, atol=1e-5)


def test_clipped_pixels_are_counted_in_the_channel_that_has_most():
    blocks = random_blocks(1)
    blocks[0, 0, 0, :5] = -50
    blocks[0, 0, 1, :3] = [60, 60 - 3e-5, 60 - 3e-4]  # the last is further than rounding would move it
    blocks[1, 0, 2, :1] = 0
    blocks[1, 0, 3, :4] = 70
    (statistics,) = describe_blocks(blocks, VIEW, LIMITS, TEXTURES)
    assert statistics[[CLIPPED, CLIPPED_HIGH]].tolist() == [7, 4]


def selection(clipping=CLIPPED, brightness=(0, 1), share=1, guard=0):
    return Selections(
        clipping=np.int32([clipping]),
        brightness=np.float32([brightness]),
        texture=np.int32([TEXTURE]),
        share=np.float32([share]),
        guard=np.int32([guard]),
    )


def test_blocks_that_are_blank_or_hold_nan_are_left_out():
    blocks = random_blocks(4)
    blocks[:, 0] = 3
    blocks[1, 1, 2, 2] = np.nan
    blocks[0, 2] = 3  # one blank channel does not make a blank block
    statistics = describe_blocks(blocks, VIEW, LIMITS, TEXTURES)
    (table,) = summarise(statistics, selection())
    assert table[COUNT] == 2
    np.testing.assert_allclose(table[:COUNT], statistics[2:].mean(axis=0), rtol=1e-6)
    assert not summarise(statistics[:2], selection()).any()


def ten_blocks():
    """Return the statistics of blocks that get brighter and flatter. Each has its own bit in its skew."""
    statistics = np.zeros((10, COUNT), np.float32)
    statistics[:, MEAN] = np.arange(10)
    statistics[:, TEXTURE] = 20 - np.arange(10)
    statistics[:, SKEW] = 2 ** np.arange(10)
    return statistics


def chosen(statistics, **options):
    (table,) = summarise(statistics, selection(**options))
    bits = round(table[SKEW] * table[COUNT])
    return [block for block in range(10) if bits >> block & 1]


@pytest.mark.parametrize(
    "options, blocks",
    [
        ({"brightness": (0, 0.25)}, [0, 1, 2]),
        ({"brightness": (0.25, 0.5)}, [3, 4]),
        ({"share": 0.25}, [7, 8, 9]),
        ({"share": 0.01}, [9]),
        ({"brightness": (0, 0.5), "share": 0.5}, [2, 3, 4]),
    ],
    ids=str,
)
def test_a_set_is_the_flattest_share_of_the_blocks_between_two_quantiles(options, blocks):
    assert chosen(ten_blocks(), **options) == blocks
    assert summarise(ten_blocks(), selection(**options))[0, LAST_TEXTURE] == 20 - blocks[0]


@pytest.mark.parametrize("column", [CLIPPED, CLIPPED_HIGH])
@pytest.mark.parametrize(
    "clipped, blocks", [([0, 0, 0, 1, 2, 3, 4, 5, 6, 7], [0, 1, 2, 3]), (range(12, 2, -1), [8, 9])], ids=["few", "all"]
)
def test_a_set_has_blocks_with_one_clipped_pixel_or_else_the_least_clipped_fifth(column, clipped, blocks):
    statistics = ten_blocks()
    statistics[:, column] = clipped
    assert chosen(statistics, clipping=column) == blocks


def test_a_guard_drops_blocks_over_four_times_the_median():
    statistics = ten_blocks()
    statistics[:, SECOND_TEXTURE] = [8, 8.1, 1, 1, 1, 1, 2, 3, 3, 3]
    assert chosen(statistics, guard=SECOND_TEXTURE) == [0, *range(2, 10)]
    assert chosen(statistics) == list(range(10))


def test_many_blocks_are_all_averaged():
    statistics = RNG(0).random((300, COUNT), np.float32)
    np.testing.assert_allclose(summarise(statistics, selection())[0, :COUNT], statistics.mean(axis=0), rtol=1e-5)


def plain_energies(cell):
    """Return a cell's mean squared DCT coefficient in each of the network's six bands."""
    squares = fft.dctn(cell, norm="ortho") ** 2
    frequency = np.add.outer(range(8), range(8))
    rings = [squares[(low <= frequency) & (frequency <= high)] for low, high in [(1, 2), (3, 5), (6, 8), (9, 14)]]
    return np.array([band.mean() for band in [*rings, squares[0, 3:], squares[3:, 0]]])


def plain_features(image, gain, brightness, colour):
    """Return the inputs with which the network's weights were fitted, for one image."""
    channels, height, width = image.shape
    padded = np.pad(image.astype(float), [(0, 0), (0, 8), (0, 8)], "symmetric")
    shape = (channels, -(-height // 8), -(-width // 8))
    energies = np.empty((*shape, 6))
    means = np.empty(shape)
    for channel, row, column in np.ndindex(shape):
        cell = padded[channel, 8 * row : 8 * row + 8, 8 * column : 8 * column + 8]
        energies[channel, row, column] = plain_energies(gain[channel] * cell)
        means[channel, row, column] = cell.mean()
    logs = np.log(energies + 1e-4) / 4
    weights = energies.sum(axis=-1) / (energies.sum(axis=-1) + 1e-3) + 1e-4

    def around(channel, row, column, reach):
        return np.s_[channel, max(row - reach, 0) : row + reach + 1, max(column - reach, 0) : column + reach + 1]

    def mean_logs(*place):
        return np.average(logs[around(*place)].reshape(-1, 6), axis=0, weights=weights[around(*place)].ravel())

    features = np.empty((*shape, 27))
    for channel, row, column in np.ndindex(shape):
        companion = np.zeros(6)
        if colour:
            companion = np.mean([mean_logs(other, row, column, 1) for other in ([0] if channel else [1, 2])], axis=0)
        slope, intercept = brightness[channel]
        light = slope * means[0 if colour else channel, row, column] + intercept
        features[channel, row, column] = [
            *logs[channel, row, column],
            *mean_logs(channel, row, column, 1),
            *mean_logs(channel, row, column, 3),
            *companion,
            weights[around(channel, row, column, 1)].mean(),
            np.arcsinh(light),
            np.arcsinh(20 * light) / 2,
        ]
    return features


@pytest.mark.parametrize("colour, spread", [(True, 0.25), (False, 1)], ids=["colour", "both limits"])
def test_a_cells_level_is_the_networks_output(colour, spread):
    images = normalised(19, 45, 3, images=1)
    images[..., :16] /= 100  # nearly blank
    network = random_network(1, 3, colour, spread)
    weights = network.weights
    features = plain_features(images[0], network.gain[0], network.brightness[0], colour)
    hidden = (features @ weights.first + network.bias[0, :, None, None]).clip(min=0)
    hidden = (hidden @ weights.second + weights.second_bias).clip(min=0)
    sigma = np.exp((hidden @ weights.last).clip(-5, 3))
    expected = network.factor[0, :, None, None] * sigma**2
    np.testing.assert_allclose(ORACLE.cell_levels(images, network)[0], expected, rtol=1e-4)


def test_cell_levels_do_not_depend_on_the_pieces(monkeypatch):
    monkeypatch.setattr(cells, "PIECE", 5)
    images = normalised(97, 123, 3)
    network = random_network(2, 3, colour=True)
    np.testing.assert_array_equal(ORACLE.cell_levels(images, network), cells.cell_levels(images, network))


def test_each_image_and_view_is_surveyed_with_its_own_limits():
    images = RNG(0).normal(size=(2, 2, 8, 8)).clip(-1, 1).astype(np.float32)
    views = np.float32([[1, 0], [0.5, 0.5]])
    limits = np.float32([[[-9, 9]] * 2, [[-9, 1]] * 2])
    table = ORACLE.survey(images, np.zeros((1, 2), np.int16), views, limits, TEXTURES, selection())[:, :, 0]
    np.testing.assert_allclose(table[..., MEAN], images.mean(axis=(2, 3)) @ views.T, atol=1e-6)
    assert table[:, 0, CLIPPED].tolist() == [0, (images[1] == 1).sum(axis=(1, 2)).max()]
    assert table[1, 0, CLIPPED] > 0
