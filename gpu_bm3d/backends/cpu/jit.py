"""Compile Numba functions on first use, with a disk cache that notices every edit."""

import contextlib
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, cast

import numba
from numba.core import caching, serialize


@cache
def _source_digest() -> str:
    folder = Path(__file__).parent
    sources = [*sorted(folder.glob("*.py")), *(folder.parent / name for name in ("base.py", "cells.py", "levels.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


@cache
def _announce() -> None:
    if sys.stderr:
        print("gpu-bm3d: compiling the CPU kernels; later runs reuse them", file=sys.stderr, flush=True)


class _CheckedFiles:
    """One file for each compiled kernel, under a checksum: damaged machine code would crash the process.

    Numba's own store has no checksum, and has an index that processes overwrite for each other.
    """

    def __init__(self, folder: str, name: str) -> None:
        self.folder, self.name = Path(folder), name

    def _path(self, key: Any) -> Path:
        digest = hashlib.sha256(repr((key, numba.__version__, sys.version)).encode()).hexdigest()[:12]
        return self.folder / f"{self.name}-{digest}.nbc"

    def load(self, key: Any) -> Any:
        stored = self._path(key).read_bytes()
        return pickle.loads(stored[32:]) if hashlib.sha256(stored[32:]).digest() == stored[:32] else None

    def save(self, key: Any, data: Any) -> None:
        payload, unfinished = serialize.dumps(data), self.folder / f"{uuid.uuid4().hex}.tmp"
        try:
            unfinished.write_bytes(hashlib.sha256(payload).digest() + payload)
            os.replace(unfinished, self._path(key))
        finally:
            unfinished.unlink(missing_ok=True)

    def flush(self) -> None:
        pass


class _Cache(caching.FunctionCache):
    """Never the cause of a failure: what cannot be read is compiled again, and what cannot be written is not."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(self.cache_path, function.__qualname__)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return sig, codegen.magic_tuple()  # Numba's own would pickle the whole closure

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # The public method first imports all that Numba can compile, which takes most of a second.
        load = getattr(self, "_load_overload", super().load_overload)
        with contextlib.suppress(Exception):
            if kernel := load(sig, target_context):
                return kernel
        _announce()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)


def compiled(function: Callable[..., Any], name: str) -> Any:
    """Compile `function` without the GIL. In the cache, `name` and the package's sources stand for what it does."""
    function.__qualname__ = f"{name.replace('.', '')}_{_source_digest()}"
    options = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
    kernel = cast(Any, numba.njit)(function, **options)
    with contextlib.suppress(RuntimeError, OSError):  # no writable folder for the cache
        kernel._cache = _Cache(function)
    return kernel
