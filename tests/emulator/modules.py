"""Compile what CuPy would give NVRTC for the emulator, and send its launches there."""

import ctypes
import re
from functools import cache
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from cupy_backends.cuda.api import driver

from . import build, device
from .driver import handles, hook
from .machine import bytes_at, current, machine, memory

MAX_DYNAMIC_SHARED = 8  # the number of that attribute of a function


class _Module(NamedTuple):
    source: str
    options: tuple[str, ...]


# By handle. CuPy loads a function once for each device.
_modules = {}
_functions = {}  # each is a module and a name
_asked_shared = {}


def as_numpy(array):
    """Return a NumPy view of a CuPy array."""
    interface = {
        "shape": array.shape,
        "typestr": array.dtype.str,
        "strides": array.strides,
        "data": (array.data.ptr, False),
        "version": 3,
    }
    return np.asarray(SimpleNamespace(__array_interface__=interface, owner=array))


@cache
def _load_cupy_kernel(module, name):
    """Return the library for one of CuPy's kernels, and which of its parameters start with a pointer."""
    signature = re.search(rf"void\s+{name}\s*\(([^)]*)\)", module.source)[1]
    parameters = re.sub(r"<[^()]*?>(?= \w)", "", signature).split(",")  # without the commas of templates
    pointers = [i for i, parameter in enumerate(parameters) if re.search(r"CArray|\*", parameter)]
    return ctypes.CDLL(build.cupy_library(module.source, name, module.options)), pointers


def _launch(function, grid_x, grid_y, grid_z, block_x, block_y, block_z, shared_bytes, stream, parameters, _extra):
    module, name = _functions[function]
    if current.arguments is not None:  # it is one of ours
        shared = device.DynamicShared(size=shared_bytes, asked=_asked_shared.get(function), offered=machine.shared)
        grid = (grid_x, grid_y, grid_z)
        block = (block_x, block_y, block_z)
        machine.launch(module.source, name, module.options, grid, block, current.arguments, shared, stream)
        return
    machine.record("operation", stream, name)
    if machine.execute:
        library, pointers = _load_cupy_kernel(module, name)
        addresses = bytes_at(parameters, 8 * (max(pointers) + 1)).view(np.int64)  # of the arguments
        memory.use(stream, [ctypes.c_int64.from_address(int(addresses[i])).value for i in pointers])
        device.run_unchecked(library, grid_x, block_x, parameters)


def _get_function(module, name):
    handle = next(handles)
    _functions[handle] = (_modules[module], name)
    return handle


def _set_attribute(function, attribute, value):
    if attribute != MAX_DYNAMIC_SHARED:
        raise NotImplementedError(f"the mock driver has no attribute {attribute} of a function")
    machine.check_shared(value)
    _asked_shared[function] = value


hook(driver, "launchKernel", _launch)
hook(driver, "funcSetAttribute", _set_attribute)
hook(driver, "moduleLoadData", int)
hook(driver, "moduleGetFunction", _get_function)


def attach(cupy):
    """Replace CuPy's compiler, and let the emulator see the types and bounds of the product's arguments."""

    def compile_module(source, options=(), **_):
        macros = tuple(option for option in options if option.startswith("-D"))
        handle = next(handles)
        _modules[handle] = _Module(source=source, options=macros)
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

    assert cupy.cuda.compiler._compile_module_with_cache  # fails if CuPy has moved it
    cupy.cuda.compiler._compile_module_with_cache = compile_module
    cupy.RawKernel = RawKernel
