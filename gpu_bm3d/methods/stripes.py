"""Keep known stripes away from the other steps."""

from dataclasses import dataclass, replace

from ..backends.base import Backend
from .steps import Planes, Reach, Step, grid_of, reach_of, run_steps


@dataclass(frozen=True)
class Destriped(Step):
    """Runs `steps` on the planes less their stripes."""

    along: str  # "columns" or "rows"
    steps: tuple[Step, ...]

    @property
    def grid(self) -> int:  # type: ignore[override]
        return grid_of(self.steps)

    def reach(self, before: Reach) -> Reach:
        return reach_of(self.steps)  # it is the only step of its plan

    def floats_per_pixel(self, channels: int) -> float:
        return channels + max(step.floats_per_pixel(channels) for step in self.steps)

    def run(self, backend: Backend, planes: Planes) -> Planes:
        axis = int(self.along == "columns")
        offsets = planes.measured.stripes[:, :, planes.origin[axis] :][:, :, : planes.noisy.shape[2 + axis]]
        offsets = backend.xp.asarray(offsets[:, :, None] if axis else offsets[..., None])
        inner = run_steps(backend, self.steps, replace(planes, noisy=planes.noisy - offsets))
        return replace(inner, noisy=inner.noisy + offsets)
