"""Hold a GPU to `numpy`: before its first use, and before the first use of each variant of a kernel."""

import hashlib
import json
import os
import re
import threading
import weakref
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from ..backends.base import Backend
from ..backends.cuda import designs, driver
from ..backends.cuda.marks import has_mark, leave_mark
from ..backends.errors import BackendError
from ..common import checks
from ..profiles import PROFILES
from .trials import trials_of, whole_call

TOLERANCE = 0.01  # root mean square, in sigmas: room for a few coefficients that round across the threshold
# The first reaches the kernels that most calls use. The second adds the staged route and cuFFT, which would double
# the first call's compiling, so only `doctor` runs it.
CASES = PROFILES["default"], replace(PROFILES["dft"], hard_radius=3, hard_group=4, wiener_radius=3, wiener_group=4)
MOST_REMEMBERED = 1024  # lists of steps
# What chooses no kernel: numbers such as thresholds, and which displacements are avoided, if any are.
_DETAILS = re.compile(r"\d+\.\d+(e[-+]\d+)?|(?<=avoided=\(\()[-\d, ()]+")

_verdicts: dict[int, BackendError | None] = {}
_vetted: set[tuple] = set()
_lock = threading.RLock()


class SelfCheckError(BackendError):
    """A backend's results are wrong, or its kernels do not run."""


def _forget() -> None:
    global _lock
    _lock = threading.RLock()
    _verdicts.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget)


def difference_from_numpy(backend: Backend, thorough: bool = True) -> float:
    """Return the largest difference over the cases, in sigmas."""
    return max(whole_call(backend, profile) for profile in (CASES if thorough else CASES[:1]))


def require_agreement(subject: str, difference: float) -> None:
    """Raise `BackendError` if the difference is more than rounding explains."""
    if difference > TOLERANCE:
        raise SelfCheckError(
            f"{subject} fails the self-check: it differs from the numpy backend by {difference:.3g} sigma",
            "choose another backend, and report the output of `gpu-bm3d doctor --json`",
        )


def _try_designs(device: int, deterministic: bool, trial: Callable[[Backend], float]) -> float:
    """Run a trial on a GPU. Take out of use any design that it passes only without, and say so."""
    from ..backends.cuda.backend import CudaBackend

    failures: list[BackendError] = []
    for each in designs.designs_of(device).and_plainer():
        try:
            with driver.explained(f"GPU {device} cannot run the kernels", kind=SelfCheckError):
                difference = trial(CudaBackend(device, deterministic, each))
            require_agreement(f"GPU {device}", difference)
        except BackendError as error:
            if driver.may_pass(error):
                raise
            failures.append(error)
            continue
        if failures:
            checks.warn(
                f"using slower kernels in place of {designs.designs_of(device).name_beyond(each)}, "
                f"with which {failures[0].cause}",
                RuntimeWarning,
            )
            designs.lowered[device] = each
            _vetted.clear()  # what passed did so with other kernels
        return difference
    raise failures[-1]


def measure_device(device: int, thorough: bool = True) -> float:
    """Run the check on a GPU, and return the difference, or raise `BackendError`."""
    return _try_designs(device, False, partial(difference_from_numpy, thorough=thorough))


def _record(device: int, *details: object) -> str:
    """Return the mark which says that this device, driver and version have passed."""
    text = json.dumps(driver.describe_device(device)) + "".join(map(repr, details))
    return "passed-" + hashlib.sha256(text.encode()).hexdigest()[:24]


def _unless_marked(device: int, mark: str, check: Callable[[], object]) -> None:
    """Run a check that no process has passed yet. One that took a design out is to be run, and to warn, again."""
    if not has_mark(mark):
        check()
        if device not in designs.lowered:
            leave_mark(mark)


def check_device(device: int) -> None:
    """Raise `BackendError` unless the GPU has passed, now or in an earlier process."""
    with _lock:
        if device not in _verdicts:
            try:
                _unless_marked(device, _record(device), partial(measure_device, device, thorough=False))
                _verdicts[device] = None
            except BackendError as error:
                if driver.may_pass(error):
                    raise
                _verdicts[device] = error
        if verdict := _verdicts[device]:
            raise BackendError(verdict.cause, verdict.remedy)


def _try_steps(device: int, deterministic: bool, steps: tuple, channels: int) -> None:
    """Run those trials of some steps that are not known to pass."""
    in_use = designs.designs_of(device)
    for trial in trials_of(steps, channels):
        mark = _record(device, deterministic, in_use, _DETAILS.sub("", repr(trial)))
        _unless_marked(device, mark, partial(_try_designs, device, deterministic, trial.difference))
        if designs.designs_of(device) != in_use:  # the earlier steps have other kernels too
            _try_steps(device, deterministic, steps, channels)
            break


def _vet(gpu: Any, steps: tuple, channels: int) -> None:
    """Check the kernels that some steps are about to launch, and have the backend use only designs that pass."""
    device, key = gpu.device.number, (gpu.device.number, gpu.deterministic, steps, channels)
    if key not in _vetted:
        with _lock:
            try:
                _try_steps(device, gpu.deterministic, steps, channels)
            except BackendError as error:
                if error.remedy == driver.FREE_MEMORY:  # the caller lets go of what it holds, and comes again
                    raise MemoryError(error.cause) from error
                if isinstance(error, SelfCheckError) and not driver.may_pass(error):
                    _verdicts[device] = BackendError(error.cause, error.remedy)  # whose frames would hold the images
                raise
            if len(_vetted) >= MOST_REMEMBERED:
                _vetted.clear()
            _vetted.add(key)
    gpu.designs = designs.designs_of(device)


def watched(gpu: Any) -> Backend:
    """Have a GPU that has been checked go on checking each kernel that is new to it, and return it."""
    if gpu.device.number in _verdicts:
        gpu.vet = partial(_vet, weakref.proxy(gpu))  # a cycle would keep its buffers until the next collection
    return gpu
