"""The kinds of array that callers bring: NumPy, CuPy, Dask, xarray and PyTorch."""

import sys
from contextlib import AbstractContextManager, nullcontext
from os import PathLike
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = Any  # a NumPy or CuPy array; they share no base class


def _is(value: Any, module: str, name: str) -> bool:
    """Test for a library's class without importing the library."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def on_device(array: Any) -> bool:
    """Whether this is a CuPy array."""
    return _is(array, "cupy", "ndarray")


def is_lazy(array: Any) -> bool:
    """Whether this is a Dask array."""
    return _is(array, "dask.array", "Array")


def device_of(array: Array) -> int | None:
    """Return the number of the GPU that holds an array, or None for the host."""
    return array.device.id if on_device(array) else None


def beside(array: Array) -> AbstractContextManager[object]:
    """Return a context in which new arrays are made on the device that holds this one."""
    return array.device if on_device(array) else nullcontext()


def namespace(array: Array) -> Any:
    """Return CuPy or NumPy, whichever made the array."""
    return sys.modules["cupy"] if on_device(array) else np


def to_host(array: Array) -> np.ndarray:
    """Return a NumPy array with the same values."""
    return array.get() if on_device(array) else np.asarray(array)


def _cupy() -> Any:
    try:
        import cupy
    except ImportError as error:
        raise TypeError("an array on a GPU needs CuPy: run `gpu-bm3d doctor`, or move it to the CPU") from error
    return cupy


def unwrap(image: Any, name: str = "image") -> Array:
    """Return a NumPy, CuPy or Dask array of real numbers that shares the caller's memory if it can."""
    if _is(image, "torch", "Tensor"):
        tensor = image.detach().resolve_conj().resolve_neg()
        if tensor.device.type not in ("cpu", "cuda"):
            raise TypeError(f"{name} is on the device {tensor.device}; move it with .cpu() or .cuda()")
        if tensor.dtype == sys.modules["torch"].bfloat16:  # which NumPy lacks
            tensor = tensor.float()
        if tensor.is_cuda:
            with _cupy().cuda.Device(tensor.__dlpack_device__()[1]):  # so that it is that device's stream which waits
                array = _cupy().from_dlpack(tensor)
        else:
            array = tensor.numpy()
    elif _is(image, "xarray", "DataArray"):
        array = unwrap(image.data, name)
    elif on_device(image) or is_lazy(image):
        array = image
    elif hasattr(image, "__cuda_array_interface__"):
        array = _cupy().asarray(image)
    elif isinstance(image, str | PathLike):
        raise TypeError(f"{name} must be an array; read the file first, or run `gpu-bm3d denoise` on it")
    elif _is(image, "numpy.ma", "MaskedArray") and np.ma.is_masked(image):
        raise TypeError(f"{name} has masked pixels; pass {name}.astype(float).filled(np.nan) with nan_policy='omit'")
    elif _is(image, "PIL.Image", "Image") and image.mode in ("P", "PA"):
        raise TypeError(f"{name} holds palette indices, not colours; pass {name}.convert('RGB')")
    else:
        try:
            array = np.asarray(image)
        except ValueError as error:
            raise ValueError(f"{name} is not one array ({error}); for mixed sizes use denoise_iter") from error
    check_dtype(array.dtype, f"{name} has dtype")
    return array


def with_axes_of(image: Any, sigma: Any) -> Any:
    """Return `sigma` with its axes in the image's order, if both are xarray's and name the same ones."""
    named = _is(image, "xarray", "DataArray") and _is(sigma, "xarray", "DataArray")
    return sigma.transpose(*image.dims) if named and set(sigma.dims) == set(image.dims) else sigma


def unwrap_output(out: Any) -> Array:
    """Return a view of the caller's array, to be written."""
    if not (isinstance(out, np.ndarray) or on_device(out) or _is(out, "torch", "Tensor")) or "bfloat" in str(out.dtype):
        raise TypeError("out must be a NumPy array, a memory map, a CuPy array or a tensor, of a dtype that NumPy has")
    return unwrap(out, "out")


def check_dtype(dtype: np.dtype, subject: str) -> None:
    """Raise unless this is an integer or floating-point type."""
    if dtype.kind not in "iuf":
        remedies = {"c": "denoise the real and imaginary parts apart", "b": "convert it with astype(np.float32)"}
        raise TypeError(f"{subject} {dtype}; {remedies.get(dtype.kind, 'use an integer or floating-point type')}")


def wrap_like(result: Array, image: Any, same_dtype: bool) -> Any:
    """Return `result` as the kind of array that `image` is."""
    if _is(image, "xarray", "DataArray"):
        return image.copy(deep=False, data=result)
    if not _is(image, "torch", "Tensor"):
        return result
    with beside(result):
        tensor = sys.modules["torch"].from_dlpack(result)
    return tensor.to(image.dtype) if same_dtype else tensor


def as_dtype(dtype: Any) -> np.dtype:
    """Return the NumPy dtype for a NumPy or PyTorch one, or for a name."""
    result = np.dtype(str(dtype).removeprefix("torch.") if _is(dtype, "torch", "dtype") else dtype)
    check_dtype(result, "dtype is")
    return result
