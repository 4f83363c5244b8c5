"""The CUDA backend: the kernels of ``kernels/``, launched through CuPy.

`backend.CudaBackend` has the primitives, and `gpu.Gpu` is its device. `sources`, `designs`, `driver` and `marks`
can be imported where there is no CuPy.
"""
