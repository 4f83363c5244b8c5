"""The dock widget.

A timer compares what the controls and the viewer ask for with what is shown, and collects finished work. So the
threads never call Qt, and no change of camera, slider, level or transform can be missed for want of an event.
"""

from functools import partial
from typing import Any

import napari
from napari.utils.notifications import show_error
from qtpy.QtCore import QEvent, QSignalBlocker, QTimer
from qtpy.QtGui import QFontDatabase
from qtpy.QtWidgets import (
    QApplication,
    QCheckBox,
    QHBoxLayout,
    QLabel,
    QPlainTextEdit,
    QProgressBar,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

from .applying import denoise_source
from .axes import guess_axes
from .canvas import Canvas
from .controls import Controls, plain_label
from .layers import add_result, axis_labels, is_see_through, levels_of, view_of
from .options import Options
from .preview_layer import PreviewLayer, is_preview
from .previewing import Preview, Previewer, Request
from .python_call import python_call
from .regions import Region, affordable, contains
from .sources import Source
from .tasks import Worker

TICK = 80  # milliseconds. A request is started once it has stood for a tick, so a drag starts none
LEAST_WIDTH = 340  # pixels, for a line of the Python call


class DenoiseWidget(QWidget):
    """Previews BM3D on what is visible of an image layer, and applies it to all of the layer."""

    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        super().__init__()
        self._viewer = napari_viewer
        self._layer: Any = None
        self._source: Source | None = None
        self._guessed_from: tuple | None = None  # the layer's shape, labels and whether it is RGB
        self._previewer = Previewer()
        self._canvas = Canvas()
        self._preview_layer = PreviewLayer(napari_viewer, before_removal=self._canvas.make_current)
        self._wanted: Request | None = None  # at the last tick
        self._started: Request | None = None
        self._preview: Preview | None = None
        self._may_be_outdated = False  # whether the preview has yet to be compared with the layer's values
        self._applied: Options | None = None
        self.previewing = Worker()
        self.applying = Worker()
        self._build()

        self._timer = QTimer(self)
        self._timer.timeout.connect(self.refresh)
        self._timer.start(TICK)
        for worker in (self.previewing, self.applying):
            self.destroyed.connect(worker.cancel)
            QApplication.instance().aboutToQuit.connect(worker.cancel)
        self._follow_layers()

    def _build(self) -> None:
        self.controls = Controls()
        self.show_preview = QCheckBox("Preview")
        self.show_preview.setChecked(True)
        self.show_removed = QCheckBox("Show what is removed")
        self.show_removed.setToolTip("It should look like noise alone. If you see the picture, lower the strength")
        self.show_preview.toggled.connect(self.show_removed.setEnabled)
        self.apply_button = QPushButton("Apply")
        self.apply_button.clicked.connect(self._apply)
        self.cancel_button = QPushButton("Cancel")
        self.cancel_button.clicked.connect(self._cancel_apply)
        self.progress = QProgressBar()
        self.status = plain_label()  # of the choices and the preview
        self.outcome = plain_label()  # of Apply
        self.call = QPlainTextEdit()
        self.call.setReadOnly(True)
        self.call.setLineWrapMode(QPlainTextEdit.LineWrapMode.NoWrap)  # a wrapped line would look like two statements
        self.call.setToolTip("This gives what Apply gives. Paste it into napari's console")
        self.call.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))

        switches = QHBoxLayout()
        switches.addWidget(self.show_preview)
        switches.addWidget(self.show_removed)
        buttons = QHBoxLayout()
        buttons.addWidget(self.apply_button)
        buttons.addWidget(self.progress)
        buttons.addWidget(self.cancel_button)
        layout = QVBoxLayout(self)
        layout.addWidget(self.controls)
        layout.addLayout(switches)
        layout.addWidget(self.status)
        layout.addLayout(buttons)
        layout.addWidget(self.outcome)
        layout.addWidget(QLabel("The same in Python"))
        layout.addWidget(self.call, stretch=1)
        self.setMinimumWidth(LEAST_WIDTH)
        self._show_applying(False)

    def showEvent(self, event: QEvent) -> None:
        """Note the canvas, now that the widget is in its window."""
        self._canvas.find_beside(self)
        super().showEvent(event)

    def event(self, event: QEvent) -> bool:
        """End the widget when its dock is closed, for which napari only takes it out of the dock."""
        if event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self._timer.stop()
            self._cancel_apply()
            self._drop_preview()
            self.deleteLater()  # or it would be left to the garbage collector, which may run on a worker's thread
        return super().event(event)

    def refresh(self) -> None:
        """Bring the widget and the preview up to date. Whatever goes wrong becomes a message."""
        try:
            self._follow_layers()
            if self.applying.is_busy:
                self._follow_apply()
            else:
                self._follow_controls()
        except Exception as error:
            self._preview = None
            self._preview_layer.remove()
            self.controls.found.clear()
            self.status.setText(_text_of(error))

    # Which layer is denoised

    def _follow_layers(self) -> None:
        """List the image layers, and start afresh if the chosen one, or its data, is another."""
        layer = self._chosen_layer()
        if layer is None:
            if self._layer is not None:
                self._set_source(None, None)
            return
        levels = levels_of(layer)
        is_same_layer = self._layer is not None and layer.unique_id == self._layer.unique_id
        if not is_same_layer or self._source is None or not self._source.holds(levels):
            self._set_source(layer, Source(levels=levels, is_multiscale=layer.multiscale))
        if not self.applying.is_busy:
            self._follow_axes(layer, shape=tuple(levels[0].shape))

    def _follow_axes(self, layer: Any, shape: tuple[int, ...]) -> None:
        """Guess the axes again if what they were guessed from has changed."""
        labels = axis_labels(self._viewer, layer)
        layout_key = (shape, tuple(layer.axis_labels), layer.rgb)  # the viewer's labels change with other layers
        if (layout_key, labels) != self._guessed_from:
            self._guessed_from = (layout_key, labels)
            guess = guess_axes(shape, labels, layer.rgb)
            self.controls.set_axes(guess, shape, labels, layer.rgb, layout_key)

    def _chosen_layer(self) -> Any:
        """Bring the menu of layers up to date, and return its choice. That starts as the viewer's active layer."""
        menu = self.controls.layer
        layers = {
            str(layer.unique_id): layer
            for layer in self._viewer.layers
            if isinstance(layer, napari.layers.Image) and not is_preview(layer)
        }
        items = [(layer.name, key) for key, layer in layers.items()]
        if items != [(menu.itemText(i), menu.itemData(i)) for i in range(menu.count())]:
            chosen = menu.currentData()
            active = self._viewer.layers.selection.active
            if chosen not in layers and active is not None:
                chosen = str(active.unique_id)
            with QSignalBlocker(menu):
                menu.clear()
                for name, key in items:
                    menu.addItem(name, key)
                menu.setCurrentIndex(max(0, menu.findData(chosen)))
        return layers.get(menu.currentData())

    def _set_source(self, layer: Any, source: Source | None) -> None:
        self.outcome.clear()
        if self.applying.is_busy:
            self._cancel_apply()
            self.outcome.setText("Cancelled, since the layer was removed or its data was replaced.")
        self._drop_preview()
        if self._layer is not None:
            self._layer.events.set_data.disconnect(self._note_redraw)
        if layer is not None:
            layer.events.set_data.connect(self._note_redraw)
        self._layer = layer
        self._source = source
        self._previewer = Previewer()  # the last one holds an image of the last source
        self.controls.found.clear()
        self.controls.float_result.setVisible(source is not None and source.dtype.kind in "iu")

    def _note_redraw(self) -> None:
        """Note that napari has read the layer again, which is the only sign of values that were changed in place."""
        self._may_be_outdated = True

    # The preview

    def _follow_controls(self) -> None:
        if self._preview_layer.was_deleted:
            self._preview_layer.remove()
            self.show_preview.setChecked(False)
        try:
            source, options = self._checked_choices()
        except ValueError:
            self.apply_button.setEnabled(False)
            self.call.clear()
            self._drop_preview()
            raise
        self.apply_button.setEnabled(True)
        call = python_call(self._layer.name, source, options)
        if call != self.call.toPlainText():  # or a selection in it would be lost
            self.call.setPlainText(call)
        self._follow_view(source, options)

    def _checked_choices(self) -> tuple[Source, Options]:
        if self._source is None:
            raise ValueError("Open an image to denoise.")
        options = self.controls.options()
        options.axes.check(self._source.shape)
        return self._source, options

    def _follow_view(self, source: Source, options: Options) -> None:
        view = view_of(self._viewer, self._layer) if self.isVisible() else None
        if view is None:
            self._drop_preview()
            self.controls.found.clear()
            self.status.clear()
            return
        request = Request(
            source=source,
            options=options,
            level=view.level,
            region=affordable(view.region, view.focus, source.levels[view.level].shape, options),
            only_noise=not self.show_preview.isChecked(),
        )
        if request.only_noise:
            self._preview_layer.remove()
        self._ask_for(request)
        self._collect_preview()
        if self._preview is None or request.only_noise:
            return
        if self._preview.request is self._started:
            self.status.setText(_caveats(self._preview, view.region))
        if self._preview.denoised is not None:
            self._preview_layer.show(self._layer, self._preview, self.show_removed.isChecked())

    def _ask_for(self, request: Request) -> None:
        """Cancel work that does not answer a request, and start its own once it has stood for a tick."""
        if self._started is None or not self._started.answers(request):
            self.previewing.cancel()
            self._started = None
            if request == self._wanted:
                self._started = request
                self.previewing.start(partial(self._previewer.preview, request))
                self.status.setText("" if request.only_noise else "Previewing…")
        self._wanted = request

    def _collect_preview(self) -> None:
        """Take a preview that is finished, and start afresh if the layer's values are no longer those that it had."""
        preview = self.previewing.take_result()
        if preview is not None:
            self._preview = preview
            self._may_be_outdated = True
            self.controls.found.setText("" if preview.noise is None else str(preview.noise))
        if self._preview is not None and self._may_be_outdated:
            self._may_be_outdated = False
            if self._preview.is_outdated():
                self._drop_preview()
                self._previewer = Previewer()  # the last one holds the noise of the old values

    def _drop_preview(self) -> None:
        self.previewing.cancel()
        self._wanted = None
        self._started = None
        self._preview = None
        self._preview_layer.remove()

    # Apply

    def _apply(self) -> None:
        self.refresh()  # a control or the layer may have changed since the last tick
        if self.applying.is_busy or not self.apply_button.isEnabled():
            return
        source, options = self._checked_choices()
        self._applied = options
        self.previewing.cancel()
        self._started = None
        self.applying.start(partial(denoise_source, source, options))
        self._show_applying(True)
        self.status.clear()
        self.outcome.setText(f"Denoising {self._layer.name}…")

    def _follow_apply(self) -> None:
        assert self._source is not None and self._applied is not None
        self.progress.setValue(int(100 * self.applying.task.progress))
        try:
            levels = self.applying.take_result()
            if levels is None:
                return
            self._drop_preview()
            call = python_call(self._layer.name, self._source, self._applied)
            result = add_result(self._viewer, self._layer, levels, call, before_removal=self._canvas.make_current)
        except Exception as error:
            show_error(_text_of(error))  # the dock may be hidden by now
            self.outcome.setText(_text_of(error))
        else:
            self._show_result(result, is_lazy=self._source.is_lazy)
        self._show_applying(False)

    def _show_result(self, result: Any, is_lazy: bool) -> None:
        """Take away what would spoil the view of a new layer, and say what was done."""
        self.show_preview.setChecked(False)
        sentences = [f"Added {result.name}."]
        if is_lazy:
            sentences.append("It is denoised as you look at it.")
        if is_see_through(result) and self._layer.visible:
            self._layer.visible = False
            sentences.append(f"Hid {self._layer.name}, whose noise would show through.")
        self.outcome.setText(" ".join(sentences))

    def _cancel_apply(self) -> None:
        if self.applying.is_busy:
            self.applying.cancel()
            self._show_applying(False)
            self.outcome.setText("Cancelled.")

    def _show_applying(self, is_applying: bool) -> None:
        self.controls.setEnabled(not is_applying)
        self.show_preview.setEnabled(not is_applying)
        self.apply_button.setVisible(not is_applying)
        self.progress.setValue(0)
        self.progress.setVisible(is_applying)
        self.cancel_button.setVisible(is_applying)


def _text_of(error: Exception) -> str:
    """Return an error's message, with its type unless it is one that `denoise` words for users."""
    message = str(error)
    if message and isinstance(error, ValueError | TypeError | MemoryError):
        return message
    return f"{type(error).__name__}: {message}"


def _caveats(preview: Preview, visible: Region) -> str:
    """Return what the user should know of a preview, when that region is in view."""
    caveats = []
    if not contains(preview.request.region, visible):
        caveats.append("Only the middle of the view is previewed.")
    if preview.request.level:
        caveats.append(f"This is level {preview.request.level}. Zoom in for full resolution.")
    if not preview.is_exact:
        caveats.append("The image is very large, so Apply may differ slightly.")
    return " ".join(caveats)
