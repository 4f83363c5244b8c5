"""Keep compiled kernels on disk, under a checksum.

This builds on private parts of Numba. `jit` does without the cache if this module fails to load or to attach.
"""

import contextlib
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize

CHECKSUM_BYTES = hashlib.sha256().digest_size


class _CheckedFiles:
    """One file for each compiled kernel, under a checksum: damaged machine code would crash the process.

    It stands in for Numba's own store, which has no checksum, and an index that processes overwrite for each other.
    """

    def __init__(self, folder: str, name: str) -> None:
        self.folder = Path(folder)
        self.name = name

    def _path(self, key: Any) -> Path:
        identity = repr((key, numba.__version__, sys.version))
        return self.folder / f"{self.name}-{hashlib.sha256(identity.encode()).hexdigest()[:12]}.nbc"

    def load(self, key: Any) -> Any:
        """Return what was saved, or None if the file is damaged. Raise OSError if there is none."""
        stored = self._path(key).read_bytes()
        checksum = stored[:CHECKSUM_BYTES]
        payload = stored[CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() != checksum:
            return None
        return pickle.loads(payload)

    def save(self, key: Any, data: Any) -> None:
        """Write the file under another name and then rename it, so that no process reads half of one."""
        payload = serialize.dumps(data)
        unfinished = self.folder / f"{uuid.uuid4().hex}.tmp"
        try:
            unfinished.write_bytes(hashlib.sha256(payload).digest() + payload)
            os.replace(unfinished, self._path(key))
        finally:
            unfinished.unlink(missing_ok=True)

    def flush(self) -> None:
        """Do nothing: there is no index to empty."""


class KernelCache(caching.FunctionCache):
    """The cache of one kernel, which never causes a failure.

    What cannot be read is compiled again, after a call of `on_miss`. What cannot be written is not kept.
    The function's ``__qualname__`` must stand for all that it does.
    """

    def __init__(self, function: Callable[..., Any], on_miss: Callable[[], None]) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(self.cache_path, function.__qualname__)
        self._on_miss = on_miss

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return sig, codegen.magic_tuple()  # the types and the processor; Numba's own would pickle the whole closure

    def load_overload(self, *arguments: Any, **options: Any) -> Any:
        # The public method first imports all that Numba can compile, which takes most of a second.
        load = getattr(self, "_load_overload", super().load_overload)
        try:
            kernel = load(*arguments, **options)
        except Exception:
            kernel = None
        if kernel is None:
            self._on_miss()
        return kernel

    def save_overload(self, *arguments: Any, **options: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(*arguments, **options)
