"""NumPy and SciPy in place of cuBLAS, cuFFT and Thrust, which come as machine code for a GPU."""

import sys
from typing import NamedTuple

import numpy as np
import scipy.fft

from .machine import bytes_at, machine
from .modules import as_numpy

FLOAT_BYTES = 4
CUDA_R_32F = 0  # cuBLAS's name for float32
CUBLAS_VERSION = 120900
FFT_TYPE = 6  # the place of the transform's type among the arguments of `PlanNd` that follow the shape


class _Matrix(NamedTuple):
    """How cuBLAS sees an operand: by columns, which start `leading` floats apart."""

    rows: int
    columns: int
    leading: int
    transposed: bool = False

    def at(self, address):
        shape = (self.columns, self.rows) if self.transposed else (self.rows, self.columns)
        memory = bytes_at(address, FLOAT_BYTES * (shape[1] * self.leading + shape[0]))
        stored = np.ndarray(shape, np.float32, memory, strides=(FLOAT_BYTES, FLOAT_BYTES * self.leading))
        return stored.T if self.transposed else stored


def _multiply(transa, transb, m, n, k, lda, ldb, ldc, addresses):
    """Set C = A B at each triple of addresses. The other arguments have cuBLAS's names."""
    machine.record("operation", detail="gemm")
    if not machine.execute:
        return
    left = _Matrix(rows=m, columns=k, leading=lda, transposed=transa)
    right = _Matrix(rows=k, columns=n, leading=ldb, transposed=transb)
    product = _Matrix(rows=m, columns=n, leading=ldc)
    for a, b, c in addresses:
        product.at(c)[...] = left.at(a) @ right.at(b)


def _gemm_batched(handle, transa, transb, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc, count):
    pointers = [bytes_at(table, 8 * count).view(np.int64).tolist() for table in (a, b, c)]
    _multiply(transa, transb, m, n, k, lda, ldb, ldc, zip(*pointers, strict=True))


def _gemm_strided(handle, transa, transb, m, n, k, alpha, *operands):
    a, a_type, lda, stride_a = operands[0:4]
    b, _, ldb, stride_b = operands[4:8]
    _beta, c, _, ldc, stride_c, count = operands[8:14]
    assert a_type == CUDA_R_32F, "only float32 is mocked"
    steps = range(0, FLOAT_BYTES * count, FLOAT_BYTES)
    addresses = [(a + step * stride_a, b + step * stride_b, c + step * stride_c) for step in steps]
    _multiply(transa, transb, m, n, k, lda, ldb, ldc, addresses)


def _argsort(dtype, order, values, _keys, shape, *_):
    machine.record("operation", detail="argsort")
    (count,) = shape
    if machine.execute:
        keys = bytes_at(values, count * np.dtype(dtype).itemsize).view(dtype)
        bytes_at(order, 8 * count).view(np.int64)[:] = np.argsort(keys, kind="stable")


def attach(cupy):
    """Replace the libraries' functions that the package reaches."""
    from cupy.cuda import cufft, thrust
    from cupy_backends.cuda.libs import cublas

    class Plan:
        gpus = None
        work_area = None

        def __init__(self, shape, *layout):
            self.shape = shape
            self.forward = layout[FFT_TYPE] == cufft.CUFFT_R2C

        @classmethod
        def _create(cls, *arguments):
            return cls(*arguments)

        def get_output_array(self, array, order="C"):
            return cupy.empty((*array.shape[:-1], self.size), np.complex64 if self.forward else np.float32)

        def fft(self, array, out, direction):
            machine.record("operation", detail="fft")
            if not machine.execute:
                return
            axes = range(-len(self.shape), 0)
            if self.forward:
                as_numpy(out)[...] = scipy.fft.rfftn(as_numpy(array), axes=axes)
            else:
                as_numpy(out)[...] = scipy.fft.irfftn(as_numpy(array), self.shape, axes, norm="forward")

    cublas.create = lambda: 1
    cublas.destroy = lambda handle: None
    cublas.getVersion = lambda handle: CUBLAS_VERSION
    cublas.sgemmBatched = _gemm_batched
    cublas.gemmStridedBatchedEx = _gemm_strided
    thrust.argsort = _argsort
    cufft.PlanNd = Plan
    sys.modules["cupy.fft._fft"].get_plan_cache = dict
