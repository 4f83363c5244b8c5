"""The level of noise in each cell, as `cells.cell_levels` defines it.

Kernels take the energies, sum the neighbourhoods and run the network. NumPy takes the logarithms between them.
A cell's bands are the first lanes of one vector, so a neighbourhood is a sum of vectors.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..cells import (
    BLANK_ENERGY,
    CELL_BANDS,
    CELL_FEATURES,
    CELL_SIDE,
    DARK_STRETCH,
    FAR_CELLS,
    HIDDEN_UNITS,
    LEAST_ENERGY,
    LOG_ENERGY_UNIT,
    LOG_SIGMA_RANGE,
    NEAR_CELLS,
    SHADOWS_UNIT,
    LevelNetwork,
    LevelWeights,
    cell_brightness,
    count_cells,
)
from ..device import Device, Section
from ..mirroring import mirrored
from .jit import kernel
from .simd import LANES, WIDE, Memory, Traced, Value, Variable, add_up, loop, maximum, minimum, transpose, when, where
from .transforms import orthonormal_dct

BAND_COUNT = len(CELL_BANDS)
# A cell has three vectors. Each starts with a lane for each band, and has two lanes more.
# In its measures:
ENERGY = BAND_COUNT  # the sum of the bands
MEAN = BAND_COUNT + 1
# In its own features:
LIGHT = BAND_COUNT
SHADOWS = BAND_COUNT + 1
# In its term of a neighbourhood's sum:
WEIGHT = BAND_COUNT
COUNT = BAND_COUNT + 1

# Weights for the squared coefficients, for each band and then for `ENERGY`.
_BAND_WEIGHTS = np.vstack([CELL_BANDS, CELL_BANDS.sum(axis=0)]).astype(np.float32)
_UNIT_STARTS = range(0, HIDDEN_UNITS, WIDE)  # of each vector of a hidden layer


class CellVectors(NamedTuple):
    """What the network's inputs are made from: two arrays of ``(images, channels, rows, columns, LANES)``."""

    own: np.ndarray  # each cell's own features
    terms: np.ndarray  # its term in a neighbourhood's sum


def cell_levels(device: Device, images: np.ndarray, network: LevelNetwork) -> np.ndarray:
    """Do `Backend.cell_levels`."""
    rows, columns = count_cells(*images.shape[2:])
    levels = np.empty((*images.shape[:2], rows, columns), np.float32)
    own = np.empty((*levels.shape, LANES), np.float32)
    terms = np.empty_like(own)
    weights = LevelWeights._make(np.array(each, np.float32, order="C") for each in network.weights)
    bias = np.array(network.bias, np.float32, order="C")

    def describe(section: Section) -> None:
        some, _, cell_rows = section
        own[section], terms[section] = _cell_vectors(_measure(images[some], cell_rows), network.part(some))

    def run_network(section: Section) -> None:
        some, _, cell_rows = section
        cells = CellVectors(own=own[some], terms=terms[some])
        scratch = np.empty(CELL_FEATURES + HIDDEN_UNITS, np.float32)
        kernel(_run_network)(
            cells, cell_rows.start, cell_rows.stop, int(network.colour), bias[some], weights, scratch, levels[some]
        )
        log_sigma = levels[section].clip(*LOG_SIGMA_RANGE)
        levels[section] = np.exp(2 * log_sigma) * network.factor[some, :, None, None]

    sections = device.sections((*images.shape[:2], rows, columns * CELL_SIDE**2))  # sized by their pixels
    device.for_each(describe, sections)
    device.for_each(run_network, sections)  # a neighbourhood reaches into other sections
    return levels


def _measure(images: np.ndarray, cell_rows: slice) -> np.ndarray:
    """Return the energies and the mean of each cell in some rows: ``(images, channels, rows, columns, LANES)``."""
    rows = cell_rows.stop - cell_rows.start
    _, columns = count_cells(*images.shape[2:])
    pixels = mirrored(
        images, top=cell_rows.start * CELL_SIDE, height=rows * CELL_SIDE, left=0, width=columns * CELL_SIDE
    )
    measures = np.empty((*images.shape[:2], rows, columns, LANES), np.float32)
    kernel(_measure_cells)(pixels, _BAND_WEIGHTS, measures)
    return measures


def _cell_vectors(measures: np.ndarray, network: LevelNetwork) -> CellVectors:
    means = measures[:, :1, ..., MEAN] if network.colour else measures[..., MEAN]
    light = cell_brightness(means, network.brightness)
    energies = measures * np.square(network.gain, dtype=np.float32)[..., None, None, None]
    energies[..., MEAN] = 0  # it may be negative, and whole vectors are quicker to take logarithms of
    weight = energies[..., ENERGY] / (energies[..., ENERGY] + BLANK_ENERGY) + LEAST_ENERGY

    own = np.log(energies + LEAST_ENERGY) / LOG_ENERGY_UNIT
    own[..., LIGHT] = np.arcsinh(light)
    own[..., SHADOWS] = np.arcsinh(DARK_STRETCH * light) / SHADOWS_UNIT
    terms = own * weight[..., None]
    terms[..., WEIGHT] = weight
    terms[..., COUNT] = 1
    return CellVectors(own=own, terms=terms)


