"""Bounded samples of images, from which their noise is estimated. `samples.Samples` holds them all."""
