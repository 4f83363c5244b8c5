"""Modules that stand in for CuPy. They offer only what the product needs, and send launches to the emulator."""

import sys
import weakref
from contextlib import contextmanager
from types import ModuleType, SimpleNamespace

import numpy as np
import scipy.fft

import gpu_bm3d.backends.cuda

from . import device
from .arrays import check_dtype, ndarray, on_device, pinned
from .machine import Allocation, Device, Event, Stream, current, current_stream, machine, new_memory, reset

# name -> the keywords that it takes. A test holds these to the real CuPy.
FUNCTIONS = {
    **dict.fromkeys("abs arange argsort ascontiguousarray broadcast_to clip concatenate count_nonzero".split(), ""),
    **dict.fromkeys("expm1 floor isfinite isnan log1p maximum may_share_memory minimum moveaxis ones_like".split(), ""),
    "rint": "", "sqrt": "", "where": "", "cumsum": "axis", "pad": "mode", "stack": "axis",
}  # fmt: skip
WAITING_FUNCTIONS = ("bincount", "nonzero")  # the size of their result is not known until the device has run
FFT_FUNCTIONS = {"rfftn": "axes norm", "irfftn": "s axes norm"}


class RawKernel:
    def __init__(self, code, name, options=()):
        if not isinstance(options, tuple) or not all(option.startswith("-D") for option in options):
            raise TypeError(f"options must be a tuple of definitions, not {options!r}")
        if not code.isascii() or "#include" in code:
            raise ValueError("a source must be one ASCII string with nothing to include")
        self.code, self.name, self.options = code, name, options

    def __call__(self, grid, block, args):
        if any(isinstance(value, np.ndarray) for value in args):
            raise TypeError("Unsupported type <class 'numpy.ndarray'>")
        for value in args:
            if isinstance(value, ndarray):
                current_stream().use(value._allocation)
        values = [value._data if isinstance(value, ndarray) else value for value in args]
        counts = device.run(self.code, self.name, self.options, grid, block, values, machine.mode)
        machine.record("launch", SimpleNamespace(name=self.name, options=self.options, threads=block[0], counts=counts))


def asarray(a):
    if isinstance(a, ndarray):
        return a
    machine.record("table")
    return ndarray(np.array(a))


def empty(shape, dtype):
    memory = new_memory(shape, check_dtype(dtype))
    return ndarray(memory, Allocation(memory.nbytes))  # which no stream has used yet


def zeros(shape, dtype):
    return ndarray(new_memory(shape, check_dtype(dtype), 0))


def empty_pinned(shape, dtype):
    array = new_memory(shape, dtype)
    pinned[id(array)] = weakref.finalize(array, pinned.pop, id(array))
    return array


def _waiting(name):
    def call(array):
        machine.record("sync")
        return on_device(getattr(np, name), name)(array)

    return call


def _properties(device):
    return {"name": b"Emulated GPU", "major": 8, "minor": 6, "totalGlobalMem": 8 << 30}


def _module(name, **members):
    module = ModuleType(name)
    vars(module).update(members)
    return module


POOL = SimpleNamespace(
    free_bytes=lambda: 0,
    used_bytes=lambda: machine.used,
    get_limit=lambda: machine.pool_limit,
    free_all_blocks=lambda: machine.record("free"),
)
_runtime = _module(
    "cupy.cuda.runtime",
    getDeviceCount=lambda: machine.devices,
    getDevice=lambda: current.device,
    getDeviceProperties=_properties,
    driverGetVersion=lambda: machine.driver,
    memGetInfo=lambda: (machine.free, 8 << 30),
)
_cuda = _module(
    "cupy.cuda", Device=Device, Stream=Stream, get_current_stream=current_stream,
    Event=Event, get_elapsed_time=lambda start, end: float(end.position - start.position),
    runtime=_runtime, nvrtc=_module("cupy.cuda.nvrtc", getVersion=lambda: (12, 9)),
)  # fmt: skip
_fft = _module(
    "cupy.fft",
    config=_module("cupy.fft.config", get_plan_cache=dict),
    **{name: on_device(getattr(scipy.fft, name), name, keywords) for name, keywords in FFT_FUNCTIONS.items()},
)
MODULES = {
    "cupy": _module(
        "cupy", __version__="stand-in", ndarray=ndarray, RawKernel=RawKernel, cuda=_cuda, fft=_fft,
        asarray=asarray, empty=empty, zeros=zeros, get_default_memory_pool=lambda: POOL,
        **{name: on_device(getattr(np, name), name, keywords) for name, keywords in FUNCTIONS.items()},
        **{name: _waiting(name) for name in WAITING_FUNCTIONS},
    ),
    "cupyx": _module("cupyx", empty_pinned=empty_pinned),
}  # fmt: skip


@contextmanager
def installed():
    """Put the stand-in in CuPy's place, with a new machine, and give that machine."""
    # These product modules hold on to the CuPy that they were imported with.
    bound = [f"gpu_bm3d.backends.cuda.{name}" for name in ("backend", "gpu", "launch", "transfer")]

    def swap(modules):
        before = {name: sys.modules.pop(name) for name in (*MODULES, *bound) if name in sys.modules}
        for name in bound:
            vars(gpu_bm3d.backends.cuda).pop(name.rpartition(".")[2], None)
        sys.modules.update(modules)
        return before

    original = swap(MODULES)
    try:
        yield reset()
    finally:
        swap(original)
