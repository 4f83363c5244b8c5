"""``gpu-bm3d doctor``."""

import json
import platform
from typing import Any, TypeAlias

import typer

from ..backends.errors import BackendError
from ..common.settings import BACKENDS, Settings
from ..inputs import self_check
from ..inputs.backend_choice import OPENERS
from ..version import __version__
from .arguments import AsJson
from .machine import installed_versions
from .terminal import FAILURE, SUCCESS, say

# What --json gives for a backend or a GPU: "works", and then either "cause" and "remedy", or any "self_check".
Verdict: TypeAlias = dict[str, Any]

_PACKAGES = ("numpy", "scipy", "numba", "llvmlite", "scikit-image", "tifffile", "imagecodecs", "pillow", "cupy", "dask")
_NAME_WIDTH = 7  # of the column of backends


def doctor(as_json: AsJson = False) -> None:
    """Say which backends work here, and how to mend the others."""
    verdicts = {name: _examine(name) for name in BACKENDS}
    first_working = next((name for name, verdict in verdicts.items() if verdict["works"]), None)
    report = {
        "gpu_bm3d": __version__,
        "python": platform.python_version(),
        "platform": platform.platform(),
        "packages": installed_versions(*_PACKAGES),
        "backends": verdicts,
        "auto": first_working,
    }
    if as_json:
        print(json.dumps(report, indent=2))
    else:
        _print_report(report)
    raise typer.Exit(SUCCESS if first_working else FAILURE)


def _examine(backend: str) -> Verdict:
    try:
        if backend == "cuda":
            return _examine_cuda()
        opened = OPENERS[backend](Settings(), None)[0]
        difference = self_check.difference_from_numpy(opened)
        self_check.require_agreement(f"the {backend} backend", difference)
    except BackendError as error:
        return _failure(error)
    if backend == "numpy":  # it was compared with itself, which only shows that it runs
        return {"works": True}
    return {"works": True, "self_check": difference}


def _examine_cuda() -> Verdict:
    """Return the current GPU's verdict, with every GPU's under "devices"."""
    from ..backends.cuda import driver

    gpus = []
    for device in driver.devices():
        gpu: Verdict = {"device": device}
        try:
            gpu |= driver.describe_device(device)
            gpu |= {"works": True, "self_check": self_check.measure_device(device)}
        except BackendError as error:
            gpu |= _failure(error)
        gpus.append(gpu)

    current = gpus[driver.current_device()]
    verdict = {key: current[key] for key in ("works", "cause", "remedy", "self_check") if key in current}
    return verdict | {"devices": gpus}


def _failure(error: BackendError) -> Verdict:
    return {"works": False, "cause": error.cause, "remedy": error.remedy}


def _print_report(report: dict[str, Any]) -> None:
    say(f"gpu-bm3d {report['gpu_bm3d']}, Python {report['python']}, {report['platform']}")
    for name, verdict in report["backends"].items():
        say(f"{name:<{_NAME_WIDTH}}{_describe(verdict)}", indent=_NAME_WIDTH)
        for gpu in verdict.get("devices", ()):
            text = f"GPU {gpu['device']}, {gpu.get('name', 'unknown')}: {_describe(gpu)}"
            say(" " * _NAME_WIDTH + text, indent=_NAME_WIDTH)
    say(f"auto takes {report['auto']}")


def _describe(verdict: Verdict) -> str:
    if not verdict["works"]:
        return f"does not work: {verdict['cause']}. To mend it: {verdict['remedy']}"
    if "self_check" not in verdict:
        return "works; it is what the others are held to"
    return f"works; the self-check differs from numpy by {verdict['self_check']:.1e} sigma"
