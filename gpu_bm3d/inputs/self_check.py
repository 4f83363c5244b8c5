"""Check that a GPU gives the results of the `numpy` backend, before it is trusted with a user's images.

`check_device` runs one whole call before a GPU's first use. After that, `watched` tries each variant of a kernel
before its first use. A check that passes leaves a *mark* in the user's cache, so that later processes skip it.
"""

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
MAX_VETTED = 1024  # lists of steps that a process remembers
MARK_DIGITS = 24  # of the hash in a mark's name
# The parts of a trial's repr that do not decide which kernels it launches: floats, such as thresholds, and which
# displacements are avoided.
_DETAILS = re.compile(r"\d+\.\d+(e[-+]\d+)?|(?<=avoided=\(\()[-\d, ()]+")

_verdicts: dict[int, BackendError | None] = {}  # for each GPU that was checked, why it failed or None
_vetted: set[tuple] = set()  # what `_vet` has passed in this process
_lock = threading.RLock()


class SelfCheckError(BackendError):
    """A backend's results are wrong, or its kernels do not run."""


def _forget() -> None:
    """Start afresh in a forked child, which has neither its parent's threads nor its CUDA context."""
    global _lock
    _lock = threading.RLock()
    _verdicts.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget)


def difference_from_numpy(backend: Backend, thorough: bool = True) -> float:
    """Return how far a backend is from `numpy`, in sigmas: in the worst of the `CASES`, or only in the first."""
    profiles = CASES if thorough else CASES[:1]
    return max(whole_call(backend, profile) for profile in profiles)


def require_agreement(subject: str, difference: float) -> None:
    """Raise `BackendError` if the difference is more than rounding explains."""
    if difference > TOLERANCE:
        raise SelfCheckError(
            f"{subject} fails the self-check: it differs from the numpy backend by {difference:.3g} sigma",
            "choose another backend, and report the output of `gpu-bm3d doctor --json`",
        )


def _try_designs(device: int, deterministic: bool, trial: Callable[[Backend], float]) -> float:
    """Run a trial on a GPU with its fastest designs of kernel, and then with plainer ones until it passes.

    Return the trial's difference from `numpy`. Designs that failed are taken out of use, with a warning.
    """
    from ..backends.cuda.backend import CudaBackend

    failures: list[BackendError] = []
    in_use = designs.designs_of(device)
    for candidate in in_use.with_fallbacks():
        try:
            with driver.explained(f"GPU {device} cannot run the kernels", kind=SelfCheckError):
                difference = trial(CudaBackend(device, deterministic, candidate))
            require_agreement(f"GPU {device}", difference)
        except BackendError as error:
            if driver.is_temporary(error):
                raise
            failures.append(error)
            continue
        if failures:
            checks.warn(
                f"using slower kernels in place of {in_use.name_difference(candidate)}, with which {failures[0].cause}",
                RuntimeWarning,
            )
            designs.lowered[device] = candidate
            _vetted.clear()  # what passed did so with other kernels
        return difference
    raise failures[-1]


def measure_device(device: int, thorough: bool = True) -> float:
    """Run the check on a GPU, and return the difference, or raise `BackendError`."""
    return _try_designs(device, False, partial(difference_from_numpy, thorough=thorough))


def _record(device: int, *details: object) -> str:
    """Return the name of the mark for a check with these `details`, on this GPU, driver and package version."""
    text = json.dumps(driver.describe_device(device)) + "".join(map(repr, details))
    return "passed-" + hashlib.sha256(text.encode()).hexdigest()[:MARK_DIGITS]


def _unless_marked(device: int, mark: str, check: Callable[[], object]) -> None:
    """Run a check, unless it has left its mark.

    A check that passed only with plainer kernels leaves no mark, so that the next process finds that out too.
    """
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
                if driver.is_temporary(error):
                    raise
                _verdicts[device] = error
        verdict = _verdicts[device]
        if verdict is not None:
            raise BackendError(verdict.cause, verdict.remedy)


def _try_steps(device: int, deterministic: bool, steps: tuple, channels: int) -> None:
    """Run the trials of some steps, except those that have left their marks."""
    in_use = designs.designs_of(device)
    for trial in trials_of(steps, channels):
        kernels = _DETAILS.sub("", repr(trial))
        mark = _record(device, deterministic, in_use, kernels)
        _unless_marked(device, mark, partial(_try_designs, device, deterministic, trial.difference))
        if designs.designs_of(device) != in_use:  # so the earlier steps now have other kernels
            _try_steps(device, deterministic, steps, channels)
            break


def _vet(gpu: Any, steps: tuple, channels: int) -> None:
    """Check the kernels that some steps are about to launch, and have the backend use only designs that pass."""
    device = gpu.device.number
    key = device, gpu.deterministic, steps, channels
    if key not in _vetted:
        with _lock:
            try:
                _try_steps(device, gpu.deterministic, steps, channels)
            except BackendError as error:
                if error.remedy == driver.FREE_MEMORY:  # the caller frees what it holds, and tries again
                    raise MemoryError(error.cause) from error
                if isinstance(error, SelfCheckError) and not driver.is_temporary(error):
                    # A copy, because the error's traceback would keep the user's images alive.
                    _verdicts[device] = BackendError(error.cause, error.remedy)
                raise
            if len(_vetted) >= MAX_VETTED:
                _vetted.clear()
            _vetted.add(key)
    gpu.designs = designs.designs_of(device)


def watched(gpu: Any) -> Backend:
    """Return a GPU's backend, set to try each new variant of a kernel if the GPU has had `check_device`."""
    if gpu.device.number in _verdicts:
        gpu.vet = partial(_vet, weakref.proxy(gpu))  # a cycle would keep its buffers until the next collection
    return gpu
