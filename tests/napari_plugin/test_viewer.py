"""The widget in a real viewer. With no screen, run these under `LIBGL_ALWAYS_SOFTWARE=1 xvfb-run -a`."""

import importlib.util
import os
import sys
import threading
import time

import numpy as np
import pytest

import gpu_bm3d
from gpu_bm3d.napari.axes import Axes

from ..support import python
from .samples import PATIENCE, colour, grey, hyperstack, video, wide

# napari has an environment of its own in CI, so `CI` alone does not say that it should be here.
if not os.environ.get("REQUIRE_NAPARI"):
    if not importlib.util.find_spec("napari"):
        pytest.skip('needs napari and Qt: pip install ".[napari]" pyqt6', allow_module_level=True)
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        pytest.skip("needs a display: run it under xvfb-run", allow_module_level=True)

import dask.array as da
import napari
import xarray
import zarr
from qtpy.QtCore import QEvent, Qt
from qtpy.QtGui import QOpenGLContext
from qtpy.QtWidgets import QApplication, QLabel

pytestmark = pytest.mark.filterwarnings("error::FutureWarning:gpu_bm3d", "error::DeprecationWarning:gpu_bm3d")

PREVIEW = "BM3D preview"
PLACED = {"scale": (2, 0.5), "translate": (30, -7), "rotate": 25, "affine": [[1, 0.2, 5], [0, 1.5, -9], [0, 0, 1]]}


def process_events():
    QApplication.processEvents()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        process_events()
        time.sleep(0.005)


def is_busy(widget):
    return widget.previewing.is_busy or widget.applying.is_busy


def finds_work(widget):
    """Give the widget the two ticks in which it starts a request. It is idle between them, as after a resize."""
    widget.refresh()
    widget.refresh()
    return is_busy(widget)


def settle(viewer, widget):
    """Draw the canvas, and wait until the widget has nothing left to do."""
    QApplication.processEvents()
    viewer.screenshot(flash=False)
    wait_until(lambda: not is_busy(widget) and not finds_work(widget))


def canvas_of(viewer):
    return viewer.window._qt_viewer.canvas.native


def open_viewer():
    viewer = napari.Viewer()
    viewer.window.resize(1100, 700)
    return viewer


@pytest.fixture(scope="module")
def shared_viewer():
    viewer = open_viewer()
    yield viewer
    canvas_of(viewer).makeCurrent()
    viewer.close()


@pytest.fixture
def viewer(shared_viewer):
    yield shared_viewer
    canvas_of(shared_viewer).makeCurrent()  # see gpu_bm3d/napari/canvas.py
    shared_viewer.layers.clear()
    shared_viewer.dims.ndisplay = 2
    shared_viewer.dims.reset()


@pytest.fixture
def widget(viewer):
    dock, widget = viewer.window.add_plugin_dock_widget("gpu-bm3d")
    process_events()  # the canvas makes room for it
    yield widget
    viewer.window.remove_dock_widget(dock)
    process_events()


def choose(menu, value):
    assert menu.findData(value) >= 0
    menu.setCurrentIndex(menu.findData(value))


def press_apply(viewer, widget):
    widget.refresh()  # the button is disabled if the last tick found no layer
    widget.apply_button.click()
    settle(viewer, widget)


def apply(viewer, widget):
    press_apply(viewer, widget)
    assert widget.outcome.text().startswith("Added"), widget.outcome.text()
    return viewer.layers[f"{widget.controls.layer.currentText()} denoised"]


def picture(viewer):
    return viewer.screenshot(flash=False)[..., :3].astype(float)


def assert_previews_what_apply_shows(viewer, widget):
    """Compare the canvas with no preview, with it, and with the result."""
    settle(viewer, widget)
    assert PREVIEW in viewer.layers, widget.status.text()
    previewed = picture(viewer)
    result = apply(viewer, widget)
    assert PREVIEW not in viewer.layers
    applied = picture(viewer)
    result.visible = False
    assert np.abs(previewed - applied).mean() < 0.03 * np.abs(picture(viewer) - applied).mean()
    return result


