"""Take the array out of what a caller brings, such as a tensor or a DataArray, and wrap the result in the same way."""

import sys
from os import PathLike
from typing import Any

import numpy as np

from .arrays import Array, beside, is_instance, is_lazy, on_device

_REMEDIES_BY_KIND = {
    "c": "denoise the real and imaginary parts apart",
    "b": "convert it with astype(np.float32)",
}


def unwrap(image: Any, name: str = "image") -> Array:
    """Return a NumPy, CuPy or Dask array of real numbers, which shares the caller's memory if it can.

    `name` is what error messages call the argument.
    """
    if _is_tensor(image):
        array = _unwrap_tensor(image, name)
    elif _is_data_array(image):
        array = unwrap(image.data, name)
    elif on_device(image) or is_lazy(image):
        array = image
    elif hasattr(image, "__cuda_array_interface__"):
        array = _import_cupy().asarray(image)
    else:
        array = _as_numpy(image, name)
    check_dtype(array.dtype, f"{name} has dtype")
    return array


def unwrap_output(out: Any) -> Array:
    """Return a view of the caller's `out`. Whatever `unwrap` would have to copy is refused."""
    is_array = isinstance(out, np.ndarray) or on_device(out) or _is_tensor(out)
    if not is_array or "bfloat" in str(out.dtype):
        raise TypeError("out must be a NumPy array, a memory map, a CuPy array or a tensor, of a dtype that NumPy has")
    return unwrap(out, "out")


def wrap_like(result: Array, image: Any, same_dtype: bool) -> Any:
    """Return `result` as the kind of array that `image` is. With `same_dtype`, a tensor gets its bfloat16 back."""
    if _is_data_array(image):
        return image.copy(deep=False, data=result)
    if not _is_tensor(image):
        return result
    with beside(result):
        tensor = sys.modules["torch"].from_dlpack(result)
    return tensor.to(image.dtype) if same_dtype else tensor


def with_axes_of(image: Any, sigma: Any) -> Any:
    """Return `sigma` with its axes in the image's order, if both are DataArrays with the same dimensions."""
    if _is_data_array(image) and _is_data_array(sigma) and set(sigma.dims) == set(image.dims):
        return sigma.transpose(*image.dims)
    return sigma


def as_dtype(dtype: Any) -> np.dtype:
    """Return the NumPy dtype for a NumPy or PyTorch one, or for a name."""
    if is_instance(dtype, "torch", "dtype"):
        dtype = str(dtype).removeprefix("torch.")
    result = np.dtype(dtype)
    check_dtype(result, "dtype is")
    return result


def check_dtype(dtype: np.dtype, subject: str) -> None:
    """Raise unless `dtype` is an integer or floating-point type. The message starts with `subject`."""
    if dtype.kind not in "iuf":
        remedy = _REMEDIES_BY_KIND.get(dtype.kind, "use an integer or floating-point type")
        raise TypeError(f"{subject} {dtype}; {remedy}")


def _is_tensor(value: Any) -> bool:
    return is_instance(value, "torch", "Tensor")


def _is_data_array(value: Any) -> bool:
    return is_instance(value, "xarray", "DataArray")


def _import_cupy() -> Any:
    try:
        import cupy
    except ImportError as error:
        raise TypeError("an array on a GPU needs CuPy: run `gpu-bm3d doctor`, or move it to the CPU") from error
    return cupy


def _unwrap_tensor(tensor: Any, name: str) -> Array:
    tensor = tensor.detach().resolve_conj().resolve_neg()
    if tensor.device.type not in ("cpu", "cuda"):
        raise TypeError(f"{name} is on the device {tensor.device}; move it with .cpu() or .cuda()")
    if tensor.dtype == sys.modules["torch"].bfloat16:  # which NumPy lacks
        tensor = tensor.float()
    if not tensor.is_cuda:
        return tensor.numpy()
    cupy = _import_cupy()
    _, device = tensor.__dlpack_device__()
    with cupy.cuda.Device(device):  # so that it is this device's stream which waits for PyTorch's
        return cupy.from_dlpack(tensor)


def _as_numpy(image: Any, name: str) -> np.ndarray:
    """Convert with `np.asarray`, but refuse what that would silently misread."""
    if isinstance(image, str | PathLike):
        raise TypeError(f"{name} must be an array; read the file first, or run `gpu-bm3d denoise` on it")
    if is_instance(image, "numpy.ma", "MaskedArray") and np.ma.is_masked(image):
        raise TypeError(f"{name} has masked pixels; pass {name}.astype(float).filled(np.nan) with nan_policy='omit'")
    if is_instance(image, "PIL.Image", "Image") and image.mode in ("P", "PA"):
        raise TypeError(f"{name} holds palette indices, not colours; pass {name}.convert('RGB')")
    try:
        return np.asarray(image)
    except ValueError as error:
        raise ValueError(f"{name} is not one array ({error}); for mixed sizes use denoise_iter") from error
