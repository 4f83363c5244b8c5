"""Runs the real CUDA sources and the real host code with no GPU. See docs/kernels.md.

stand_in                     the entry point: it makes CuPy importable, on an emulated machine
machine                      what a test can set and read; streams and memory, and their checks
driver, modules, libraries   the mock driver, under the real CuPy
numpy_cupy                   an imitation of CuPy, for where that is not installed
device, build, *.h, *.cpp    compile a kernel with g++, and run one launch
nvrtc                        compile a kernel with NVIDIA's compiler, and read what it uses
"""
