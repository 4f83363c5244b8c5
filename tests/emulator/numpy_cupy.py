"""An imitation of CuPy in NumPy, so that the kernels can be tested with g++ alone. Launches go to the emulator.

It has only what the package uses. Everything happens at once and memory never runs out, so it shows nothing about
streams, pools or CuPy itself. Tests of those ask for the fixture `real_cupy`.
"""

import itertools
import math
import threading
from contextlib import contextmanager
from functools import partial
from types import ModuleType, SimpleNamespace

import numpy as np
import scipy.fft

from . import device
from .machine import SPARSE, current, fill_with_zeros, machine, mark_unwritten, new_memory


class _PerThread(threading.local):
    def __init__(self):
        self.streams = [DEFAULT_STREAM]  # that have been entered; the last is current
        self.allocator = lambda size: None  # is told of each allocation


class Device:
    def __init__(self, number):
        self.id = number
        self._outer = []

    def __enter__(self):
        self._outer.append(current.device)
        current.device = self.id
        return self

    def __exit__(self, *_):
        current.device = self._outer.pop()


class Event:
    def __init__(self, **_):
        self.time = 0

    def record(self, stream=None):
        self.time = len(machine.log)

    def synchronize(self):
        machine.record("wait")


class Stream:
    _handles = itertools.count()

    def __init__(self, **_):
        self.ptr = 100 * next(self._handles)  # the first is the default stream

    def __enter__(self):
        _thread.streams.append(self)
        return self

    def __exit__(self, *_):
        _thread.streams.pop()

    def record(self, event=None):
        event = event or Event()
        event.record()
        return event

    def wait_event(self, event):
        pass

    def synchronize(self):
        pass


DEFAULT_STREAM = Stream()
_thread = _PerThread()


@contextmanager
def using_allocator(allocator):
    outer = _thread.allocator
    _thread.allocator = allocator
    try:
        yield
    finally:
        _thread.allocator = outer


class DeviceArray(np.lib.mixins.NDArrayOperatorsMixin):
    """Like CuPy's array, this is no NumPy array, and refuses to become one unless `get` is called."""

    def __init__(self, values, on_device):
        self.values = values
        self.device = Device(on_device)

    def get(self, stream=None, out=None, blocking=True):
        machine.record("download")
        if out is None:
            return self.values.copy()
        out[...] = self.values
        return out

    def set(self, values, stream=None):
        machine.record("upload")
        self.values[...] = values

    @property
    def data(self):
        def memset_async(value, size):
            assert value == 0
            fill_with_zeros(self.values.ctypes.data, size)

        return SimpleNamespace(memset_async=memset_async, ptr=self.values.ctypes.data)

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        attribute = getattr(np.ndarray, name)
        if callable(attribute):
            return partial(_call, attribute, self)
        return _call(getattr, self, name)

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Use `.get()`")

    def __array_ufunc__(self, ufunc, method, *arguments, **named):
        return _call(getattr(ufunc, method), *arguments, **named)

    def __array_function__(self, function, types, arguments, named):
        return _call(function, *arguments, **named)

    def __getitem__(self, index):
        return _call(np.ndarray.__getitem__, self, index)

    def __setitem__(self, index, values):
        _call(np.ndarray.__setitem__, self, index, values)

    def __len__(self):
        return len(self.values)

    def __bool__(self):
        return bool(self.values)

    def __int__(self):
        return int(self.values)

    def __float__(self):
        return float(self.values)


def zeros(shape, dtype=float):
    shape = tuple(np.atleast_1d(shape).tolist())
    size = math.prod(shape) * np.dtype(dtype).itemsize
    _thread.allocator(size)
    return DeviceArray(new_memory(size).view(dtype).reshape(shape), current.device)


def empty(shape, dtype=float):
    array = zeros(shape, dtype)
    if machine.execute and 0 < array.nbytes < SPARSE:
        mark_unwritten(array.data.ptr, array.nbytes)
    return array


def _copy_to_device(values):
    array = zeros(values.shape, values.dtype.newbyteorder("="))
    array.values[...] = values
    return array


def asarray(values, dtype=None):
    if isinstance(values, DeviceArray):
        return _call(np.asarray, values, dtype)
    return _copy_to_device(np.asarray(values, dtype))


def _unwrap(value, found):
    """Replace each device array in some nested arguments with its NumPy array, and add it to the list `found`."""
    if isinstance(value, DeviceArray):
        found.append(value)
        return value.values
    if type(value) in (tuple, list):
        return type(value)(_unwrap(each, found) for each in value)
    return value


