"""Ridge regression within groups, in NumPy: the definition of `Backend.regress`."""

import numpy as np

from .base import RIDGE_FLOOR


def regress_groups(noisy: np.ndarray, pilot: np.ndarray, ridge: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return an estimate and a weight for each block of groups of ``(..., blocks, pixels)``.

    With X the pilot's blocks less their mean, the best mix is ``1/K + X (X'X + ridge)^-1 X'``. By
    Cholesky's factor that is ``1/K + U U'``, and needs a solve of only a block's size.
    """
    mean = noisy.mean(axis=-2, keepdims=True)
    pilot = pilot - pilot.mean(axis=-2, keepdims=True)
    gram = pilot.swapaxes(-1, -2) @ pilot
    raised = ridge + RIDGE_FLOOR * np.trace(gram, axis1=-2, axis2=-1)[..., None, None]
    factor = np.linalg.cholesky(gram + raised * np.eye(gram.shape[-1]))
    u = np.linalg.solve(factor, pilot.swapaxes(-1, -2)).swapaxes(-1, -2)
    # What the floor adds to the ridge pulls towards the pilot, so that it smooths nothing more.
    start = mean + (1 - ridge / raised) * pilot
    estimates = start + u @ (u.swapaxes(-1, -2) @ (noisy - start))
    return estimates, 1 / (1 + noisy.shape[-2] * (u * u).sum(axis=-1))  # a block that leans on itself keeps its noise
