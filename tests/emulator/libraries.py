"""NumPy and SciPy in place of cuBLAS, cuFFT and Thrust, which come as machine code for a GPU."""

import sys

import numpy as np
import scipy.fft

from .machine import bytes_at, machine
from .modules import as_numpy


def _matrix(address, transposed, rows, columns, leading):
    """See memory as cuBLAS does: by columns."""
    rows, columns = (columns, rows) if transposed else (rows, columns)
    matrix = np.ndarray(
        (rows, columns), np.float32, bytes_at(address, 4 * (columns * leading + rows)), 0, (4, 4 * leading)
    )
    return matrix.T if transposed else matrix


def _multiply(turn_a, turn_b, m, n, k, lda, ldb, ldc, addresses):
    machine.record("operation", detail="gemm")
    for a, b, c in addresses if machine.execute else ():
        _matrix(c, False, m, n, ldc)[...] = _matrix(a, turn_a, m, k, lda) @ _matrix(b, turn_b, k, n, ldb)


def _batched(_, turn_a, turn_b, m, n, k, one, a, lda, b, ldb, zero, c, ldc, count):
    tables = (bytes_at(each, 8 * count).view(np.int64).tolist() for each in (a, b, c))
    _multiply(turn_a, turn_b, m, n, k, lda, ldb, ldc, zip(*tables, strict=True))


def _strided(_, turn_a, turn_b, m, n, k, one, a, kind, lda, sa, b, __, ldb, sb, zero, c, ___, ldc, sc, count, *more):
    assert kind == 0, "only float32 is mocked"
    addresses = ((a + 4 * i * sa, b + 4 * i * sb, c + 4 * i * sc) for i in range(count))
    _multiply(turn_a, turn_b, m, n, k, lda, ldb, ldc, addresses)


def _argsort(dtype, order, values, _, shape, *more):
    machine.record("operation", detail="argsort")
    (count,) = shape
    if machine.execute:
        keys = bytes_at(values, count * np.dtype(dtype).itemsize).view(dtype)
        bytes_at(order, 8 * count).view(np.int64)[:] = np.argsort(keys, kind="stable")


def attach(cupy):
    from cupy.cuda import cufft, thrust
    from cupy_backends.cuda.libs import cublas

    class Plan:
        gpus = work_area = None

        def __init__(self, shape, *layout):
            self.shape, self.forward = shape, layout[6] == cufft.CUFFT_R2C

        @classmethod
        def _create(cls, *arguments):
            return cls(*arguments)

        def get_output_array(self, array, order="C"):
            return cupy.empty((*array.shape[:-1], self.size), np.complex64 if self.forward else np.float32)

        def fft(self, array, out, direction):
            machine.record("operation", detail="fft")
            axes = range(-len(self.shape), 0)
            if machine.execute and self.forward:
                as_numpy(out)[...] = scipy.fft.rfftn(as_numpy(array), axes=axes)
            elif machine.execute:
                as_numpy(out)[...] = scipy.fft.irfftn(as_numpy(array), self.shape, axes, "forward")

    cublas.create, cublas.destroy, cublas.getVersion = (lambda: 1), (lambda _: None), (lambda _: 120900)
    cublas.sgemmBatched, cublas.gemmStridedBatchedEx, thrust.argsort = _batched, _strided, _argsort
    cufft.PlanNd, sys.modules["cupy.fft._fft"].get_plan_cache = Plan, dict