def _wrap(result, inputs):
    """Return NumPy's result as CuPy would: a view of one of the `inputs`, or a new array in C order."""
    if type(result) in (tuple, list):
        return type(result)(_wrap(each, inputs) for each in result)
    if not isinstance(result, np.ndarray | np.generic):
        return result
    for array in inputs:
        if result is array.values:
            return array
        if np.may_share_memory(result, array.values):
            return DeviceArray(result, array.device.id)
    return _copy_to_device(np.asarray(result))


def _call(function, /, *arguments, **named):
    """Call a function of NumPy's on device arrays."""
    inputs = []
    arguments = _unwrap(arguments, inputs)
    named = {name: _unwrap(value, inputs) for name, value in named.items()}
    with np.errstate(all="ignore"):  # a GPU warns of nothing
        return _wrap(function(*arguments, **named), inputs)


class _Namespace(ModuleType):
    """A module with its `own` names, and beyond those the functions of `original`, on device arrays."""

    def __init__(self, name, original, **own):
        super().__init__(name)
        vars(self).update(own, _original=original)

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        attribute = getattr(self._original, name)
        if isinstance(attribute, ModuleType):
            return _Namespace(name, attribute)
        if callable(attribute) and not isinstance(attribute, type):
            return partial(_call, attribute)
        return attribute


class RawKernel:
    def __init__(self, source, name, options=()):
        self._code = (source, name, options)
        self._asked_shared = {}  # by device

    def _ask_for_shared(self, size):
        machine.check_shared(size)
        self._asked_shared[current.device] = size

    max_dynamic_shared_size_bytes = property(fset=_ask_for_shared)

    def __call__(self, grid, block, arguments, shared_mem=0):
        asked = self._asked_shared.get(current.device)
        shared = device.DynamicShared(size=shared_mem, asked=asked, offered=machine.shared)
        machine.launch(*self._code, grid, block, _unwrap(arguments, []), shared, _thread.streams[-1].ptr)


def _elementwise_kernel(inputs, outputs, code, name):
    assert name == "gpu_bm3d_missing", "only the search for missing values is imitated"

    def flag_missing(array, found):
        if not np.isfinite(array.values).all():
            found[0] = 1

    return flag_missing


# CuPy scales what cuFFT returns, where SciPy scales within the transform. This order rounds as the real CuPy does.
def _rfftn(array, axes, norm):
    assert norm == "ortho"
    size = math.prod(array.shape[axis] for axis in axes)
    return _call(scipy.fft.rfftn, array, axes=axes) / math.sqrt(size)


def _irfftn(spectrum, s, axes, norm):
    assert norm == "ortho"
    return _call(scipy.fft.irfftn, spectrum, s, axes, norm="forward") / math.sqrt(math.prod(s))


_pool = SimpleNamespace(free_bytes=lambda: 0, get_limit=lambda: 0, free_all_blocks=lambda: None)
_runtime = SimpleNamespace(
    getDeviceCount=lambda: machine.devices,
    getDevice=lambda: current.device,
    getDeviceProperties=machine.properties,
    memGetInfo=machine.memory_info,
    driverGetVersion=lambda: machine.driver,
)
_cuda = SimpleNamespace(
    Device=Device,
    Event=Event,
    Stream=Stream,
    runtime=_runtime,
    nvrtc=SimpleNamespace(getVersion=lambda: (0, 0)),
    get_current_stream=lambda: _thread.streams[-1],
    get_elapsed_time=lambda start, stop: float(stop.time - start.time),
    get_allocator=lambda: _thread.allocator,
    using_allocator=using_allocator,
)
_cupy = _Namespace(
    "cupy",
    np,
    __version__="imitation",
    ndarray=DeviceArray,
    empty=empty,
    zeros=zeros,
    asarray=asarray,
    RawKernel=RawKernel,
    ElementwiseKernel=_elementwise_kernel,
    cuda=_cuda,
    fft=SimpleNamespace(rfftn=_rfftn, irfftn=_irfftn, config=SimpleNamespace(get_plan_cache=dict)),
    get_default_memory_pool=lambda: _pool,
    get_default_pinned_memory_pool=lambda: _pool,
)

# What takes CuPy's place in `sys.modules`.
MODULES = {
    "cupy": _cupy,
    "cupy.cuda.cufft": ModuleType("cupy.cuda.cufft"),
    "cupyx": _Namespace("cupyx", None, empty_pinned=np.empty),
}
