"""Compile what CuPy would give NVRTC for the emulator, and send its launches there."""

import ctypes
import re
from functools import cache
from types import SimpleNamespace

import numpy as np
from cupy_backends.cuda.api import driver

from . import build, device
from .driver import handles, hook
from .machine import bytes_at, current, machine, memory

MAX_DYNAMIC_SHARED = 8  # the number of that attribute of a function
_modules, _functions = {}, {}
_asked_shared = {}  # by function; CuPy loads one for each device


def as_numpy(array):
    """Return a NumPy view of a CuPy array."""
    layout = {"shape": array.shape, "typestr": array.dtype.str, "strides": array.strides, "version": 3}
    return np.asarray(SimpleNamespace(__array_interface__=layout | {"data": (array.data.ptr, False)}, owner=array))


@cache
def _cupys_own(source, name, options):
    """Return the library for one of CuPy's kernels, and which of its parameters start with a pointer."""
    parameters = re.sub(r"<[^()]*?>(?= \w)", "", re.search(rf"void\s+{name}\s*\(([^)]*)\)", source)[1]).split(",")
    pointers = [i for i, each in enumerate(parameters) if re.search(r"CArray|\*", each)]
    return ctypes.CDLL(build.cupy_library(source, name, options)), pointers


def _launch(function, blocks, down, deep, threads, rows, layers, shared, stream, parameters, _):
    source, name, options = _functions[function]
    if (ours := getattr(current, "arguments", None)) is not None:
        launch = SimpleNamespace(name=name, options=options, threads=threads, shared=shared, counts=None)
        machine.record("launch", stream, launch)
        if machine.execute:
            memory.use(stream, [each.ctypes.data for each in ours if isinstance(each, np.ndarray)])
            dynamic = device.DynamicShared(size=shared, asked=_asked_shared.get(function), offered=machine.shared)
            launch.counts = device.run(
                source, name, options, (blocks, down, deep), (threads, rows, layers), ours, machine.mode, dynamic
            )
        return
    machine.record("operation", stream, name)
    if machine.execute:
        library, pointers = _cupys_own(source, name, options)
        places = bytes_at(parameters, 8 * max(pointers) + 8).view(np.int64)
        memory.use(stream, [ctypes.c_int64.from_address(int(places[i])).value for i in pointers])
        device.run_unchecked(library, blocks, threads, parameters)


def _function(module, name):
    source, options = _modules[module]
    _functions[handle := next(handles)] = source, name, options
    return handle


def _set_attribute(function, attribute, value):
    if attribute != MAX_DYNAMIC_SHARED:
        raise NotImplementedError(f"the mock driver has no attribute {attribute} of a function")
    if value > machine.shared:
        raise device.KernelError(f"{value} bytes of shared memory are more than the device has")
    _asked_shared[function] = value


hook(driver, "launchKernel", _launch)
hook(driver, "funcSetAttribute", _set_attribute)
hook(driver, "moduleLoadData", int)
hook(driver, "moduleGetFunction", _function)


def attach(cupy):
    """Replace CuPy's compiler, and let the emulator see the types and bounds of the product's arguments."""

    def compile_module(source, options=(), **_):
        _modules[handle := next(handles)] = source, tuple(each for each in options if each.startswith("-D"))
        module = cupy.cuda.function.Module()
        module.load(b"%d" % handle)
        return module

    class RawKernel(cupy.RawKernel):
        def __call__(self, grid, block, args, shared_mem=0):
            if machine.execute and (not self.code.isascii() or "#include" in self.code):
                raise ValueError("a source must be one ASCII string with nothing to include")
            seen = args if machine.execute else ()  # a driver that does nothing is to take next to no time
            current.arguments = [as_numpy(each) if isinstance(each, cupy.ndarray) else each for each in seen]
            try:
                super().__call__(grid, block, args, shared_mem=shared_mem)
            finally:
                current.arguments = None
            machine.raise_faults()

    assert cupy.cuda.compiler._compile_module_with_cache
    cupy.cuda.compiler._compile_module_with_cache, cupy.RawKernel = compile_module, RawKernel
