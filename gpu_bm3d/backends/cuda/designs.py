"""Which design of a kernel a GPU gets.

Matching and the fused filter each have a *plain* design, which runs anywhere, and a faster one that needs more.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple, Self

FIRST_WITH_TENSOR_CORES = 8  # major version whose tensor cores multiply bytes in the shape that matching uses


class Designs(NamedTuple):
    """What the kernels may use. The defaults give the plain ones."""

    tensor_cores: bool = False
    patch_bytes: int = 0  # of shared memory, that one thread block of `filter_patch` may take

    @classmethod
    def offered_by(cls, properties: Mapping[str, Any]) -> Self:
        """Return all that a GPU offers, given the properties that CUDA reports for it."""
        return cls(
            tensor_cores=properties["major"] >= FIRST_WITH_TENSOR_CORES,
            patch_bytes=properties["sharedMemPerBlockOptin"],
        )

    def with_fallbacks(self) -> list[Self]:
        """List what the self-check tries in turn: these, these less one design at a time, and the plain ones."""
        candidates = [self, self._replace(patch_bytes=0), self._replace(tensor_cores=False), type(self)()]
        return list(dict.fromkeys(candidates))  # without repeats

    def name_difference(self, fallback: Self) -> str:
        """Name, for a warning, the designs that these have and a fallback lacks."""
        names = []
        if self.tensor_cores != fallback.tensor_cores:
            names.append("matching on tensor cores")
        if self.patch_bytes != fallback.patch_bytes:
            names.append("filtering in patches")
        return " and ".join(names)


lowered: dict[int, Designs] = {}  # what is left to each GPU on which a design failed the self-check


@cache
def _offered(device: int) -> Designs:
    import cupy

    return Designs.offered_by(cupy.cuda.runtime.getDeviceProperties(device))


def designs_of(device: int) -> Designs:
    """Return the designs that a GPU uses: all that it offers, less any that failed the self-check."""
    return lowered[device] if device in lowered else _offered(device)
