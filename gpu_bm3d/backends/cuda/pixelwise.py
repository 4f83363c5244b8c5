"""The primitives in which a thread takes one pixel."""

from typing import Any

import cupy
import numpy as np

from ...common.arrays import Array
from ...common.dtypes import cast
from ..guides import GuideBlend
from ..resampling import Resampling
from . import sources
from .base import CudaBase
from .launch import image_size, launch_on_pixels
from .recording import assign, contiguous, empty
from .tables import upload_table


class Pixelwise(CudaBase):
    """Launches of the kernels that convert, blend and resample images."""

    def normalise(self, values: Array, offset: Array, scale: Array, colours: np.ndarray | None) -> Array:
        images, _, height, width = values.shape
        result = empty(values.shape, np.float32)
        launch_on_pixels(
            sources.normalise(double=scale.dtype == np.float64),
            (images, height, width),
            values=contiguous(values, scale.dtype),
            offset=offset,
            scale=scale,
            result=result,
            **_colour_arguments(colours),
            **image_size(result),
        )
        return result

    def restore(
        self,
        values: Array,
        estimate_and_noisy: tuple[Array, Array],
        corner: tuple[int, int],
        scale: Array,
        colours: np.ndarray | None,
        clipping: Array,
        out: Array,
    ) -> None:
        estimate, noisy = map(contiguous, estimate_and_noisy)
        top, left = corner
        # The kernel writes C-ordered values of the scale's dtype, and its arrays may not alias each other.
        writes_out = out.dtype == scale.dtype and out.flags.c_contiguous and out is not values
        result = out if writes_out else empty(out.shape, scale.dtype)
        # It can saturate only to integers that are narrower than that dtype, which holds their limits exactly.
        is_integer = out.dtype.kind != "f"
        kernel_rounds = is_integer and out.dtype.itemsize < scale.dtype.itemsize
        least = np.iinfo(out.dtype).min if kernel_rounds else 0
        most = np.iinfo(out.dtype).max if kernel_rounds else 0
        launch_on_pixels(
            sources.restore(double=scale.dtype == np.float64),
            out.shape,
            values=contiguous(values, scale.dtype),
            estimate=estimate,
            noisy=noisy,
            scale=scale,
            rows=noisy.shape[2],
            columns=noisy.shape[3],
            top=top,
            left=left,
            clipping=scale if clipping is None else clipping,
            has_clipping=clipping is not None,
            batch_channels=scale.size,
            to_integers=kernel_rounds,
            least=least,
            most=most,
            result=result,
            **_colour_arguments(colours),
            **image_size(out),
        )
        if is_integer and not kernel_rounds:
            result = cast(cupy, result, out.dtype)
        if not writes_out:
            assign(out, result)

    def guide(self, noisy: Array, pilot: Array, blend: GuideBlend, whitening: Array = None) -> Array:
        images, _, height, width = noisy.shape
        guide = empty((images, 1, height, width), np.uint8 if blend.folded else np.float32)
        words = guide.view(np.uint32) if blend.folded else guide
        launch_on_pixels(
            sources.guide(blend.folded),
            words.shape,
            noisy=noisy,
            pilot=noisy if pilot is None else pilot,
            blended_channels=blend.channels,
            noisy_weight=blend.noisy,
            pilot_weight=0 if pilot is None else blend.pilot,
            whitening=noisy if whitening is None else whitening,
            has_whitening=whitening is not None,
            result=words,
            **image_size(noisy),
        )
        return guide

    def resample(
        self, images: Array, resampling: Resampling, size: tuple[int, int], base: Array = None, gain: float = 1.0
    ) -> Array:
        taps = np.array(resampling.taps, np.float32)
        phases, tap_count = taps.shape
        result = empty((*images.shape[:2], *size), np.float32)
        images = contiguous(images)
        launch_on_pixels(
            sources.resample(),
            result.shape,
            images=images,
            base=images if base is None else contiguous(base),
            has_base=base is not None,
            taps=upload_table(taps),
            phases=phases,
            tap_count=tap_count,
            stride=resampling.stride,
            lead=resampling.lead,
            gain=gain,
            rows=images.shape[2],
            columns=images.shape[3],
            result=result,
            **image_size(result),
        )
        return result


def _colour_arguments(matrix: np.ndarray | None) -> dict[str, Any]:
    """Return the arguments that give a kernel a 3x3 colour transform, or none."""
    table = np.asarray(0 if matrix is None else matrix, np.float32)
    return {"colours": upload_table(table), "has_colours": matrix is not None}
