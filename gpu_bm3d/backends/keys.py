"""Rank candidates by their keys, in NumPy. A key is a distance with the candidate's number in its low bits."""

from typing import NamedTuple

import numpy as np

from .search import FARTHEST, FOLDED_NUMBER_MASK, NUMBER_BITS, Search


class Keys(NamedTuple):
    """The keys of some references' candidates."""

    values: np.ndarray  # int32 (references, ...)
    limit: np.ndarray | np.int32 | int  # the largest key that is accepted, for all references or in a column for each
    number_mask: int  # the bits that hold the candidate's number


def integer_keys(distances: np.ndarray, search: Search) -> Keys:
    """Return the keys of `Backend.match`, in which an integer distance lies above the number."""
    capped = np.minimum(distances, search.farthest + 1).astype(np.int32)
    return Keys(
        values=(capped << NUMBER_BITS) | search.numbers(search.side, search.side),
        limit=(search.farthest << NUMBER_BITS) | FOLDED_NUMBER_MASK,
        number_mask=FOLDED_NUMBER_MASK,
    )


def float_keys(distances: np.ndarray, search: Search, masks: np.ndarray | None) -> Keys:
    """Return the keys of `Backend.match_at`. The threshold counts only the pixels in any `masks`."""
    compared = search.block**2 if masks is None else masks.sum(axis=1, keepdims=True)
    threshold = np.minimum(np.float32(search.max_distance) * np.float32(compared), np.float32(FARTHEST))
    return numbered(distances, threshold, search.numbers(search.side, search.side), search.number_mask)


def numbered(distances: np.ndarray, threshold: np.ndarray | np.float32, numbers: np.ndarray, number_mask: int) -> Keys:
    """Put `numbers` in the low bits of float32 distances. Positive floats sort as their bits do."""
    return Keys(
        values=(distances.view(np.int32) & ~number_mask) | numbers,
        limit=threshold.view(np.int32) | number_mask,
        number_mask=number_mask,
    )


def select_nearest(keys: Keys, group: int, power_of_two: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the numbers of each reference's nearest candidates, ``(references, group)``, and how many count.

    The nearest comes first. The places after the count hold 0, which is the reference's own number.
    """
    values = keys.values.reshape(len(keys.values), -1)
    size = min(group, values.shape[1])
    nearest = np.sort(np.partition(values, size - 1, axis=1)[:, :size], axis=1)
    counts = np.maximum((nearest <= keys.limit).sum(axis=1), 1)
    if power_of_two:
        counts = 1 << np.log2(counts).astype(int)
    numbers = np.zeros((len(values), group), int)
    numbers[:, :size] = np.where(np.arange(size) < counts[:, None], nearest & keys.number_mask, 0)
    return numbers, counts
