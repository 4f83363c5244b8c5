"""BM3D and its variants, written once against a backend's array namespace and primitives."""