def pyramid():
    levels = [np.tile(grey(512, 512), (3, 3))]
    return [*levels, levels[0][::2, ::2], levels[0][::4, ::4]]


def with_nan():
    image = grey()
    image[5:9, 7:20] = np.nan
    return image


LAYERS = {
    "grey": (grey, {"colormap": "magma", "contrast_limits": (20, 180), "gamma": 0.7}),
    "placed": (grey, PLACED),
    "flipped": (video, {"scale": (-3, -1, 1), "translate": (11, 0, 4), "units": ("s", "um", "um")}),
    "rgb": (colour, {"rgb": True}),
    "nan": (with_nan, {}),
    "big-endian": (lambda: hyperstack()[0, 0].astype(">u2"), {}),
    "tczyx": (hyperstack, {"scale": (1, 1, 4, 0.5, 0.5)}),
    "dask": (lambda: da.from_array(video(), chunks=(1, 16, 16)), {}),
    "zarr": (lambda: zarr.array(video(), chunks=(1, 16, 16)), {}),
    "xarray": (lambda: xarray.DataArray(video(), dims=("t", "y", "x"), coords={"x": 5 + 2.0 * np.arange(40)}), {}),
}


@pytest.mark.parametrize("case", LAYERS)
def test_the_preview_looks_like_the_result_and_the_call_gives_it(case, viewer, widget):
    make, properties = LAYERS[case]
    layer = viewer.add_image(make(), name="cells", **properties)
    result = assert_previews_what_apply_shows(viewer, widget)
    names = {"viewer": viewer}
    exec(widget.call.toPlainText(), names)
    np.testing.assert_array_equal(np.asarray(result.data), np.asarray(names["result"]))
    assert isinstance(result.data, da.Array) == (case in ("dask", "zarr"))
    assert result.name == "cells denoised"
    assert result.metadata["gpu_bm3d"] == widget.call.toPlainText()
    for name in ("contrast_limits", "contrast_limits_range", "gamma", "rgb", "units", "axis_labels", "blending"):
        assert getattr(result, name) == getattr(layer, name)
    assert result.colormap.name == layer.colormap.name
    np.testing.assert_allclose(result.data_to_world([3] * layer.ndim), layer.data_to_world([3] * layer.ndim))


@pytest.mark.parametrize("order", [(0, 2, 1), (1, 0, 2), (2, 0, 1)])
def test_transposed_and_rolled_views(order, viewer, widget):
    viewer.add_image(video(), scale=(3, 1, 1))
    viewer.dims.order = order
    viewer.reset_view()
    assert_previews_what_apply_shows(viewer, widget)


def test_a_volume_in_3d(viewer, widget):
    viewer.add_image(video())
    viewer.dims.ndisplay = 3
    settle(viewer, widget)
    choose(widget.controls.stack, "volume")
    settle(viewer, widget)
    expected = gpu_bm3d.denoise(video(), z_axis=0, nan_policy="omit")
    np.testing.assert_allclose(viewer.layers[PREVIEW].data, expected, atol=0.01)


def test_a_thick_slice(viewer, widget):
    viewer.add_image(video(), projection_mode="max")
    viewer.dims.thickness = (2, 0, 0)
    assert_previews_what_apply_shows(viewer, widget)


def test_an_image_beside_a_layer_with_more_axes_and_other_units(viewer, widget):
    viewer.add_image(np.zeros((9, 3, 40, 48)), units=("s", "nm", "nm", "nm"), scale=(1, 500, 500, 500), visible=False)
    viewer.add_image(video(), units=("um",) * 3, scale=(0.25, 0.5, 0.5))
    viewer.reset_view()
    assert_previews_what_apply_shows(viewer, widget)


