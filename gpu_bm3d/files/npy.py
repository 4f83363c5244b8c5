"""NumPy's own format. A last axis of up to four is channels, and other leading axes are a stack."""

import io
import math
from typing import BinaryIO

import numpy as np

from ..common.layout import MOST_CHANNELS_LAST
from .errors import CUT_OFF, DamageError, FileError
from .file_format import Format, Size
from .inventory import LOSSLESS, TRAILER, Inventory
from .picture import CHANNELS_OF_MODEL, Picture, StackAxis

_SIGNATURE = b"\x93NUMPY"


def _channels(shape: tuple[int, ...]) -> int:
    """Return how many channels the last axis holds, or 0 if it is a row."""
    return shape[-1] if len(shape) > 2 and shape[-1] <= MOST_CHANNELS_LAST else 0


def _header(file: BinaryIO) -> tuple[tuple[int, ...], np.dtype]:
    old = np.lib.format.read_magic(file) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)
    return shape, dtype


def _inventory(file: BinaryIO) -> Inventory:
    found = Inventory()
    found.add(LOSSLESS)
    shape, dtype = _header(file)
    end = file.tell() + math.prod(shape) * dtype.itemsize
    if not 0 <= end <= file.seek(0, io.SEEK_END):
        raise DamageError(CUT_OFF)
    file.seek(end)
    if after := file.read(len(_SIGNATURE)):
        found.add("further arrays" if after == _SIGNATURE else TRAILER)
    return found


def _measure(file: BinaryIO) -> Size:
    shape, dtype = _header(file)
    if dtype.kind not in "iuf" or len(shape) < 2 or not all(shape):
        raise FileError(f"it holds {dtype} of shape {shape}; save an array of integers or floats with rows and columns")
    return Size(math.prod(shape) // (_channels(shape) or 1), math.prod(shape) * dtype.itemsize)


def _read(file: BinaryIO) -> list[Picture]:
    array = np.lib.format.read_array(file, allow_pickle=False)
    image = array.shape[-3:] if _channels(array.shape) else (*array.shape[-2:], 1)
    model, leading = {1: "grey", 3: "rgb"}.get(image[2], "other"), array.shape[: -3 if _channels(array.shape) else -2]
    picture = Picture(
        array.reshape(-1, *image),
        model,
        axes=tuple(StackAxis("?", side) for side in leading),
        own={"shape": array.shape},
    )
    return [picture]


def _write(file: BinaryIO, pictures: list[Picture]) -> None:
    if len({(picture.samples.shape[1:], picture.samples.dtype) for picture in pictures}) > 1:
        raise FileError("its pages differ in size or type, so they make no one array; write a TIFF")
    samples = np.concatenate([picture.samples for picture in pictures]) if len(pictures) > 1 else pictures[0].samples
    shape = samples.shape[len(samples) == 1 : 3 if samples.shape[3] == 1 else 4]
    np.lib.format.write_array(file, samples.reshape(pictures[0].own.get("shape", shape)), allow_pickle=False)


NPY = Format(
    name="npy",
    suffixes=(".npy",),
    signature=_SIGNATURE,
    measure=_measure,
    read=_read,
    write=_write,
    inventory=_inventory,
    models=(*CHANNELS_OF_MODEL, "other"),
    stacks=True,
)
