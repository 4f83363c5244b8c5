"""Find the subject on a canvas that is mostly blank, where evenly spread crops could miss it.

The *subject* is what is left of an image without its rows and columns of one value. A lazy batch is read chunk by
chunk, so the steps here work on *chunks*; a batch in memory is one chunk. Each chunk has a part of every image that
is being searched.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import accumulate, chain, pairwise, product
from typing import Any, NamedTuple

import numpy as np

from ...backends.mirroring import mirror
from ...common.arrays import Array, is_lazy, namespace, to_host
from .montages import spread_runs
from .thumbnails import varying_share

MOSTLY_BLANK = 1 / 8  # the subject is sought if under this share of a thumbnail's neighbours differ
LARGEST_SUBJECT = 1 / 2  # of the canvas. The usual crops serve for a larger one


class _Lines(NamedTuple):
    """The indices of some rows and columns of one image."""

    image: int
    rows: np.ndarray
    columns: np.ndarray


class _Piece(NamedTuple):
    """Some pixels of a subject, and the index in the batch's montages at which they belong."""

    destination: tuple
    pixels: np.ndarray


def crops_of_subjects(
    batch: Array, thumbnails: Array, sample: Callable[[Array], Array], crop_size: tuple[int, int]
) -> Array:
    """Return ``sample(batch)``, with the montage of each mostly blank image refilled from its subject.

    `sample` makes montages whose crops have `crop_size`. The result is lazy if the batch is.
    """
    if is_lazy(batch):
        return _lazy_crops_of_subjects(batch, thumbnails, sample, crop_size)
    chunks = [(batch, (0, 0, 0, 0))]
    return _refill(batch.shape[2:], chunks, thumbnails, sample(batch), crop_size, task=_at_once)


def _lazy_crops_of_subjects(
    batch: Array, thumbnails: Array, sample: Callable[[Array], Array], crop_size: tuple[int, int]
) -> Array:
    """Build one graph for each chunk of the first axis, so that no image waits for those of other chunks."""
    import dask
    import dask.array as da

    results = []
    for start, stop in pairwise([0, *accumulate(batch.chunks[0])]):
        images = batch[start:stop]
        montages = sample(images)
        starts_by_axis = [[0, *accumulate(lengths[:-1])] for lengths in images.chunks]
        chunks = list(zip(images.to_delayed().ravel(), product(*starts_by_axis), strict=True))
        refilled = _refill(images.shape[2:], chunks, thumbnails[start:stop], montages, crop_size, task=dask.delayed)
        results.append(da.from_delayed(refilled, montages.shape, meta=montages._meta))
    return da.concatenate(results)


def _at_once(function: Callable) -> Callable:
    """Stand in for `dask.delayed`, for a batch in memory."""
    return function


def _refill(
    size: tuple[int, int],
    chunks: list[tuple],
    thumbnails: Array,
    montages: Array,
    crop_size: tuple[int, int],
    task: Callable[[Callable], Callable],
) -> Any:
    """Run the steps, each as a `task`. `chunks` pairs each chunk with the index of its first element in the batch."""
    blank_images = task(_mostly_blank)(thumbnails)
    varying = [task(_varying_lines)(chunk, origin, blank_images) for chunk, origin in chunks]
    wanted = task(_lines_to_sample)(varying, size, montages.shape[2:], crop_size)
    pieces = [task(_take_pieces)(chunk, origin, wanted) for chunk, origin in chunks]
    return task(_paste)(montages, pieces)


def _mostly_blank(thumbnails: Array) -> list[int]:
    return np.flatnonzero(varying_share(to_host(thumbnails)) < MOSTLY_BLANK).tolist()


def _on_host(chunk: Array, images: list[int]) -> Sequence[np.ndarray]:
    """Return some of a chunk's images: as views if it is on the host, and otherwise by one download."""
    if namespace(chunk) is np or not images:
        return [chunk[image] for image in images]
    return list(to_host(chunk[np.array(images)]))


def _varies_along(pixels: np.ndarray, axis: int) -> np.ndarray:
    """Return which lines of ``(channels, height, width)`` hold more than one value along an axis, ignoring NaN."""
    return (np.fmax.reduce(pixels, axis) > np.fmin.reduce(pixels, axis)).any(axis=0)


def _varying_lines(chunk: Array, origin: tuple[int, ...], blank_images: list[int]) -> list[_Lines]:
    """Return the rows and columns that vary within a chunk, for each of the mostly blank images."""
    _, _, top, left = origin
    lines = []
    for image, pixels in zip(blank_images, _on_host(chunk, blank_images), strict=True):
        rows = top + np.flatnonzero(_varies_along(pixels, axis=2))
        columns = left + np.flatnonzero(_varies_along(pixels, axis=1))
        lines.append(_Lines(image=image, rows=rows, columns=columns))
    return lines


def _lines_to_sample(
    varying_by_chunk: list[list[_Lines]],
    size: tuple[int, int],
    montage_size: tuple[int, int],
    crop_size: tuple[int, int],
) -> list[_Lines]:
    """Return the rows and columns that fill a montage, for each image whose subject is small."""
    varying_by_image = defaultdict(list)
    for lines in chain.from_iterable(varying_by_chunk):
        varying_by_image[lines.image].append(lines)

    wanted = []
    for image, varying in varying_by_image.items():
        rows = np.unique(np.concatenate([lines.rows for lines in varying]))
        columns = np.unique(np.concatenate([lines.columns for lines in varying]))
        if 0 < len(rows) * len(columns) < LARGEST_SUBJECT * size[0] * size[1]:
            rows = _fill_side(rows, montage_size[0], crop_size[0])
            columns = _fill_side(columns, montage_size[1], crop_size[1])
            wanted.append(_Lines(image=image, rows=rows, columns=columns))
    return wanted


def _fill_side(lines: np.ndarray, montage_side: int, crop_side: int) -> np.ndarray:
    """Pick runs of a subject's lines to fill one side of a montage. A subject shorter than a crop is mirrored."""
    runs = spread_runs(len(lines), montage_side // crop_side, crop_side)
    return lines[mirror(runs, len(lines))]


def _take_pieces(chunk: Array, origin: tuple[int, ...], wanted: list[_Lines]) -> list[_Piece]:
    """Return what one chunk holds of the wanted rows and columns."""
    _, first_channel, top, left = origin
    _, channels, height, width = chunk.shape
    on_host = _on_host(chunk, [lines.image for lines in wanted])
    pieces = []
    for (image, rows, columns), pixels in zip(wanted, on_host, strict=True):
        montage_rows = np.flatnonzero((rows >= top) & (rows < top + height))
        montage_columns = np.flatnonzero((columns >= left) & (columns < left + width))
        piece = _Piece(
            destination=(image, *np.ix_(first_channel + np.arange(channels), montage_rows, montage_columns)),
            pixels=pixels[:, rows[montage_rows, None] - top, columns[montage_columns] - left],
        )
        pieces.append(piece)
    return pieces


def _paste(montages: Array, pieces_by_chunk: list[list[_Piece]]) -> Array:
    """Return the montages with the pieces in their places. They are copied if there are any pieces."""
    if not any(pieces_by_chunk):
        return montages
    result = np.array(to_host(montages))
    for piece in chain.from_iterable(pieces_by_chunk):
        result[piece.destination] = piece.pixels
    return namespace(montages).asarray(result)
