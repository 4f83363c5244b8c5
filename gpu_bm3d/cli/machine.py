"""The machine in words, for reports."""

import os
import platform
import re
from importlib import metadata
from pathlib import Path

from ..version import __version__


def describe_processor() -> str:
    """Return the processor's name and its count of cores."""
    details = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", details.read_text()) if details.exists() else []
    return f"{names[0] if names else platform.processor() or platform.machine()}, {os.cpu_count()} cores"


def describe_gpu() -> str:
    """Return the current GPU's name, and what drives it."""
    from ..backends.cuda import driver

    found = driver.describe_device(driver.current_device())
    return ", ".join([found["name"], *(f"{key} {found[key]}" for key in ("architecture", "driver", "nvrtc", "cupy"))])


def installed(*starts: str) -> dict[str, str]:
    """Return the version of each package whose name has one of these starts."""
    versions = {(each.name or "").lower(): each.version for each in metadata.distributions()}
    return {name: versions[name] for name in sorted(versions) if name.startswith(starts)}


def describe_versions() -> str:
    """Return our version, and those that speed depends on."""
    versions = {"gpu-bm3d": __version__, "Python": platform.python_version(), **installed("numpy", "numba")}
    return ", ".join(f"{name} {version}" for name, version in versions.items()) + f", on {platform.system()}"
