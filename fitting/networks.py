"""The estimator's networks in PyTorch. `gpu_bm3d.noise.fitted` and `gpu_bm3d.backends.cells` run them in NumPy."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import nn

from gpu_bm3d.backends import cells
from gpu_bm3d.noise.fitted import atoms, network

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


class ImageNetwork(nn.Module):
    """Reads the features of a whole image. It is given those of some examples, so that it can whiten them."""

    def __init__(self, features: torch.Tensor, outputs: int, dropout: float) -> None:
        super().__init__()
        self.mean = features.mean(dim=0)
        spreads, axes = torch.linalg.eigh(torch.cov(features.T.double()))
        self.whitening = (axes * (spreads + LEAST_VARIANCE) ** -WHITENING @ axes.T).float()
        self.layers = nn.ModuleList(
            [nn.Linear(features.shape[1], WIDTH), nn.Linear(WIDTH, WIDTH), nn.Linear(WIDTH, outputs)]
        )
        self.between = nn.Sequential(nn.SiLU(), nn.Dropout(dropout))

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        """Return a row of outputs for each row of features."""
        first, second, last = self.layers
        return last(self.between(second(self.between(first((features - self.mean) @ self.whitening)))))

    def arrays(self, name: str, skipped: int = 0) -> dict[str, torch.Tensor]:
        """Return the weights, with the whitening folded into the first layer and without the first outputs."""
        weights = [layer.weight for layer in self.layers]
        biases = [layer.bias for layer in self.layers]
        weights[0] = weights[0] @ self.whitening
        biases[0] = biases[0] - weights[0] @ self.mean
        weights[-1] = weights[-1][skipped:]
        biases[-1] = biases[-1][skipped:]
        arrays = {f"{name}_weight_{i}": weight.T for i, weight in enumerate(weights)}
        return arrays | {f"{name}_bias_{i}": bias for i, bias in enumerate(biases)}


class Estimator(nn.Module):
    """Finds the spectrum and the levels. It guesses the route too, only to learn to tell noise from texture."""

    def __init__(self, features: torch.Tensor) -> None:
        super().__init__()
        self.outputs = [len(network.ROUTES), atoms.ATOMS, cells.HIDDEN_UNITS]
        self.image = ImageNetwork(features, sum(self.outputs), DROPOUT)
        self.first = nn.Linear(cells.CELL_FEATURES, cells.HIDDEN_UNITS, bias=False)
        self.second = nn.Linear(cells.HIDDEN_UNITS, cells.HIDDEN_UNITS)
        self.last = nn.Linear(cells.HIDDEN_UNITS, 1, bias=False)
        self.atoms = torch.tensor(variances(atoms.fixed_atoms()))
        with torch.no_grad():
            self.image.layers[-1].bias.split(self.outputs)[1].fill_(FIRST_LOG_AMOUNT)
            self.last.weight.zero_()

    def forward(
        self, features: torch.Tensor, anchors: torch.Tensor, measured: torch.Tensor, places: torch.Tensor
    ) -> Estimate:
        """Estimate each row's spectrum, and its level at each place."""
        routes, amounts, bias = self.image(features).split(self.outputs, dim=-1)
        amounts = amounts.clamp(*network.LOG_AMOUNT_RANGE).exp() * anchors
        spectrum = amounts[..., :-1] @ self.atoms + amounts[..., -1:] * measured
        hidden = self.second((self.first(places) + bias[:, None]).relu()).relu()
        return Estimate(routes=routes, amounts=amounts, spectrum=spectrum + 1e-9, log_sigma=self.last(hidden)[..., 0])


def save(path: Path, estimator: Estimator, router: ImageNetwork) -> None:
    """Write the weights as the package reads them."""
    arrays = {
        "cell_first": estimator.first.weight.T,
        "cell_second": estimator.second.weight.T,
        "cell_second_bias": estimator.second.bias,
        "cell_last": estimator.last.weight[0],
        **estimator.image.arrays("image", skipped=len(network.ROUTES)),
    }
    stored = {name: array.detach().contiguous().numpy() for name, array in arrays.items()}
    # Odds need few digits.
    stored |= {name: array.detach().contiguous().half().numpy() for name, array in router.arrays("route").items()}
    with open(path, "wb") as file:
        np.savez_compressed(file, **stored)
