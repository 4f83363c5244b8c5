"""The level of noise in each cell, as `cells.cell_levels` defines it.

Kernels take the energies, sum the neighbourhoods and run the network. NumPy takes the logarithms between them.
A cell's bands are the first lanes of one vector, so a neighbourhood is a sum of vectors.
"""

from __future__ import annotations

import math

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
    LOG_SIGMA_RANGE,
    NEAR_CELLS,
    LevelNetwork,
    LevelWeights,
    count_cells,
)
from ..device import Device, Section
from ..mirroring import mirrored
from .simd import (
    LANES,
    WIDE,
    Memory,
    Traced,
    Value,
    Variable,
    kernel,
    loop,
    maximum,
    minimum,
    total,
    transpose,
    when,
    where,
)
from .transforms import dct

BAND_COUNT = len(CELL_BANDS)
# The two lanes after the bands, in each of the three vectors that a cell has.
ENERGY, MEAN = BAND_COUNT, BAND_COUNT + 1  # as it is measured
LIGHT, SHADOWS = BAND_COUNT, BAND_COUNT + 1  # its own features
LIVELY, COUNT = BAND_COUNT, BAND_COUNT + 1  # its term in a neighbourhood's sum
# Weights for the squared coefficients, for each band and then for `ENERGY`.
_WEIGHTS = np.vstack([CELL_BANDS, CELL_BANDS.sum(axis=0)]).astype(np.float32)
_UNITS = range(0, HIDDEN_UNITS, WIDE)  # where each vector of a hidden layer starts


def cell_levels(device: Device, planes: np.ndarray, network: LevelNetwork) -> np.ndarray:
    """Return the levels, found in bands of cells that the device's threads share."""
    images, channels = planes.shape[:2]
    rows, columns = count_cells(*planes.shape[2:])
    sections = device.sections((images, channels, rows, columns * CELL_SIDE**2))
    own = np.empty((images, channels, rows, columns, LANES), np.float32)
    terms = np.empty_like(own)
    levels = np.empty(own.shape[:4], np.float32)
    weights = LevelWeights._make(np.array(each, np.float32, order="C") for each in network.weights)
    bias = np.array(network.bias, np.float32, order="C")

    def describe(section: Section) -> None:
        some, _, band = section
        measures = _measures(planes[some], band)
        own[section], terms[section] = _features(measures, network.part(some))

    def answer(section: Section) -> None:
        some, _, band = section
        scratch = np.empty(CELL_FEATURES + HIDDEN_UNITS, np.float32)
        inputs = own[some], terms[some], levels[some].shape, band.start, band.stop
        _run_network(*inputs, int(network.colour), bias[some], weights, scratch, levels[some])
        log_sigma = levels[section].clip(*LOG_SIGMA_RANGE)
        levels[section] = np.exp(2 * log_sigma) * network.factor[some, :, None, None]

    list(device.each(describe, sections))
    list(device.each(answer, sections))
    return levels


def _measures(planes: np.ndarray, band: slice) -> np.ndarray:
    """Return the energies and the mean of each cell in a band of their rows."""
    height, width = planes.shape[2:]
    pixels = mirrored(
        planes,
        top=band.start * CELL_SIDE,
        height=(band.stop - band.start) * CELL_SIDE,
        left=0,
        width=count_cells(height, width)[1] * CELL_SIDE,
    )
    measures = np.empty((*planes.shape[:2], *count_cells(*pixels.shape[2:]), LANES), np.float32)
    strips = math.prod(measures.shape[:3])
    _measure_cells(np.ascontiguousarray(pixels), strips, measures.shape[3], _WEIGHTS, measures)
    return measures


