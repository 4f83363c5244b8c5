#!/usr/bin/env bash
# Compile every specialisation with NVRTC 13, in an environment of its own. The tests use NVRTC 12.
set -euo pipefail
cd "$(dirname "$0")/.."
python3 -m venv .venv-nvrtc13
.venv-nvrtc13/bin/pip install -q -e . "cuda-bindings==13.*" "nvidia-cuda-nvrtc==13.*"
.venv-nvrtc13/bin/python -m benchmarks.kernels --only compiled --all
