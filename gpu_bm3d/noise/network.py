"""The fitted network that judges a whole image. ``python -m fitting`` makes its weights."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from ..backends.cells import LevelWeights
from ..rows import Rows
from .spectra import ATOMS

WEIGHTS = Path(__file__).with_name("estimator.npz")
ROUTES = ("fitted", "white", "photon", "correlated", "none")
LAYERS = 3
LOG_AMOUNT_RANGE = (-16.0, 4.0)  # of an atom, as a multiple of its anchor
ROWS_AT_ONCE = 8  # so few that BLAS starts no threads, which would spin against ours


@dataclass(frozen=True, eq=False)
class Verdict(Rows):
    """What the network makes of each channel of each image."""

    routes: np.ndarray  # the log odds of each of `ROUTES`
    amounts: np.ndarray  # of each atom, as a multiple of its anchor
    bias: np.ndarray  # for the network that finds each cell's level


@cache
def _weights() -> dict[str, np.ndarray]:
    with np.load(WEIGHTS, allow_pickle=False) as file:
        return {name: file[name].astype(np.float32) for name in file}


@cache
def level_weights() -> LevelWeights:
    """Return the weights of the network that finds each cell's level."""
    return LevelWeights(**{name: _weights()[f"cell_{name}"] for name in LevelWeights._fields})


def judge(features: np.ndarray) -> Verdict:
    """Run the network on ``(images, channels, features)``."""
    weights, rows = _weights(), features.reshape(-1, features.shape[2])
    values = np.pad(rows, [(0, -len(rows) % ROWS_AT_ONCE), (0, 0)]).reshape(-1, ROWS_AT_ONCE, rows.shape[1])
    values = values.astype(float)  # so that no image's verdict depends on its place in a batch
    for layer in range(LAYERS):
        values = values @ weights[f"image_weight_{layer}"] + weights[f"image_bias_{layer}"]
        if layer < LAYERS - 1:
            values *= (1 + np.tanh(values / 2)) / 2  # SiLU
    values = values.reshape(-1, values.shape[2])[: len(rows)].reshape(*features.shape[:2], -1)
    routes, amounts, bias = np.split(values, [len(ROUTES), len(ROUTES) + ATOMS], axis=2)
    return Verdict(routes=routes, amounts=np.exp(amounts.clip(*LOG_AMOUNT_RANGE)), bias=bias)
