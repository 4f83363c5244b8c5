"""Refine the estimator against the real denoiser, which does best with other variances than the true ones."""

from collections.abc import Sequence

import numpy as np
import torch

from gpu_bm3d.backends.cells import CELL_SIDE
from gpu_bm3d.noise.fitted.atoms import fixed_atoms

from .examples import Example, Patch, workers
from .fit import GUIDANCE, Lessons, descend, losses
from .networks import Estimate, Estimator
from .trials import Slopes, Trial, bands_at, find_slopes

TRIALS = 20  # in a step
LEARNING_RATE = 7e-4
# How much the true noise still counts. What is true of a processed image is least of a guide.
TRUTH_IF_PROCESSED = 0.1
TRUTH_OTHERWISE = 1.0

_FREQUENCIES = np.arange(CELL_SIDE) / (2 * CELL_SIDE)
_BANDS = torch.tensor(bands_at(_FREQUENCIES, _FREQUENCIES), dtype=torch.float32).flatten(1)
_BAND_MEANS = (_BANDS / _BANDS.sum(dim=1, keepdim=True)).T


def _estimate(estimator: Estimator, example: Example, patch: Patch) -> Estimate:
    rows = example.channels
    cells = torch.from_numpy(patch.cells).flatten(1, 2).float()
    return estimator(*map(torch.from_numpy, (rows.features, rows.anchors, rows.measured)), cells)


def _trial(example: Example, patch: Patch, estimate: Estimate, seed: int) -> Trial:
    amounts = estimate.amounts.detach().numpy()
    covariance = np.tensordot(amounts[:, :-1], fixed_atoms(), 1) + amounts[:, -1, None, None] * patch.measured
    return Trial(
        noisy=patch.noisy,
        clean=patch.clean,
        covariance=covariance * patch.unit[:, None, None] ** 2 + 1e-20,
        levels=estimate.level.detach().numpy().reshape(patch.cells.shape[:3]),
        harmless=float(example.channels.harmless[0] * patch.unit[0] ** 2),
        blotchy=patch.blotchy,
        seed=seed,
    )


def _along(slopes: Slopes, estimate: Estimate) -> torch.Tensor:
    """Return a loss that has these slopes."""
    bands, cells = (torch.tensor(each, dtype=torch.float32).flatten(1) for each in slopes)
    return (bands * (estimate.spectrum.log() @ _BAND_MEANS)).sum() + (cells * estimate.level.log()).sum()


def refine(
    estimator: Estimator, lessons: Lessons, examples: Sequence[Example], odds: Sequence[float], steps: int, seed: int
) -> None:
    """Change the estimator in place. Examples are tried in proportion to their odds."""
    rng = np.random.default_rng(seed)
    patched = [(example, example.patch) for example in examples if example.patch]
    chances = np.array([each for example, each in zip(examples, odds, strict=True) if example.patch])
    optimiser = torch.optim.Adam(estimator.parameters(), LEARNING_RATE)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, LEARNING_RATE, total_steps=steps, pct_start=0.1)
    with workers() as pool:
        for _ in range(steps):
            chosen = [patched[i] for i in rng.choice(len(patched), TRIALS, p=chances / chances.sum())]
            estimates = [_estimate(estimator, *each) for each in chosen]
            seeds = rng.integers(1 << 62, size=TRIALS).tolist()
            trials = [_trial(*each, *rest) for each, *rest in zip(chosen, estimates, seeds, strict=True)]
            real = torch.stack(list(map(_along, pool.map(find_slopes, trials, chunksize=1), estimates))).mean()

            batch = lessons.draw()
            noise, rest = losses(estimator, batch, GUIDANCE[1])
            truth = torch.where(batch.processed, TRUTH_IF_PROCESSED, TRUTH_OTHERWISE)
            descend(estimator, optimiser, real + (truth * noise + rest).mean())
            schedule.step()
