"""The layer that shows a preview, over its place in the source."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .layers import appearance, placement_of_region
from .previewing import Preview

NAME = "BM3D preview"
MARK = "gpu_bm3d_preview"  # a key of its metadata, by which it is known under any name
REMOVED_SIGMAS = 3  # from mid-grey to white, in a picture of what was removed


def is_preview(layer: Any) -> bool:
    """Whether a layer is a preview, of this widget or of another."""
    return MARK in layer.metadata


def removed(preview: Preview) -> tuple[np.ndarray, float]:
    """Return the noisy region less the denoised one, and the value that is to be shown as white."""
    assert preview.noisy is not None and preview.denoised is not None
    dtype = np.result_type(np.float32, preview.denoised)
    with np.errstate(invalid="ignore"):  # infinite pixels are kept, and so have no difference
        difference = np.subtract(preview.noisy, preview.denoised, dtype=dtype)
    if preview.request.options.axes.has_alpha:
        difference = difference[..., :-1]
    difference[~np.isfinite(difference)] = 0
    white = REMOVED_SIGMAS * float(difference.std(dtype=float))
    if white == 0:  # napari needs contrast limits that differ
        white = 1.0
    return difference, white


class PreviewLayer:
    """Keeps at most one layer in a viewer, and changes it only when what it should show has changed."""

    def __init__(self, viewer: Any, before_removal: Callable[[], None]) -> None:
        self._viewer = viewer
        self._before_removal = before_removal
        self._layer: Any = None
        self._content: tuple[Preview, bool] | None = None
        self._properties: dict[str, Any] = {}
        self._white = 1.0

    @property
    def was_deleted(self) -> bool:
        """Whether the user has taken the layer out of the viewer."""
        return self._layer is not None and self._layer not in self._viewer.layers

    def show(self, source_layer: Any, preview: Preview, shows_removed: bool) -> None:
        """Show a preview or what it removed, placed and coloured as the source layer is now."""
        data = None
        if (preview, shows_removed) != self._content:
            data = preview.denoised
            if shows_removed:
                data, self._white = removed(preview)

        request = preview.request
        properties = placement_of_region(self._viewer, source_layer, request.level, request.region)
        properties |= appearance(source_layer)
        if shows_removed:
            properties |= {"colormap": "gray", "contrast_limits": (-self._white, self._white), "gamma": 1.0}

        if self._layer is None:
            self._add(data, source_layer.rgb, properties)
        else:
            if data is not None:
                self._layer.data = data
            for name, value in properties.items():
                if not _are_equal(value, self._properties[name]):
                    setattr(self._layer, name, value)
        self._content = (preview, shows_removed)
        self._properties = properties

    def remove(self) -> None:
        """Take the layer out of the viewer, if it is there."""
        layer = self._layer
        self._layer = None
        self._content = None
        if layer is not None and layer in self._viewer.layers:
            self._before_removal()
            self._viewer.layers.remove(layer)

    def _add(self, data: Any, rgb: bool, properties: dict[str, Any]) -> None:
        selection = self._viewer.layers.selection
        selected = list(selection)
        self._layer = self._viewer.add_image(
            data,
            name=NAME,
            rgb=rgb,
            multiscale=False,
            blending="translucent_no_depth",  # it must hide the source, even one that is additive
            metadata={MARK: True},
            **properties,
        )
        selection.clear()
        selection.update(selected)


def _are_equal(a: Any, b: Any) -> bool:
    """Compare two values of a property, which may be arrays or, for a colormap, dictionaries of them."""
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(_are_equal(a[key], b[key]) for key in a)
    return np.array_equal(a, b)
