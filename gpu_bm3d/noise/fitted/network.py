"""The fitted networks that judge a whole image. ``python -m fitting`` makes their weights."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from ...backends.cells import LevelWeights
from ...common.per_image import PerImage
from .atoms import ATOMS

WEIGHTS = Path(__file__).with_name("estimator.npz")
ROUTES = ("fitted", "white", "photon", "speckle", "correlated", "none")
STRENGTHS = (1.0, 0.7, 0.45, 0.2)  # factors on a fitted sigma, at which the risk of harm is judged
LAYERS = 3
LOG_AMOUNT_RANGE = (-16.0, 4.0)  # of an atom, as a multiple of its anchor
ROWS_AT_ONCE = 8  # so few that BLAS starts no threads, which would spin against ours


@dataclass(frozen=True, eq=False)
class Verdict(PerImage):
    """What the networks make of each image."""

    routes: np.ndarray  # the log odds of each of `ROUTES`
    risks: np.ndarray  # the log odds, at each of `STRENGTHS`, that the result would be worse than the input
    amounts: np.ndarray  # of each atom in each channel, as a multiple of its anchor
    bias: np.ndarray  # for the network that finds each cell's level


@cache
def _weights() -> dict[str, np.ndarray]:
    """Return them in float64, so that no image's verdict depends on its place in a batch."""
    with np.load(WEIGHTS, allow_pickle=False) as file:
        return {name: file[name].astype(float) for name in file}


@cache
def level_weights() -> LevelWeights:
    """Return the weights of the network that finds each cell's level."""
    return LevelWeights(**{name: _weights()[f"cell_{name}"].astype(np.float32) for name in LevelWeights._fields})


def _run(name: str, features: np.ndarray) -> np.ndarray:
    """Run one of the networks on ``(images, channels, features)``."""
    weights, rows = _weights(), features.reshape(-1, features.shape[2])
    values = rows[None]
    if len(rows) > ROWS_AT_ONCE:
        values = np.pad(rows, [(0, -len(rows) % ROWS_AT_ONCE), (0, 0)]).reshape(-1, ROWS_AT_ONCE, rows.shape[1])
    for layer in range(LAYERS):
        values = values @ weights[f"{name}_weight_{layer}"] + weights[f"{name}_bias_{layer}"]
        if layer < LAYERS - 1:
            values *= (1 + np.tanh(values / 2)) / 2  # SiLU
    return values.reshape(-1, values.shape[2])[: len(rows)].reshape(*features.shape[:2], -1)


def judge(features: np.ndarray, is_shown: np.ndarray) -> Verdict:
    """Judge the features of some images' channels. Those that are shown decide for the whole image."""
    amounts, bias = np.split(_run("image", features), [ATOMS], axis=2)
    odds = np.mean(_run("route", features), axis=1, where=is_shown[..., None])
    routes, risks = np.split(odds, [len(ROUTES)], axis=1)
    return Verdict(routes=routes, risks=risks, amounts=np.exp(amounts.clip(*LOG_AMOUNT_RANGE)), bias=bias)
