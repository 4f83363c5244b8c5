"""Simulates noisy images, and fits the noise estimator on them. ``python -m fitting --help`` says how."""
