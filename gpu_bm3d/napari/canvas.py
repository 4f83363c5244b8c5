"""A guard against a crash in napari 0.9 with Qt 6.

When a layer is removed, napari sends OpenGL commands to whichever context is current. After a dock has been repainted
that is Qt's own, and the canvas then crashes as it next draws.
"""

import contextlib

from qtpy.QtWidgets import QMainWindow, QOpenGLWidget, QWidget


class Canvas:
    """The canvas of the window that a widget was docked in. It stays known once the widget has left the dock."""

    def __init__(self) -> None:
        self._native: QOpenGLWidget | None = None

    def find_beside(self, widget: QWidget) -> None:
        """Note the canvas, if the widget is in a main window."""
        window = widget.parent()
        while window is not None and not isinstance(window, QMainWindow):
            window = window.parent()
        if window is not None and window.centralWidget() is not None:
            self._native = window.centralWidget().findChild(QOpenGLWidget)

    def make_current(self) -> None:
        """Make its OpenGL context the current one. Call this before removing a layer."""
        if self._native is not None:
            with contextlib.suppress(RuntimeError):  # the window is being destroyed
                self._native.makeCurrent()