# The rest runs in kernels.


def _measure_cells(pixels: Memory, band_weights: Memory, measures: Memory) -> None:
    images, channels, cell_rows, columns, _ = measures.shape
    width = columns * CELL_SIDE
    for cell_row in loop(images * channels * cell_rows):
        for column in loop(columns):
            corner = pixels + (cell_row * width + column) * CELL_SIDE
            first = corner.get(0)  # is subtracted from all, so that float32 keeps the faint noise of a bright cell
            rows = [corner[i * width] - first for i in range(CELL_SIDE)]
            squares = [row.squared() for row in orthonormal_dct(rows)]

            # Each measure is summed down the cell's columns, and then all are summed across at once.
            by_column = []
            for band in range(len(_BAND_WEIGHTS)):
                weights = band_weights + band * CELL_SIDE**2
                by_column.append(add_up([square * weights[i * CELL_SIDE] for i, square in enumerate(squares)]))
            by_column.append((add_up(rows) * (1 / CELL_SIDE) + first) * (1 / CELL_SIDE))
            measures[(cell_row * columns + column) * LANES] = add_up(transpose(by_column))


def _run_network(
    cells: Traced[CellVectors],
    top: Value,
    bottom: Value,
    is_colour: Value,
    bias: Memory,
    weights: Traced[LevelWeights],
    scratch: Memory,
    log_sigmas: Memory,
) -> None:
    """Run the network on the rows of cells from `top` to `bottom`, in every channel of every image."""
    images, channels, rows, columns, _ = cells.terms.shape
    features = scratch
    hidden = scratch + CELL_FEATURES
    for image_channel in loop(images * channels):
        luminance = image_channel // channels * channels
        for row in loop(bottom - top):
            y = top + row
            for x in loop(columns):
                cell = (image_channel * rows + y) * columns + x
                near = _neighbourhood_sum(cells.terms, image_channel, y, x, NEAR_CELLS)
                far = _neighbourhood_sum(cells.terms, image_channel, y, x, FAR_CELLS)
                companion = Variable(near.like(0))
                with when(is_colour > 0):
                    companion.value = _companion(cells.terms, luminance, image_channel - luminance, y, x)
                _write_features(features, cells.own[cell * LANES], near, far, companion.value)

                first = _layer(features, x.like(CELL_FEATURES), weights.first, bias + image_channel * HIDDEN_UNITS)
                for start, vector in zip(_UNIT_STARTS, first, strict=True):
                    hidden[start] = vector
                second = _layer(hidden, x.like(HIDDEN_UNITS), weights.second, weights.second_bias)
                products = [
                    vector * weights.last.wide[start] for start, vector in zip(_UNIT_STARTS, second, strict=True)
                ]
                log_sigmas.put(cell, add_up(products).sum())


def _write_features(features: Memory, own: Value, near: Value, far: Value, companion: Value) -> None:
    """Write the network's inputs, in the order of `cells.cell_features`."""
    bands = [own, _mean_logs(near), _mean_logs(far), companion]
    for i, vector in enumerate(bands):
        features[i * BAND_COUNT] = vector  # each store covers the spare lanes of the one before
    not_blank = near.lane(WEIGHT) / near.lane(COUNT)
    for i, value in enumerate([not_blank, own.lane(LIGHT), own.lane(SHADOWS)]):
        features.put(len(bands) * BAND_COUNT + i, value)


def _neighbourhood_sum(terms: Memory, image_channel: Value, y: Value, x: Value, reach: int) -> Value:
    """Sum one channel's terms over the cells within `reach`. There are none beyond the edges."""
    _, _, rows, columns, _ = terms.shape
    own_terms = terms + image_channel * (rows * columns * LANES)
    top = maximum(y - reach, 0)
    left = maximum(x - reach, 0)
    total = Variable(terms[0].like(0))
    for i in loop(minimum(y + reach + 1, rows) - top):
        for j in loop(minimum(x + reach + 1, columns) - left):
            total.value += own_terms[((top + i) * columns + left + j) * LANES]
    return total.value


def _mean_logs(neighbourhood_sum: Value) -> Value:
    return neighbourhood_sum / neighbourhood_sum.lane(WEIGHT)


def _companion(terms: Memory, luminance: Value, channel: Value, y: Value, x: Value) -> Value:
    """Return the mean of chroma's near bands for luminance, and luminance's for chroma."""
    is_luminance = channel < 1
    first = luminance + where(is_luminance, channel.like(1), 0)
    count = where(is_luminance, terms.shape[1] - 1, 1)
    total = Variable(terms[0].like(0))
    for i in loop(count):
        total.value += _mean_logs(_neighbourhood_sum(terms, first + i, y, x, NEAR_CELLS))
    return total.value / count.as_float()


def _layer(inputs: Memory, count: Value, weights: Memory, bias: Memory) -> list[Value]:
    """Return the vectors of a hidden layer, after its ReLU."""
    sums = [Variable(bias.wide[start]) for start in _UNIT_STARTS]
    for i in loop(count):
        for start, total in zip(_UNIT_STARTS, sums, strict=True):
            total.value += weights.wide[i * HIDDEN_UNITS + start] * inputs.get(i)
    return [maximum(total.value, 0) for total in sums]
