"""The level of noise in each *cell* of 8x8 pixels, in NumPy: the definition of `Backend.cell_levels`.

A small fitted network is given the energies of the cell and of its neighbours in a few bands, and
its brightness. It returns a factor on the noise's variance. docs/estimator.md says how it was fitted.
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from ..common.per_image import PerImage

# The stored weights were fitted with these, so a change to any needs a new fit: see fitting/.
CELL_SIDE = 8
NEAR_CELLS = 1  # cells on each side, in the near neighbourhood
FAR_CELLS = 3  # and in the far one
HIDDEN_UNITS = 32  # in each of the network's two hidden layers
LEAST_ENERGY = 1e-4  # keeps logarithms finite
LOG_ENERGY_UNIT = 4  # divides the logarithm of an energy, to make a feature
BLANK_ENERGY = 1e-3  # a cell with this much counts half in a neighbourhood: a border says nothing of the noise
DARK_STRETCH = 20  # of the second measure of brightness, which resolves the shadows
SHADOWS_UNIT = 2  # divides that measure
LOG_SIGMA_RANGE = (-5.0, 3.0)  # of the network's output

PIECE = 128  # cells along a side of what NumPy takes at once: so few in a row that BLAS starts no threads

_DOWN, _ACROSS = np.indices((CELL_SIDE, CELL_SIDE)).reshape(2, -1)  # each DCT coefficient's two frequencies
_FREQUENCY = _DOWN + _ACROSS
_IS_IN_BAND = np.array(
    [
        (_FREQUENCY >= 1) & (_FREQUENCY <= 2),
        (_FREQUENCY >= 3) & (_FREQUENCY <= 5),
        (_FREQUENCY >= 6) & (_FREQUENCY <= 8),
        _FREQUENCY >= 9,
        (_DOWN == 0) & (_ACROSS >= 3),  # vertical stripes
        (_ACROSS == 0) & (_DOWN >= 3),  # horizontal stripes
    ]
)
CELL_BANDS = _IS_IN_BAND / _IS_IN_BAND.sum(axis=1, keepdims=True)  # weights that average the squared coefficients
CELL_FEATURES = 4 * len(CELL_BANDS) + 3  # see `cell_features`


class LevelWeights(NamedTuple):
    """The part of the network that is the same for every image, in float32."""

    first: np.ndarray  # (CELL_FEATURES, HIDDEN_UNITS)
    second: np.ndarray  # (HIDDEN_UNITS, HIDDEN_UNITS)
    second_bias: np.ndarray  # (HIDDEN_UNITS,)
    last: np.ndarray  # (HIDDEN_UNITS,)


@dataclass(frozen=True, eq=False)
class LevelNetwork(PerImage):
    """The network, with what was learnt from the whole of each image."""

    gain: np.ndarray  # (images, channels): from the images to the unit that energies are measured in
    brightness: np.ndarray  # (images, channels, 2): slope and intercept, from a cell's mean to 0 if dark, 1 if bright
    bias: np.ndarray  # (images, channels, HIDDEN_UNITS), of the first layer
    factor: np.ndarray  # (images, channels): multiplies every level
    weights: LevelWeights
    colour: bool  # whether the channels are luminance and two of chroma. Otherwise each stands alone


def count_cells(height: int, width: int) -> tuple[int, int]:
    """Return the rows and columns of cells that cover an image of this size."""
    return -(-height // CELL_SIDE), -(-width // CELL_SIDE)


def measure_cells(images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's energy in each band, ``(images, channels, rows, columns, bands)``, and its mean.

    The cells start at the first pixel. Images are mirrored to fill the last ones.
    """
    import scipy.fft

    height, width = images.shape[2:]
    rows, columns = count_cells(height, width)
    padding = [(0, 0), (0, 0), (0, -height % CELL_SIDE), (0, -width % CELL_SIDE)]
    padded = np.pad(images, padding, "symmetric").astype(np.float64)
    cells = padded.reshape(*images.shape[:2], rows, CELL_SIDE, columns, CELL_SIDE).swapaxes(3, 4)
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


