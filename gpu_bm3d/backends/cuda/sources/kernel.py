"""A kernel's text and options."""

import hashlib
import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

WARP = 32
DEFAULT_THREADS = 256  # of a thread block

_PACKAGE = Path(__file__).parents[3]
# A wheel has the sources inside the package; a checkout has them beside it.
FOLDER = _PACKAGE / "kernels" if (_PACKAGE / "kernels").is_dir() else _PACKAGE.parent / "kernels"


def ceil_div(count: int, each: int) -> int:
    """Return how many parts of `each` it takes to cover `count`."""
    return -(-count // each)


@cache
def joined_source(name: str) -> str:
    """Return a file with its headers pasted in: CuPy's cache would not notice a change in an included one."""
    text = (FOLDER / name).read_text(encoding="ascii")
    return re.sub(r'^#include "(.+)"$', lambda found: joined_source(found[1]), text, flags=re.MULTILINE)


def digest() -> str:
    """Return a hash of all the sources."""
    text = "".join(joined_source(path.name) for path in sorted(FOLDER.glob("*.cu")))
    return hashlib.sha256(text.encode()).hexdigest()


class Kernel(NamedTuple):
    """One specialisation of a kernel."""

    name: str  # of the function, and of its file
    threads: int  # of a thread block, which must be as many as its source expects
    options: tuple[str, ...]  # for the compiler
    shared: int = 0  # bytes of shared memory that are sized at the launch

    @property
    def warps(self) -> int:
        """The warps of a thread block."""
        return self.threads // WARP

    @property
    def source(self) -> str:
        """The whole text to compile."""
        return joined_source(f"{self.name}.cu")


def specialise(name: str, threads: int = DEFAULT_THREADS, **macros: object) -> Kernel:
    """Return a kernel with some macros defined."""
    options = tuple(f"-D{macro}={value}" for macro, value in macros.items())
    return Kernel(name=name, threads=threads, options=options)
