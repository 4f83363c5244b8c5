"""Runs the real CUDA sources and the real host code with no GPU. See docs/gpu.md."""
