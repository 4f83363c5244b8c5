"""Compile Numba functions on first use, with a disk cache that notices every edit."""

import contextlib
import hashlib
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, cast

import numba
from numba.core import caching, event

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


class _QuickCache(caching.FunctionCache):
    """Loads a kernel without first importing all that Numba can compile, which takes most of a second.

    The kernels use nothing of Numba's runtime, so they need none of that.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(AttributeError, OSError):  # the method is private, so it may change
            return self._load_overload(sig, target_context)
        return super().load_overload(sig, target_context)


def compiled(function: Callable[..., Any], variant: str = "") -> Any:
    """Compile `function` without the GIL. Closures over different constants each need a `variant`."""
    # Numba names its cache files after the function and watches only that function's own file.
    function.__qualname__ = f"{function.__name__}_{variant.replace('.', '')}_{_source_digest()}"
    kernel = _njit(function)
    with contextlib.suppress(RuntimeError):  # no writable folder for the cache
        kernel._cache = _QuickCache(function)
    return kernel
