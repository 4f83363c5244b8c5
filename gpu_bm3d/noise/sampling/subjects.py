"""Find the subject on a canvas that is mostly blank, where evenly spread crops could miss it.

The subject is what is left without the rows and columns of one value. A lazy image is read chunk by chunk,
so the steps here work on *parts*; an image in memory is one part.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate, product
from typing import Any, NamedTuple

import numpy as np

from ...backends.mirroring import mirror
from ...common.arrays import Array, is_lazy, namespace, to_host
from .montages import spread_runs
from .thumbnails import varying_share

MOSTLY_BLANK = 1 / 8  # of a thumbnail's cells, that vary
WORTHWHILE = 1 / 2  # of the canvas, that a subject may fill


class Lines(NamedTuple):
    """Some rows and columns of one image."""

    image: int
    rows: np.ndarray
    columns: np.ndarray


def _mostly_blank(thumbnails: Array) -> list[int]:
    return np.flatnonzero(varying_share(to_host(thumbnails)) < MOSTLY_BLANK).tolist()


def _on_host(part: Array, images: list[int]) -> Sequence[np.ndarray]:
    """Return some of a part's images: views if it is on the host, and otherwise one download."""
    if namespace(part) is np or not images:
        return [part[image] for image in images]
    return list(to_host(part[np.array(images)]))


def _varying_lines(part: Array, origin: tuple[int, ...], blank: list[int]) -> list[Lines]:
    """Return the rows and columns that vary within a part of the batch, in each image that is mostly blank."""
    first, _, top, left = origin
    own = [image for image in blank if first <= image < first + len(part)]
    found = []
    for image, values in zip(own, _on_host(part, [image - first for image in own]), strict=True):
        rows, columns = ((np.fmax.reduce(values, axis) > np.fmin.reduce(values, axis)).any(axis=0) for axis in (2, 1))
        found.append(Lines(image, top + np.flatnonzero(rows), left + np.flatnonzero(columns)))
    return found


def _lines_to_sample(
    by_part: list[list[Lines]], size: tuple[int, int], shape: tuple[int, ...], pieces: tuple[int, int]
) -> list[Lines]:
    """Fill a montage of `shape` from each subject, mirrored as often as it takes."""
    by_image: dict[int, list[Lines]] = {}
    for lines in (lines for part in by_part for lines in part):
        by_image.setdefault(lines.image, []).append(lines)
    chosen = []
    for image, parts in by_image.items():
        rows = np.unique(np.concatenate([each.rows for each in parts]))
        columns = np.unique(np.concatenate([each.columns for each in parts]))
        if 0 < len(rows) * len(columns) < WORTHWHILE * size[0] * size[1]:
            rows, columns = (
                kept[mirror(spread_runs(len(kept), side // crop_size, crop_size), len(kept))]
                for kept, side, crop_size in zip((rows, columns), shape[2:], pieces, strict=True)
            )
            chosen.append(Lines(image, rows, columns))
    return chosen


def _take(part: Array, origin: tuple[int, ...], wanted: list[Lines]) -> list[tuple[tuple, np.ndarray]]:
    """Return what a part has of some montages, each with its place in the batch's."""
    first, channel, top, left = origin
    own = [lines for lines in wanted if first <= lines.image < first + len(part)]
    taken = []
    for (image, rows, columns), values in zip(own, _on_host(part, [each.image - first for each in own]), strict=True):
        down = np.flatnonzero((rows >= top) & (rows < top + part.shape[2]))
        across = np.flatnonzero((columns >= left) & (columns < left + part.shape[3]))
        place = (image, *np.ix_(channel + np.arange(part.shape[1]), down, across))
        taken.append((place, values[:, rows[down, None] - top, columns[across] - left]))
    return taken


def _patched(crops: Array, by_part: list[list[tuple[tuple, np.ndarray]]]) -> Array:
    if not any(by_part):
        return crops
    patched = np.array(to_host(crops))
    for place, values in (each for part in by_part for each in part):
        patched[place] = values
    return namespace(crops).asarray(patched)


def _find(
    stack: Array,
    thumbnails: Array,
    crops: Array,
    crop_size: tuple[int, int],
    parts: list[tuple],
    call: Callable[[Any], Any],
) -> Any:
    blank = call(_mostly_blank)(thumbnails)
    varying = [call(_varying_lines)(part, origin, blank) for part, origin in parts]
    wanted = call(_lines_to_sample)(varying, stack.shape[2:], crops.shape, crop_size)
    return call(_patched)(crops, [call(_take)(part, origin, wanted) for part, origin in parts])


def crops_of_subjects(
    stack: Array, thumbnails: Array, sample: Callable[[Array], Array], crop_size: tuple[int, int]
) -> Array:
    """Return each image's `sample`, or as many pieces of its subject if it is mostly blank."""
    if not is_lazy(stack):
        return _find(stack, thumbnails, sample(stack), crop_size, [(stack, (0, 0, 0, 0))], lambda function: function)
    import dask
    import dask.array as da

    found, edges = [], [0, *accumulate(stack.chunks[0])]
    for images in map(slice, edges, edges[1:]):
        own, crops = stack[images], sample(stack[images])
        origins = product(*([0, *accumulate(sides[:-1])] for sides in own.chunks))
        parts = list(zip(own.to_delayed().ravel(), origins, strict=True))
        patched = _find(own, thumbnails[images], crops, crop_size, parts, dask.delayed)
        found.append(da.from_delayed(patched, crops.shape, meta=crops._meta))
    return da.concatenate(found)
