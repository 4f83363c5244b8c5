"""NumPy's ``.npy``. A last axis of up to four is channels, and any axes before the rows are a batch."""

import io
import math
from typing import BinaryIO

import numpy as np

from ..common.layout import MOST_CHANNELS_LAST
from .errors import CUT_OFF, DamageError, FileError
from .file_format import Format, Size
from .inventory import LOSSLESS, TRAILER, Inventory
from .picture import ALL_MODELS, UNNAMED_AXIS, Picture, StackAxis

_SIGNATURE = b"\x93NUMPY"
_MODEL_OF_CHANNELS = {1: "grey", 3: "rgb"}  # nothing says that a second or a fourth channel is alpha


def _read_header(file: BinaryIO) -> tuple[tuple[int, ...], np.dtype]:
    """Return the array's shape and dtype."""
    if np.lib.format.read_magic(file) == (1, 0):
        shape, _is_fortran_order, dtype = np.lib.format.read_array_header_1_0(file)
    else:
        shape, _is_fortran_order, dtype = np.lib.format.read_array_header_2_0(file)
    return shape, dtype


def _with_channel_axis(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return an array's shape as ``(..., height, width, channels)``."""
    ends_in_channels = len(shape) > 2 and shape[-1] <= MOST_CHANNELS_LAST
    return shape if ends_in_channels else (*shape, 1)


def _measure(file: BinaryIO) -> Size:
    shape, dtype = _read_header(file)
    if dtype.kind not in "iuf" or len(shape) < 2 or not all(shape):
        raise FileError(f"it holds {dtype} of shape {shape}; save an array of integers or floats with rows and columns")
    return Size(pixels=math.prod(_with_channel_axis(shape)[:-1]), bytes=math.prod(shape) * dtype.itemsize)


def _inventory(file: BinaryIO) -> Inventory:
    shape, dtype = _read_header(file)
    end = file.tell() + math.prod(shape) * dtype.itemsize
    if not 0 <= end <= file.seek(0, io.SEEK_END):
        raise DamageError(CUT_OFF)
    found = Inventory()
    found.add(LOSSLESS)
    file.seek(end)
    following = file.read(len(_SIGNATURE))
    if following == _SIGNATURE:
        found.add("further arrays")
    elif following:
        found.add(TRAILER)
    return found


def _read(file: BinaryIO) -> list[Picture]:
    array = np.lib.format.read_array(file, allow_pickle=False)
    *leading, height, width, channels = _with_channel_axis(array.shape)
    picture = Picture(
        samples=array.reshape(-1, height, width, channels),
        model=_MODEL_OF_CHANNELS.get(channels, "other"),
        axes=tuple(StackAxis(name=UNNAMED_AXIS, length=length) for length in leading),
        own={"shape": array.shape},
    )
    return [picture]


def _write(file: BinaryIO, pictures: list[Picture]) -> None:
    first = pictures[0]
    if len({(picture.samples.shape[1:], picture.samples.dtype) for picture in pictures}) > 1:
        raise FileError("its pages differ in size or type, so they make no one array; write a TIFF")
    array = first.samples if len(pictures) == 1 else np.concatenate([picture.samples for picture in pictures])
    if "shape" in first.own:
        array = array.reshape(first.own["shape"])
    else:
        if first.channels == 1:
            array = array[..., 0]
        if len(array) == 1:
            array = array[0]
    np.lib.format.write_array(file, array, allow_pickle=False)


NPY = Format(
    name="npy",
    suffixes=(".npy",),
    signature=_SIGNATURE,
    measure=_measure,
    read=_read,
    write=_write,
    inventory=_inventory,
    models=ALL_MODELS,
    stacks=True,
)
