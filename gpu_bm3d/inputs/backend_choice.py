"""Find the backend that was asked for, or the first that works."""

import os
import sys
from collections.abc import Callable
from importlib.util import find_spec

from ..backends.base import Backend
from ..backends.cuda import driver
from ..backends.errors import BackendError
from ..backends.numpy import NumpyBackend
from ..common import checks
from ..common.settings import BACKENDS, Settings
from .self_check import check_device, watched

_failures: dict[tuple, str] = {}  # what `auto` has tried in this process, and warned of

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_failures.clear)


def _open_cuda(settings: Settings, array_device: int | None) -> list[Backend]:
    present = driver.devices()
    wanted = present if settings.devices == "all" else settings.devices
    if array_device is not None:
        if settings.devices != "all" and wanted not in (None, (array_device,)):
            raise ValueError(f"the image is on GPU {array_device}, where it is denoised; leave devices out")
        wanted = (array_device,)
    if absent := [device for device in wanted or () if device not in present]:
        raise ValueError(f"there is no GPU {absent[0]}; choose devices from {list(present)}")

    from ..backends.cuda.backend import CudaBackend

    wanted = wanted or (driver.current_device(),)
    for device in wanted:
        check_device(device)
    return [watched(CudaBackend(device, settings.deterministic)) for device in wanted]


def _open_cpu(settings: Settings, array_device: int | None) -> list[Backend]:
    try:
        import numba

        from ..backends.cpu.backend import CpuBackend
    except (ImportError, OSError) as error:
        raise BackendError(f"Numba does not load ({error})", "pip install --upgrade numba") from error
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise BackendError("Numba's compiler is switched off", "unset NUMBA_DISABLE_JIT")
    return [CpuBackend(settings.threads)]


OPENERS: dict[str, Callable[[Settings, int | None], list[Backend]]] = {
    "cuda": _open_cuda,
    "cpu": _open_cpu,
    "numpy": lambda settings, array_device: [NumpyBackend()],
}


def _may_fall_back(settings: Settings) -> bool:
    return settings.backend == "auto" and settings.devices in (None, "all")


def _note_failure(key: tuple, fallback: str, error: BackendError) -> None:
    if str(error) not in _failures.values():
        checks.warn(f"using the {fallback} backend, because {error}", RuntimeWarning)
    _failures[key] = str(error)  # the error's frames would hold the call's arrays


def open_backends(settings: Settings, array_device: int | None = None) -> list[Backend]:
    """Return one backend, or one for each GPU. Only `auto` falls back, and it says why, once."""
    if not _may_fall_back(settings):
        return OPENERS["cuda" if settings.backend == "auto" else settings.backend](settings, array_device)
    for name, fallback in zip(BACKENDS, BACKENDS[1:], strict=False):
        key = name, array_device, settings.devices
        if key in _failures or (name == "cuda" and array_device is None and not _has_cupy()):
            continue
        try:
            return OPENERS[name](settings, array_device)
        except BackendError as error:
            _note_failure(key, fallback, error)
    return OPENERS[BACKENDS[-1]](settings, array_device)


def gives_up_gpu(backends: list[Backend], settings: Settings, array_device: int | None, error: Exception) -> bool:
    """Return whether `auto` leaves the GPU from now on, which in the middle of a call was found bad or full."""
    if backends[0].name != "cuda" or not _may_fall_back(settings):
        return False
    if type(error.__cause__ or error).__module__.startswith("numpy"):  # it is the host's memory that ran out
        return False
    if not isinstance(error, BackendError):
        error = BackendError("the GPU has no memory for even the least work", driver.FREE_MEMORY)
    _note_failure(("cuda", array_device, settings.devices), BACKENDS[1], error)
    return True


def _has_cupy() -> bool:
    return bool(sys.modules["cupy"] if "cupy" in sys.modules else find_spec("cupy"))
