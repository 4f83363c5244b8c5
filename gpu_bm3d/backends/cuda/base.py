"""The state that all the primitives of the `cuda` backend share."""

from collections.abc import Hashable

from ..base import Backend
from .designs import Designs, designs_of
from .gpu import Gpu


class CudaBase(Backend):
    """The base of the classes that each launch one family of kernels.

    Parameters
    ----------
    number : int
        The GPU's number.
    deterministic : bool
        Whether to sum in fixed point, so that results do not depend on the order of atomic additions.
    designs : Designs, optional
        By default, all that the GPU offers and that have not failed the self-check.
    """

    device: Gpu

    def __init__(self, number: int, deterministic: bool = False, designs: Designs | None = None) -> None:
        super().__init__(Gpu(number))
        self.deterministic = deterministic
        self.designs = designs_of(number) if designs is None else designs

    @property
    def variant(self) -> Hashable:  # type: ignore[override]
        return self.deterministic, self.designs
