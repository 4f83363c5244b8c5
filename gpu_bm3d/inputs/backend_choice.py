"""Open the backend that was asked for, or the first that works."""

import os
import sys
from collections.abc import Callable
from importlib.util import find_spec
from itertools import pairwise
from typing import NamedTuple

from ..backends.base import Backend
from ..backends.cuda import driver
from ..backends.errors import BackendError
from ..backends.numpy import NumpyBackend
from ..common import checks
from ..common.settings import BACKENDS, Settings
from .self_check import check_device, watched


class _Attempt(NamedTuple):
    """All that decides whether a backend can be opened."""

    backend: str
    array_device: int | None
    devices: str | tuple[int, ...] | None


# What "auto" has tried in this process, and warned of. It holds messages, since errors would hold the calls' arrays.
_failures: dict[_Attempt, str] = {}

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_failures.clear)


def open_backends(settings: Settings, array_device: int | None = None) -> list[Backend]:
    """Return one backend, or one for each GPU. `array_device` is the GPU that holds the image, if any does.

    Only "auto" falls back to another backend, and it says why, once.
    """
    if not _may_fall_back(settings):
        name = "cuda" if settings.backend == "auto" else settings.backend  # "auto" with GPUs named by number
        return OPENERS[name](settings, array_device)
    for name, fallback in pairwise(BACKENDS):
        if name == "cuda" and array_device is None and not _has_cupy():
            continue  # no GPU was expected, so there is nothing to warn of
        attempt = _Attempt(backend=name, array_device=array_device, devices=settings.devices)
        if attempt in _failures:
            continue
        try:
            return OPENERS[name](settings, array_device)
        except BackendError as error:
            _note_failure(attempt, fallback, error)
    return OPENERS[BACKENDS[-1]](settings, array_device)


def gives_up_gpu(backends: list[Backend], settings: Settings, array_device: int | None, error: Exception) -> bool:
    """After a GPU was found wrong or full in mid-call, return whether "auto" will leave it from now on."""
    if backends[0].name != "cuda" or not _may_fall_back(settings):
        return False
    origin = error.__cause__ or error
    if type(origin).__module__.startswith("numpy"):  # it is the host's memory that ran out
        return False
    if not isinstance(error, BackendError):
        error = BackendError("the GPU has no memory for even the least work", driver.FREE_MEMORY)
    attempt = _Attempt(backend="cuda", array_device=array_device, devices=settings.devices)
    _note_failure(attempt, "cpu", error)
    return True


def _may_fall_back(settings: Settings) -> bool:
    return settings.backend == "auto" and settings.devices in (None, "all")


def _note_failure(attempt: _Attempt, fallback: str, error: BackendError) -> None:
    if str(error) not in _failures.values():
        checks.warn(f"using the {fallback} backend, because {error}", RuntimeWarning)
    _failures[attempt] = str(error)


def _has_cupy() -> bool:
    if "cupy" in sys.modules:
        return sys.modules["cupy"] is not None  # None there blocks the import
    return find_spec("cupy") is not None


def _chosen_gpus(settings: Settings, array_device: int | None) -> tuple[int, ...]:
    """Return the numbers of the GPUs that the call names, or none to leave the choice to CUDA."""
    present = driver.devices()
    if array_device is not None:
        if settings.devices not in (None, "all", (array_device,)):
            raise ValueError(f"the image is on GPU {array_device}, where it is denoised; leave devices out")
        chosen: tuple[int, ...] = (array_device,)
    elif settings.devices == "all":
        chosen = tuple(present)
    else:
        chosen = settings.devices or ()
    for device in chosen:
        if device not in present:
            raise ValueError(f"there is no GPU {device}; choose devices from {list(present)}")
    return chosen


def _open_cuda(settings: Settings, array_device: int | None) -> list[Backend]:
    devices = _chosen_gpus(settings, array_device) or (driver.current_device(),)

    from ..backends.cuda.backend import CudaBackend  # only now is CuPy known to load

    for device in devices:
        check_device(device)
    return [watched(CudaBackend(device, settings.deterministic)) for device in devices]


def _open_cpu(settings: Settings, array_device: int | None) -> list[Backend]:
    try:
        import numba

        from ..backends.cpu.backend import CpuBackend
    except (ImportError, OSError) as error:
        raise BackendError(f"Numba does not load ({error})", "pip install --upgrade numba") from error
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise BackendError("Numba's compiler is switched off", "unset NUMBA_DISABLE_JIT")
    return [CpuBackend(settings.threads)]


def _open_numpy(settings: Settings, array_device: int | None) -> list[Backend]:
    return [NumpyBackend()]


OPENERS: dict[str, Callable[[Settings, int | None], list[Backend]]] = {
    "cuda": _open_cuda,
    "cpu": _open_cpu,
    "numpy": _open_numpy,
}
