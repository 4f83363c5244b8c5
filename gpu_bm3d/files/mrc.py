"""MRC, through mrcfile. The headers are written back as they are, with new statistics."""

import math
from typing import Any, BinaryIO

import numpy as np

from .errors import DamageError, FileError
from .failures import read_exactly
from .file_format import Format, Requirement, Size
from .inventory import LOSSLESS, TRAILER, Inventory, has_more
from .picture import Picture, from_planes

_OF_IMAGES = (".mrcs", ".st", ".ali")  # stacks and tilt series, whatever space group they give


def _header(file: BinaryIO) -> tuple[Any, tuple[int, ...], np.dtype]:
    from mrcfile import dtypes, utils

    raw = read_exactly(file, dtypes.HEADER_DTYPE.itemsize)
    header = np.frombuffer(raw, dtypes.HEADER_DTYPE.newbyteorder("<"), 1).reshape(()).view(np.recarray)
    if not 0 <= header.mode < 256 or not 0 < header.nx < 1 << 24:  # the stamp of the byte order is often blank
        header = header.view(header.dtype.newbyteorder(">"))
    if not 0 <= header.mode < 256:
        raise FileError("it is named like an MRC file, and is not one; convert it to TIFF or NIfTI")
    if header.mode not in (0, 1, 2, 6, 12):
        raise FileError(f"its mode is {header.mode}, which is not of plain real numbers; convert it to mode 2")
    if min(header.nx, header.ny, header.nz) < 1 or header.nsymbt < 0:
        raise DamageError("its header gives a size that is not positive")
    return header, utils.data_shape_from_header(header), utils.data_dtype_from_header(header)


def _measure(file: BinaryIO) -> Size:
    header, shape, dtype = _header(file)
    return Size(math.prod(shape), math.prod(shape) * dtype.itemsize + int(header.nsymbt))


def _inventory(file: BinaryIO) -> Inventory:
    found = Inventory()
    found.add(LOSSLESS)
    header, shape, dtype = _header(file)
    found.add("MRC header and geometry")
    if header.nsymbt:
        found.add("extended header")
    if has_more(file, header.nbytes + int(header.nsymbt) + math.prod(shape) * dtype.itemsize):
        found.add(TRAILER)
    return found


def _read(file: BinaryIO) -> list[Picture]:
    header, shape, dtype = _header(file)
    extended, raw = file.read(int(header.nsymbt)), header.tobytes()
    if header.mode == 0 and raw[152:156] == b"IMOD" and not raw[156] & 1:  # which says that its bytes have no sign
        dtype = np.dtype(np.uint8)
    voxels = np.frombuffer(read_exactly(file, math.prod(shape) * dtype.itemsize), dtype).reshape(shape)
    volume = header.ispg > 0 and not str(file.name).lower().removesuffix(".gz").endswith(_OF_IMAGES)
    own = {"header": header, "extended": extended, "dtype": dtype}
    return [from_planes(voxels, "Z" if volume else "", default_stack="volume" if volume else "frames", own=own)]


def _write(file: BinaryIO, pictures: list[Picture]) -> None:
    from mrcfile import utils

    (picture,) = pictures
    header, samples = picture.own["header"], picture.samples
    if samples.dtype.name != picture.own["dtype"].name:
        header.mode = utils.mode_from_dtype(samples.dtype)
    header.dmin, header.dmax = samples.min(), samples.max()
    header.dmean = mean = samples.mean(dtype=float)
    header.rms = math.sqrt(np.mean([np.square(plane - mean, dtype=float).mean() for plane in samples]))
    voxels = np.ascontiguousarray(samples, samples.dtype.newbyteorder(header.mode.dtype.byteorder))
    file.writelines([header.tobytes(), picture.own["extended"], voxels.reshape(-1).view(np.uint8).data])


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
