"""The kernels' sources and options, exactly as CuPy is given them. Nothing here needs CuPy."""

import hashlib
import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

from ..base import Filter, Search, StackSearch
from ..cubes import CUBE

WARP = 32
TILE_REFERENCES = 8  # along a side of `match`'s tile

_PACKAGE = Path(__file__).parents[2]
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

    @property
    def source(self) -> str:
        """The whole text to compile."""
        return joined_source(f"{self.name}.cu")


def _kernel(name: str, threads: int = 256, **defined: object) -> Kernel:
    return Kernel(name, threads, tuple(f"-D{macro}={value}" for macro, value in defined.items()))


def match(search: Search) -> Kernel:
    """Return the kernel that matches a tile of references at once."""
    return _kernel("match", (TILE_REFERENCES + 1) * WARP, RADIUS=search.radius)


def match_at(search: Search) -> Kernel:
    """Return the kernel that matches any references."""
    candidates = 2 if search.side**2 <= 2 * WARP else 4
    return _kernel("match_at", SLOTS_PER_LANE=-(-search.group // WARP), CANDIDATES=candidates)


def gather() -> Kernel:
    """Return the kernel that copies blocks into groups."""
    return _kernel("gather")


def aggregate(deterministic: bool) -> Kernel:
    """Return the kernel that adds blocks back."""
    return _kernel("aggregate", DETERMINISTIC=int(deterministic))


def average(deterministic: bool) -> Kernel:
    """Return the kernel that divides estimates by weights."""
    return _kernel("average", DETERMINISTIC=int(deterministic))


def filter(group: int, shrink: Filter, deterministic: bool, depth: int = 0) -> Kernel:
    """Return the kernel of the fused route, for blocks of some `depth` in a stack."""
    group = max(8, group * (2 if depth == 2 else 1))
    transform = "Cube" if depth == CUBE else shrink.transform.replace(".", "").title()
    defined = {"GROUP": group, "TRANSFORM": transform, "RULE": shrink.rule.title(), "DETERMINISTIC": int(deterministic)}
    return _kernel("filter", 8 * group, **defined, **({"DEPTH": depth} if depth else {}))


def match_stack(search: StackSearch) -> Kernel:
    """Return the kernel that matches blocks with a depth."""
    return _kernel("match_stack", SIDE=search.block, DEPTH=search.depth)


def normalise(double: bool) -> Kernel:
    """Return the kernel that turns images into planes."""
    return _kernel("normalise", REAL="double" if double else "float")


def restore(double: bool) -> Kernel:
    """Return the kernel that turns planes into images."""
    return _kernel("restore", REAL="double" if double else "float")


def guide(folded: bool) -> Kernel:
    """Return the kernel that makes the plane that is searched."""
    return _kernel("guide", FOLDED=int(folded))


def resample() -> Kernel:
    """Return the kernel that pads, halves or doubles planes."""
    return _kernel("resample")


def regress(deterministic: bool) -> Kernel:
    """Return the kernel for ridge regression within groups."""
    return _kernel("regress", 128, DETERMINISTIC=int(deterministic))


def describe() -> Kernel:
    """Return the kernel that takes each block's statistics."""
    return _kernel("describe", 128)


def summarise() -> Kernel:
    """Return the kernel that averages them over selections of blocks."""
    return _kernel("summarise", 128)


def measure_cells() -> Kernel:
    """Return the kernel that takes each cell's energies and mean."""
    return _kernel("measure_cells")


def cell_levels() -> Kernel:
    """Return the kernel that runs the network on those."""
    return _kernel("cell_levels")
