"""Compile Numba functions on first use, with a disk cache that notices every edit."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, cast

import numba
from numba.core import event

_njit = partial(cast(Any, numba.njit), nogil=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True)

# A function that only other compiled functions call.
helper = _njit(no_cpython_wrapper=True, forceinline=True)


@cache
def _source_digest() -> str:
    folder = Path(__file__).parent
    sources = [*sorted(folder.glob("*.py")), folder.parent / "base.py"]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


class _Announcer(event.Listener):
    """Says once why the first call is slow. Loading from the cache raises no event."""

    said = False

    def on_start(self, happening: event.Event) -> None:
        if not self.said and happening.data["dispatcher"].py_func.__module__.startswith(__package__):
            self.said = True
            print("gpu-bm3d: compiling the CPU kernels; later runs reuse them", file=sys.stderr, flush=True)

    def on_end(self, happening: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())


def compiled(function: Callable[..., Any], variant: str = "") -> Any:
    """Compile `function` without the GIL. Closures over different constants each need a `variant`."""
    # Numba names its cache files after the function and watches only that function's own file.
    function.__qualname__ = f"{function.__name__}_{variant.replace('.', '')}_{_source_digest()}"
    try:
        return _njit(function, cache=True)
    except RuntimeError:  # no writable folder for the cache
        return _njit(function)
