"""Ridge regression within groups, in NumPy: the arithmetic of `Backend.regress`."""

import numpy as np

RIDGE_BLOCK = 6  # side of the blocks that `Backend.regress` takes
RIDGE_GROUP = 64  # blocks in each of its groups

# The least ridge that float32 can solve with, as a share of one pixel's energy in a group. Rounding is in proportion to
# that energy, so an edge raises the ridge only where it lies.
PIXEL_FLOOR = 1e-6 * RIDGE_BLOCK**2


def regress_groups(noisy: np.ndarray, pilot: np.ndarray, ridge: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a change to the pilot and a weight, for each block of groups of ``(..., blocks, pixels)``.

    With X the pilot's K blocks less their mean, the best mix is ``1/K + X (X'X + ridge)^-1 X'``. By
    Cholesky's factor that is ``1/K + U U'``, and needs a solve of only a block's size. The change
    is about as small as the noise, so float32 can sum it at any contrast.
    """
    group_size = noisy.shape[-2]
    removed = noisy - pilot
    centred = pilot - pilot.mean(axis=-2, keepdims=True)
    raised = ridge + PIXEL_FLOOR * (centred * centred).sum(axis=-2, keepdims=True)

    gram = centred.mT @ centred
    cholesky = np.linalg.cholesky(gram + raised * np.eye(gram.shape[-1]))
    u = np.linalg.solve(cholesky, centred.mT).mT

    # What the floor adds to the ridge pulls towards the pilot, so that it smooths nothing more.
    start = removed.mean(axis=-2, keepdims=True) - ridge / raised * centred
    changes = start + u @ (u.mT @ (removed - start))

    # A block with much leverage is estimated mostly from itself, and so keeps its noise.
    leverage = (u * u).sum(axis=-1)
    return changes, 1 / (1 + group_size * leverage)
