"""NIfTI-1 and NIfTI-2, with nibabel's headers. A header and its extensions are written back byte for byte."""

import math
import struct
from typing import Any, BinaryIO

import numpy as np

from .errors import HOLDS_COMPLEX, DamageError, FileError
from .file_format import Format, Requirement, Size
from .inventory import LOSSLESS, TRAILER, Inventory
from .picture import CHANNELS_OF_MODEL, NAN_IS_NO_DATA, Picture, Scale, from_planes
from .voxels import has_trailer, read_voxels, write_voxels

_COMPUTED_INTENTS = range(1002, 4000)  # labels, vectors, matrices, surfaces and CIFTI, which are not denoised
_MAX_HEADER_BYTES = 540  # NIfTI-2's
_NIFTI2_MAGIC = slice(4, 7)
_EXTENSION_HEAD = "ii"  # a struct format: the extension's length, which counts this head, and its code


def _parse_header(start_of_file: bytes) -> Any:
    import nibabel

    header_class = nibabel.Nifti2Header if start_of_file[_NIFTI2_MAGIC] == b"n+2" else nibabel.Nifti1Header
    return header_class(start_of_file[: header_class.sizeof_hdr], check=False)


def _read_header(file: BinaryIO) -> Any:
    header = _parse_header(file.read(_MAX_HEADER_BYTES))
    if not 0 <= header["vox_offset"] < math.inf or min(header.get_data_shape(), default=0) < 1:
        raise DamageError("its header gives a size that is not positive")
    return header


def _scale(header: Any) -> Scale:
    slope, intercept = header.get_slope_inter()
    return Scale(slope=slope or 1.0, intercept=intercept or 0.0)


def _start_of_voxels(header: Any) -> int:
    return max(int(header["vox_offset"]), header.single_vox_offset)  # some programs leave the field at 0


def _end_of_voxels(header: Any) -> int:
    return _start_of_voxels(header) + math.prod(header.get_data_shape()) * header.get_data_dtype().itemsize


def _measure(file: BinaryIO) -> Size:
    header = _read_header(file)
    return Size(pixels=math.prod(header.get_data_shape()), bytes=_end_of_voxels(header))


def _inventory(file: BinaryIO) -> Inventory:
    header = _read_header(file)
    found = Inventory()
    found.add(LOSSLESS)
    found.add("NIfTI header and geometry")
    for code in _extension_codes(file, header):
        found.add_another("NIfTI extensions", f"code {code}")
    if has_trailer(file, _end_of_voxels(header)):
        found.add(TRAILER)
    return found


def _extension_codes(file: BinaryIO, header: Any) -> list[int]:
    """Return the code of each extension between the header and the voxels."""
    head = struct.Struct(header.endianness + _EXTENSION_HEAD)
    codes = []
    offset = header.single_vox_offset
    while offset + head.size <= _start_of_voxels(header):
        file.seek(offset)
        length, code = head.unpack(file.read(head.size))
        if length < head.size:  # it is padding
            break
        codes.append(code)
        offset += length
    return codes


def _read(file: BinaryIO) -> list[Picture]:
    header = _read_header(file)
    dtype = header.get_data_dtype()
    if not dtype.itemsize:
        raise FileError(f"its voxels are of type {header.get_value_label('datatype')}, which is not read; save floats")
    if dtype.kind == "c":
        raise FileError(HOLDS_COMPLEX)
    shape = header.get_data_shape()[::-1]  # x varies fastest, and is given first
    if len(shape) == 1:
        shape = (1, *shape)

    file.seek(0)
    headers = file.read(_start_of_voxels(header))
    picture = from_planes(
        read_voxels(file, shape, dtype),
        names="TZ",
        default_stack="volume",
        scale=_scale(header),
        no_data=NAN_IS_NO_DATA,
        own={"header and extensions": headers},
    )
    if dtype.names:  # the fields R, G, B and perhaps A
        picture.samples = picture.samples.view(np.uint8)
        picture.model = "rgb"
        picture.kept = len(dtype.names) - CHANNELS_OF_MODEL["rgb"]
    elif header["intent_code"] in _COMPUTED_INTENTS:
        picture.kept = picture.channels
        picture.notes.append("it holds labels or vectors, which are left as they are")
    return [picture]


def _write(file: BinaryIO, pictures: list[Picture]) -> None:
    (picture,) = pictures
    headers = picture.own["header and extensions"]
    header = _parse_header(headers)
    dtype = picture.samples.dtype
    if picture.model == "rgb":
        if dtype != np.uint8:
            raise FileError("NIfTI's colour is always 8-bit; leave out --depth")
    elif dtype.name != header.get_data_dtype().name or picture.scale != _scale(header):
        header.set_data_dtype(dtype)
        header.set_slope_inter(picture.scale.slope, picture.scale.intercept)
    file.write(header.binaryblock)
    file.write(headers[header.sizeof_hdr :])
    write_voxels(file, picture.samples, header.endianness)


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
