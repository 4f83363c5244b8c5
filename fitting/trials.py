"""Ask the real denoiser which way an estimate should move: run it with a random change, and with the opposite."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from gpu_bm3d.backends.cells import CELL_SIDE
from gpu_bm3d.backends.cpu.backend import CpuBackend
from gpu_bm3d.common.settings import Settings
from gpu_bm3d.methods.level_steps import with_cell_levels
from gpu_bm3d.methods.steps import Measurements, Normalised, run_steps
from gpu_bm3d.noise.autocovariance import LAGS
from gpu_bm3d.noise.quantiles import TYPICAL_QUANTILE
from gpu_bm3d.planning.choice_of_steps import Situation, list_steps

KNOTS = (0, 0.08, 0.18, 0.32, 0.55)  # cycles a pixel: where each band of the spectrum peaks
CHANGE = 0.35  # in the logarithm of the variance, of a band and of a cell
REACH = 1.5  # cells over which a change of the level is alike
HARM = 3.0  # how many times a change counts, if the result is worse than the input
STEEPEST = 1.5  # slope that one trial may report


def bands_at(down: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Return each band's share of some frequencies: ``(bands, rows, columns)``."""
    radius = np.hypot(down[:, None], across)
    return np.array([np.interp(radius, KNOTS, peak) for peak in np.eye(len(KNOTS))])


class Trial(NamedTuple):
    """A patch, and the noise that was estimated for it. Each array has a row for each filtered channel."""

    noisy: np.ndarray
    clean: np.ndarray
    covariance: np.ndarray
    levels: np.ndarray
    harmless: float  # a mean squared error that does not count
    blotchy: bool
    seed: int


class Slopes(NamedTuple):
    """Of the logarithm of the error, with the logarithm of the variance."""

    bands: np.ndarray  # (channels, bands)
    cells: np.ndarray  # (channels, rows, columns)


def _cell_errors(trial: Trial, bands: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return the real denoiser's mean squared error in each cell, once the estimate is changed so."""
    frequencies = fft.fftfreq(len(LAGS))
    factors = np.exp(np.tensordot(bands, bands_at(frequencies, frequencies), 1))
    spectrum = fft.fft2(fft.ifftshift(trial.covariance, axes=(1, 2))).real * factors
    typical = np.quantile(trial.levels, TYPICAL_QUANTILE, axis=(1, 2), keepdims=True)
    covariance = fft.fftshift(fft.ifft2(spectrum).real, axes=(1, 2)) * typical
    variance = covariance[:, -LAGS[0], -LAGS[0]]
    sigma = np.sqrt(max(variance[0], variance.mean(), 1e-16))

    backend = CpuBackend(1)
    offset = trial.noisy.mean(axis=(1, 2), keepdims=True)
    nothing = np.empty((1, 0))
    measured = Measurements(covariance[None] / sigma**2, centres=nothing, stripes=nothing, first_is_luminance=True)
    planes = Normalised(((trial.noisy - offset) / sigma)[None].astype(np.float32), measured)
    planes = with_cell_levels(backend, planes, (trial.levels * np.exp(cells) / typical)[None].astype(np.float32))
    situation = Situation(heaviness=1, coarse_heaviness=1, pixels=trial.noisy[0].size, blotchy=trial.blotchy)
    estimate = run_steps(backend, list_steps(Settings(), situation), planes).estimate[0] * sigma + offset
    channels, rows, columns = cells.shape
    return np.square(estimate - trial.clean).reshape(channels, rows, CELL_SIDE, columns, CELL_SIDE).mean(axis=(2, 4))


def find_slopes(trial: Trial) -> Slopes:
    """Return slopes that are right on average over many trials."""
    rng = np.random.default_rng(trial.seed)
    bands = rng.choice([-1.0, 1.0], (len(trial.levels), len(KNOTS)))
    cells = ndimage.gaussian_filter(rng.standard_normal(trial.levels.shape), (0, REACH, REACH), mode="wrap")
    cells /= np.sqrt(np.mean(cells**2))
    more, less = (_cell_errors(trial, change * bands, change * cells) for change in (CHANGE, -CHANGE))
    error = (more.mean() + less.mean()) / 2
    weight = HARM if error > np.mean(np.square(trial.noisy - trial.clean)) else 1
    rise = weight * (more - less) / (2 * CHANGE * (error + trial.harmless) * more.size)
    rise /= max(1, np.abs(rise).sum() / STEEPEST)
    return Slopes(bands=bands * rise.sum(axis=(1, 2))[:, None], cells=cells * rise)