@pytest.mark.parametrize(("zoom", "level"), [(0.2, 2), (6.283, 0)])
def test_a_pyramid_is_previewed_at_the_level_that_is_shown(zoom, level, viewer, widget):
    layer = viewer.add_image(pyramid(), multiscale=True, translate=(9, 100))
    choose(widget.controls.profile, "draft")
    viewer.scene.camera.zoom = zoom
    settle(viewer, widget)
    assert layer.data_level == level
    assert ("level 2" in widget.status.text()) == (level == 2)
    result = assert_previews_what_apply_shows(viewer, widget)
    assert result.data.shapes == layer.data.shapes


@pytest.mark.parametrize("plane", [1, 3, 7])
def test_every_plane_of_a_pyramid_with_fewer_planes_in_its_coarser_level_is_previewed(plane, viewer, widget):
    volume = video(8, 128, 128)
    layer = viewer.add_image([volume, volume[::4, ::4, ::4]], multiscale=True, scale=(2, 1, 1))
    layer.locked_data_level = 1
    viewer.dims.set_current_step(0, plane)
    assert_previews_what_apply_shows(viewer, widget)


def test_only_what_is_visible_is_previewed_and_the_preview_follows_the_camera(viewer, widget):
    image = wide(400, 1200)
    viewer.add_image(image, **PLACED)
    viewer.scene.camera.zoom = 12
    expected = gpu_bm3d.denoise(image, nan_policy="omit")
    for place in [(200, 300), (100, 900)]:
        viewer.scene.camera.center = viewer.layers[0].data_to_world(place)
        settle(viewer, widget)
        preview = viewer.layers[PREVIEW]
        assert preview.data.size < image.size / 10
        assert preview.get_value(viewer.scene.camera.center[1:], world=True) == pytest.approx(expected[place], abs=0.01)


def test_of_a_huge_view_only_the_middle_is_previewed(viewer, widget):
    viewer.add_image(np.tile(grey(500, 500).clip(0, 255).astype(np.uint8), (8, 8)))
    choose(widget.controls.profile, "draft")
    settle(viewer, widget)
    assert viewer.layers[PREVIEW].data.size <= 2**21
    assert "Only the middle" in widget.status.text()
    viewer.scene.camera.zoom = 4
    settle(viewer, widget)
    assert widget.status.text() == ""
    viewer.scene.camera.center = (-9000, -9000)
    settle(viewer, widget)
    assert PREVIEW not in viewer.layers
    assert widget.controls.found.text() == ""


def test_the_preview_follows_the_controls_the_slider_and_the_contrast(viewer, widget):
    layer = viewer.add_image(video())
    settle(viewer, widget)
    assert viewer.layers.selection.active is layer
    assert widget.controls.found.text() == str(gpu_bm3d.estimate_noise(video()[2]))
    for strength in (0.2, 3, 1.5):
        widget.controls.strength.setValue(strength)
        widget.refresh()
        widget.refresh()
    choose(widget.controls.noise, "given")
    widget.controls.sigma.setText("20")
    choose(widget.controls.profile, "fast")
    viewer.dims.set_current_step(0, 4)
    layer.contrast_limits = (10, 99)
    layer.colormap = "green"
    settle(viewer, widget)
    expected = gpu_bm3d.denoise(video()[4:5], 30, profile="fast", nan_policy="omit")
    preview = viewer.layers[PREVIEW]
    np.testing.assert_allclose(preview.data, expected, atol=0.01)
    assert (preview.contrast_limits, preview.colormap.name) == ([10, 99], "green")

    widget.show_removed.setChecked(True)
    widget.refresh()
    np.testing.assert_allclose(preview.data, video()[4:5] - expected, atol=0.01)
    assert preview.contrast_limits[0] == -preview.contrast_limits[1] < -50
    widget.show_removed.setChecked(False)
    widget.refresh()
    np.testing.assert_allclose(preview.data, expected, atol=0.01)
    assert (preview.contrast_limits, preview.colormap.name) == ([10, 99], "green")


