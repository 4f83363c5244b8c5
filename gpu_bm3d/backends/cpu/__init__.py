"""The CPU backend: Numba, explicit SIMD and a thread pool.

`backend.CpuBackend` sends each primitive to the module of the same name. That module starts with a function that
cuts the work into tasks for the threads, and goes on with the kernel that does one task. Kernels are Python
functions that emit vector code: read `simd` before any of them.

==================  ========================================================================================
Grouping            `match`, `match_at`, `match_stack`; they share `selection`, `search_area` and `words`
Filtering           `filter`, `filter_stack`, `filter_dft`; the threshold and Wiener's gain are in `shrink`,
                    and the 2-D transforms in `butterflies` and `transforms`
Aggregation         in the filters, or `staged` for the staged route; then `average`
Other primitives    `regress`, `describe_blocks`, `cell_levels`
Sharing out work    `pool`, `patches`, `scratch`
Compiling           `simd`, `jit`, `cache`
==================  ========================================================================================
"""
