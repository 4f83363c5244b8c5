"""The level of noise in each *cell* of 8x8 pixels, in NumPy: the definition of `Backend.cell_levels`.

A small fitted network is given the energies of the cell and of its neighbours in a few bands, and
its brightness. It answers with a factor on the noise's variance. docs/noise.md says how it was fitted.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..common.per_image import PerImage

CELL_SIDE = 8
NEAR_CELLS, FAR_CELLS = 1, 3  # cells on each side, in the two neighbourhoods
HIDDEN_UNITS = 32  # units in each of the network's two hidden layers
LEAST_ENERGY = 1e-4  # keeps logarithms finite
BLANK_ENERGY = 1e-3  # a cell with this much counts half in a neighbourhood: a border says nothing of the noise
DARK_STRETCH = 20  # of the second measure of brightness, which resolves the shadows
LOG_SIGMA_RANGE = (-5.0, 3.0)  # of the network's answer

_DOWN, _ACROSS = np.indices((CELL_SIDE, CELL_SIDE)).reshape(2, -1)
_FREQUENCY = _DOWN + _ACROSS
_MEMBERS = np.array(
    [
        (_FREQUENCY >= 1) & (_FREQUENCY <= 2),
        (_FREQUENCY >= 3) & (_FREQUENCY <= 5),
        (_FREQUENCY >= 6) & (_FREQUENCY <= 8),
        _FREQUENCY >= 9,
        (_DOWN == 0) & (_ACROSS >= 3),
        (_ACROSS == 0) & (_DOWN >= 3),
    ]
)
CELL_BANDS = _MEMBERS / _MEMBERS.sum(axis=1, keepdims=True)  # weights that average the squared DCT coefficients
# The bands of the cell, of its two neighbourhoods and of its companion's near one; liveliness; brightness twice.
CELL_FEATURES = 4 * len(CELL_BANDS) + 3


class LevelWeights(NamedTuple):
    """The part of the network that is the same for every image, in float32."""

    first: np.ndarray  # (CELL_FEATURES, HIDDEN_UNITS)
    second: np.ndarray  # (HIDDEN_UNITS, HIDDEN_UNITS)
    second_bias: np.ndarray  # (HIDDEN_UNITS,)
    last: np.ndarray  # (HIDDEN_UNITS,)


@dataclass(frozen=True, eq=False)
class LevelNetwork(PerImage):
    """The network, with what was learnt from the whole of each image."""

    gain: np.ndarray  # (images, channels): from the planes to the unit that energies are measured in
    brightness: np.ndarray  # (images, channels, 2): slope and intercept, from a cell's mean to 0 if dark, 1 if bright
    bias: np.ndarray  # (images, channels, HIDDEN_UNITS), of the first layer
    factor: np.ndarray  # (images, channels): multiplies every level
    weights: LevelWeights
    colour: bool  # whether the channels are luminance and two of chroma. Otherwise each stands alone


def count_cells(height: int, width: int) -> tuple[int, int]:
    """Return the rows and columns of cells that cover planes of a size."""
    return -(-height // CELL_SIDE), -(-width // CELL_SIDE)


def measure_cells(planes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's energy in each band, ``(images, channels, rows, columns, bands)``, and its mean.

    The cells start at the first pixel. Planes are mirrored to fill the last ones.
    """
    import scipy.fft

    images, channels, height, width = planes.shape
    padding = [(0, 0), (0, 0), (0, -height % CELL_SIDE), (0, -width % CELL_SIDE)]
    padded = np.pad(planes, padding, "symmetric").astype(np.float64)
    rows = padded.shape[2] // CELL_SIDE
    cells = padded.reshape(images, channels, rows, CELL_SIDE, -1, CELL_SIDE).swapaxes(3, 4)
    spectra = scipy.fft.dctn(cells, axes=(4, 5), norm="ortho").reshape(*cells.shape[:4], -1)
    return np.square(spectra) @ CELL_BANDS.T, spectra[..., 0] / CELL_SIDE


def _neighbourhood_sum(values: np.ndarray, reach: int) -> np.ndarray:
    """Sum over the cells within `reach` along axes 2 and 3. There are none beyond the edges."""
    for axis in (2, 3):
        along = np.moveaxis(values, axis, 0)
        total = along.copy()
        for shift in range(1, reach + 1):
            total[shift:] += along[:-shift]
            total[:-shift] += along[shift:]
        values = np.moveaxis(total, 0, axis)
    return values


def cell_features(planes: np.ndarray, gain: np.ndarray, brightness: np.ndarray, colour: bool) -> np.ndarray:
    """Return what the network sees: ``(images, channels, rows, columns, CELL_FEATURES)``."""
    energies, means = measure_cells(planes)
    energies *= np.square(gain)[..., None, None, None]
    logs = np.log(energies + LEAST_ENERGY) / 4
    total = energies.sum(axis=-1, keepdims=True)
    lively = total / (total + BLANK_ENERGY) + LEAST_ENERGY

    near_weight = _neighbourhood_sum(lively, NEAR_CELLS)
    near = _neighbourhood_sum(logs * lively, NEAR_CELLS) / near_weight
    far = _neighbourhood_sum(logs * lively, FAR_CELLS) / _neighbourhood_sum(lively, FAR_CELLS)
    liveliness = near_weight / _neighbourhood_sum(np.ones_like(lively), NEAR_CELLS)

    companion = np.zeros_like(near)
    if colour:
        companion[:, 0] = near[:, 1:].mean(axis=1)
        companion[:, 1:] = near[:, :1]
        means = means[:, :1]
    light = (means * brightness[..., 0, None, None] + brightness[..., 1, None, None])[..., None]
    shadows = np.arcsinh(DARK_STRETCH * light) / 2
    return np.concatenate([logs, near, far, companion, liveliness, np.arcsinh(light), shadows], axis=-1)


def cell_levels(planes: np.ndarray, network: LevelNetwork) -> np.ndarray:
    """Return the factor on the noise's variance in each cell: float32 ``(images, channels, rows, columns)``."""
    weights = network.weights
    features = cell_features(planes, network.gain, network.brightness, network.colour)
    hidden = np.maximum(features @ weights.first + network.bias[:, :, None, None], 0)
    hidden = np.maximum(hidden @ weights.second + weights.second_bias, 0)
    log_sigma = np.clip(hidden @ weights.last, *LOG_SIGMA_RANGE)
    return (np.exp(2 * log_sigma) * network.factor[..., None, None]).astype(np.float32)
