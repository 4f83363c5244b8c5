"""What all of the `cuda` backend's primitives have at hand."""

from collections.abc import Hashable

from ..base import Backend
from .designs import Designs, designs_of
from .gpu import Gpu
from .tables import upload_table


class OnGpu(Backend):
    """One GPU, for one call. With no `designs` it uses all that the device offers and that has not failed."""

    device: Gpu
    _table = staticmethod(upload_table)

    def __init__(self, number: int, deterministic: bool = False, designs: Designs | None = None) -> None:
        super().__init__(Gpu(number))
        self.deterministic = deterministic
        self.designs = designs_of(number) if designs is None else designs

    @property
    def variant(self) -> Hashable:  # type: ignore[override]
        return self.deterministic, self.designs
