"""The survey of an image's blocks, and the estimators that each fit one kind of noise model."""
