"""BM3D and its variants, written once against a backend's array namespace and primitives.

Start with passes.py, which is the algorithm. steps.py defines the `Step` that the other methods are too.
"""