def test_axes_are_guessed_from_labels_and_can_be_corrected(viewer, widget):
    viewer.add_image(hyperstack())
    viewer.dims.axis_labels = ("c", "z", "t", "y", "x")
    widget.refresh()
    controls = widget.controls
    assert [menu.currentData() for menu in (controls.channel, controls.depth, controls.time)] == [0, 1, 2]
    choose(controls.channel, 1)
    settle(viewer, widget)
    assert "an axis of their own" in widget.status.text()
    assert not widget.apply_button.isEnabled()
    controls.depth.setCurrentIndex(0)
    choose(controls.stack, "video")
    settle(viewer, widget)
    assert widget.status.text() == ""
    expected = gpu_bm3d.denoise(hyperstack(), channel_axis=1, time_axis=2, opponent=False)
    np.testing.assert_array_equal(apply(viewer, widget).data, expected)


def test_corrected_axes_outlast_a_look_at_another_layer_and_its_labels(viewer, widget):
    controls = widget.controls
    viewer.add_image(video(), name="clip")
    widget.show_preview.setChecked(False)
    widget.refresh()
    controls.depth.setCurrentIndex(0)
    choose(controls.time, 0)
    choose(controls.stack, "video")
    viewer.add_image(video(7), name="scan", axis_labels=("z", "y", "x"))
    widget.refresh()
    for name, axes in [("scan", Axes(ndim=3, depth=0)), ("clip", Axes(ndim=3, time=0, stack="video"))]:
        controls.layer.setCurrentText(name)
        widget.refresh()
        assert controls.options().axes == axes


@pytest.mark.parametrize("data", [grey() > 100, colour(alpha=True)], ids=["bool", "rgba"])
def test_what_is_removed_and_a_result_can_be_shown_for(data, viewer, widget):
    viewer.add_image(data, rgb=data.ndim == 3)
    settle(viewer, widget)
    widget.show_removed.setChecked(True)
    settle(viewer, widget)
    assert PREVIEW in viewer.layers, widget.status.text()
    assert apply(viewer, widget).data.shape == data.shape


@pytest.mark.parametrize(("name", "is_hidden"), [("nuclei", False), ("actin", True)])
def test_a_result_takes_the_place_of_its_channel_in_a_composite(name, is_hidden, viewer, widget):
    channels = np.stack([grey(), grey()[::-1]])
    viewer.add_image(channels, channel_axis=0, name=["nuclei", "actin"], blending=["translucent_no_depth", "additive"])
    widget.refresh()
    widget.controls.layer.setCurrentText(name)
    source = viewer.layers[name]
    result = apply(viewer, widget)
    assert source.visible != is_hidden
    assert ("Hid" in widget.outcome.text()) == is_hidden
    shown = picture(viewer)

    result.visible = False
    source.visible = True
    source.data = result.data
    np.testing.assert_allclose(shown, picture(viewer), atol=1)


def test_a_result_keeps_an_oblique_plane(viewer, widget):
    layer = viewer.add_image(video(), depiction="plane", plane={"position": (3, 9, 9), "normal": (0, 1, 0)})
    result = apply(viewer, widget)
    assert result.depiction == "plane"
    assert result.plane.position == layer.plane.position
    assert result.plane.normal == layer.plane.normal


def test_a_lazy_result_that_cannot_be_shown_is_not_added(viewer, widget):
    frames = np.stack([grey(128, 128), np.zeros((128, 128))])
    viewer.add_image(da.from_array(frames), name="cells", axis_labels=("t", "y", "x"))
    viewer.dims.set_current_step(0, 1)
    choose(widget.controls.noise, "poisson")
    press_apply(viewer, widget)
    assert "too blank" in widget.outcome.text()
    assert [layer.name for layer in viewer.layers] == ["cells"]

    viewer.layers[0].data = frames[0]
    widget.refresh()
    assert widget.outcome.text() == ""


