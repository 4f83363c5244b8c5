"""The one place that launches kernels. CuPy checks no argument, so each is cast or checked here."""

import hashlib
import math
import re
import sys
import threading
from functools import cache
from typing import Any

import cupy
import numpy as np

from ...common.arrays import Array
from .marks import has_mark, leave_mark
from .recording import queue
from .sources import Kernel

MOST_BLOCKS = 2**31 - 1  # grids have one dimension, since the other two stop at 65535
MOST_STATIC_SHARED = 48 << 10  # bytes. A kernel must ask each device for more
_DTYPES = {
    "float": np.float32,
    "int": np.int32,
    "unsigned": np.uint32,
    "Key": np.uint32,
    "unsigned char": np.uint8,
    "Corner": np.int16,
}
_allowed: dict[tuple[Any, int], int] = {}
_lock = threading.Lock()


def sum_dtype(deterministic: bool) -> type:
    """Return the type of the kernels' ``Sum``."""
    return np.int64 if deterministic else np.float32


@cache
def _prepare(kernel: Kernel) -> tuple[Any, dict[str, tuple[Any, bool]]]:
    """Return the CuPy kernel, and from its source each parameter's dtype and whether it is a pointer."""
    code = re.sub(r"//.*|\bconst\b|__restrict__", "", kernel.source)
    declared = re.findall(rf"__global__.* {kernel.name}\(([^)]*)\)", code)[0]
    dtypes = _DTYPES | {
        "Sum": sum_dtype("-DDETERMINISTIC=1" in kernel.options),
        "Real": np.float64 if "-DREAL=double" in kernel.options else np.float32,
        "Word": np.uint32 if "-DFOLDED=1" in kernel.options else np.float32,
    }
    found = re.findall(r"(\w+(?: char)?)(\*?)\s+(\w+)", declared)
    parameters = {name: (dtypes[kind], bool(star)) for kind, star, name in found}
    return cupy.RawKernel(kernel.source, kernel.name, options=kernel.options), parameters


@cache
def _announce() -> None:
    print("gpu-bm3d: compiling the GPU kernels; later runs reuse them", file=sys.stderr, flush=True)


@cache
def _note_first_use(kernel: Kernel) -> None:
    """Say why a first call is slow. CuPy does not tell what its cache holds, so a mark is left for each kernel."""
    digest = hashlib.sha256(repr((kernel, kernel.source, cupy.__version__)).encode()).hexdigest()[:24]
    if not has_mark(f"compiled-{digest}"):
        _announce()
        leave_mark(f"compiled-{digest}")


def _allow_shared(function: Any, size: int, device: int) -> None:
    """Let a kernel take so much shared memory. Its limit only rises, since a recording may launch it with more."""
    with _lock:
        if size > _allowed.get((function, device), 0):
            function.max_dynamic_shared_size_bytes = _allowed[function, device] = size


def _argument(name: str, value: Any, dtype: Any, is_pointer: bool) -> Any:
    if not is_pointer:
        return dtype(value)
    if value.dtype != dtype or not value.flags.c_contiguous:
        raise TypeError(f"the kernel's {name} must be a contiguous array of {np.dtype(dtype)}")
    return value


def launch(kernel: Kernel, blocks: int, /, **arguments: Any) -> None:
    """Run a kernel on the current stream, with its arguments by name."""
    if blocks > MOST_BLOCKS:
        raise MemoryError("too many thread blocks for one launch")  # the caller then takes fewer images
    if blocks:  # CuPy would run an empty grid as one block
        _note_first_use(kernel)
        function, parameters = _prepare(kernel)
        values = tuple(_argument(name, arguments[name], *kind) for name, kind in parameters.items())
        if kernel.shared > MOST_STATIC_SHARED:
            _allow_shared(function, kernel.shared, cupy.cuda.runtime.getDevice())
        queue(function, (blocks,), (kernel.threads,), values, shared_mem=kernel.shared)


def launch_on_pixels(kernel: Kernel, shape: tuple[int, ...], /, **arguments: Any) -> None:
    """Run a kernel with a thread for each pixel of some planes."""
    launch(kernel, math.prod(shape[:-2]) * -(-shape[-2] * shape[-1] // kernel.threads), **arguments)


def divisor(name: str, value: int) -> dict[str, int]:
    """Return the arguments with which a kernel's `divide` divides by `value`."""
    shift = (value - 1).bit_length()
    return {f"by_{name}": -(-(1 << 31 + shift) // value), f"{name}_shift": shift}


def extent(planes: Array) -> dict[str, int]:
    """Return the arguments that give the size of planes."""
    return dict(zip(("channels", "height", "width"), planes.shape[1:], strict=True))
