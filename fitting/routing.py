"""Fit the network that chooses an image's route, and says how likely the fitted one is to do harm."""

from collections.abc import Sequence

import numpy as np
import torch
from torch.nn.functional import binary_cross_entropy_with_logits, cross_entropy

from gpu_bm3d.noise.fitted.network import ROUTES, STRENGTHS

from .examples import Example
from .fit import LEARNING_RATE, descend, odds_of_rows
from .harm import find_harm
from .networks import Estimator, ImageNetwork

BATCH = 256  # channels in a step
# Of the few that were tried, these did best on a tenth of the simulated examples, which was held out.
DROPOUT = 0.3
WEIGHT_DECAY = 0.3
HARM = 4.0  # the weight of its loss. Harm is rare


def fit_router(estimator: Estimator, examples: Sequence[Example], odds: Sequence[float], steps: int) -> ImageNetwork:
    """Fit a new one. Examples are drawn in proportion to their odds."""
    features = torch.from_numpy(np.concatenate([example.channels.features for example in examples]))
    routes = torch.from_numpy(np.concatenate([example.channels.route for example in examples]))
    harm = find_harm(estimator, examples)
    router = ImageNetwork(features, len(ROUTES) + len(STRENGTHS), DROPOUT)
    optimiser = torch.optim.AdamW(router.parameters(), LEARNING_RATE, weight_decay=WEIGHT_DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, LEARNING_RATE, total_steps=steps, pct_start=0.08)
    for rows in torch.multinomial(odds_of_rows(examples, odds), steps * BATCH, replacement=True).split(BATCH):
        route_odds, harm_odds = router(features[rows]).split([len(ROUTES), len(STRENGTHS)], dim=1)
        misjudging = HARM * binary_cross_entropy_with_logits(harm_odds, harm[rows])
        descend(router, optimiser, cross_entropy(route_odds, routes[rows]) + misjudging)
        schedule.step()
    return router.eval()
