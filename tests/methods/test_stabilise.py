"""The variance-stabilising transforms, against SciPy's distributions."""

import numpy as np
import pytest
from scipy import special, stats

from gpu_bm3d.methods.stabilise import Anscombe, Logarithm, Magnitude, rician_moments

GAIN = 3.0
OFFSET = 100.0


def anscombe(read_variance=0.0):
    return Anscombe(np.array([[GAIN, read_variance, OFFSET]]))


def stabilised_poisson(photons):
    """Return the mean and the variance of Poisson noise after the transform."""
    counts = np.arange(400)
    probabilities = stats.poisson.pmf(counts, photons)
    values = anscombe().forward(np, GAIN * counts[None] + OFFSET)[0]
    mean = probabilities @ values
    return mean, probabilities @ (values - mean) ** 2


@pytest.mark.parametrize("photons", [5, 20, 200])
def test_anscombe_gives_poisson_noise_a_variance_of_1(photons):
    _, variance = stabilised_poisson(photons)
    assert variance == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("photons", [0, 0.1, 0.5, 2, 20, 200])
def test_anscombes_inverse_has_no_bias(photons):
    mean, _ = stabilised_poisson(photons)
    restored = anscombe().inverse(np, np.array([mean])).item()
    assert (restored - OFFSET) / GAIN == pytest.approx(photons, abs=0.02)


def test_read_noise_counts_as_photons():
    stabiliser = anscombe(read_variance=4)
    stabilised = stabiliser.forward(np, np.array([OFFSET + 96 * GAIN]))
    assert stabilised.item() == pytest.approx(2 * (100 + 3 / 8) ** 0.5)
    assert stabiliser.inverse(np, stabilised).item() == pytest.approx(OFFSET + 96.25 * GAIN, abs=0.05)


def test_below_zero_anscombe_follows_its_tangent_and_is_inverted_exactly():
    values = OFFSET + GAIN * np.array([[-7, 0, 1e-6]])
    stabilised = anscombe().forward(np, values)
    below, above = np.diff(stabilised[0]) / np.diff(values[0])
    assert below == pytest.approx(above, rel=1e-4)
    np.testing.assert_allclose(anscombe().inverse(np, stabilised), values, atol=1e-4)


def test_each_image_has_its_own_parameters():
    stabiliser = Anscombe(np.array([[1.0, 0, 0], [4, 0, 0]]))
    stabilised = stabiliser.forward(np, np.full((2, 1, 3, 2), 40.0))
    np.testing.assert_allclose(stabilised[:, 0, 2, 1], 2 * np.sqrt([40 + 3 / 8, 10 + 3 / 8]))


def test_the_logarithms_inverse_has_no_bias_under_speckle():
    looks = 4
    speckle = stats.gamma.ppf(np.linspace(0, 1, 4001)[1::2], looks) / looks
    stabiliser = Logarithm(np.array([[1e-3, special.digamma(looks) - np.log(looks), -1]]))
    mean = stabiliser.forward(np, 50 * speckle[None]).mean(axis=1)
    assert stabiliser.inverse(np, mean).item() == pytest.approx(50, rel=1e-3)


@pytest.mark.parametrize("negative_sign", [-1, 1])
def test_the_logarithm_keeps_or_drops_a_negative_sign(negative_sign):
    stabiliser = Logarithm(np.array([[0.5, 0, negative_sign]]))
    restored = stabiliser.inverse(np, stabiliser.forward(np, np.array([[-8.0, 0, 3]])))
    np.testing.assert_allclose(restored[0], [negative_sign * 8, 0, 3])


def test_rician_moments_are_scipys():
    signal, mean, variance = rician_moments()
    some = np.flatnonzero(signal < 20)[1::10]
    np.testing.assert_allclose(mean[some], stats.rice.mean(signal[some]))
    np.testing.assert_allclose(variance[some], stats.rice.var(signal[some]))


def test_magnitude_takes_the_rician_mean_back_to_the_signal():
    sigma = 5
    signal = np.array([0.5, 1, 3, 20])
    restored = Magnitude(np.array([[sigma]])).inverse(np, sigma * stats.rice.mean(signal)[None])
    np.testing.assert_allclose(restored[0], sigma * signal, rtol=1e-3)


def test_magnitude_gives_0_below_the_mean_of_noise_and_keeps_negative_values():
    np.testing.assert_array_equal(Magnitude(np.array([[5.0]])).inverse(np, np.array([[6.0, -20]])), [[0, -20]])


def test_the_logarithm_is_linear_below_its_floor():
    stabilised = Logarithm(np.array([[2.0, 0, -1]])).forward(np, np.array([[0.002, 2, 200]]))
    np.testing.assert_allclose(stabilised[0], np.log([1.001, 2, 101]))


def test_a_bright_signal_loses_its_rician_bias_too():
    signal = np.array([60.0, 99, 1000])
    restored = Magnitude(np.array([[1.0]])).inverse(np, (signal + 1 / (2 * signal))[None])  # the mean's asymptote
    np.testing.assert_allclose(restored[0], signal, rtol=0, atol=1e-5)
