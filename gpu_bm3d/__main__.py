"""``python -m gpu_bm3d`` is the ``gpu-bm3d`` command."""

from .cli import main

if __name__ == "__main__":
    main()
