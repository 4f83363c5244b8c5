"""The one place that launches kernels. CuPy checks no argument, so each is cast or checked here."""

import hashlib
import math
import re
import sys
import threading
from functools import cache
from typing import Any, NamedTuple

import cupy
import numpy as np

from ...common.arrays import Array
from .marks import MARK_DIGITS, has_mark, leave_mark
from .recording import queue
from .sources import Kernel, ceil_div

MAX_THREAD_BLOCKS = 2**31 - 1  # CUDA's limit for a grid's first dimension. The other two stop at 65535, and are unused
MAX_DEFAULT_SHARED = 48 << 10  # bytes of shared memory that CUDA gives a kernel which has not asked for more

_DTYPES = {
    "float": np.float32,
    "int": np.int32,
    "unsigned": np.uint32,
    "Key": np.uint32,
    "unsigned char": np.uint8,
    "Corner": np.int16,
}
_shared_limits: dict[tuple[Any, int], int] = {}  # the bytes that have been asked for, by CuPy kernel and GPU
_shared_limits_lock = threading.Lock()


class _Parameter(NamedTuple):
    """One parameter of a kernel, as its source declares it."""

    name: str
    dtype: Any
    is_pointer: bool


def launch(kernel: Kernel, thread_blocks: int, /, **arguments: Any) -> None:
    """Queue a kernel on the current stream.

    The arguments go by the names of the kernel's parameters. Any that it does not declare are ignored.
    """
    if thread_blocks > MAX_THREAD_BLOCKS:
        raise MemoryError("too many thread blocks for one launch")  # the caller then takes fewer images
    if not thread_blocks:  # CuPy would run an empty grid as one thread block
        return
    _note_first_use(kernel)
    function, parameters = _prepare(kernel)
    values = tuple(_argument(parameter, arguments[parameter.name]) for parameter in parameters)
    if kernel.shared > MAX_DEFAULT_SHARED:
        _allow_shared(function, kernel.shared, cupy.cuda.runtime.getDevice())
    queue(function, (thread_blocks,), (kernel.threads,), values, shared_mem=kernel.shared)


def launch_on_pixels(kernel: Kernel, shape: tuple[int, ...], /, **arguments: Any) -> None:
    """Queue a kernel with a thread for each pixel of ``(..., height, width)``, as pixels.cuh lays them out."""
    *layers, height, width = shape
    launch(kernel, math.prod(layers) * ceil_div(height * width, kernel.threads), **arguments)


def divisor(name: str, value: int) -> dict[str, int]:
    """Return the arguments ``by_NAME`` and ``NAME_shift``, with which `divide` in common.cuh divides by `value`."""
    shift = (value - 1).bit_length()
    multiplier = ceil_div(1 << (31 + shift), value)
    return {f"by_{name}": multiplier, f"{name}_shift": shift}


def image_size(images: Array) -> dict[str, int]:
    """Return the arguments that give the size of each image of a batch."""
    _, channels, height, width = images.shape
    return {"channels": channels, "height": height, "width": width}


def sum_dtype(deterministic: bool) -> type:
    """Return the dtype of the kernels' ``Sum``."""
    return np.int64 if deterministic else np.float32


@cache
def _prepare(kernel: Kernel) -> tuple[Any, list[_Parameter]]:
    """Return the CuPy kernel, which is compiled at its first call, and its parameters."""
    return cupy.RawKernel(kernel.source, kernel.name, options=kernel.options), _read_parameters(kernel)


def _read_parameters(kernel: Kernel) -> list[_Parameter]:
    code = re.sub(r"//.*|\bconst\b|__restrict__", "", kernel.source)
    signature = re.findall(rf"__global__.* {kernel.name}\(([^)]*)\)", code)[0]
    dtypes = _DTYPES | {
        "Sum": sum_dtype("-DDETERMINISTIC=1" in kernel.options),
        "Real": np.float64 if "-DREAL=double" in kernel.options else np.float32,
        "Word": np.uint32 if "-DFOLDED=1" in kernel.options else np.float32,
    }
    return [
        _Parameter(name=name, dtype=dtypes[c_type], is_pointer=bool(star))
        for c_type, star, name in re.findall(r"(\w+(?: char)?)(\*?)\s+(\w+)", signature)
    ]


def _argument(parameter: _Parameter, value: Any) -> Any:
    """Cast a scalar to its parameter's type, or check that an array suits it."""
    if not parameter.is_pointer:
        return parameter.dtype(value)
    if value.dtype != parameter.dtype or not value.flags.c_contiguous:
        raise TypeError(f"the kernel's {parameter.name} must be a contiguous array of {np.dtype(parameter.dtype)}")
    return value


def _allow_shared(function: Any, size: int, device: int) -> None:
    """Let a kernel take so much shared memory. Its limit only rises, since a recording may launch it with more."""
    with _shared_limits_lock:
        if size > _shared_limits.get((function, device), 0):
            function.max_dynamic_shared_size_bytes = size
            _shared_limits[function, device] = size


@cache
def _note_first_use(kernel: Kernel) -> None:
    """Say why a first call is slow. CuPy does not tell what its cache holds, so a mark is left for each kernel."""
    identity = repr((kernel, kernel.source, cupy.__version__))
    mark = "compiled-" + hashlib.sha256(identity.encode()).hexdigest()[:MARK_DIGITS]
    if not has_mark(mark):
        _announce_compiling()
        leave_mark(mark)


@cache  # so that a process says it once
def _announce_compiling() -> None:
    print("gpu-bm3d: compiling the GPU kernels; later runs reuse them", file=sys.stderr, flush=True)
