"""A mock of CUDA's runtime and driver, under the real CuPy. Importing this hooks them for good.

CuPy's modules call each other through tables of C function pointers, which they read as they are
imported. So this must come before ``import cupy``.
"""

import ctypes
import itertools
import re

from cupy_backends.cuda.api import driver, runtime

from .machine import Download, bytes_at, current, fill_with_zeros, lock, machine, memory, new_memory, timeline

# CUDA's codes.
TO_DEVICE = 1
TO_HOST = 2
NOT_READY = 600
ATTRIBUTES = {
    75: 8,  # the major version: sm_86
    76: 6,  # the minor one
    16: 82,  # multiprocessors
    115: 0,  # whether it has memory pools of its own
}
OTHER_ATTRIBUTES = 1024  # which are limits

_C_TYPES = {"PyObject *": ctypes.py_object, "int": ctypes.c_int, "unsigned int": ctypes.c_uint, "float": ctypes.c_float}
handles = itertools.count(100)  # of streams, events, modules and functions
_allocations = {}  # by address


def hook(module, name, function):
    """Replace one of the functions that CuPy calls, from Python or from C."""

    def call(*arguments, lock=lock, machine=machine):  # CuPy still frees things while Python shuts down
        try:
            with lock:
                return function(*arguments)
        except Exception as error:
            machine.faults.append(error)
            return 0

    if not name.startswith("_"):
        getattr(module, name)  # fails if CuPy has moved it
        setattr(module, name, call)
    capsule = module.__pyx_capi__.get(name)
    if capsule:
        callback = _c_signature(capsule)(call)
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(callback))  # it must outlive everything
        ctypes.pythonapi.PyCapsule_SetPointer(ctypes.py_object(capsule), callback)


def _c_signature(capsule):
    """Return the ctypes prototype of a Cython function, which its capsule has as its name."""
    result, parameters = re.search(r'"(.*?) ?\((.*)\)"', repr(capsule)).groups()
    names = [result]
    for parameter in parameters.split(", "):
        if parameter == "void" or "skip" in parameter:  # Cython's own `skip_dispatch` comes after the real ones
            break
        names.append(parameter)
    return ctypes.PYFUNCTYPE(*(_C_TYPES.get(name, ctypes.c_ssize_t) for name in names))


def _allocate(size, *_):
    allocation = new_memory(size)
    _allocations[allocation.ctypes.data] = allocation
    return allocation.ctypes.data


def _free(address, allocations=_allocations, memory=memory):
    if address:
        memory.forget(address, allocations.pop(address).size)


def _copy(target, source, size, kind, stream=0):
    on_host = source if kind == TO_DEVICE else target
    pinned = memory.find(on_host) is not None
    what = {TO_DEVICE: current.uploading, TO_HOST: "download"}.get(kind, "copy")
    machine.record(what, stream, pinned)
    if not machine.execute:
        return
    clock = memory.use(stream, (source, target))
    if kind == TO_HOST and pinned:
        values = bytes_at(source, size).copy()
        timeline.downloads.append(Download(clock=clock, target=bytes_at(target, size), values=values))
    else:
        ctypes.memmove(target, source, size)


def _set(address, value, size, stream=0):
    if not machine.execute:
        return
    memory.use(stream, (address,))
    if value:
        ctypes.memset(address, value, size)
    else:
        fill_with_zeros(address, size)


def _synchronize(stream=0):
    if machine.log and machine.log[-1].what == "download":  # it was a blocking copy
        machine.log.pop()
    machine.record("sync", stream)
    timeline.host_waits(timeline.clock(stream))


def _wait_for_event(event):
    machine.record("wait")
    timeline.host_waits(timeline.events[event].clock)


def _record(event, stream):
    machine.record("event", stream, event)
    timeline.record(event, stream)


def _queue_wait(stream, event, *_):
    machine.record("queued wait", stream, event)
    timeline.wait(stream, event)


def _query_event(event):
    is_done = not machine.execute or timeline.is_done(timeline.events[event].clock)
    return 0 if is_done else NOT_READY


def _set_device(device, current=current):
    current.device = device


def _nothing(*_):
    pass


# Some of these are called while Python shuts down, and so keep the globals that they need as defaults.
_RUNTIME = {
    "getDeviceCount": lambda: machine.devices,
    "getDevice": lambda current=current: current.device,
    "setDevice": _set_device,
    "getDeviceProperties": machine.properties,
    "deviceGetAttribute": lambda attribute, _: ATTRIBUTES.get(attribute, OTHER_ATTRIBUTES),
    "memGetInfo": machine.memory_info,
    "pointerGetMemoryType": lambda address: int(memory.find(address) is not None),  # 1 for pinned
    "eventRecord": _record,
    "eventSynchronize": _wait_for_event,
    "streamWaitEvent": _queue_wait,
    "eventQuery": _query_event,
    "eventElapsedTime": lambda start, stop: float(timeline.events[stop].time - timeline.events[start].time),
    **dict.fromkeys(["driverGetVersion", "runtimeGetVersion"], lambda: machine.driver),
    **dict.fromkeys(["malloc", "hostAlloc"], _allocate),
    **dict.fromkeys(["free", "freeHost"], _free),
    **dict.fromkeys(["memcpy", "memcpyAsync"], _copy),
    **dict.fromkeys(["memset", "memsetAsync"], _set),
    **dict.fromkeys(["streamSynchronize", "deviceSynchronize"], _synchronize),
    **dict.fromkeys(
        ["streamCreate", "streamCreateWithFlags", "streamCreateWithPriority", "eventCreateWithFlags"],
        lambda *_: next(handles),
    ),
    **dict.fromkeys(["streamIsCapturing", "deviceCanAccessPeer"], lambda *_: 0),
    **dict.fromkeys(["streamDestroy", "eventDestroy", "_ensure_context"], _nothing),
}
for _name, _function in _RUNTIME.items():
    hook(runtime, _name, _function)
hook(driver, "moduleUnload", _nothing)
