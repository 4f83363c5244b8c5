"""Which design of a kernel a GPU gets. Each has a plain one that runs anywhere, and at most one other."""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple, Self

FIRST_WITH_TENSOR_CORES = 8  # major version whose tensor cores multiply bytes in the shape that matching uses


class Designs(NamedTuple):
    """What the kernels may use. The defaults give the plain ones."""

    tensor_cores: bool = False
    tile_bytes: int = 0  # of shared memory, that one thread block of the filter may take

    @classmethod
    def of(cls, properties: Mapping[str, Any]) -> Self:
        """Return all that a device offers, given its properties."""
        return cls(
            tensor_cores=properties["major"] >= FIRST_WITH_TENSOR_CORES,
            tile_bytes=properties["sharedMemPerBlockOptin"],
        )

    def and_plainer(self) -> list[Self]:
        """Return these, then these less one design at a time, and last the plain ones."""
        fewer = self._replace(tile_bytes=0), self._replace(tensor_cores=False)
        return list(dict.fromkeys([self, *fewer, type(self)()]))

    def name_beyond(self, plainer: Self) -> str:
        """Say what these have that others lack."""
        names = "matching on tensor cores", "filtering in tiles"
        return " and ".join(name for name, own, other in zip(names, self, plainer, strict=True) if own != other)


lowered: dict[int, Designs] = {}  # for each device on which a design failed the self-check


@cache
def _offered(device: int) -> Designs:
    import cupy

    return Designs.of(cupy.cuda.runtime.getDeviceProperties(device))


def designs_of(device: int) -> Designs:
    """Return those that a device uses."""
    return lowered[device] if device in lowered else _offered(device)
