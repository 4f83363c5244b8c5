"""Collaborative filtering: transform each group in 3-D, shrink its spectrum, and transform it back.

Groups are ``(groups, channels, size, block, block)``, and their spectra ``(groups, channels, size, coefficients)``.
To shrink a spectrum is to multiply each coefficient by a *gain* between 0 and 1.
"""

from typing import Any

from ..backends.filters import Filter
from ..backends.levels import level_weight
from ..common.arrays import Array
from .transforms import Transform


def shrink_groups(
    xp: Any, transform: Transform, shrink: Filter, noisy: Array, pilot: Array, variance: Array, levels: Array = None
) -> tuple[Array, Array]:
    """Return the filtered groups, and their weights for aggregation: ``(groups, channels)``.

    `pilot` has the same groups as `noisy`, from the basic estimate, and is None in the first pass.
    `variance` is that of the noise in each 2-D coefficient: ``(groups, channels, coefficients)``.
    Any `levels` multiply the variance, and are ``(groups, channels)``.
    """
    spectra = transform.forward(noisy)
    signal = spectra if pilot is None else transform.forward(pilot)
    local_variance = variance if levels is None else variance * levels[:, :, None]
    gains = gains_for(xp, shrink, signal, local_variance)
    spectra *= gains

    if shrink.weighted:
        gains *= gains  # in place, since they are as large as the groups
        weights = aggregation_weights(xp, gains, variance, transform.multiplicity, levels)
    else:
        weights = xp.ones(variance.shape[:2], variance.dtype)
    return transform.inverse(spectra), weights


def gains_for(xp: Any, shrink: Filter, signal: Array, variance: Array) -> Array:
    """Return each coefficient's gain. `signal` stands for the clean spectra: it is the noisy ones, or the pilot's."""
    energy = _squared_magnitude(signal)
    noise_power = shrink.power * variance[:, :, None]  # the same all along the group
    if shrink.rule == "wiener":
        gains = wiener_gain(energy, noise_power)
    elif shrink.rule == "soft":
        gains = soft_threshold_gain(xp, energy, noise_power)
    else:
        gains = hard_threshold_gain(energy, noise_power)
    gains[:, :, 0, 0] = 1  # a group's mean is never shrunk, so that an offset changes nothing
    return gains


def hard_threshold_gain(energy: Array, squared_threshold: Array) -> Array:
    """Return 1 for the coefficients whose squared magnitude is above the squared threshold, and 0 for the others."""
    return (energy > squared_threshold).astype(energy.dtype)


def soft_threshold_gain(xp: Any, energy: Array, squared_threshold: Array) -> Array:
    """Return the gains that take the threshold off each coefficient's magnitude, down to 0."""
    return 1 - xp.sqrt(squared_threshold / xp.maximum(energy, squared_threshold))


def wiener_gain(pilot_energy: Array, noise_power: Array) -> Array:
    """Return the empirical Wiener filter, from the squared magnitudes of the pilot's coefficients."""
    return pilot_energy / (pilot_energy + noise_power)


def aggregation_weights(xp: Any, squared_gains: Array, variance: Array, multiplicity: Array, levels: Array) -> Array:
    """Return a weight for each group and channel, inversely proportional to the noise that its gains let through.

    A group that keeps no more than one typical coefficient's noise has the greatest weight, which is 1.
    """
    remaining = (squared_gains.sum(axis=2) * variance * multiplicity).sum(axis=2)
    typical = variance.mean(axis=2)
    weights = typical / xp.maximum(remaining, typical)
    if levels is not None:
        weights *= level_weight(levels)
    return weights


def _squared_magnitude(spectra: Array) -> Array:
    if spectra.dtype.kind == "c":
        return spectra.real**2 + spectra.imag**2
    return spectra * spectra
