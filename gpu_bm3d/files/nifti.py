"""NIfTI, through nibabel. The header and its extensions are written back byte for byte."""

import math
import struct
from typing import Any, BinaryIO

import numpy as np

from .errors import DamageError, FileError
from .failures import read_exactly
from .file_format import Format, Requirement, Size
from .inventory import LOSSLESS, TRAILER, Inventory, has_more
from .picture import NAN_IS_NO_DATA, Picture, Scale, from_planes

_NOT_MEASURED = range(1002, 4000)  # intents: labels, vectors, matrices, surfaces and CIFTI
_LONGEST_HEADER = 540


def _header(start: bytes) -> Any:
    import nibabel

    kind = nibabel.Nifti2Header if start[4:7] == b"n+2" else nibabel.Nifti1Header
    return kind(start[: kind.sizeof_hdr], check=False)


def _scale(header: Any) -> tuple[float, float]:
    slope, intercept = header.get_slope_inter()
    return slope or 1.0, intercept or 0.0


def _extent(header: Any) -> tuple[int, int]:
    """Return where the voxels start, and how many there are."""
    shape = header.get_data_shape()
    if not 0 <= header["vox_offset"] < math.inf or min(shape, default=0) < 1:
        raise DamageError("its header gives a size that is not positive")
    return max(int(header["vox_offset"]), header.single_vox_offset), math.prod(shape)


def _measure(file: BinaryIO) -> Size:
    header = _header(file.read(_LONGEST_HEADER))
    start, voxels = _extent(header)
    return Size(voxels, start + voxels * header.get_data_dtype().itemsize)


def _inventory(file: BinaryIO) -> Inventory:
    found = Inventory()
    found.add(LOSSLESS)
    found.add("NIfTI header and geometry")
    header = _header(file.read(_LONGEST_HEADER))
    start, voxels = _extent(header)
    place = header.single_vox_offset
    while place + 8 <= start:
        file.seek(place)
        length, code = struct.unpack(f"{header.endianness}ii", file.read(8))
        if length < 8:
            break
        found.add_another("NIfTI extensions", f"code {code}")
        place += length
    if has_more(file, start + voxels * header.get_data_dtype().itemsize):
        found.add(TRAILER)
    return found


def _read(file: BinaryIO) -> list[Picture]:
    header = _header(file.read(_LONGEST_HEADER))
    dtype, shape = header.get_data_dtype(), (*header.get_data_shape(), 1)[: max(2, header["dim"][0])][::-1]
    if not dtype.itemsize:
        raise FileError(f"its voxels are of type {header.get_value_label('datatype')}, which is not read; save floats")
    if dtype.kind == "c":
        raise FileError("it holds complex numbers; save the real and imaginary parts, or the magnitude, apart")
    file.seek(0)
    before = file.read(_extent(header)[0])
    voxels = np.frombuffer(read_exactly(file, math.prod(shape) * dtype.itemsize), dtype).reshape(shape)
    picture = from_planes(voxels, "TZ", default_stack="volume", scale=Scale(*_scale(header)), own={"before": before})
    if dtype.names:
        picture.samples, picture.model, picture.kept = picture.samples.view(np.uint8), "rgb", len(dtype.names) - 3
    picture.no_data = NAN_IS_NO_DATA
    if header["intent_code"] in _NOT_MEASURED and not dtype.names:
        picture.kept = 1
        picture.notes.append("it holds labels or vectors, which are left as they are")
    return [picture]


def _write(file: BinaryIO, pictures: list[Picture]) -> None:
    (picture,) = pictures
    before, samples = picture.own["before"], picture.samples
    header = _header(before)
    if picture.model == "rgb" and samples.dtype != np.uint8:
        raise FileError("NIfTI's colour is always 8-bit; leave out --depth")
    if picture.model != "rgb" and (
        samples.dtype.name != header.get_data_dtype().name or picture.scale != _scale(header)
    ):
        header.set_data_dtype(samples.dtype)
        header.set_slope_inter(*picture.scale)
    voxels = np.ascontiguousarray(samples, samples.dtype.newbyteorder(header.endianness))
    file.writelines([header.binaryblock, before[header.sizeof_hdr :], voxels.reshape(-1).view(np.uint8).data])


NIFTI = Format(
    name="nifti",
    suffixes=(".nii", ".nii.gz"),
    signature=rb".{344}n\+1\0|....n\+2\0",
    measure=_measure,
    read=_read,
    write=_write,
    inventory=_inventory,
    dtypes=("float32",),
    stacks=True,
    needs=Requirement(module="nibabel", extra="science"),
    from_itself=True,
)
