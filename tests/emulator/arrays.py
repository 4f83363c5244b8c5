"""The stand-in's arrays. They hold NumPy arrays, but never mix with them."""

import operator
from types import SimpleNamespace

import numpy as np

from .machine import Allocation, Device, current_stream, machine, new_memory

# What the stand-in offers, and the keywords that each takes. A test holds these to the real CuPy.
METHODS = {
    "all": "", "any": "axis", "argmin": "", "astype": "copy order", "copy": "", "max": "axis keepdims",
    "mean": "axis keepdims", "ravel": "", "reshape": "", "sum": "axis keepdims", "swapaxes": "", "transpose": "",
}  # fmt: skip
OPERATORS = "add sub mul truediv floordiv pow matmul and or"
UNARY_AND_COMPARISONS = "neg invert lt le gt ge eq ne"
pinned = {}  # by id


def check_dtype(dtype):
    dtype = np.dtype(dtype)
    if dtype.char not in "?bhilqBHILQefdFD" or not dtype.isnative:
        raise ValueError(f"Unsupported dtype {dtype}")
    return dtype


def _unwrap(value, found, hosts_allowed):
    if isinstance(value, ndarray):
        found.append(value)
        return value._data
    if isinstance(value, list | tuple):
        return type(value)(_unwrap(each, found, hosts_allowed) for each in value)
    if isinstance(value, np.ndarray) and not hosts_allowed:
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    return value


def _wrap(result, inputs):
    if isinstance(result, tuple):
        return tuple(_wrap(each, inputs) for each in result)
    if not isinstance(result, np.ndarray | np.generic):
        return result
    for array in inputs:
        if result is array._data:
            return array
        if np.may_share_memory(result, array._data):
            return ndarray(result, array._allocation)
    return ndarray(np.asarray(result))


def _queue(name, arrays):
    for array in arrays:
        current_stream().use(array._allocation)
    machine.record("operation", name)


def on_device(function, name, keywords="", hosts_allowed=False):
    """Make a NumPy function take and give only device arrays and scalars."""

    def call(*arguments, **named):
        if extra := named.keys() - keywords.split():
            raise TypeError(f"the stand-in's {name} does not take {extra}; if CuPy's does, add it to the table")
        inputs = []
        with np.errstate(all="ignore"):  # a GPU raises no floating-point warnings
            result = function(*_unwrap(arguments, inputs, hosts_allowed), **named)
        result = _wrap(result, inputs)
        is_view = isinstance(result, ndarray) and any(result._allocation is array._allocation for array in inputs)
        if not is_view or result is inputs[0]:
            _queue(name, inputs)
        return result

    return call


class ndarray:
    __hash__ = None

    def __init__(self, data, allocation=None):
        check_dtype(data.dtype)
        if allocation is None:
            allocation = Allocation(data.nbytes)
            current_stream().use(allocation)
            if data.ctypes.data % 256 and data.flags.c_contiguous:
                data, unaligned = new_memory(data.shape, data.dtype), data
                data[...] = unaligned
        self._data, self._allocation = data, allocation

    shape, dtype, size, ndim, strides = (
        property(operator.attrgetter(f"_data.{name}")) for name in ("shape", "dtype", "size", "ndim", "strides")
    )
    T, real, imag = (property(on_device(operator.attrgetter(name), name)) for name in ("T", "real", "imag"))
    flags = property(lambda self: SimpleNamespace(c_contiguous=self._data.flags.c_contiguous))
    device = property(lambda self: Device(self._allocation.device))
    __array_ufunc__ = None
    __getitem__ = on_device(operator.getitem, "getitem", hosts_allowed=True)

    def __setitem__(self, index, value):
        arrays = []
        target, index = _unwrap((self, index), arrays, True)
        target[index] = _unwrap(value, arrays, False)
        _queue("setitem", arrays)

    def __len__(self):
        return len(self._data)

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Please use `.get()`")

    def __array_function__(self, function, types, arguments, named):
        from . import stand_in

        return stand_in.MODULES["cupy"].__dict__[function.__name__](*arguments, **named)

    def get(self, stream=None, out=None, blocking=True):
        stream = stream or current_stream()
        if blocking:
            with self.device:
                current_stream().use(self._allocation)
                machine.record("sync")
            return np.array(self._data, order="C")
        stream.use(self._allocation)
        _check_copy(self, out)
        stream.copies.append((stream.clock[stream], out, self._data.copy()))
        machine.record("download", id(out) in pinned, stream)
        return out

    def set(self, arr):
        current_stream().use(self._allocation)
        _check_copy(self, arr)
        self._data[...] = arr
        machine.record("upload", id(arr) in pinned)

    def tolist(self):
        return self.get().tolist()

    def __bool__(self):
        return bool(self.get())

    def __int__(self):
        return int(self.get())

    def __float__(self):
        return float(self.get())


def _check_copy(device, host):
    if (host.shape, host.dtype) != (device.shape, device.dtype) or not (
        host.flags.c_contiguous and device.flags.c_contiguous
    ):
        raise ValueError("a copy needs contiguous arrays of one shape and dtype")


for _name, _keywords in METHODS.items():
    setattr(ndarray, _name, on_device(getattr(np.ndarray, _name), _name, _keywords))
for _name in [side + name for name in OPERATORS.split() for side in ("", "r", "i")] + UNARY_AND_COMPARISONS.split():
    setattr(ndarray, f"__{_name}__", on_device(getattr(np.ndarray, f"__{_name}__"), _name))
