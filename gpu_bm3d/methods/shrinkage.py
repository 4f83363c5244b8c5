"""Collaborative filtering: shrink a group's 3-D spectrum, and weigh the result."""

from typing import Any

from ..backends.filters import Filter
from ..backends.levels import level_weight
from ..common.arrays import Array
from .transforms import Transform


def squared(spectra: Array) -> Array:
    """Return the squared magnitudes of real or complex coefficients."""
    return spectra.real**2 + spectra.imag**2 if spectra.dtype.kind == "c" else spectra * spectra


def gain(xp: Any, rule: str, square: Array, noise: Array) -> Array:
    """Return the factor for each coefficient, from its own squared size or the pilot's."""
    if rule == "wiener":
        return square / (square + noise)
    if rule == "soft":
        return 1 - xp.sqrt(noise / xp.maximum(square, noise))
    return (square > noise).astype(square.dtype)


def gains_for(xp: Any, shrink: Filter, guess: Array, variance: Array) -> Array:
    """Return the factor for each coefficient of groups whose clean spectra are about `guess`."""
    gains = gain(xp, shrink.rule, squared(guess), shrink.power * variance[:, :, None])
    gains[:, :, 0, 0] = 1  # a group's mean is never shrunk, so that an offset changes nothing
    return gains


def shrink_groups(
    xp: Any, transform: Transform, shrink: Filter, noisy: Array, pilot: Array, variance: Array, levels: Array = None
) -> tuple[Array, Array]:
    """Return the filtered groups, and a weight for each group and channel.

    `variance` is that of the noise in each 2-D coefficient: ``(groups, channels, coefficients)``.
    Any `levels` multiply it, and are ``(groups, channels)``.
    """
    spectra = transform.forward(noisy)
    guess = spectra if pilot is None else transform.forward(pilot)
    gains = gains_for(xp, shrink, guess, variance if levels is None else variance * levels[:, :, None])
    spectra *= gains

    # The less noise a group keeps, the more it counts; at most as much as one that keeps one coefficient.
    gains *= gains
    remaining = (gains.sum(axis=2) * variance * transform.multiplicity).sum(axis=2)
    typical = variance.mean(axis=2)
    weights = typical / xp.maximum(remaining, typical) if shrink.weighted else xp.ones_like(typical)
    if shrink.weighted and levels is not None:
        weights *= level_weight(levels)
    return transform.inverse(spectra), weights
