"""MRC, with mrcfile's definition of its header. The headers are written back as they are, with new statistics."""

import math
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from .errors import DamageError, FileError
from .failures import read_exactly
from .file_format import Format, Requirement, Size
from .inventory import LOSSLESS, TRAILER, Inventory
from .picture import Picture, from_planes
from .voxels import has_trailer, read_voxels, write_voxels

_INT8_MODE = 0
_REAL_MODES = (_INT8_MODE, 1, 2, 6, 12)  # and int16, float32, uint16, float16
# In the wrong byte order, any mode but 0 falls outside these, and so does any width but a multiple of 256.
_PLAUSIBLE_MODES = range(256)
_PLAUSIBLE_WIDTHS = range(1, 1 << 24)
_AXIS_NUMBERS = (1, 2, 3)  # x, y and z, of which the field mapc names one
_IMAGE_STACK_SUFFIXES = (".mrcs", ".st", ".ali")  # particles and tilt series, whatever space group they give
# IMOD's own fields in the header: its stamp, and flags whose lowest bit says that bytes are signed.
_IMOD_STAMP = slice(152, 156)
_IMOD_FLAGS = 156
_IMOD_SIGNED_BYTES = 1


class _Header(NamedTuple):
    fields: Any  # a record of mrcfile's HEADER_DTYPE, in the file's byte order
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def extended_bytes(self) -> int:
        return int(self.fields.nsymbt)

    @property
    def voxel_bytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


def _is_byte_swapped(fields: Any) -> bool:
    """Whether a header has been read in the wrong byte order. The stamp that should tell is often blank."""
    if int(fields.mode) not in _PLAUSIBLE_MODES or int(fields.nx) not in _PLAUSIBLE_WIDTHS:
        return True
    return int(fields.mapc.byteswap()) in _AXIS_NUMBERS


def _read_header(file: BinaryIO) -> _Header:
    from mrcfile import dtypes, utils

    data = read_exactly(file, dtypes.HEADER_DTYPE.itemsize)
    fields = np.frombuffer(data, dtypes.HEADER_DTYPE.newbyteorder("<"), 1).reshape(()).view(np.recarray)
    if _is_byte_swapped(fields):
        fields = fields.view(fields.dtype.newbyteorder(">"))
    mode = int(fields.mode)
    if mode not in _PLAUSIBLE_MODES:
        raise FileError("it is named like an MRC file, and is not one; convert it to TIFF or NIfTI")
    if mode not in _REAL_MODES:
        raise FileError(f"its mode is {mode}, which is not of plain real numbers; convert it to mode 2")
    if min(fields.nx, fields.ny, fields.nz) < 1 or fields.nsymbt < 0:
        raise DamageError("its header gives a size that is not positive")

    dtype = utils.data_dtype_from_header(fields)
    if mode == _INT8_MODE and data[_IMOD_STAMP] == b"IMOD" and not data[_IMOD_FLAGS] & _IMOD_SIGNED_BYTES:
        dtype = np.dtype(np.uint8)
    return _Header(fields=fields, shape=utils.data_shape_from_header(fields), dtype=dtype)


def _measure(file: BinaryIO) -> Size:
    header = _read_header(file)
    return Size(pixels=math.prod(header.shape), bytes=header.extended_bytes + header.voxel_bytes)


def _inventory(file: BinaryIO) -> Inventory:
    header = _read_header(file)
    found = Inventory()
    found.add(LOSSLESS)
    found.add("MRC header and geometry")
    if header.extended_bytes:
        found.add("extended header")
    if has_trailer(file, header.fields.nbytes + header.extended_bytes + header.voxel_bytes):
        found.add(TRAILER)
    return found


def _read(file: BinaryIO) -> list[Picture]:
    header = _read_header(file)
    own = {"header": header, "extended header": file.read(header.extended_bytes)}
    voxels = read_voxels(file, header.shape, header.dtype)
    is_named_as_images = str(file.name).lower().removesuffix(".gz").endswith(_IMAGE_STACK_SUFFIXES)
    if header.fields.ispg > 0 and not is_named_as_images:  # the space group 0 marks a stack of images
        return [from_planes(voxels, names="Z", default_stack="volume", own=own)]
    return [from_planes(voxels, names="", own=own)]


def _write(file: BinaryIO, pictures: list[Picture]) -> None:
    from mrcfile import utils

    (picture,) = pictures
    header = picture.own["header"]
    samples = picture.samples
    if samples.dtype.name != header.dtype.name:
        header.fields.mode = utils.mode_from_dtype(samples.dtype)
    _update_statistics(header.fields, samples)
    file.write(header.fields.tobytes())
    file.write(picture.own["extended header"])
    write_voxels(file, samples, header.fields.mode.dtype.byteorder)


def _update_statistics(fields: Any, samples: np.ndarray) -> None:
    mean = samples.mean(dtype=float)
    variances = [np.square(plane - mean, dtype=float).mean() for plane in samples]  # by planes, to spare memory
    fields.dmin = samples.min()
    fields.dmax = samples.max()
    fields.dmean = mean
    fields.rms = math.sqrt(np.mean(variances))  # which in MRC is the deviation from the mean


MRC = Format(
    name="mrc",
    suffixes=(".mrc", ".mrc.gz", ".rec", ".map.gz", ".mrcs"),
    signature=b".{208}MAP[ \0]",
    measure=_measure,
    read=_read,
    write=_write,
    inventory=_inventory,
    dtypes=("float32",),
    stacks=True,
    needs=Requirement(module="mrcfile", extra="science"),
    from_itself=True,
)
