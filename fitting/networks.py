"""The estimator's two networks in PyTorch. `gpu_bm3d.noise.network` and `gpu_bm3d.backends.cells` run them in NumPy."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import nn

from gpu_bm3d.backends import cells
from gpu_bm3d.noise import network, spectra

from .examples import variances

WIDTH = 160  # of the hidden layers for the whole image
DROPOUT = 0.2
# What tells noise from texture is small differences between features. Whitening them in part brings those out.
WHITENING = 0.25
LEAST_VARIANCE = 0.01
FIRST_LOG_AMOUNT = -2.0  # of each atom, before any fitting: together they start near the image's own floor


class Estimate(NamedTuple):
    """What the networks make of some channels."""

    routes: torch.Tensor  # (rows, routes): log odds
    amounts: torch.Tensor  # (rows, atoms)
    spectrum: torch.Tensor  # (rows, coefficients): their variances
    log_sigma: torch.Tensor  # (rows, places): the level, before it is kept within its range

    @property
    def level(self) -> torch.Tensor:
        """The factor on the variance at each place."""
        return (2 * self.log_sigma.clamp(*cells.LOG_SIGMA_RANGE)).exp()


class Estimator(nn.Module):
    """It is given the features of some examples, so that it can whiten them."""

    def __init__(self, features: torch.Tensor) -> None:
        super().__init__()
        self.mean = features.mean(dim=0)
        spreads, axes = torch.linalg.eigh(torch.cov(features.T.double()))
        self.whitening = (axes * (spreads + LEAST_VARIANCE) ** -WHITENING @ axes.T).float()
        self.outputs = [len(network.ROUTES), spectra.ATOMS, cells.HIDDEN]
        self.image = nn.Sequential(
            nn.Linear(features.shape[1], WIDTH),
            nn.SiLU(),
            nn.Dropout(DROPOUT),
            nn.Linear(WIDTH, WIDTH),
            nn.SiLU(),
            nn.Dropout(DROPOUT),
            last := nn.Linear(WIDTH, sum(self.outputs)),
        )
        self.first = nn.Linear(cells.FEATURES, cells.HIDDEN, bias=False)
        self.second = nn.Linear(cells.HIDDEN, cells.HIDDEN)
        self.last = nn.Linear(cells.HIDDEN, 1, bias=False)
        self.atoms = torch.tensor(variances(spectra.fixed_atoms()))
        with torch.no_grad():
            last.bias.split(self.outputs)[1].fill_(FIRST_LOG_AMOUNT)
            self.last.weight.zero_()

    def forward(
        self, features: torch.Tensor, anchors: torch.Tensor, measured: torch.Tensor, places: torch.Tensor
    ) -> Estimate:
        """Estimate each row's spectrum, and its level at each place."""
        routes, amounts, bias = self.image((features - self.mean) @ self.whitening).split(self.outputs, dim=-1)
        amounts = amounts.clamp(*network.LOG_AMOUNT_RANGE).exp() * anchors
        spectrum = amounts[..., :-1] @ self.atoms + amounts[..., -1:] * measured
        hidden = self.second((self.first(places) + bias[:, None]).relu()).relu()
        return Estimate(routes=routes, amounts=amounts, spectrum=spectrum + 1e-9, log_sigma=self.last(hidden)[..., 0])

    def save(self, path: Path) -> None:
        """Write the weights as the package reads them, with the whitening folded into the first layer."""
        arrays = {
            "cell_first": self.first.weight.T,
            "cell_second": self.second.weight.T,
            "cell_second_bias": self.second.bias,
            "cell_last": self.last.weight[0],
        }
        for i, layer in enumerate(each for each in self.image if isinstance(each, nn.Linear)):
            weight = layer.weight @ self.whitening if i == 0 else layer.weight
            arrays[f"image_weight_{i}"] = weight.T
            arrays[f"image_bias_{i}"] = layer.bias - weight @ self.mean if i == 0 else layer.bias
        with open(path, "wb") as file:
            np.savez(file, **{name: array.detach().contiguous().numpy() for name, array in arrays.items()})
