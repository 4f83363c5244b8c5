"""Denoise many files, unattended."""
