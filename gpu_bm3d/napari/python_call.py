"""The Python that gives what Apply gives, for napari's console or a script that has the `viewer`."""

from textwrap import indent
from typing import Any

import numpy as np

from .axes import Axes
from .options import Options, working_dtype
from .sources import Source

LONGEST_LINE = 44  # characters that fit the dock. A longer call has one argument to a line


def python_call(name: str, source: Source, options: Options) -> str:
    """Return code that denoises the layer of that name into the variable `result`. A pyramid gives a list."""
    # Tiles change a result by rounding, or slightly more in a stack, so the code takes the same ones.
    uses_dask = source.is_lazy or options.is_tiled(source.shape)
    data = f"viewer.layers[{name!r}].data"
    noise = _arguments(options.noise_keywords())
    if not source.is_multiscale:
        lines = [f"image = {data}", *_steps(source, options, uses_dask, noise, "result")]
    else:
        if noise:
            loop = "for level, image in enumerate(levels):"
            steps = [f"noise = {options.noise_keywords()!r} if level == 0 else {{}}"]
            steps += _steps(source, options, uses_dask, ["**noise"], "denoised")
        else:
            loop = "for image in levels:"
            steps = _steps(source, options, uses_dask, [], "denoised")
        body = "\n".join([*steps, "result.append(denoised)"])
        lines = [f"levels = {data}", "result = []", loop, indent(body, "    ")]

    imports = ["import gpu_bm3d"]
    if uses_dask:
        imports.insert(0, "import dask.array as da")
    if any("np." in line for line in lines[1:]):  # the first has the layer's name
        imports.append("import numpy as np")
    return "\n".join([*imports, "", *lines])


def _steps(source: Source, options: Options, uses_dask: bool, noise: list[str], result: str) -> list[str]:
    """Return the statements that denoise the variable `image` into the variable that `result` names."""
    axes = options.axes
    dtype = working_dtype(source.dtype)
    before = []
    after = []
    if uses_dask:
        before.append(f"image = da.asarray(image).rechunk({options.chunks()})")
    elif not all(isinstance(level, np.ndarray) for level in source.levels):
        before.append("image = np.asarray(image)")
    if dtype != source.dtype:
        before.append(f"image = image.astype({dtype.name!r})")
    if axes.has_alpha:
        after.append(f"alpha = image[..., 3:].astype({result}.dtype)")
        after.append(f"{result} = np.concatenate([{result}, alpha], axis=-1)")

    channel_axis = axes.channel
    plane_axis = axes.plane
    if _needs_transposing(axes):
        before.append(f"image = image.transpose{axes.order}")
        after.append(f"{result} = {result}.transpose{axes.inverse_order}")
        channel_axis = -1
        plane_axis = len(axes.batch)
    if uses_dask and not source.is_lazy:
        after.append(f"{result} = {result}.compute()")

    image = "image[..., :3]" if axes.has_alpha else "image"
    arguments = [image, *noise, *_arguments(options.other_keywords(dtype, channel_axis, plane_axis))]
    return [*before, _call(f"{result} = gpu_bm3d.denoise", arguments), *after]


def _needs_transposing(axes: Axes) -> bool:
    """Whether a batch axis comes after the rows, where `denoise` would take it for a side of the image."""
    return any(axis > axes.image[0] for axis in axes.batch)


def _arguments(keywords: dict[str, Any]) -> list[str]:
    return [f"{keyword}={value!r}" for keyword, value in keywords.items()]


def _call(function: str, arguments: list[str]) -> str:
    line = f"{function}({', '.join(arguments)})"
    if len(line) <= LONGEST_LINE:
        return line
    return "\n".join([f"{function}(", *(f"    {argument}," for argument in arguments), ")"])
