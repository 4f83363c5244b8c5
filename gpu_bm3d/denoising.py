"""The public functions that denoise."""

from collections.abc import Iterable, Iterator, Sequence, Sized
from typing import Any

from .common import arrays, wrappers
from .common.layout import Layout
from .common.progress import progress_bar
from .common.settings import USER_OPTIONS, Settings
from .inputs.in_memory import denoise_array
from .inputs.plane_streams import denoise_planes
from .inputs.streams import StreamItem, denoise_items
from .noise.given import check_noise, noise_per_image
from .noise.models import Noise
from .planning.stack_steps import check_profile
from .profiles import Profile


def denoise(
    image: Any,
    sigma: Any = None,
    *,
    channel_axis: int | None = None,
    profile: str | Profile = "default",
    backend: str = "auto",
    dtype: Any = None,
    progress: bool = False,
    noise: Noise | str | None = None,
    strength: float | tuple[float, float] = 1.0,
    opponent: bool = True,
    nan_policy: str = "raise",
    data_range: float | None = None,
    stage: str = "final",
    pilot: Any = None,
    out: Any = None,
    threads: int | None = None,
    devices: int | Sequence[int] | str | None = None,
    deterministic: bool = False,
    time_axis: int | None = None,
    z_axis: int | None = None,
    hot_pixels: bool = False,
) -> Any:
    """Denoise an image, a batch of images, a video or a volume, with BM3D.

    Most calls need only the image, and its `channel_axis` if it has one. The other arguments say:

    - what the array is: `time_axis`, `z_axis`, `opponent`, `data_range`, `nan_policy`;
    - what the noise is: `sigma`, `noise`, `strength`, `hot_pixels`;
    - how to remove it: `profile`, `stage`, `pilot`;
    - where to work: `backend`, `threads`, `devices`, `deterministic`, `progress`;
    - what to give back: `dtype`, `out`.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, Dask or xarray array or a PyTorch tensor, of integers or floats. Once the named
        axes are set aside, the last two axes are the image and any others are a batch. It is never written.
    sigma : float or array_like, optional
        The noise's standard deviation in the image's own units: 25 for uint8 is 25/255 for 0..1.
        An array with as many axes as the image broadcasts against it, so it can be one sigma for each
        image of a batch, or a map of noise that varies from place to place. One with fewer axes
        broadcasts over the batch axes and then the channel axis. 0 leaves a pixel as it is.
        With neither `sigma` nor `noise`, the noise is estimated in each image.
    channel_axis : int, optional
        The axis of the channels, if there is one.
    profile : str or Profile
        From quickest to finest: "draft", "fast", "balanced", "default" or "best". Or a paper's method,
        "dft", "frat", "bounded" or "adaptive"; or parameters of your own.
    backend : {"auto", "cuda", "cpu", "numpy"}
        "auto" takes the first of the others that works. A named backend never falls back.
    dtype : dtype, optional
        The result's type, if not the image's. Values are not rescaled.
    progress : bool
        Whether to show a progress bar.
    noise : noise model or str, optional
        In place of `sigma`: a model, or the kind of model to estimate in each image. That is "auto", "white",
        "correlated", "camera", "poisson", "speckle", "stripes" or "rician".
    strength : float or (float, float)
        Multiplies the noise's level. Above 1 smooths more; below 1 keeps more grain. A pair is for luminance and
        for chroma: ``(0, 1)`` removes only colour noise. Anything but colours takes the first.
    opponent : bool
        Whether three channels are filtered as luminance and two colour differences, and more than four as
        their principal components. Turn it off to keep channels apart.
    nan_policy : {"raise", "omit"}
        With "omit", NaN and infinite pixels stay as they are and do not spread.
    data_range : float, optional
        The peak value less black, such as 255 or 4095. Profiles use it to tell heavy noise from light.
        By default it is judged from the dtype and the values.
    stage : {"final", "basic"}
        "basic" stops after the first pass.
    pilot : array, optional
        An estimate of the clean image, to use in place of the first pass.
    out : array, optional
        Where to write the result, such as a memory map. It must not overlap the image.
    threads : int, optional
        For the cpu backend. By default ``GPU_BM3D_THREADS``, or else every core.
    devices : int, sequence of int or "all", optional
        The GPUs that share an array from the host. By default, the current one.
    deterministic : bool
        Whether a GPU must give the same bits in every run. The other backends always do.
    time_axis, z_axis : int, optional
        The axis of a video's frames, or of a volume's slices; at most one of the two. Blocks then span
        planes, and in a video they follow motion. This axis is not one of the batch's.
    hot_pixels : bool
        Whether to remove lone hot and dead pixels first. Stars two or more pixels wide are kept.

    Returns
    -------
    array
        Of the image's shape and kind, on its device. Integers are rounded and saturated; floats
        are never clipped. A Dask array gives a lazy one.

    Raises
    ------
    ValueError, TypeError
        For input that cannot be denoised as it is given.
    BackendError
        If a backend that was asked for by name cannot run.

    References
    ----------
    K. Dabov, A. Foi, V. Katkovnik and K. Egiazarian, "Image denoising with block-matching and
    3D filtering", 2006.

    Examples
    --------
    >>> import numpy as np, gpu_bm3d
    >>> noisy = np.random.default_rng(0).normal(100, 20, (64, 64, 3))
    >>> result = gpu_bm3d.denoise(noisy, 20, channel_axis=-1)
    >>> result.shape, bool(result.std() < 3)
    ((64, 64, 3), True)
    """
    settings = Settings(
        profile=profile,
        backend=backend,
        strength=strength,
        opponent=opponent,
        nan_policy=nan_policy,
        data_range=data_range,
        stage=stage,
        threads=threads,
        devices=devices,
        deterministic=deterministic,
        hot_pixels=hot_pixels,
    )
    array = wrappers.unwrap(image)
    layout = Layout.of(array.shape, channel_axis, time_axis, z_axis)
    if layout.kind:
        check_profile(settings.profile)
    sigma = wrappers.with_axes_of(image, sigma)
    per_image = noise_per_image(sigma, noise, layout, lazy=arrays.is_lazy(array))
    keeps_dtype = dtype is None
    dtype = None if keeps_dtype else wrappers.as_dtype(dtype)
    if arrays.is_lazy(array):
        from .inputs.dask_arrays import denoise_lazily

        if pilot is not None or out is not None:
            raise TypeError("a Dask array takes neither pilot nor out; write the result with dask.array.store")
        lazy_result = denoise_lazily(array, layout, per_image, settings, dtype)
        return wrappers.wrap_like(lazy_result, image, keeps_dtype)

    pilot = None if pilot is None else wrappers.unwrap(pilot, "pilot")
    target = None if out is None else wrappers.unwrap_output(out)
    result = denoise_array(array, layout, per_image, settings, dtype=dtype, pilot=pilot, out=target, progress=progress)
    if out is None:
        return wrappers.wrap_like(result, image, keeps_dtype)
    wrappers.wrap_like(result, out, keeps_dtype)  # makes a tensor's stream wait for the result
    return out


