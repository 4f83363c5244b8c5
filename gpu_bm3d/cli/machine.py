"""Describe this machine's hardware and software, for ``bench`` and ``doctor``."""

import os
import platform
import re
from importlib import metadata
from pathlib import Path

from ..version import __version__

_CPU_INFO = Path("/proc/cpuinfo")  # on Linux, where `platform` does not know the processor's model


def describe_processor() -> str:
    """Return the processor's name and its count of cores."""
    models = re.findall(r"model name\s*: (.*)", _CPU_INFO.read_text()) if _CPU_INFO.exists() else []
    name = models[0] if models else platform.processor() or platform.machine()
    return f"{name}, {os.cpu_count()} cores"


def describe_gpu() -> str:
    """Return the current GPU's name and architecture, and the versions of what drives it."""
    from ..backends.cuda import driver

    gpu = driver.describe_device(driver.current_device())
    details = [f"{key} {gpu[key]}" for key in ("architecture", "driver", "nvrtc", "cupy")]
    return ", ".join([gpu["name"], *details])


def installed_versions(*prefixes: str) -> dict[str, str]:
    """Return the version of each installed package whose name starts with one of the prefixes, in order of name."""
    versions = {(package.name or "").lower(): package.version for package in metadata.distributions()}
    return {name: versions[name] for name in sorted(versions) if name.startswith(prefixes)}


def describe_versions() -> str:
    """Return this package's version, those that its speed depends on, and the operating system."""
    versions = {"gpu-bm3d": __version__, "Python": platform.python_version(), **installed_versions("numpy", "numba")}
    listed = ", ".join(f"{name} {version}" for name, version in versions.items())
    return f"{listed}, on {platform.system()}"