def test_a_name_is_never_markup(viewer, widget):
    name = "<b>it's</b> <img src='x'>"
    layer = viewer.add_image(grey())
    widget.refresh()
    layer.name = name
    result = apply(viewer, widget)
    assert widget.controls.layer.currentText() == name
    labels = [label for label in widget.findChildren(QLabel) if name in label.text()]
    assert [label.textFormat() for label in labels] == [Qt.TextFormat.PlainText]
    names = {"viewer": viewer}
    exec(widget.call.toPlainText(), names)
    np.testing.assert_array_equal(names["result"], result.data)


def test_the_menu_has_only_image_layers_and_keeps_its_choice(viewer, widget):
    widget.refresh()
    assert widget.status.text() == "Open an image to denoise."
    assert not widget.apply_button.isEnabled()
    viewer.add_image(grey(), name="first")
    viewer.add_image(grey(), name="second")
    settle(viewer, widget)
    viewer.add_labels(np.zeros((9, 9), int))
    viewer.add_image(grey(), name="third")
    widget.refresh()
    menu = widget.controls.layer
    assert [menu.itemText(i) for i in range(menu.count())] == ["first", "second", "third"]
    assert menu.currentText() == "second"


def test_deleting_the_preview_turns_it_off(viewer, widget):
    viewer.add_image(grey())
    settle(viewer, widget)
    canvas_of(viewer).makeCurrent()
    viewer.layers.remove(PREVIEW)
    settle(viewer, widget)
    assert not widget.show_preview.isChecked()
    assert len(viewer.layers) == 1
    assert "sigma" in widget.controls.found.text()


def test_the_preview_is_removed_in_the_canvases_own_opengl_context(viewer, widget):
    viewer.add_image(grey())
    settle(viewer, widget)
    contexts = []
    viewer.layers.events.removing.connect(lambda: contexts.append(QOpenGLContext.currentContext()))
    canvas_of(viewer).doneCurrent()
    widget.show_preview.setChecked(False)
    widget.refresh()
    assert contexts == [canvas_of(viewer).context()]


def test_new_data_gets_a_new_preview(viewer, widget):
    layer = viewer.add_image(grey())
    settle(viewer, widget)
    layer.data = grey()[::-1].copy()
    settle(viewer, widget)
    np.testing.assert_array_equal(viewer.layers[PREVIEW].data, gpu_bm3d.denoise(layer.data, nan_policy="omit"))


def test_values_that_are_changed_in_place_get_a_new_preview(viewer, widget):
    layer = viewer.add_image(with_nan())
    settle(viewer, widget)
    layer.data[:] /= 2
    layer.refresh()
    widget.refresh()
    settle(viewer, widget)
    np.testing.assert_array_equal(viewer.layers[PREVIEW].data, gpu_bm3d.denoise(layer.data, nan_policy="omit"))
    assert widget.controls.found.text() == str(gpu_bm3d.estimate_noise(layer.data))


def test_errors_are_messages(viewer, widget):
    viewer.add_image(grey(4, 5))
    choose(widget.controls.noise, "poisson")
    settle(viewer, widget)
    assert "too small" in widget.status.text()
    press_apply(viewer, widget)
    assert "too small" in widget.outcome.text()
    assert len(viewer.layers) == 1
    assert widget.controls.isEnabled()
    choose(widget.controls.noise, "given")
    for text in ("", "-1", "nan", "twenty"):
        widget.controls.sigma.setText(text)
        widget.refresh()
        assert "Type the noise's sigma" in widget.status.text()


class Held:
    """Stands in for `denoise`. It holds the second of Apply's calls until it is released."""

    def __init__(self):
        self.calls = 0
        self.release = threading.Event()

    def __call__(self, image, **_):
        self.calls += 1
        if self.calls == 2:
            self.release.wait(PATIENCE)
        return image

    def start_apply(self, viewer, widget, monkeypatch):
        widget.show_preview.setChecked(False)
        layer = viewer.add_image(video(5), name="cells")
        monkeypatch.setattr(gpu_bm3d, "denoise", self)
        widget.refresh()
        widget.apply_button.click()
        wait_until(lambda: self.calls == 2 and widget.progress.value() == 20)
        return layer

    def calls_in_all(self, worker):
        """Let the call return, and count the calls once the worker's thread is idle."""
        self.release.set()
        worker._thread.join(PATIENCE)
        return self.calls


