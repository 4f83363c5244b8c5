"""K-SVD: sparse codes over a dictionary that is learned on the noisy image itself."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from threadpoolctl import threadpool_limits

from ..common import checks
from .planes import for_each_plane

BLOCK = 8
TOLERANCE = 1.15**2 * BLOCK**2  # a patch is coded until what is left looks like noise
MOST_ATOMS = BLOCK**2 // 2  # in one patch's code
TRAINING_PATCHES = 50_000
PATCHES_AT_ONCE = 8192


def cosine_dictionary(atoms: int) -> np.ndarray:
    """Return unit rows of an overcomplete 2-D DCT, without the constant one."""
    side = int(np.ceil(np.sqrt(atoms + 1)))
    waves = np.cos(np.pi * np.outer(np.arange(side), np.arange(BLOCK) + 0.5) / side)
    waves[1:] -= waves[1:].mean(axis=1, keepdims=True)
    rows = np.kron(waves, waves)[1 : atoms + 1]
    return (rows / np.linalg.norm(rows, axis=1, keepdims=True)).astype(np.float32)


def matching_pursuit(patches: np.ndarray, dictionary: np.ndarray, tolerance: float) -> np.ndarray:
    """Code all patches at once by orthogonal matching pursuit, each until its squared error is in `tolerance`."""
    gram = (dictionary @ dictionary.T).astype(np.float64) + 1e-6 * np.eye(len(dictionary))
    codes = np.zeros((len(patches), len(dictionary)), np.float32)
    active, chosen, residual = np.arange(len(patches)), np.empty((len(patches), 0), int), patches
    for _ in range(min(MOST_ATOMS, len(dictionary))):
        unfinished = np.einsum("ij,ij->i", residual, residual) > tolerance
        active, chosen = active[unfinished], chosen[unfinished]
        if not len(active):
            break
        fit = np.abs(residual[unfinished] @ dictionary.T)
        np.put_along_axis(fit, chosen, -1, axis=1)
        chosen = np.column_stack([chosen, fit.argmax(axis=1)])
        atoms = dictionary[chosen]
        weights = np.linalg.solve(gram[chosen[:, :, None], chosen[:, None]], atoms @ patches[active, :, None])
        codes[active[:, None], chosen] = weights[..., 0]
        residual = patches[active] - (weights.astype(np.float32).swapaxes(1, 2) @ atoms)[:, 0]
    return codes


def _code(patches: np.ndarray, dictionary: np.ndarray) -> np.ndarray:
    parts = np.array_split(patches, -(-len(patches) // PATCHES_AT_ONCE))
    return np.concatenate([matching_pursuit(part, dictionary, TOLERANCE) for part in parts])


def learn(patches: np.ndarray, dictionary: np.ndarray, iterations: int) -> np.ndarray:
    """Alternate between coding the patches and refitting each atom to the patches that use it."""
    dictionary = dictionary.copy()
    for _ in range(iterations):
        codes = _code(patches, dictionary)
        residual = patches - codes @ dictionary
        worst = iter(np.argsort(-np.einsum("ij,ij->i", residual, residual)))
        for k, column in enumerate(np.ascontiguousarray(codes.T)):
            users = np.flatnonzero(column)
            if len(users):
                without = residual[users] + np.outer(column[users], dictionary[k])
                _, directions = np.linalg.eigh((without.T @ without).astype(np.float64))
                dictionary[k] = directions[:, -1]  # the leading singular vector
                residual[users] = without - np.outer(without @ dictionary[k], dictionary[k])
            elif (patch := patches[next(worst, 0)]).any():  # an unused atom becomes the patch that is served worst
                dictionary[k] = patch / np.linalg.norm(patch)
    return dictionary


def _denoise_plane(plane: np.ndarray, atoms: int, iterations: int, seed: int) -> np.ndarray:
    padded = np.pad(plane, [(0, max(0, BLOCK - side)) for side in plane.shape], mode="symmetric")
    windows = sliding_window_view(padded, (BLOCK, BLOCK))
    rows, columns = windows.shape[:2]

    def without_means(blocks: np.ndarray) -> np.ndarray:
        return (blocks - blocks.mean(axis=(-2, -1), keepdims=True)).reshape(-1, BLOCK**2).astype(np.float32)

    picks = np.random.default_rng(seed).choice(rows * columns, min(rows * columns, TRAINING_PATCHES), replace=False)
    dictionary = learn(without_means(windows[np.divmod(picks, columns)]), cosine_dictionary(atoms), iterations)

    total, count = padded.copy(), np.ones(padded.shape)  # the noisy pixel counts as one more estimate
    band = max(1, PATCHES_AT_ONCE // columns)
    for top in range(0, rows, band):
        blocks = windows[top : top + band]
        estimates = (_code(without_means(blocks), dictionary) @ dictionary).reshape(blocks.shape)
        estimates = estimates + blocks.mean(axis=(2, 3), keepdims=True)
        for i, j in np.ndindex(BLOCK, BLOCK):
            total[top + i : top + i + len(blocks), j : j + columns] += estimates[:, :, i, j]
            count[top + i : top + i + len(blocks), j : j + columns] += 1
    return (total / count)[: plane.shape[0], : plane.shape[1]]


def ksvd(
    image: Any,
    sigma: Any = None,
    *,
    channel_axis: int | None = None,
    atoms: int = 256,
    iterations: int = 10,
    seed: int = 0,
) -> np.ndarray:
    """Average sparse codes of every 8x8 patch, over a dictionary learned by K-SVD.

    Parameters
    ----------
    image, sigma, channel_axis
        As for `gpu_bm3d.denoise`.
    atoms : int
        The size of the dictionary.
    iterations : int
        Rounds of learning. With 0 the dictionary stays an overcomplete DCT.
    seed : int
        Picks the training patches.

    Returns
    -------
    numpy.ndarray
        Of the image's shape and dtype.
    """
    atoms, iterations = checks.integer("atoms", atoms, 4, 1024), checks.integer("iterations", iterations, 0)
    # Threads gain little on matrices this small, and on a busy machine their waiting costs many times the work.
    with threadpool_limits(1, "blas"):
        return for_each_plane(lambda plane: _denoise_plane(plane, atoms, iterations, seed), image, sigma, channel_axis)
