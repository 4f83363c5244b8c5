"""A kernel's text and options."""

import hashlib
import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

WARP = 32

_PACKAGE = Path(__file__).parents[3]
# A wheel has the sources inside the package; a checkout has them beside it.
FOLDER = _PACKAGE / "kernels" if (_PACKAGE / "kernels").is_dir() else _PACKAGE.parent / "kernels"


@cache
def joined_source(name: str) -> str:
    """Return a file with its headers pasted in: CuPy's cache would not notice a change in an included one."""
    text = (FOLDER / name).read_text(encoding="ascii")
    return re.sub(r'^#include "(.+)"$', lambda found: joined_source(found[1]), text, flags=re.MULTILINE)


def digest() -> str:
    """Return a hash of all the sources."""
    return hashlib.sha256(
        "".join(joined_source(path.name) for path in sorted(FOLDER.glob("*.cu"))).encode()
    ).hexdigest()


class Kernel(NamedTuple):
    """One specialisation of a kernel."""

    name: str
    threads: int
    options: tuple[str, ...]
    shared: int = 0  # bytes of shared memory that are sized at the launch

    @property
    def source(self) -> str:
        """The whole text to compile."""
        return joined_source(f"{self.name}.cu")


def specialise(name: str, threads: int = 256, **defined: object) -> Kernel:
    """Return a kernel with some macros defined."""
    return Kernel(name, threads, tuple(f"-D{macro}={value}" for macro, value in defined.items()))
