"""Find the examples that the estimator would harm, so that the router can learn where the evidence is weak."""

from collections.abc import Sequence

import numpy as np
import torch

from gpu_bm3d.noise.fitted.network import STRENGTHS

from .examples import MORE_IF_PROCESSED, Channels, Example
from .networks import Estimator

HALF_KEPT = 4.0  # multiple of the assumed variance, at which BM3D keeps about half of a coefficient
TOLERATED = 4.0  # multiple of the error that does not count, which is no harm either
AT_ONCE = 200  # examples


def _errors(estimator: Estimator, rows: Channels) -> torch.Tensor:
    """Return each row's error at each of `STRENGTHS`, and last that of its noise, in what does not count."""
    estimate = estimator(rows.features, rows.anchors, rows.measured, rows.cells)
    noise = rows.spectrum[:, None] * rows.level[..., None]
    errors = []
    for strength in STRENGTHS:
        assumed = strength**2 * estimate.spectrum[:, None] * estimate.level[..., None]
        kept = 1 / (1 + (HALF_KEPT * assumed / (rows.signal + noise + 1e-12)).square())
        errors.append(rows.signal * (1 - kept).square() + noise * kept.square())
    means = [(error.mean(dim=2) * rows.importance).mean(dim=1) for error in (*errors, noise)]
    return torch.stack(means, dim=1) / rows.harmless[:, None]


def _as_it_is(rows: Channels) -> Channels:
    """Put the true noise in place of that which should be assumed."""
    more = np.array(MORE_IF_PROCESSED[len(rows.route)]) ** rows.processed
    return rows._replace(spectrum=rows.spectrum / more[:, None])


@torch.no_grad()
def find_harm(estimator: Estimator, examples: Sequence[Example]) -> torch.Tensor:
    """Return for each channel of each example, and each of `STRENGTHS`, whether the result is worse than the input."""
    found = []
    for start in range(0, len(examples), AT_ONCE):
        own = [_as_it_is(example.channels) for example in examples[start : start + AT_ONCE]]
        rows = Channels(*(torch.from_numpy(np.concatenate(column)).float() for column in zip(*own, strict=True)))
        for errors in _errors(estimator, rows).split([len(each.route) for each in own]):
            whole = errors.mean(dim=0)
            found.append((whole[:-1] > whole[-1] + TOLERATED).expand(len(errors), -1))
    return torch.cat(found).float()
