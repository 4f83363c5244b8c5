"""K-SVD: sparse codes over a dictionary that is learned on the noisy image itself (Elad and Aharon, 2006).

Here a block is a row of ``BLOCK**2`` float32 with its mean removed, and the noise has a sigma of 1. A dictionary is
``(atoms, BLOCK**2)`` with rows of unit length, and a block's code is its weight for each atom.
"""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from threadpoolctl import threadpool_limits

from ..common import checks
from .channels import for_each_channel

BLOCK = 8
_NOISE_GAIN = 1.15  # Elad and Aharon's C: a block is coded until its residual is this many sigmas a pixel
_TOLERANCE = _NOISE_GAIN**2 * BLOCK**2  # the same, as a squared error
_MAX_ATOMS_IN_CODE = BLOCK**2 // 2
_MAX_TRAINING_BLOCKS = 50_000  # which bounds the time that a large image takes
_BLOCKS_AT_ONCE = 8192  # which bounds the memory that coding takes
_RIDGE = 1e-6  # keeps the normal equations solvable when two atoms are nearly alike


def ksvd(
    image: Any,
    sigma: Any = None,
    *,
    channel_axis: int | None = None,
    atoms: int = 256,
    iterations: int = 10,
    seed: int = 0,
) -> np.ndarray:
    """Average the sparse approximations of every 8x8 block, over a dictionary learned by K-SVD.

    Parameters
    ----------
    image, sigma, channel_axis
        As for `gpu_bm3d.denoise`.
    atoms : int
        The size of the dictionary, from 4 to 1024.
    iterations : int
        Rounds of learning. With 0 the dictionary stays an overcomplete DCT.
    seed : int
        Picks the blocks to learn from.

    Returns
    -------
    numpy.ndarray
        Of the image's shape and dtype.
    """
    atoms = checks.integer("atoms", atoms, 4, 1024)
    iterations = checks.integer("iterations", iterations, 0)
    method = partial(_denoise_channel, atoms=atoms, iterations=iterations, seed=seed)
    # Threads gain little on matrices this small, and on a busy machine their waiting costs many times the work.
    with threadpool_limits(1, "blas"):
        return for_each_channel(method, image, sigma, channel_axis)


def cosine_dictionary(atoms: int) -> np.ndarray:
    """Return a dictionary from an overcomplete 2-D DCT. It has no constant atom, since blocks have no mean."""
    frequencies = math.ceil(math.sqrt(atoms + 1))  # along each axis
    waves = np.cos(np.pi * np.outer(np.arange(frequencies), np.arange(BLOCK) + 0.5) / frequencies)
    waves[1:] -= waves[1:].mean(axis=1, keepdims=True)
    dictionary = np.kron(waves, waves)[1 : atoms + 1]
    return (dictionary / np.linalg.norm(dictionary, axis=1, keepdims=True)).astype(np.float32)


def matching_pursuit(blocks: np.ndarray, dictionary: np.ndarray, tolerance: float) -> np.ndarray:
    """Return the ``(blocks, atoms)`` codes that orthogonal matching pursuit finds, for all the blocks at once.

    Each round gives one more atom to every block whose squared error is still above `tolerance`.
    """
    gram = (dictionary @ dictionary.T).astype(np.float64) + _RIDGE * np.eye(len(dictionary))
    codes = np.zeros((len(blocks), len(dictionary)), np.float32)
    active = np.arange(len(blocks))
    chosen = np.empty((len(blocks), 0), int)  # the atoms of each active block so far
    residuals = blocks
    for _ in range(min(_MAX_ATOMS_IN_CODE, len(dictionary))):
        unfinished = _squared_norms(residuals) > tolerance
        active = active[unfinished]
        chosen = chosen[unfinished]
        if not len(active):
            break
        correlations = np.abs(residuals[unfinished] @ dictionary.T)
        np.put_along_axis(correlations, chosen, -1, axis=1)  # so that no atom is chosen twice
        chosen = np.column_stack([chosen, correlations.argmax(axis=1)])

        # Fit each block to all of its atoms again, by least squares.
        atoms = dictionary[chosen]
        weights = np.linalg.solve(gram[chosen[:, :, None], chosen[:, None]], atoms @ blocks[active, :, None])
        codes[active[:, None], chosen] = weights[..., 0]
        residuals = blocks[active] - (weights.astype(np.float32).swapaxes(1, 2) @ atoms)[:, 0]
    return codes


