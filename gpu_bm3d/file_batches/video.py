"""Denoise a video's frames on their way from the decoder to the encoder."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from ..common.layout import Layout
from ..inputs.plane_streams import denoise_planes
from ..inputs.streams import StreamItem, denoise_items
from ..noise.given import noise_per_image
from .findings import Findings
from .options import Options


class VideoDenoiser:
    """The `FrameDenoiser` for one video file. A YUV video calls it twice: for its luma, and for its chroma.

    With `joins_frames`, the frames are denoised as a stack, and otherwise one by one.
    """

    def __init__(self, options: Options, joins_frames: bool, findings: Findings) -> None:
        self._options = options
        self._denoise = denoise_planes if joins_frames else denoise_items
        self._findings = findings
        self.pixels = 0  # that have been denoised so far

    def __call__(self, frames: Iterable[np.ndarray], is_rgb: bool, peak: int) -> Iterator[np.ndarray]:
        """Yield each frame of ``(height, width, channels)``, denoised."""
        rest = iter(frames)
        first = next(rest)
        is_chroma = not is_rgb and first.shape[2] > 1

        asked = self._options.settings
        _, chroma_strength = asked.strengths
        settings = replace(
            asked,
            opponent=asked.opponent and is_rgb,
            strength=chroma_strength if is_chroma else asked.strength,
            data_range=peak,
        )
        items = (self._as_item(frame) for frame in chain([first], rest))
        for item, result in self._denoise(items, settings, None):
            if isinstance(result, Exception):
                raise result
            if not is_chroma:
                self.pixels += result[..., 0].size
                self._findings.add(item, item.array[None], result[None])
            if not self._findings.is_changed and not np.array_equal(result, item.array):
                self._findings.is_changed = True
            yield result

    def _as_item(self, frame: np.ndarray) -> StreamItem:
        layout = Layout(frame.shape, channel_axis=2)
        noise = noise_per_image(self._options.sigma, self._options.noise, layout)
        return StreamItem(array=frame, layout=layout, noise=noise, source=None, found=[])
