"""Run the fitted networks that judge a whole image. ``python -m fitting`` makes their weights.

The network "route" says which estimator suits an image, and how likely the fitted one is to harm it. The network
"image" gives the noise's spectrum, and a bias for a third network, which finds each cell's level on the backend.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from ...backends.cells import LevelWeights
from ...common.per_image import PerImage
from .atoms import ATOMS

WEIGHTS = Path(__file__).with_name("estimator.npz")

# The weights were fitted with these.
ROUTES = ("fitted", "white", "photon", "speckle", "correlated", "none")
STRENGTHS = (1.0, 0.7, 0.45, 0.2)  # factors on a fitted sigma, at which the risk of harm is judged
LAYERS = 3
LOG_AMOUNT_RANGE = (-16.0, 4.0)  # of an atom, as a multiple of its anchor

ROWS_AT_ONCE = 8  # in one matrix product: so few that BLAS starts no threads, which would spin against ours


@dataclass(frozen=True, eq=False)
class Verdict(PerImage):
    """What the networks make of each image."""

    routes: np.ndarray  # (images, ROUTES): the log odds of each
    risks: np.ndarray  # (images, STRENGTHS): the log odds that the result would be worse than the input
    amounts: np.ndarray  # (images, channels, ATOMS): of each atom, as a multiple of its anchor
    bias: np.ndarray  # (images, channels, HIDDEN_UNITS): for the network that finds each cell's level


def judge(features: np.ndarray, is_shown: np.ndarray) -> Verdict:
    """Run the networks on features of ``(images, channels, features)``.

    An image's routes and risks are the mean over those of its channels for which `is_shown` is true.
    """
    log_amounts, bias = np.split(_run("image", features), [ATOMS], axis=2)
    log_odds = np.mean(_run("route", features), axis=1, where=is_shown[..., None])
    routes, risks = np.split(log_odds, [len(ROUTES)], axis=1)
    return Verdict(routes=routes, risks=risks, amounts=np.exp(log_amounts.clip(*LOG_AMOUNT_RANGE)), bias=bias)


@cache
def level_weights() -> LevelWeights:
    """Return the weights of the network that finds each cell's level."""
    return LevelWeights(**{name: _weights()[f"cell_{name}"].astype(np.float32) for name in LevelWeights._fields})


@cache
def _weights() -> dict[str, np.ndarray]:
    """Load all the weights, in float64 so that no image's verdict depends on its place in a batch."""
    with np.load(WEIGHTS, allow_pickle=False) as file:
        return {name: file[name].astype(float) for name in file}


def _run(name: str, features: np.ndarray) -> np.ndarray:
    """Run one multilayer perceptron on each channel's features, and return ``(images, channels, outputs)``."""
    weights = _weights()
    images, channels, inputs = features.shape
    rows = features.reshape(-1, inputs)
    if len(rows) > ROWS_AT_ONCE:
        padding = -len(rows) % ROWS_AT_ONCE
        values = np.pad(rows, [(0, padding), (0, 0)]).reshape(-1, ROWS_AT_ONCE, inputs)
    else:
        values = rows[None]

    for layer in range(LAYERS):
        values = values @ weights[f"{name}_weight_{layer}"] + weights[f"{name}_bias_{layer}"]
        if layer < LAYERS - 1:
            values *= (1 + np.tanh(values / 2)) / 2  # SiLU, in a form that cannot overflow

    outputs = values.reshape(-1, values.shape[2])[: len(rows)]
    return outputs.reshape(images, channels, -1)
