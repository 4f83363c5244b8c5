"""Between images in their own units and the planes that the steps work on."""

from dataclasses import dataclass

import numpy as np

from ..backends.base import Backend
from ..backends.device import Section
from ..common.arrays import Array
from ..common.colour import COLOUR_SPACES, mix_channels
from ..common.dtypes import cast
from ..common.per_image import PerImage
from .masks import connected
from .missing import fill_missing
from .stabilise import Stabiliser
from .steps import Measurements, Normalised

TAME = 1e20  # offsets and scales within this, and its inverse, are safe in float32


@dataclass(frozen=True, eq=False)
class Conversion(PerImage):
    """A plane is ``(stabilised image - offset) / scale``, in the filtered channels."""

    offset: np.ndarray  # (images, channels)
    scale: np.ndarray  # (images,): the noise's sigma
    sigmas: np.ndarray  # (images, channels): the noise's in the image's own, or 0 for a channel to leave alone
    clipping: np.ndarray  # (images, channels, 3): black, white and sigma. A limit that clipped nothing is infinite
    stabiliser: Stabiliser | None = None
    colours: str | None = None  # one of `COLOUR_SPACES`
    mask_values: np.ndarray | None = None  # (images, channels)
    mask_is_everywhere: np.ndarray | None = None  # (images,): whether all pixels of that value are the mask
    omit: bool = False  # whether pixels may be missing

    def numbers(self, *dtypes: np.dtype) -> np.ndarray:
        """Return what the kernels read, in the type in which images of some `dtypes` are converted.

        It is ``(rows, images, channels)``: offset, scale, and the scale again or 0 for a channel to leave alone.
        Then come black, white and sigma, if anything was clipped.
        """
        is_clipped = np.isfinite(self.clipping[..., :2]).any()
        dtype = working_dtype(self.offset, self.scale, *dtypes, *([np.dtype(np.float64)] if self.stabiliser else []))
        numbers = np.empty((6 if is_clipped else 3, *self.offset.shape), dtype)
        numbers[0] = self.offset
        numbers[1] = self.scale[:, None]
        numbers[2] = self.scale[:, None] * (self.sigmas > 0)
        if is_clipped:
            numbers[3:] = self.clipping.transpose(2, 0, 1)
        return numbers


def working_dtype(offset: np.ndarray, scale: np.ndarray, *dtypes: np.dtype) -> np.dtype:
    """Return the type in which images of some `dtypes` can be offset and scaled."""
    is_tame = scale.min() > 1 / TAME and max(scale.max(), np.abs(offset).max()) < TAME
    return np.result_type(np.float32 if is_tame else np.float64, *dtypes)


class Converter:
    """Carries out a conversion on one backend, given its `numbers` there."""

    def __init__(self, backend: Backend, conversion: Conversion, numbers: Array) -> None:
        self.backend, self.xp, self.conversion = backend, backend.xp, conversion
        self.dtype = numbers.dtype
        self.offset, self.scale, self.share = numbers[:3]
        self.clipping = numbers[3:] if len(numbers) > 3 else None
        self.forward: Array = conversion.colours and COLOUR_SPACES[conversion.colours].forward
        self.inverse: Array = conversion.colours and COLOUR_SPACES[conversion.colours].inverse

    def normalise(self, images: Array, pilot: Array, measured: Measurements, sigma_map: Array = None) -> Normalised:
        """Return what the first step starts from."""
        noisy, missing = self._normalise(images)
        return Normalised(
            noisy=noisy,
            measured=measured,
            estimate=None if pilot is None else self._normalise(pilot)[0],
            missing=missing,
            variance=None if sigma_map is None else self._variance(sigma_map),
        )

    def _variance(self, sigma_map: Array) -> Array:
        """Return each pixel's variance in the filtered channels, as a multiple of the typical one."""
        xp, sigmas = self.xp, self.conversion.sigmas
        unit = np.broadcast_to(sigmas.max(axis=1, keepdims=True), sigmas.shape)
        variance = self.backend.normalise(sigma_map, xp.zeros_like(self.scale), xp.asarray(unit, self.dtype), None)
        variance *= variance
        typical = (sigmas / unit) ** 2
        if self.forward is not None:
            variance, typical = mix_channels(xp, variance, self.forward**2), typical @ self.forward.T**2
        variance /= xp.asarray(np.where(typical, typical, 1)[:, :, None, None], np.float32)
        return variance

    def _stabilised(self, images: Array) -> Array:
        if (stabiliser := self.conversion.stabiliser) is None:
            return images

        def compute(section: Section) -> Array:
            return stabiliser.part(section[0]).forward(self.xp, images[section].astype(self.dtype))

        return self.backend.device.fill(self.xp.empty(images.shape, self.dtype), compute)

    def _normalise(self, images: Array) -> tuple[Array, Array]:
        xp, values = self.xp, self._stabilised(images)
        if not self.conversion.omit:
            return self.backend.normalise(values, self.offset, self.scale, self.forward), None
        missing, planes = ~xp.isfinite(images), self.backend.normalise(values, self.offset, self.scale, None)
        planes = fill_missing(xp, xp.where(missing, np.float32("nan"), planes))
        return planes if self.forward is None else mix_channels(xp, planes, self.forward), missing

    def restore(self, images: Array, planes: tuple[Array, Array], corner: tuple[int, int], out: Array) -> None:
        """Write `images` less their noise. They lie from `corner` in `planes`: the estimate and the noisy ones.

        Only that small difference has been through float32, so the images keep their own precision.
        """
        xp, stabiliser, values = self.xp, self.conversion.stabiliser, self._stabilised(images)
        result = out if stabiliser is None else values
        self.backend.restore(values, planes, corner, self.share, self.inverse, self.clipping, result)
        if stabiliser is None:
            return

        def compute(section: Section) -> Array:
            restored = stabiliser.part(section[0]).inverse(xp, result[section])
            if self.conversion.omit:
                restored = xp.where(xp.isfinite(images[section]), restored, images[section])
            return cast(xp, restored, out.dtype)

        self.backend.device.fill(out, compute)

    def find_mask(self, images: Array) -> Array:
        """Return where the images have their masks, as one channel."""
        xp, conversion = self.xp, self.conversion
        values = xp.asarray(np.array(conversion.mask_values, images.dtype))[..., None, None]
        has_value = (images == values).all(axis=1, keepdims=True)
        is_everywhere = np.array(conversion.mask_is_everywhere)
        if is_everywhere.all():
            return has_value
        return xp.where(xp.asarray(is_everywhere)[:, None, None, None], has_value, connected(xp, has_value))

    def put_back(self, images: Array, is_kept: Array, out: Array) -> None:
        """Put back some of the pixels as they were."""

        def compute(section: Section) -> Array:
            return self.xp.where(is_kept[section], cast(self.xp, images[section], out.dtype), out[section])

        self.backend.device.fill(out, compute)
