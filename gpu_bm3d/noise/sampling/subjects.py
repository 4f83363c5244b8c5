"""Find the subject on a canvas that is mostly blank, where evenly spread crops could miss it.

The *subject* is what is left of an image without its rows and columns of one value. A lazy batch is read chunk by
chunk, so the steps here work on *chunks*; a batch in memory is one chunk. Each chunk has a part of every image that
is being searched.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, chain
from typing import NamedTuple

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
    montages = sample(batch)
    choose_lines = partial(_lines_to_sample, size=batch.shape[2:], montage_size=montages.shape[2:], crop_size=crop_size)
    if is_lazy(batch):
        return _refill_lazily(batch, thumbnails, montages, choose_lines)
    origin = (0, 0, 0, 0)
    varying = _varying_lines(batch, origin, _mostly_blank(thumbnails))
    pieces = _take_pieces(batch, origin, choose_lines([varying]))
    return _paste(montages, [pieces])


def _refill_lazily(batch: Array, thumbnails: Array, montages: Array, choose_lines: Callable) -> Array:
    """Take the same steps on a Dask array. No image waits for those of other chunks along the first axis.

    Each step is one layer of the graph, since a layer for each chunk would take minutes to build for a long batch.
    The blocks of the arrays in between are lists.
    """
    import dask.array as da

    starts_by_axis = [[0, *accumulate(lengths)] for lengths in batch.chunks]
    whole_images = (batch.chunks[0], -1, -1, -1)
    of_lists = np.empty((0, 0, 0, 0), object)

    def in_each_chunk(step: Callable, for_its_images: Array) -> Array:
        def run(chunk: Array, argument: list, block_id: tuple[int, ...]) -> list:
            origin = tuple(starts[i] for starts, i in zip(starts_by_axis, block_id, strict=True))
            return step(chunk, origin, argument)

        return da.map_blocks(run, batch, for_its_images, chunks=batch.chunks, meta=of_lists)

    def gathered(by_chunk: Array) -> Array:
        """Put the blocks of all the chunks of the same images in one list."""
        single = dict.fromkeys("CYX", 1)
        return da.blockwise(_flattened, "iCYX", by_chunk, "icyx", new_axes=single, meta=of_lists)

    blank_images = thumbnails.rechunk(whole_images).map_blocks(_mostly_blank, meta=of_lists)
    varying = in_each_chunk(_varying_lines, blank_images)
    wanted = gathered(varying).map_blocks(choose_lines, meta=of_lists)
    pieces = in_each_chunk(_take_pieces, wanted)
    montages = montages.rechunk(whole_images)
    return da.map_blocks(_paste, montages, gathered(pieces), chunks=montages.chunks, meta=montages._meta)


def _flattened(blocks: list[list[list]]) -> list:
    """Return in one list the blocks that Dask nests by channel, row and column."""
    return [block for rows in blocks for row in rows for block in row]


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
