"""A mock of CUDA's runtime and driver, under the real CuPy. Importing this hooks them for good.

CuPy's modules call each other through tables of C function pointers, which they read as they are
imported. So this must come before ``import cupy``.
"""

import ctypes
import itertools
import mmap
import re

from cupy_backends.cuda.api import driver, runtime

from .machine import SPARSE, bytes_at, current, lock, machine, memory, new_memory, timeline

TO_DEVICE, TO_HOST, NOT_READY = 1, 2, 600
ATTRIBUTES = {75: 8, 76: 6, 16: 82, 115: 0}  # sm_86, its multiprocessors, and no memory pools
_C_TYPES = {"PyObject *": ctypes.py_object, "int": ctypes.c_int, "unsigned int": ctypes.c_uint, "float": ctypes.c_float}
handles, _blocks = itertools.count(100), {}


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
    if capsule := module.__pyx_capi__.get(name):
        result, parameters = re.search(r'"(.*?) ?\((.*)\)"', repr(capsule)).groups()
        kinds = [result, *itertools.takewhile(lambda each: not re.search("skip|^void$", each), parameters.split(", "))]
        callback = ctypes.PYFUNCTYPE(*(_C_TYPES.get(each, ctypes.c_ssize_t) for each in kinds))(call)
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(callback))
        ctypes.pythonapi.PyCapsule_SetPointer(ctypes.py_object(capsule), callback)


def _allocate(size, *_):
    block = new_memory(size)
    _blocks[block.ctypes.data] = block
    return block.ctypes.data


def _free(address, blocks=_blocks, memory=memory):
    if address:
        memory.forget(address, blocks.pop(address).size)


def _copy(target, source, size, kind, stream=0):
    pinned = memory.find(source if kind == TO_DEVICE else target) is not None
    what = {TO_DEVICE: getattr(current, "uploading", "upload"), TO_HOST: "download"}.get(kind, "copy")
    machine.record(what, stream, pinned)
    if machine.execute:
        use = memory.use(stream, (source, target))
        if kind == TO_HOST and pinned:
            timeline.downloads.append((use, bytes_at(target, size), bytes_at(source, size).copy()))
        else:
            ctypes.memmove(target, source, size)


def _set(address, value, size, stream=0):
    if not machine.execute:
        return
    memory.use(stream, (address,))
    if size >= SPARSE and not value and not address % mmap.PAGESIZE:  # give the pages back, which zeroes them
        pages = size - size % mmap.PAGESIZE
        ctypes.CDLL(None).madvise(ctypes.c_void_p(address), ctypes.c_size_t(pages), mmap.MADV_DONTNEED)
        address, size = address + pages, size - pages
    ctypes.memset(address, value, size)


def _synchronize(stream=0):
    if machine.log and machine.log[-1][0] == "download":  # it was a blocking copy
        machine.log.pop()
    machine.record("sync", stream)
    timeline.host_waits(timeline.clock(stream))


def _wait_for_event(event):
    machine.record("wait")
    timeline.host_waits(timeline.events[event][0])


def _record(event, stream):
    machine.record("event", stream, event)
    timeline.record(event, stream)


def _queue_wait(stream, event, *_):
    machine.record("queued wait", stream, event)
    timeline.wait(stream, event)


def _properties(_):
    return {
        "name": b"Emulated GPU",
        "major": 8,
        "minor": 6,
        "warpSize": 32,
        "totalGlobalMem": 8 << 30,
        "sharedMemPerBlockOptin": machine.shared,
    }


def _nothing(*_):
    pass


_RUNTIME = {
    "getDeviceCount": lambda: machine.devices,
    "getDevice": lambda current=current: current.device,
    "setDevice": lambda device, current=current, put=setattr: put(current, "device", device),
    "getDeviceProperties": _properties,
    "deviceGetAttribute": lambda attribute, _: ATTRIBUTES.get(attribute, 1024),
    "memGetInfo": lambda: (machine.free, 8 << 30),
    "pointerGetMemoryType": lambda address: int(memory.find(address) is not None),  # 1 for pinned
    "eventRecord": _record,
    "eventSynchronize": _wait_for_event,
    "streamWaitEvent": _queue_wait,
    "eventQuery": lambda event: 0 if not machine.execute or timeline.is_done(timeline.events[event][0]) else NOT_READY,
    "eventElapsedTime": lambda start, stop: float(timeline.events[stop][1] - timeline.events[start][1]),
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
