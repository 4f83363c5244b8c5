"""The CPU backend: Numba, explicit SIMD and a thread pool."""
