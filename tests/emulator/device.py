"""Job a compiled kernel on NumPy arrays, checking what CUDA would not."""

import ctypes
import os
import re
import subprocess
import threading
from ctypes import c_char, c_longlong, c_ulonglong
from dataclasses import dataclass
from functools import cache

import numpy as np

from . import build

MAX_STATIC_SHARED = 48 << 10  # bytes. With what is dynamic, it is also all that a kernel gets without asking
ORDERS = ("forward", "reverse", "random")  # in which thread blocks, warps and lanes run; as `Order` in emulator.h
COUNTS = (
    "barriers",
    "shuffles",
    "votes",
    "atomics",
    "shared_requests",
    "bank_conflicts",
    "global_requests",
    "global_sectors",
    "needed_sectors",
)
C_TYPES = {
    "float": np.float32,
    "double": np.float64,
    "int": np.int32,
    "unsigned int": np.uint32,
    "long long int": np.int64,
    "unsigned char": np.uint8,
    "Corner": np.int16,
}

_lock = threading.Lock()  # a library's shared memory and fibres are static


class KernelError(Exception):
    """A fault in a kernel or in its launch."""


@dataclass
class Mode:
    """How launches run."""

    order: str = "random"
    sanitize: bool = False  # under AddressSanitizer and UBSan, in place of the tracer
    profile: bool = False  # count memory requests, slowly
    last_share: float = 1.0  # of the thread blocks, that run; the first ones are left out


@dataclass(frozen=True)
class DynamicShared:
    """Bytes of shared memory that are sized at a launch."""

    size: int = 0
    asked: int | None = None  # the kernel's max_dynamic_shared_size_bytes, if that was set on this device
    offered: int = MAX_STATIC_SHARED  # by the device to one block, static and dynamic together


class _Counts(ctypes.Structure):
    _fields_ = [(name, c_longlong) for name in COUNTS]


class Job(ctypes.Structure):
    """One launch, as `Launch` in emulator.h has it."""

    _fields_ = [
        ("blocks", c_longlong),
        ("first_block", c_longlong),
        ("threads", c_longlong),
        ("order", c_longlong),
        ("profile", c_longlong),
        ("dynamic_bytes", c_longlong),
        ("buffer_count", c_longlong),
        ("buffers", c_longlong * 3 * 16),  # each has a start, a size and whether it is writable
        ("arguments", c_ulonglong * 32),
        ("counts", _Counts),
        ("error", c_char * 512),
    ]


@cache
def _load(source, name, options):
    """Return the kernel's library, and its parameters' types as the compiler saw them."""
    library = ctypes.CDLL(build.traced_library(source, name, options))
    library.signature.restype = ctypes.c_char_p
    declared = re.search(r"Function = void\((.*)\)", library.signature().decode())[1]
    return library, [parameter.strip() for parameter in declared.split(",") if parameter]


def _check_limits(library, grid, block):
    grid = (*grid, 1, 1)[:3]
    block = (*block, 1, 1)[:3]
    if not all(isinstance(side, int | np.integer) for side in (*grid, *block)):
        raise KernelError(f"the grid {grid} and block {block} must be integers")
    if not (0 < grid[0] < 2**31 and all(0 < side <= 65535 for side in grid[1:])):
        raise KernelError(f"the grid {grid} is outside CUDA's limits")
    if not 0 < np.prod(block) <= 1024 or block[2] > 64:
        raise KernelError(f"the block {block} is outside CUDA's limits")
    if library.shared_bytes() > MAX_STATIC_SHARED:
        raise KernelError(f"{library.shared_bytes()} bytes of static shared memory are outside CUDA's limits")
    if grid[1:] != (1, 1) or block[1:] != (1, 1):
        raise NotImplementedError("the emulator runs one-dimensional launches only")


def _check_dynamic_shared(library, shared):
    static = library.shared_bytes()
    allowed = MAX_STATIC_SHARED - static if shared.asked is None else shared.asked
    if static + allowed > shared.offered:
        raise KernelError(f"{static + allowed} bytes of shared memory are more than the device has")
    if shared.size > allowed:
        raise KernelError(f"{shared.size} bytes of dynamic shared memory are more than the kernel asked for")


def _pack(job, parameters, arguments):
    """Put the arguments in `job`, and return the arrays among them."""
    if len(arguments) != len(parameters):
        raise KernelError(f"{len(arguments)} arguments for {len(parameters)} parameters")
    arrays = []
    for i, (declared, value) in enumerate(zip(parameters, arguments, strict=True)):
        dtype = C_TYPES[declared.removeprefix("const ").removesuffix("*")]
        if not declared.endswith("*"):
            if type(value) is not dtype:
                raise KernelError(f"argument {i} is a {type(value).__name__}, passed for {declared}")
            job.arguments[i] = int.from_bytes(value.tobytes(), "little")
        elif not isinstance(value, np.ndarray) or value.dtype != dtype:
            raise KernelError(f"argument {i} is {getattr(value, 'dtype', type(value))}, passed for {declared}")
        elif not value.flags.c_contiguous:
            raise KernelError(f"argument {i} is not contiguous")
        else:
            job.arguments[i] = value.ctypes.data
            job.buffers[len(arrays)][:] = value.ctypes.data, value.nbytes, not declared.startswith("const")
            arrays.append(value)
    job.buffer_count = len(arrays)
    return arrays


def _run_sanitized(program, job, arrays):
    """Run a job in its own process, copy back what it wrote, and return the job as it ended."""
    options = {"ASAN_OPTIONS": "detect_leaks=0:detect_stack_use_after_return=0:symbolize=0"}
    given = b"".join([bytes(job), *(array.tobytes() for array in arrays)])
    done = subprocess.run([program], input=given, capture_output=True, env={**os.environ, **options})
    if done.returncode:
        raise KernelError(done.stderr.decode(errors="replace")[:2000])
    start = ctypes.sizeof(job)
    for array, (_, size, writable) in zip(arrays, job.buffers, strict=False):
        if writable:
            array[...] = np.frombuffer(done.stdout, array.dtype, array.size, start).reshape(array.shape)
        start += size
    return Job.from_buffer_copy(done.stdout)


def run(source, name, options, grid, block, arguments, mode, shared=None):
    """Run one launch, and return what was counted."""
    shared = shared or DynamicShared()
    with _lock:
        library, parameters = _load(source, name, options)
        _check_limits(library, grid, block)
        _check_dynamic_shared(library, shared)
        skipped = grid[0] - round(grid[0] * mode.last_share)
        job = Job(
            blocks=grid[0],
            first_block=skipped,
            threads=block[0],
            order=ORDERS.index(mode.order),
            profile=mode.profile,
            dynamic_bytes=shared.size,
        )
        arrays = _pack(job, parameters, arguments)
        if mode.sanitize:
            job = _run_sanitized(build.sanitized_program(source, name, options), job, arrays)
        else:
            library.launch(ctypes.byref(job))
    if job.error:
        raise KernelError(f"{name}: {job.error.decode()}")
    return {count: getattr(job.counts, count) for count in COUNTS}


def run_unchecked(library, blocks, threads, parameters):
    """Run one of CuPy's own kernels, given the address of its table of arguments."""
    job = Job(blocks=blocks, threads=threads)
    job.arguments[0] = parameters
    library.launch(ctypes.byref(job))
    if job.error:
        raise KernelError(job.error.decode())
