"""The napari plugin: one dock widget, built on the public interface alone.

Only `widget`, `controls` and `canvas` import Qt. `layers` and `preview_layer` work on napari's objects, and the rest
on arrays.
"""
