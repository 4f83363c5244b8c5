"""``gpu-bm3d doctor``."""

import json
import platform
from typing import Any

import typer

from ..backends.errors import BackendError
from ..common.settings import BACKENDS, Settings
from ..inputs import self_check
from ..inputs.backend_choice import OPENERS
from ..version import __version__
from .machine import installed
from .terminal import AsJson, say

_PACKAGES = ("numpy", "scipy", "numba", "llvmlite", "scikit-image", "tifffile", "imagecodecs", "pillow", "cupy", "dask")


def _failure(error: BackendError) -> dict[str, Any]:
    return {"works": False, "cause": error.cause, "remedy": error.remedy}


def _examine_cuda() -> dict[str, Any]:
    from ..backends.cuda import driver

    gpus = []
    for device in driver.devices():
        gpu: dict[str, Any] = {"device": device}
        try:
            gpu |= driver.describe_device(device)
            gpu |= {"works": True, "self_check": self_check.measure_device(device)}
        except BackendError as error:
            gpu |= _failure(error)
        gpus.append(gpu)
    first = gpus[driver.current_device()]
    return {key: first[key] for key in ("works", "cause", "remedy", "self_check") if key in first} | {"devices": gpus}


def _examine(name: str) -> dict[str, Any]:
    try:
        if name == "cuda":
            return _examine_cuda()
        difference = self_check.difference_from_numpy(OPENERS[name](Settings(), None)[0])
        self_check.require_agreement(f"the {name} backend", difference)
        return {"works": True} if name == "numpy" else {"works": True, "self_check": difference}
    except BackendError as error:
        return _failure(error)


def _describe(finding: dict[str, Any]) -> str:
    if not finding["works"]:
        return f"does not work: {finding['cause']}. To mend it: {finding['remedy']}"
    if "self_check" not in finding:
        return "works; it is what the others are held to"
    return f"works; the self-check differs from numpy by {finding['self_check']:.1e} sigma"


def doctor(as_json: AsJson = False) -> None:
    """Say which backends work here, and how to mend the others."""
    backends = {name: _examine(name) for name in BACKENDS}
    report = {
        "gpu_bm3d": __version__,
        "python": platform.python_version(),
        "platform": platform.platform(),
        "packages": installed(*_PACKAGES),
        "backends": backends,
        "auto": next((name for name, finding in backends.items() if finding["works"]), None),
    }
    if as_json:
        print(json.dumps(report, indent=2))
    else:
        say(f"gpu-bm3d {__version__}, Python {report['python']}, {report['platform']}")
        for name, finding in backends.items():
            say(f"{name:<6} {_describe(finding)}")
            for gpu in finding.get("devices", ()):
                say(f"       GPU {gpu['device']}, {gpu.get('name', 'unknown')}: {_describe(gpu)}")
        say(f"auto takes {report['auto']}")
    raise typer.Exit(0 if report["auto"] else 1)