def learn(blocks: np.ndarray, dictionary: np.ndarray, iterations: int) -> np.ndarray:
    """Return a better dictionary, by coding the blocks and refitting the atoms in turn."""
    dictionary = dictionary.copy()
    for _ in range(iterations):
        _refit_atoms(dictionary, blocks, _code(blocks, dictionary))
    return dictionary


def _refit_atoms(dictionary: np.ndarray, blocks: np.ndarray, codes: np.ndarray) -> None:
    """Replace each atom, in place, by the best one for the blocks that use it."""
    residuals = blocks - codes @ dictionary
    worst_coded = iter(np.argsort(-_squared_norms(residuals)))
    for atom, weights in enumerate(np.ascontiguousarray(codes.T)):
        users = np.flatnonzero(weights)
        if len(users):
            without_atom = residuals[users] + np.outer(weights[users], dictionary[atom])
            _, eigenvectors = np.linalg.eigh((without_atom.T @ without_atom).astype(np.float64))
            dictionary[atom] = eigenvectors[:, -1]  # the leading singular vector of `without_atom`
            residuals[users] = without_atom - np.outer(without_atom @ dictionary[atom], dictionary[atom])
        else:  # an unused atom becomes the block that is served worst
            block = blocks[next(worst_coded, 0)]
            if block.any():
                dictionary[atom] = block / np.linalg.norm(block)


def _denoise_channel(channel: np.ndarray, atoms: int, iterations: int, seed: int) -> np.ndarray:
    height, width = channel.shape
    padded = np.pad(channel, [(0, max(0, BLOCK - height)), (0, max(0, BLOCK - width))], mode="symmetric")
    dictionary = learn(_training_blocks(padded, seed), cosine_dictionary(atoms), iterations)
    return _average_approximations(padded, dictionary)[:height, :width]


def _training_blocks(channel: np.ndarray, seed: int) -> np.ndarray:
    windows = sliding_window_view(channel, (BLOCK, BLOCK))
    rows, columns = windows.shape[:2]
    count = min(rows * columns, _MAX_TRAINING_BLOCKS)
    picks = np.random.default_rng(seed).choice(rows * columns, count, replace=False)
    return _as_blocks(windows[np.divmod(picks, columns)])


def _average_approximations(channel: np.ndarray, dictionary: np.ndarray) -> np.ndarray:
    """Return, for each pixel, the mean of its noisy value and its estimates from every block that covers it."""
    windows = sliding_window_view(channel, (BLOCK, BLOCK))
    rows, columns = windows.shape[:2]
    sums = channel.copy()
    counts = np.ones(channel.shape)
    rows_at_once = max(1, _BLOCKS_AT_ONCE // columns)
    for top in range(0, rows, rows_at_once):
        band = windows[top : top + rows_at_once]
        approximations = _code(_as_blocks(band), dictionary) @ dictionary
        estimates = approximations.reshape(band.shape) + band.mean(axis=(2, 3), keepdims=True)
        for y, x in np.ndindex(BLOCK, BLOCK):
            covered = np.s_[top + y : top + y + len(band), x : x + columns]
            sums[covered] += estimates[:, :, y, x]
            counts[covered] += 1
    return sums / counts


def _as_blocks(windows: np.ndarray) -> np.ndarray:
    """Turn ``(..., BLOCK, BLOCK)`` into rows with no mean."""
    centred = windows - windows.mean(axis=(-2, -1), keepdims=True)
    return centred.reshape(-1, BLOCK**2).astype(np.float32)


def _code(blocks: np.ndarray, dictionary: np.ndarray) -> np.ndarray:
    parts = np.array_split(blocks, math.ceil(len(blocks) / _BLOCKS_AT_ONCE))
    return np.concatenate([matching_pursuit(part, dictionary, _TOLERANCE) for part in parts])


def _squared_norms(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows)
