"""The form in which the user describes the axes and the noise, and tunes the denoiser."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QComboBox, QFormLayout, QLabel, QLineEdit, QWidget
from superqt import QLabeledDoubleSlider

from .axes import Axes, is_label
from .options import Options

GIVEN = "given"
MOST_STRENGTH = 3.0
_NOISES = {
    "automatic": "auto",
    "white": "white",
    "Poisson (photon counts)": "poisson",
    "correlated": "correlated",
    "camera (its level varies)": "camera",
    "speckle": "speckle",
    "stripes": "stripes",
    "Rician (MRI)": "rician",
    "white, of a known sigma": GIVEN,
}
_PROFILES = {
    "draft (quickest)": "draft",
    "fast": "fast",
    "balanced": "balanced",
    "default": "default",
    "best (slow)": "best",
}
_STACKS = {"one by one": None, "together along time": "video", "together along depth": "volume"}


class _AxisChoices(NamedTuple):
    """The state of the controls that describe an array's axes. A menu's is the index of its item."""

    channel: int
    time: int
    depth: int
    stack: int
    mix_channels: bool


def plain_label() -> QLabel:
    """Return a label that wraps, and that never takes a layer's name or an error's text for HTML."""
    label = QLabel()
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    label.setWordWrap(True)
    return label


def _menu(items: dict[str, str | None] | dict[str, str], tip: str) -> QComboBox:
    menu = QComboBox()
    menu.setToolTip(tip)
    menu.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)  # names may be long
    for text, value in items.items():
        menu.addItem(text, value)
    return menu


def _switch(text: str, tip: str) -> QCheckBox:
    switch = QCheckBox(text)
    switch.setToolTip(tip)
    return switch


class Controls(QWidget):
    """The controls whose state is an `Options`. Rows that do not apply to the layer are hidden."""

    def __init__(self) -> None:
        super().__init__()
        self.layer = _menu({}, "The image layer to denoise")
        self.channel = _menu({}, "The axis of the colours, stains or bands")
        self.time = _menu({}, "The axis of a video's frames")
        self.depth = _menu({}, "The axis of a volume's slices")
        self.stack = _menu(_STACKS, "Together removes more noise, but mixes neighbouring planes")
        self.mix_channels = _switch("Channels are colours or bands", "Leave this off for separate stains")
        self.noise = _menu(_NOISES, "The kind of noise to look for in each image")
        self.sigma = QLineEdit()
        self.sigma.setPlaceholderText("in the image's own units")
        self.found = plain_label()
        self.profile = _menu(_PROFILES, "From quickest to finest")
        self.profile.setCurrentText("default")
        self.strength = QLabeledDoubleSlider(Qt.Orientation.Horizontal)
        self.strength.setToolTip("Above 1 smooths more; below 1 keeps more grain")
        self.strength.setRange(0, MOST_STRENGTH)
        self.strength.setSingleStep(0.05)
        self.strength.setPageStep(0.25)
        self.strength.setValue(1)
        self.hot_pixels = _switch("Remove hot pixels", "Lone hot and dead pixels are removed first")
        self.float_result = _switch("Give float32", "Integers would round away a signal of a few counts")

        self._form = QFormLayout(self)
        self._form.setContentsMargins(0, 0, 0, 0)
        self._form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        self._form.addRow("Layer", self.layer)
        self._form.addRow("Channel axis", self.channel)
        self._form.addRow("Time axis", self.time)
        self._form.addRow("Depth axis", self.depth)
        self._form.addRow("Planes", self.stack)
        self._form.addRow(self.mix_channels)
        self._form.addRow("Noise", self.noise)
        self._form.addRow("Sigma", self.sigma)
        self._form.addRow("Found", self.found)
        self._form.addRow("Profile", self.profile)
        self._form.addRow("Strength", self.strength)
        self._form.addRow(self.hot_pixels)
        self._form.addRow(self.float_result)

        self._guess = Axes(ndim=2)
        self._guessed_choices = self._axis_choices()
        self._layout_key: Hashable = None
        self._corrections: dict[Hashable, _AxisChoices] = {}
        self.noise.currentIndexChanged.connect(self._show_noise_rows)
        self.channel.currentIndexChanged.connect(self._show_channel_row)
        self._show_noise_rows()
        self.set_axes(self._guess, shape=(0, 0), labels=("", ""), rgb=False, layout_key=None)

    def set_axes(
        self, guess: Axes, shape: Sequence[int], labels: Sequence[str], rgb: bool, layout_key: Hashable
    ) -> None:
        """Offer the axes of another array. `shape`, `labels` and `rgb` are as for `guess_axes`.

        The guess is chosen, unless the user has corrected that for an array with the same `layout_key`.
        """
        self._remember_correction()
        self._guess = guess
        self._layout_key = layout_key
        for menu, chosen in ((self.channel, guess.channel), (self.time, guess.time), (self.depth, guess.depth)):
            menu.clear()
            menu.addItem("none", None)
            for axis, label in enumerate([*labels, "RGB"] if rgb else labels):
                name = f"{axis}: {label}" if is_label(label) else str(axis)
                menu.addItem(f"{name} (length {shape[axis]})", axis)
            menu.setCurrentIndex(0 if chosen is None else chosen + 1)
        self.stack.setCurrentIndex(0)
        self.mix_channels.setChecked(rgb)
        self._guessed_choices = self._axis_choices()
        if layout_key in self._corrections:
            self._choose_axes(self._corrections[layout_key])

        has_planes = len(labels) > 2
        self._show_row(self.channel, has_planes and not rgb)
        for field in (self.time, self.depth, self.stack):
            self._show_row(field, has_planes)
        self._show_channel_row()

    def _remember_correction(self) -> None:
        choices = self._axis_choices()
        if choices == self._guessed_choices:
            self._corrections.pop(self._layout_key, None)
        else:
            self._corrections[self._layout_key] = choices

    def _axis_choices(self) -> _AxisChoices:
        return _AxisChoices(
            channel=self.channel.currentIndex(),
            time=self.time.currentIndex(),
            depth=self.depth.currentIndex(),
            stack=self.stack.currentIndex(),
            mix_channels=self.mix_channels.isChecked(),
        )

    def _choose_axes(self, choices: _AxisChoices) -> None:
        self.channel.setCurrentIndex(choices.channel)
        self.time.setCurrentIndex(choices.time)
        self.depth.setCurrentIndex(choices.depth)
        self.stack.setCurrentIndex(choices.stack)
        self.mix_channels.setChecked(choices.mix_channels)

    def options(self) -> Options:
        """Return what is chosen, or raise a ValueError that says what to change."""
        axes = Axes(
            ndim=self._guess.ndim,
            channel=self.channel.currentData(),
            time=self.time.currentData(),
            depth=self.depth.currentData(),
            stack=self.stack.currentData(),
            has_alpha=self._guess.has_alpha,
        )
        if axes.stack is not None and self.profile.currentData() == "best":
            raise ValueError("The profile best takes planes only one by one.")
        is_given = self.noise.currentData() == GIVEN
        return Options(
            axes=axes,
            noise="auto" if is_given else self.noise.currentData(),
            sigma=self._typed_sigma() if is_given else None,
            profile=self.profile.currentData(),
            strength=round(self.strength.value(), 2),  # as the slider shows it
            mix_channels=self.mix_channels.isChecked(),
            hot_pixels=self.hot_pixels.isChecked(),
            float_result=self.float_result.isChecked(),
        )

    def _typed_sigma(self) -> float:
        try:
            sigma = float(self.sigma.text())
        except ValueError:
            sigma = math.nan
        if not 0 <= sigma < math.inf:
            raise ValueError("Type the noise's sigma: a number from 0, such as 12.5.")
        return sigma

    def _show_noise_rows(self) -> None:
        is_given = self.noise.currentData() == GIVEN
        self._show_row(self.sigma, is_given)
        self._show_row(self.found, not is_given)

    def _show_channel_row(self) -> None:
        self.mix_channels.setVisible(self.channel.currentData() is not None)

    def _show_row(self, field: QWidget, is_shown: bool) -> None:
        field.setVisible(is_shown)
        self._form.labelForField(field).setVisible(is_shown)
