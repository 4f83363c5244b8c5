"""The kernels of the fused route."""

from ...base import Filter
from ...cubes import CUBE
from .kernel import Kernel, specialise


def filter(group: int, shrink: Filter, deterministic: bool, depth: int = 0) -> Kernel:
    """Return the kernel of the fused route, for blocks of some `depth` in a stack."""
    group = max(8, group * (2 if depth == 2 else 1))
    transform = "Cube" if depth == CUBE else shrink.transform.replace(".", "").title()
    defined = {"GROUP": group, "TRANSFORM": transform, "RULE": shrink.rule.title(), "DETERMINISTIC": int(deterministic)}
    return specialise("filter", 8 * group, **defined, **({"DEPTH": depth} if depth else {}))
