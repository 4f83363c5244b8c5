import re
import sys
from unittest import mock

import pytest

from gpu_bm3d.cli import main
from gpu_bm3d.common.settings import Settings
from gpu_bm3d.inputs import backend_choice

from .emulator import stand_in
from .support import unavailable

COMPILING = re.compile(r"gpu-bm3d: compiling .*\n")  # which test is told so depends on the caches


def _skip_for(problem):
    if problem is None:
        return
    if sys.platform == "linux":
        unavailable(problem)
    else:
        pytest.skip(problem)


@pytest.fixture
def unchecked_machine(request):
    """The emulated machine, whose GPUs have yet to pass the self-check."""
    if request.config.getoption("--gpu"):
        pytest.skip("it needs the mock driver, so run it without --gpu")
    _skip_for(stand_in.missing(may_imitate=True))
    with stand_in.installed(may_imitate=True) as machine:
        yield machine


@pytest.fixture
def machine(unchecked_machine):
    """The emulated machine, with no self-check in its log or in the way of a planted bug."""
    with mock.patch.object(backend_choice, "check_device"):
        yield unchecked_machine


@pytest.fixture
def real_cupy(request):
    """Skip a test of streams, pools or CuPy itself where only the imitation of CuPy is to be had."""
    if not request.config.getoption("--gpu"):
        _skip_for(stand_in.missing())


@pytest.fixture
def plant(unchecked_machine, monkeypatch):
    """Give a function that spoils one kernel's source."""
    from gpu_bm3d.backends.cuda import launch, sources
    from gpu_bm3d.backends.cuda.store import store

    def plant(name, right, wrong):
        source = sources.joined_source(f"{name}.cu")
        assert right in source
        planted = source.replace(right, wrong, 1)
        pick = property(lambda kernel: planted if kernel.name == name else sources.joined_source(f"{kernel.name}.cu"))
        monkeypatch.setattr(sources.Kernel, "source", pick)
        launch._prepare.cache_clear()
        store.clear()

    yield plant
    launch._prepare.cache_clear()


@pytest.fixture
def cupy(request):
    """CuPy on a real GPU with --gpu, and otherwise over the mock driver, or its imitation if it is not installed."""
    if request.config.getoption("--gpu"):
        backend_choice.open_backends(Settings(backend="cuda"))
    else:
        request.getfixturevalue("machine")
    return sys.modules["cupy"]


def _named(request):
    if request.param == "cuda":
        request.getfixturevalue("cupy")
    return request.param


backend = pytest.fixture(_named, params=["numpy", "cpu", "cuda"], name="backend")
fast_backend = pytest.fixture(_named, params=["cpu", "cuda"], name="fast_backend")


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run gpu-bm3d in a new folder; give its status and all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        printed = "".join(capsys.readouterr())
        return stop.value.code or 0, COMPILING.sub("", printed)

    return run
