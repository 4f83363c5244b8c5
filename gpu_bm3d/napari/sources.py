"""A layer's data as NumPy or Dask arrays, whatever holds it."""

from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np

MOST_HELD = 1 << 29  # bytes of one lazy image or stack that may be read into memory as a whole


@dataclass(frozen=True, eq=False)
class Source:
    """The arrays of one layer. It equals only itself, so it can key what was worked out from them."""

    levels: tuple[Any, ...]  # from the finest
    is_multiscale: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the finest level."""
        return tuple(self.levels[0].shape)

    @property
    def dtype(self) -> np.dtype:
        """The NumPy dtype of the finest level."""
        finest = self.levels[0]
        if _is_tensor(finest):
            finest = np.asarray(finest)
        return finest.dtype

    @property
    def is_lazy(self) -> bool:
        """Whether any level is read or computed on demand, as Dask, Zarr and HDF5 arrays are."""
        return any(_is_lazy(level) for level in self.levels)

    def holds(self, levels: tuple[Any, ...]) -> bool:
        """Whether these are the very same arrays."""
        return list(map(id, levels)) == list(map(id, self.levels))

    def open(self, level: int, chunks: tuple[int, ...]) -> Any:
        """Return a level as a NumPy array, or if the source is lazy, as a Dask array with those chunks."""
        array = self.levels[level]
        if _is_data_array(array):
            array = array.data
        if _is_tensor(array):
            array = np.asarray(array)
        return as_dask(array, chunks) if self.is_lazy else array


def as_dask(array: Any, chunks: tuple[Any, ...]) -> da.Array:
    """Return a Dask array with those chunks, without reading, copying or hashing any values."""
    if isinstance(array, da.Array):
        return array.rechunk(chunks)
    meta = np.empty((0,) * len(array.shape), array.dtype)
    return da.from_array(_Reader(array), chunks=chunks, name=False, fancy=False, meta=meta)


class _Reader:
    """Hides an array's `copy` method, which `dask.array.from_array` would call."""

    def __init__(self, array: Any) -> None:
        self._array = array
        self.shape = tuple(array.shape)
        self.ndim = len(self.shape)
        self.dtype = array.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        return np.asarray(self._array[key])


def _is_data_array(array: Any) -> bool:
    return hasattr(array, "dims") and hasattr(array, "coords")


def _is_tensor(array: Any) -> bool:
    return hasattr(array, "detach")


def _is_lazy(array: Any) -> bool:
    if _is_data_array(array):
        return array.chunks is not None
    return not (isinstance(array, np.ndarray) or _is_tensor(array))