@pytest.mark.parametrize("how", ["cancel", "remove the layer", "replace its data"])
def test_apply_stops(how, viewer, widget, monkeypatch):
    held = Held()
    layer = held.start_apply(viewer, widget, monkeypatch)
    if how == "cancel":
        widget.cancel_button.click()
    elif how == "remove the layer":
        canvas_of(viewer).makeCurrent()
        viewer.layers.remove(layer)
    else:
        layer.data = video(7)
    wait_until(lambda: widget.outcome.text().startswith("Cancelled"))
    assert held.calls_in_all(widget.applying) == 2
    widget.refresh()
    assert "cells denoised" not in viewer.layers
    assert widget.controls.isEnabled()


def test_a_layer_that_is_renamed_during_apply_names_the_result(viewer, widget, monkeypatch):
    held = Held()
    held.start_apply(viewer, widget, monkeypatch).name = "nuclei"
    widget.refresh()
    held.release.set()
    settle(viewer, widget)
    assert "layers['nuclei']" in viewer.layers["nuclei denoised"].metadata["gpu_bm3d"]


def test_closing_the_dock_takes_the_preview_away_and_destroys_the_widget(viewer):
    dock, widget = viewer.window.add_plugin_dock_widget("gpu-bm3d")
    destroyed = []
    widget.destroyed.connect(lambda: destroyed.append(True))
    viewer.add_image(grey())
    settle(viewer, widget)
    viewer.window.remove_dock_widget(dock)
    process_events()
    assert len(viewer.layers) == 1
    assert destroyed


def test_closing_the_dock_stops_apply(viewer, monkeypatch):
    dock, widget = viewer.window.add_plugin_dock_widget("gpu-bm3d")
    held = Held()
    held.start_apply(viewer, widget, monkeypatch)
    viewer.window.remove_dock_widget(dock)
    assert held.calls_in_all(widget.applying) == 2


@pytest.mark.parametrize("by_hand", [False, True])
def test_closing_the_viewer_stops_apply(by_hand, monkeypatch):
    viewer = open_viewer()
    _, widget = viewer.window.add_plugin_dock_widget("gpu-bm3d")
    worker = widget.applying
    monkeypatch.setattr(napari.settings.get_settings().application, "confirm_close_window", False)
    held = Held()
    held.start_apply(viewer, widget, monkeypatch)
    canvas_of(viewer).makeCurrent()
    if by_hand:
        widget.window().close()  # which leaves the layers as they are
    else:
        viewer.close()
    wait_until(lambda: not worker.is_busy)
    assert held.calls_in_all(worker) == 2


def test_the_installed_plugin_is_found_and_python_exits_during_work(tmp_path):
    """With no checkout on its path, this process has the package as it was installed: in CI, from a wheel."""
    np.save(tmp_path / "in.npy", grey())
    code = """
import atexit, napari, numpy as np
from qtpy.QtWidgets import QApplication

viewer = napari.Viewer()
layer = viewer.add_image(np.load("in.npy"))
_, widget = viewer.window.add_plugin_dock_widget("gpu-bm3d", "Denoise")
widget.apply_button.click()
while widget.applying.is_busy:
    QApplication.processEvents()
np.save("out.npy", viewer.layers[-1].data)
layer.data = np.broadcast_to(layer.data, (20_000, 40, 48))  # minutes of work
widget.apply_button.click()
assert widget.applying.is_busy
task = widget.applying.task
atexit.register(lambda: np.save("progress.npy", task.progress))  # this runs once every thread has ended
"""
    done = python("-c", code, cwd=tmp_path, env={"PYTHONPATH": ""}, timeout=600)
    assert done.returncode == 0, done.stderr
    assert np.load(tmp_path / "progress.npy") < 0.5
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), gpu_bm3d.denoise(grey(), nan_policy="omit"))
