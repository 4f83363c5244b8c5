"""Read and write an uncompressed array that follows a header, as NIfTI and MRC store their voxels."""

import gzip
import io
import math
from typing import BinaryIO

import numpy as np

from .failures import read_exactly


def read_voxels(file: BinaryIO, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Return a writable array from where a file stands, or raise `DamageError` if the file ends too soon."""
    data = read_exactly(file, math.prod(shape) * dtype.itemsize)
    return np.frombuffer(data, dtype).reshape(shape)


def write_voxels(file: BinaryIO, voxels: np.ndarray, byte_order: str) -> None:
    """Write an array's bytes in C order, without copying them if they are so already."""
    contiguous = np.ascontiguousarray(voxels, voxels.dtype.newbyteorder(byte_order))  # type: ignore[arg-type]
    file.write(contiguous.reshape(-1).view(np.uint8).data)


def has_trailer(file: BinaryIO, end_of_voxels: int) -> bool:
    """Whether a file goes on past an offset. A gzipped one is not unpacked again just to see, and counts as not."""
    if isinstance(file, gzip.GzipFile):
        return False
    return file.seek(0, io.SEEK_END) > end_of_voxels
