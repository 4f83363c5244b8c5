import threading
import time

import pytest

from gpu_bm3d.napari.tasks import Worker

from ..support import python
from .samples import PATIENCE


def result_of(worker):
    deadline = time.monotonic() + PATIENCE
    while (result := worker.take_result()) is None:
        assert time.monotonic() < deadline
        time.sleep(0.001)
    return result


def test_only_the_latest_work_is_done_and_it_is_done_on_another_thread():
    worker = Worker()
    is_running = threading.Event()
    may_go_on = threading.Event()
    done = []

    def first(task):
        is_running.set()
        may_go_on.wait(PATIENCE)
        task.check()
        done.append("first")

    worker.start(first)
    is_running.wait(PATIENCE)
    worker.start(lambda task: done.append("second"))
    worker.start(lambda task: threading.current_thread())
    may_go_on.set()
    assert result_of(worker) is not threading.current_thread()
    assert done == []
    assert not worker.is_busy


def test_an_error_is_raised_once():
    worker = Worker()
    worker.start(lambda task: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        result_of(worker)
    assert worker.take_result() is None


def test_python_does_not_wait_for_the_work_in_order_to_exit():
    code = """
from gpu_bm3d.napari.tasks import Worker

def endless(task):
    while True:
        task.check()

Worker().start(endless)
"""
    assert python("-c", code, timeout=PATIENCE).returncode == 0


def test_only_the_widgets_own_modules_load_qt_or_napari():
    code = """
import pkgutil, sys
import gpu_bm3d
gpu_bm3d.denoise
assert "gpu_bm3d.napari" not in sys.modules
import gpu_bm3d.napari as plugin
for module in pkgutil.iter_modules(plugin.__path__):
    if module.name not in ("widget", "controls", "canvas"):
        __import__(f"gpu_bm3d.napari.{module.name}")
print([name for name in sys.modules if name.startswith(("napari", "qtpy", "PyQt", "PySide"))])
"""
    done = python("-c", code)
    assert done.stdout == "[]\n", done.stderr
