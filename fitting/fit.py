"""Fit the estimator to the true noise, with each mistake weighed by about what it would cost BM3D."""

from collections.abc import Sequence

import numpy as np
import torch
from torch.nn.functional import cross_entropy

from gpu_bm3d.backends.cells import CELL_BANDS, LOG_SIGMA_RANGE
from gpu_bm3d.noise.fitted.evidence import IS_CHROMA
from gpu_bm3d.noise.quantiles import TYPICAL_QUANTILE

from .examples import PLACES, Channels, Example
from .networks import Estimator

BATCH = 160  # channels in a step
PLACES_AT_ONCE = 16
LEARNING_RATE = 3e-3
WEIGHT_DECAY = 0.1
JITTER = 0.02  # of the features of a processed image, so that no real one is learnt by heart
# BM3D smooths away more than an ideal Wiener filter would. This also leans the estimator towards keeping texture.
SMOOTHING = 3.0
# On a colour camera's files, BM3D does best with an evener level than the true one. This was set on the real pairs.
CAMERA_POWER = 0.3
# The weights of the loss's other terms, beside the logarithm of the error.
GUIDANCE = 0.8, 0.35  # of the distance from the true variance, at first and at last
ROUTE = 0.3
STEADINESS = 0.004  # of a level far from 1
NEGLIGIBLE = 0.3  # of what does not count, below which no variance need be told from another
_LIVELINESS = 4 * len(CELL_BANDS)  # its place among a cell's features
_BLANK = 0.05  # liveliness


def odds_of_rows(examples: Sequence[Example], odds: Sequence[float]) -> torch.Tensor:
    """Share out the odds of examples among their channels. Three teach more than one, but not thrice as much."""
    counts = np.array([len(example.channels.route) for example in examples])
    return torch.from_numpy(np.repeat(odds / np.sqrt(counts), counts))


class Lessons:
    """The channels of all the examples, as tensors, to draw batches from."""

    def __init__(self, examples: Sequence[Example], odds: Sequence[float]) -> None:
        columns = zip(*(example.channels for example in examples), strict=True)
        self.rows = Channels(*(torch.from_numpy(np.concatenate(column)) for column in columns))
        self._even_out_cameras()
        self.odds = odds_of_rows(examples, odds)

    def _even_out_cameras(self) -> None:
        chosen = self.rows.from_colour_camera
        level = self.rows.level[chosen]
        typical = level.quantile(TYPICAL_QUANTILE, dim=1, keepdim=True)
        self.rows.level[chosen] = typical * (level / typical) ** CAMERA_POWER

    def draw(self) -> Channels:
        """Return some rows, with some of their places."""
        rows = torch.multinomial(self.odds, BATCH, replacement=True)
        places = rows[:, None] * PLACES + torch.randint(PLACES - PLACES_AT_ONCE + 1, ()) + torch.arange(PLACES_AT_ONCE)
        columns = {}
        for name, column in self.rows._asdict().items():
            by_place = name in ("cells", "signal", "level", "importance")
            chosen = column.flatten(0, 1).index_select(0, places.ravel()) if by_place else column.index_select(0, rows)
            columns[name] = chosen.unflatten(0, places.shape).float() if by_place else chosen
        return Channels(**columns)


def regret(signal: torch.Tensor, noise: torch.Tensor, assumed: torch.Tensor) -> torch.Tensor:
    """Return the error that is added by assuming another variance than the noise's. It is 0 at the truth.

    The first term is a Wiener filter's. The second is the noise that too low a threshold lets through.
    """
    smoothed = (signal * (assumed - noise) / (signal + assumed)).square() / (signal + noise)
    shortfall = (1 - assumed / noise).relu()
    return SMOOTHING * smoothed + noise * shortfall * shortfall * shortfall


def _distance(a: torch.Tensor, b: torch.Tensor, floor: torch.Tensor) -> torch.Tensor:
    return ((a + floor) / (b + floor)).log().abs().mean(dim=1)


def losses(estimator: Estimator, batch: Channels, guidance: float) -> tuple[torch.Tensor, torch.Tensor]:
    """Return each row's loss for the noise that is found, and for all else."""
    features = batch.features + JITTER * batch.processed[:, None] * torch.randn_like(batch.features)
    estimate = estimator(features, batch.anchors, batch.measured, batch.cells)
    level = estimate.level
    true = batch.spectrum[:, None] * batch.level[..., None] + 1e-9
    added = regret(batch.signal, true, estimate.spectrum[:, None] * level[..., None]).mean(dim=2)
    error = ((added * batch.importance).mean(dim=1) / batch.error).log1p()

    # Near the truth and far from it the error has little slope, so the spectrum and the level are drawn to it too.
    variance, true_variance = (each.mean(dim=1, keepdim=True) for each in (estimate.spectrum, batch.spectrum))
    mean_level, true_mean_level = (each.mean(dim=1, keepdim=True) for each in (level, batch.level))
    floor = 0.01 * true_variance + NEGLIGIBLE * batch.harmless[:, None]
    distance = _distance(estimate.spectrum * mean_level, batch.spectrum * true_mean_level, floor)
    distance = distance + _distance(variance * level, true_variance * batch.level, floor)

    # A blank cell takes the lowest level, so that it can be told from the rest. Blank chroma is only compressed.
    is_blank = (batch.cells[..., _LIVELINESS] < _BLANK) & (batch.features[:, IS_CHROMA, None] == 0)
    usual = is_blank * LOG_SIGMA_RANGE[0]
    unsteadiness = (estimate.log_sigma - usual).square().mean(dim=1)
    misrouting = cross_entropy(estimate.routes, batch.route, reduction="none")
    return error + guidance * distance, ROUTE * misrouting + STEADINESS * unsteadiness


def descend(network: torch.nn.Module, optimiser: torch.optim.Optimizer, loss: torch.Tensor) -> None:
    """Take one step."""
    optimiser.zero_grad()
    loss.backward()
    torch.nn.utils.clip_grad_norm_(network.parameters(), 1)
    optimiser.step()


def fit(lessons: Lessons, steps: int) -> Estimator:
    """Fit a new estimator."""
    estimator = Estimator(lessons.rows.features)
    optimiser = torch.optim.AdamW(estimator.parameters(), LEARNING_RATE, weight_decay=WEIGHT_DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, LEARNING_RATE, total_steps=steps, pct_start=0.08)
    for step in range(steps):
        guidance = GUIDANCE[1] + (GUIDANCE[0] - GUIDANCE[1]) * (1 - step / steps) ** 2
        noise, rest = losses(estimator, lessons.draw(), guidance)
        descend(estimator, optimiser, (noise + rest).mean())
        schedule.step()
    return estimator.eval()
