"""Models of noise, and their estimation from an image."""
