"""Read what the plugin needs from a napari layer and its viewer, and describe the layers that it adds."""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from .axes import is_label
from .regions import Region

# What a result takes over from its source.
_PLACEMENT = ("scale", "translate", "rotate", "shear", "units", "axis_labels")
_RENDERING = ("interpolation2d", "interpolation3d", "rendering", "attenuation", "iso_threshold", "projection_mode")

_COVERING = ("opaque", "translucent", "translucent_no_depth")  # the blendings that hide what is below


class View(NamedTuple):
    """What the viewer shows of a layer."""

    level: int
    region: Region  # in that level, along every axis of its array
    focus: tuple[float, ...]  # the point of that level at which the camera looks


def levels_of(layer: Any) -> tuple[Any, ...]:
    """Return a layer's arrays, from the finest."""
    return tuple(layer.data) if layer.multiscale else (layer.data,)


def axis_labels(viewer: Any, layer: Any) -> tuple[str, ...]:
    """Return the layer's label for each axis, or else the viewer's, or else an empty one."""
    labels = []
    for own, shared in zip(layer.axis_labels, viewer.dims.axis_labels[-layer.ndim :], strict=True):
        if is_label(own):
            labels.append(own)
        elif is_label(shared):
            labels.append(shared)
        else:
            labels.append("")
    return tuple(labels)


def displayed_axes(viewer: Any, layer: Any) -> list[int]:
    """Return the layer's axes that span the canvas. A layer's axes are the last of the viewer's."""
    missing = viewer.dims.ndim - layer.ndim
    return [axis - missing for axis in viewer.dims.order if axis >= missing][-viewer.dims.ndisplay :]


def view_of(viewer: Any, layer: Any) -> View | None:
    """Return what is shown of a layer, or None if nothing is. In 3-D, all of the displayed axes counts as shown."""
    centre, corners = _shown_box(viewer, layer)
    corners = _in_data(viewer, layer, corners)
    displayed = displayed_axes(viewer, layer)
    level = int(layer.data_level)
    factors = layer.downsample_factors[level]
    shape = levels_of(layer)[level].shape

    region = [range(side) for side in shape]
    for axis in range(layer.ndim):
        if axis in displayed and viewer.dims.ndisplay == 3:
            continue
        low = corners[:, axis].min()
        high = corners[:, axis].max()
        if high < -0.5 or low > layer.level_shapes[0][axis] - 0.5:
            return None
        if axis in displayed:
            ends = np.floor((np.array([low, high]) + 0.5) / factors[axis])  # a pixel reaches half way to the next
        else:
            ends = np.rint(np.array([low, high]) / factors[axis])
        first, last = np.clip(ends, 0, shape[axis] - 1).astype(int).tolist()
        region[axis] = range(first, last + 1)
    focus = _in_data(viewer, layer, centre[None])[0] / factors
    return View(level=level, region=tuple(region), focus=tuple(focus))


def _shown_box(viewer: Any, layer: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the centre and the corners of what the canvas shows, in world coordinates."""
    dims = viewer.dims
    camera = viewer.scene.camera
    displayed = list(dims.displayed)
    centre = np.array(dims.point, float)
    centre[displayed] = camera.center[-len(displayed) :]

    margins = np.zeros((2, dims.ndim))
    if layer.projection_mode != "none":  # a slice may be thick
        margins[:] = dims.margin_left, dims.margin_right
    if dims.ndisplay == 2:
        margins[:, displayed] = np.divide(viewer.canvas.size, 2 * camera.zoom)
    else:
        margins[:, displayed] = 0
    ends = [{middle - before, middle + after} for middle, before, after in zip(centre, *margins, strict=True)]
    return centre, np.array(list(product(*ends)))


def _in_data(viewer: Any, layer: Any, points: np.ndarray) -> np.ndarray:
    """Return points of the viewer's world as indices of a layer's finest level."""
    points = points[:, -layer.ndim :]
    if viewer.dims.units is not None:  # they may be another layer's, and `world_to_data` takes the layer's own
        pairs = zip(viewer.dims.units[-layer.ndim :], layer.units, strict=True)
        points = points * [(1 * shared).m_as(own) for shared, own in pairs]
    return np.array([layer.world_to_data(point) for point in points])


def placement(layer: Any) -> dict[str, Any]:
    """Return the properties that put another layer where this one is."""
    return {name: getattr(layer, name) for name in _PLACEMENT} | {"affine": layer.affine.affine_matrix.copy()}


def placement_of_region(viewer: Any, layer: Any, level: int, region: Region) -> dict[str, Any]:
    """Return the properties that put a region of one level over its place in the layer."""
    factors = layer.downsample_factors[level]
    origin = factors * [span.start for span in region[: layer.ndim]]
    displayed = displayed_axes(viewer, layer)
    origin[displayed] += (factors[displayed] - 1) / 2  # napari lines up the levels' edges, not their first pixels
    steps = np.array(factors, float)
    for axis in range(layer.ndim):
        length = layer.level_shapes[level][axis]
        if axis not in displayed and region[axis] == range(length - 1, length):
            # napari shows a level's last plane as far as the layer's end, which is over half a step from it.
            low = origin[axis] - factors[axis] / 2
            high = max(low + factors[axis], layer.level_shapes[0][axis] - 0.5)
            origin[axis] = (low + high) / 2
            steps[axis] = high - low
    translate = layer.affine.inverse(layer.data_to_world(origin))
    return placement(layer) | {"scale": layer.scale * steps, "translate": translate}


def appearance(layer: Any) -> dict[str, Any]:
    """Return the properties that make values look as they do in this layer."""
    colours = {"colormap": layer.colormap.model_dump(), "contrast_limits": tuple(layer.contrast_limits)}
    return colours | {name: getattr(layer, name) for name in ("gamma", *_RENDERING)}


def add_result(viewer: Any, layer: Any, levels: list[Any], call: str, before_removal: Callable[[], None]) -> Any:
    """Add a denoised copy of a layer just above it, with the Python call in its metadata."""
    result = viewer.add_image(
        levels if layer.multiscale else levels[0],
        name=f"{layer.name} denoised",
        rgb=layer.rgb,
        multiscale=layer.multiscale,
        blending=layer.blending,
        opacity=layer.opacity,
        depiction=layer.depiction,
        plane=layer.plane.model_dump(),
        metadata={**layer.metadata, "gpu_bm3d": call},
        visible=False,  # a lazy slice that failed while napari added the layer would leave it half added
        **placement(layer),
        **appearance(layer),
    )
    try:
        if layer.multiscale:
            result.locked_data_level = layer.locked_data_level
        result.visible = True
    except Exception:
        before_removal()
        viewer.layers.remove(result)
        raise
    result.contrast_limits_range = layer.contrast_limits_range
    viewer.layers.move(viewer.layers.index(result), viewer.layers.index(layer) + 1)
    return result


def is_see_through(layer: Any) -> bool:
    """Whether a layer is blended with those below it, as the channels of a composite are."""
    return layer.opacity < 1 or layer.blending not in _COVERING
