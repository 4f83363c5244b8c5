import pytest

from gpu_bm3d.common.settings import Settings
from gpu_bm3d.inputs.backend_choice import open_backends


@pytest.fixture
def ours(fast_backend):
    """The `cpu` backend, and then the `cuda` one."""
    return open_backends(Settings(backend=fast_backend))[0]


@pytest.fixture
def cpu():
    return open_backends(Settings(backend="cpu", threads=2))[0]