def denoise_iter(
    images: Iterable[Any],
    sigma: Any = None,
    *,
    channel_axis: int | None = None,
    dtype: Any = None,
    progress: bool = False,
    noise: Noise | str | None = None,
    video: bool = False,
    **options: Any,
) -> Iterator[Any]:
    """Denoise images of any sizes, lazily and in order.

    A bounded number of images is read ahead, and those of one shape are denoised as a batch.

    Parameters
    ----------
    images : iterable of arrays
        Each is what `denoise` takes, but not a Dask array. The iterable may be endless, and may reuse its buffer.
    sigma, channel_axis, dtype, progress, noise, **options
        As for `denoise`, except `out`, `pilot`, `time_axis` and `z_axis`. They hold for every image, but a 2-D image
        is always taken for grey.
    video : bool
        Whether the images are the frames of a video, as with `time_axis`. Results then lag by up to
        48 frames, and are those of an array of the same frames.

    Yields
    ------
    array
        What `denoise` gives for each image. An error is raised once the images before it are out.

    Examples
    --------
    >>> import numpy as np, gpu_bm3d
    >>> frames = (np.zeros((side, 40), np.uint8) for side in (16, 32))
    >>> [result.shape for result in gpu_bm3d.denoise_iter(frames, 10)]
    [(16, 40), (32, 40)]
    """
    unknown = sorted(options.keys() - USER_OPTIONS)
    if unknown:
        raise TypeError(f"denoise_iter() got an unexpected keyword argument {unknown[0]!r}")
    settings = Settings(**options)
    check_noise(sigma, noise)
    if video:
        check_profile(settings.profile)
    keeps_dtype = dtype is None
    dtype = None if keeps_dtype else wrappers.as_dtype(dtype)

    def read(image: Any) -> StreamItem:
        array = wrappers.unwrap(image)
        if arrays.is_lazy(array):
            raise TypeError("pass a Dask array to denoise, which keeps it lazy")
        layout = Layout.of(array.shape, channel_axis if array.ndim > 2 else None)
        with arrays.beside(array):
            return StreamItem(
                array=array.copy(),  # the source may reuse its buffer
                layout=layout,
                noise=noise_per_image(sigma, noise, layout),
                source=image,
            )

    def results(source: Iterator[Any]) -> Iterator[Any]:
        total = len(images) if isinstance(images, Sized) else None
        denoise_stream = denoise_planes if video else denoise_items
        with progress_bar(progress, total, counted=True) as advance:
            for item, result in denoise_stream(map(read, source), settings, dtype):
                if isinstance(result, Exception):
                    raise result
                advance(1)
                yield wrappers.wrap_like(result, item.source, keeps_dtype)

    return results(iter(images))