def cell_brightness(means: np.ndarray, brightness: np.ndarray) -> np.ndarray:
    """Map cells' means to about 0 if dark and 1 if bright, by `LevelNetwork.brightness`."""
    slope = brightness[..., 0, None, None]
    intercept = brightness[..., 1, None, None]
    return means * slope + intercept


def cell_features(images: np.ndarray, gain: np.ndarray, brightness: np.ndarray, colour: bool) -> np.ndarray:
    """Return the network's inputs: ``(images, channels, rows, columns, CELL_FEATURES)``.

    They are the log energy in each band of the cell itself, of its near and far neighbourhoods, and of the near one
    in its *companion*: luminance for chroma, and chroma for luminance. Then come the share of the near
    neighbourhood that is not blank, and two measures of brightness. The arguments are as in `LevelNetwork`.
    """
    energies, means = measure_cells(images)
    energies *= np.square(gain)[..., None, None, None]
    logs = np.log(energies + LEAST_ENERGY) / LOG_ENERGY_UNIT
    total = energies.sum(axis=-1, keepdims=True)
    weight = total / (total + BLANK_ENERGY) + LEAST_ENERGY  # of the cell in a neighbourhood

    near_weight = _neighbourhood_sum(weight, NEAR_CELLS)
    near = _neighbourhood_sum(logs * weight, NEAR_CELLS) / near_weight
    far = _neighbourhood_sum(logs * weight, FAR_CELLS) / _neighbourhood_sum(weight, FAR_CELLS)
    not_blank = near_weight / _neighbourhood_sum(np.ones_like(weight), NEAR_CELLS)

    companion = np.zeros_like(near)
    if colour:
        companion[:, 0] = near[:, 1:].mean(axis=1)
        companion[:, 1:] = near[:, :1]
        means = means[:, :1]
    light = cell_brightness(means, brightness)[..., None]
    shadows = np.arcsinh(DARK_STRETCH * light) / SHADOWS_UNIT
    return np.concatenate([logs, near, far, companion, not_blank, np.arcsinh(light), shadows], axis=-1)


def cell_levels(images: np.ndarray, network: LevelNetwork) -> np.ndarray:
    """Return the factor on the noise's variance in each cell: float32 ``(images, channels, rows, columns)``."""
    weights = network.weights
    features = cell_features(images, network.gain, network.brightness, network.colour)
    hidden = np.maximum(features @ weights.first + network.bias[:, :, None, None], 0)
    hidden = np.maximum(hidden @ weights.second + weights.second_bias, 0)
    log_sigma = np.clip(hidden @ weights.last, *LOG_SIGMA_RANGE)
    return (np.exp(2 * log_sigma) * network.factor[..., None, None]).astype(np.float32)


def cell_levels_in_pieces(images: np.ndarray, network: LevelNetwork) -> np.ndarray:
    """Return `cell_levels`, computed in pieces of bounded size."""
    rows, columns = count_cells(*images.shape[2:])
    levels = np.empty((*images.shape[:2], rows, columns), np.float32)
    images_at_once = max(1, PIECE**2 // levels[0].size)
    pieces = product(range(0, len(images), images_at_once), range(0, rows, PIECE), range(0, columns, PIECE))
    for first, top, left in pieces:
        some = slice(first, first + images_at_once)
        pixel_rows, own_rows = _piece_with_halo(top)
        pixel_columns, own_columns = _piece_with_halo(left)
        with_halo = cell_levels(images[some, :, pixel_rows, pixel_columns], network.part(some))
        levels[some, :, top : top + PIECE, left : left + PIECE] = with_halo[:, :, own_rows, own_columns]
    return levels


def _piece_with_halo(first: int) -> tuple[slice, slice]:
    """Return, along one axis, the pixels that a piece's levels depend on, and where it lies among their cells."""
    halo = min(first, FAR_CELLS)
    pixels = slice((first - halo) * CELL_SIDE, (first + PIECE + FAR_CELLS) * CELL_SIDE)
    return pixels, slice(halo, halo + PIECE)
