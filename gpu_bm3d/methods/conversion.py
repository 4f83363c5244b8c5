"""Between images in their own units and the planes that the steps work on."""

from dataclasses import dataclass

import numpy as np

from ..arrays import cast
from ..backends.base import Backend
from ..backends.device import Array, Section
from ..colour import COLOUR_SPACES, mix_channels
from ..noise.stabilise import Stabiliser
from ..rows import Rows
from .missing import fill_missing
from .steps import Measurements, Planes

LIMIT = 1e6  # sigmas from the offset; float32 cannot see noise further out, and squares must stay finite


@dataclass(frozen=True, eq=False)
class Conversion(Rows):
    """A plane is ``(stabilised image - offset) / scale``, in the filtered channels."""

    offset: np.ndarray  # (images, channels)
    scale: np.ndarray  # (images,): the noise's sigma
    noisy: np.ndarray  # (images, channels): false where a channel has no noise
    stabiliser: Stabiliser | None = None
    colours: str | None = None  # one of `COLOUR_SPACES`
    omit: bool = False  # whether pixels may be missing


class Converter:
    """Carries out a conversion on one backend."""

    def __init__(self, backend: Backend, conversion: Conversion, *dtypes: np.dtype) -> None:
        self.device, self.xp, self.conversion = backend.device, backend.xp, conversion
        offset, scale = conversion.offset, conversion.scale[:, None]
        tame = scale.min() > 1e-20 and max(scale.max(), np.abs(offset).max()) < 1e20
        self.dtype = np.result_type(np.float32 if tame and not conversion.stabiliser else np.float64, *dtypes)
        self.offset, self.scale, self.share = (
            self.xp.asarray(table.astype(self.dtype)[..., None, None])
            for table in (offset, scale, scale * conversion.noisy)
        )

    def _stabilised(self, images: Array) -> Array:
        values, stabiliser = images.astype(self.dtype, order="C"), self.conversion.stabiliser
        return stabiliser.forward(self.xp, values) if stabiliser else values

    def planes(self, images: Array, pilot: Array, measured: Measurements, origin: tuple[int, int] = (0, 0)) -> Planes:
        """Return what the first step starts from."""
        noisy, missing = self._normalise(images)
        return Planes(noisy, measured, None if pilot is None else self._normalise(pilot)[0], origin, missing)

    def _normalise(self, images: Array) -> tuple[Array, Array]:
        """Return the planes for these images, and where pixels are missing if any may be."""
        xp, omit, colours = self.xp, self.conversion.omit, self.conversion.colours

        def compute(section: Section) -> Array:
            with np.errstate(over="ignore"):
                values = (self._stabilised(images[section]) - self.offset[section[0]]) / self.scale[section[0]]
            planes = xp.clip(values, -LIMIT, LIMIT).astype(np.float32, copy=False)
            return xp.where(xp.isfinite(images[section]), planes, np.float32("nan")) if omit else planes

        planes = self.device.build(images.shape, compute)
        missing = xp.isnan(planes) if omit else None
        planes = fill_missing(xp, planes) if omit else planes
        if colours:
            self.device.fill(planes, lambda section: mix_channels(xp, planes[section], COLOUR_SPACES[colours].forward))
        return planes, missing

    def restore(self, images: Array, noisy: Array, estimate: Array, out: Array) -> None:
        """Write `images` less the noise that was found in them.

        Only that small difference has been through float32, so the images keep their own precision.
        """
        xp, stabiliser, colours = self.xp, self.conversion.stabiliser, self.conversion.colours

        def compute(section: Section) -> Array:
            values, change = self._stabilised(images[section]), estimate[section] - noisy[section]
            change = mix_channels(xp, change, COLOUR_SPACES[colours].inverse) if colours else change
            values += change * self.share[section[0]]
            if stabiliser:
                values = stabiliser.inverse(xp, values)
                if self.conversion.omit:
                    values = xp.where(xp.isfinite(images[section]), values, images[section])
            return cast(xp, values, out.dtype)

        self.device.fill(out, compute)