def _features(measures: np.ndarray, network: LevelNetwork) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's own features, and its term in a neighbourhood's sum."""
    means = measures[:, :1, ..., MEAN] if network.colour else measures[..., MEAN]
    light = means * network.brightness[..., 0, None, None] + network.brightness[..., 1, None, None]
    energies = measures * np.square(network.gain, dtype=np.float32)[..., None, None, None]
    energies[..., MEAN] = 0  # it may be negative, and whole vectors are quicker to take logarithms of
    lively = energies[..., ENERGY] / (energies[..., ENERGY] + BLANK_ENERGY) + LEAST_ENERGY

    own = np.log(energies + LEAST_ENERGY) / 4
    own[..., LIGHT] = np.arcsinh(light)
    own[..., SHADOWS] = np.arcsinh(DARK_STRETCH * light) / 2
    terms = own * lively[..., None]
    terms[..., LIVELY] = lively
    terms[..., COUNT] = 1
    return own, terms


def _measure(pixels: Memory, strips: Value, columns: Value, weights: Memory, measures: Memory) -> None:
    """Measure some strips, each of which is one row of cells."""
    width = columns * CELL_SIDE
    for strip in loop(strips):
        for column in loop(columns):
            cell = pixels + (strip * width + column) * CELL_SIDE
            first = cell.get(0)  # is taken from all, so that float32 keeps the faint noise of a bright cell
            rows = [cell[i * width] - first for i in range(CELL_SIDE)]
            squares = [row * row for row in dct(transpose(dct(transpose(rows))))]
            by_column = [
                total([square * weights[(band * CELL_SIDE + i) * CELL_SIDE] for i, square in enumerate(squares)])
                for band in range(len(_WEIGHTS))
            ]
            by_column.append((total(rows) * (1 / CELL_SIDE) + first) * (1 / CELL_SIDE))
            measures[(strip * columns + column) * LANES] = total(transpose(by_column))


def _around(terms: Memory, size: list[Value], y: Value, x: Value, reach: int) -> Value:
    """Sum one plane's terms over the cells within `reach`. There are none beyond the edges."""
    rows, columns = size
    top = maximum(y - reach, 0)
    left = maximum(x - reach, 0)
    result = Variable(terms[0].like(0))
    for i in loop(minimum(y + reach + 1, rows) - top):
        for j in loop(minimum(x + reach + 1, columns) - left):
            result.value = result.value + terms[((top + i) * columns + left + j) * LANES]
    return result.value


def _lane(vector: Value, lane: int) -> Value:
    return vector.shuffle([lane]).total()


def _mean_logs(sums: Value) -> Value:
    return sums / _lane(sums, LIVELY)


def _companion(terms: Memory, shape: list[Value], channel: Value, y: Value, x: Value) -> Value:
    """Return the mean of chroma's near bands for luminance, and luminance's for chroma. `terms` are one image's."""
    _, channels, rows, columns = shape
    first = where(channel < 1, channel.like(1), 0)
    count = where(channel < 1, channels - 1, 1)
    result = Variable(terms[0].like(0))
    for i in loop(count):
        other = terms + (first + i) * rows * columns * LANES
        result.value = result.value + _mean_logs(_around(other, shape[2:], y, x, NEAR_CELLS))
    return result.value / count.as_float()


def _layer(inputs: Memory, count: Value, weights: Memory, bias: Memory) -> list[Value]:
    """Return the vectors of a hidden layer."""
    sums = [Variable(bias.wide[at]) for at in _UNITS]
    for i in loop(count):
        for at, each in zip(_UNITS, sums, strict=True):
            each.value = each.value + weights.wide[i * HIDDEN_UNITS + at] * inputs.get(i)
    return [maximum(each.value, 0) for each in sums]


def _network(
    own: Memory,
    terms: Memory,
    shape: list[Value],
    top: Value,
    bottom: Value,
    colour: Value,
    bias: Memory,
    weights: Traced,
    scratch: Memory,
    log_sigmas: Memory,
) -> None:
    """Run the network on some rows of cells, in every plane."""
    images, channels, rows, columns = shape
    features = scratch
    hidden = scratch + CELL_FEATURES
    plane_size = rows * columns * LANES
    for plane in loop(images * channels):
        luminance = plane // channels * channels
        for row in loop(bottom - top):
            y = top + row
            for x in loop(columns):
                cell = (plane * rows + y) * columns + x
                near = _around(terms + plane * plane_size, shape[2:], y, x, NEAR_CELLS)
                far = _around(terms + plane * plane_size, shape[2:], y, x, FAR_CELLS)
                companion = Variable(near.like(0))
                with when(colour > 0):
                    companion.value = _companion(terms + luminance * plane_size, shape, plane - luminance, y, x)

                # Each store covers the spare lanes of the one before.
                alone = own[cell * LANES]
                bands = alone, _mean_logs(near), _mean_logs(far), companion.value
                for i, vector in enumerate(bands):
                    features[i * BAND_COUNT] = vector
                rest = _lane(near, LIVELY) / _lane(near, COUNT), _lane(alone, LIGHT), _lane(alone, SHADOWS)
                for i, value in enumerate(rest):
                    features.put(len(bands) * BAND_COUNT + i, value)

                first = _layer(features, x.like(CELL_FEATURES), weights.first, bias + plane * HIDDEN_UNITS)
                for at, vector in zip(_UNITS, first, strict=True):
                    hidden[at] = vector
                second = _layer(hidden, x.like(HIDDEN_UNITS), weights.second, weights.second_bias)
                products = [vector * weights.last.wide[at] for at, vector in zip(_UNITS, second, strict=True)]
                log_sigmas.put(cell, total(products).total())


_measure_cells = kernel(_measure)
_run_network = kernel(_network)
