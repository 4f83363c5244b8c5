import numpy as np
import pytest
import pywt
import scipy.fft
from scipy import ndimage, signal

from gpu_bm3d.methods import bases, transforms
from gpu_bm3d.methods.sadct import ShapeAdaptive

from .support import NUMPY, normal

EVERY_BASIS = [("dct", 8), ("haar", 4), ("bior1.5", 8), ("dft", 7), ("frat", 7), ("frat-dct", 5)]


@pytest.mark.parametrize(
    "name, block, size",
    [
        ("frat", 7, 16),
        ("frat", 11, 4),
        ("frat-dct", 7, 2),
        ("frat-dct", 11, 16),
        ("dct", 11, 32),
        ("bior1.5", 8, 1),
        ("bior1.5", 16, 2),
        ("haar", 4, 8),
        ("dft", 7, 27),
        ("dft", 8, 6),
    ],
)
def test_a_transform_inverts_exactly(name, block, size):
    groups = normal(3, 2, size, block, block)
    transform = transforms.make_transform(NUMPY, name, block, size)
    np.testing.assert_allclose(transform.inverse(transform.forward(groups)), groups, atol=1e-5)


@pytest.mark.parametrize("name, block", EVERY_BASIS)
def test_basis_functions_have_unit_length_and_only_the_first_sees_the_mean(name, block):
    basis = bases.basis(name, block)
    np.testing.assert_allclose(np.linalg.norm(basis, axis=1), 1)
    np.testing.assert_allclose(basis[0], 1 / block)
    np.testing.assert_allclose(basis[1:].sum(axis=1), 0, atol=1e-12)


@pytest.mark.parametrize("block", [7, 8])
def test_half_a_fourier_spectrum_times_its_multiplicity_has_all_the_energy(block):
    groups = normal(1, 1, 5, block, block)
    transform = transforms.make_transform(NUMPY, "dft", block, 5)
    energy = np.abs(transform.forward(groups)) ** 2 * transform.multiplicity
    assert energy.sum() == pytest.approx((groups**2).sum(), rel=1e-5)


@pytest.mark.parametrize("block", [7, 8])
def test_the_real_fourier_basis_keeps_distances(block):
    pixels = normal(block**2)
    assert np.linalg.norm(bases.real_basis("dft", block).rows @ pixels) == pytest.approx(np.linalg.norm(pixels))


def test_a_block_of_a_stack_gets_the_3d_dct():
    cube = normal(1, 1, 1, 4, 4, 4)
    transform = transforms.DeepTransform(NUMPY, "dct", block=4, depth=4, size=1)
    spectrum = transform.forward(cube)
    np.testing.assert_allclose(spectrum.ravel(), scipy.fft.dctn(cube, norm="ortho").ravel(), atol=1e-5)
    np.testing.assert_allclose(transform.inverse(spectrum), cube, atol=1e-5)


@pytest.mark.parametrize("name", ["dct", "dft", "frat"])
def test_coefficient_variance_is_that_of_real_noise(name):
    kernel = np.array([[1.0, 2, 0], [0, 3, 1], [0, 0, 0]])
    noise = ndimage.convolve(np.random.default_rng(7).standard_normal((1400, 1400)), kernel, mode="wrap")
    blocks = noise.reshape(200, 7, 200, 7).swapaxes(1, 2).reshape(-1, 49)
    measured = np.mean(np.abs(blocks @ bases.basis(name, 7).T) ** 2, axis=0)
    predicted = transforms.coefficient_variance(name, 7, signal.correlate(kernel, kernel))
    np.testing.assert_allclose(predicted, measured, rtol=0.04)


def test_no_coefficient_has_a_variance_of_zero():
    variance = transforms.coefficient_variance("dct", 8, np.zeros((1, 1)))
    assert 0 < variance.min() < 1e-9


@pytest.mark.parametrize("prime", [7, 11])
def test_one_radon_line_joins_any_two_pixels(prime):
    lines = bases.radon_projections(prime) > 0
    assert lines.shape == (prime + 1, prime, prime**2)
    assert (lines.sum(axis=1) == 1).all()
    incidence = lines.reshape(-1, prime**2).astype(int)
    np.testing.assert_array_equal(incidence.T @ incidence, 1 + prime * np.eye(prime**2))


@pytest.mark.parametrize("prime", [7, 11])
def test_radon_lines_are_in_the_optimal_order(prime):
    line_of_pixel = bases.radon_projections(prime).argmax(axis=1).reshape(-1, prime, prime)
    for direction in line_of_pixel:
        normal_vector = np.array([direction[1, 0], direction[0, 1]])
        multiples = np.arange(1, prime)[:, None] * normal_vector
        centred = (multiples + prime // 2) % prime - prime // 2
        squared_lengths = (centred**2).sum(axis=1)
        assert squared_lengths[0] == squared_lengths.min()


def test_sadct_is_orthonormal_on_random_masks():
    densities = np.linspace(0.05, 0.95, 40)[:, None, None]
    masks = (np.random.default_rng(1).random((40, 8, 8)) < densities).astype(np.uint8)
    masks[:, 3, 4] = 1
    groups = normal(40, 2, 4, 8, 8) * masks[:, None, None]
    transform = ShapeAdaptive(NUMPY, masks, 4)
    spectra = transform.forward(groups)
    np.testing.assert_allclose(transform.inverse(spectra), groups, atol=1e-5)
    np.testing.assert_allclose((spectra**2).sum(axis=(1, 2, 3)), (groups**2).sum(axis=(1, 2, 3, 4)), rtol=1e-5)
    is_used = spectra[:, 0, 0] != 0
    np.testing.assert_array_equal(is_used.sum(axis=1), masks.sum(axis=(1, 2)))
    np.testing.assert_array_equal(transform.multiplicity[:, 0], is_used)


@pytest.mark.parametrize("height, width", [(8, 8), (4, 2)])
def test_sadct_of_a_rectangle_is_its_dct(height, width):
    block = normal(8, 8)
    mask = np.zeros((8, 8), np.uint8)
    mask[-height:, -width:] = 1
    transform = ShapeAdaptive(NUMPY, mask[None], 1)
    spectrum = transform.forward(block[None, None, None]).reshape(8, 8)
    expected = scipy.fft.dctn(block[-height:, -width:], norm="ortho")
    np.testing.assert_allclose(spectrum[:height, :width], expected, atol=1e-5)

    same_frequencies = np.arange(64).reshape(8, 8)[:: 8 // height, :: 8 // width]
    np.testing.assert_array_equal(transform.nearest_dct.reshape(8, 8)[:height, :width], same_frequencies)


def test_bior_1_5_is_that_of_pywavelets():
    responses = [np.concatenate(pywt.dwt(impulse, "bior1.5", "periodization")) for impulse in np.eye(16)]
    low_pass, high_pass = np.split(np.transpose(responses), 2)
    second_details = np.array([pywt.dwt(column, "bior1.5", "periodization")[1] for column in low_pass.T]).T
    expected = np.vstack([second_details, high_pass])
    expected /= np.linalg.norm(expected, axis=1, keepdims=True)
    np.testing.assert_allclose(bases.wavelet_matrix(16, bases.BIOR_1_5_LIFTING)[4:], expected, atol=1e-12)


@pytest.mark.parametrize("block, factors", [(3, [0, 2, 2, 2, 2]), (2, [0, 1, 1, 1])])
def test_a_conjugate_pair_has_twice_the_squared_threshold_and_the_mean_has_none(block, factors):
    assert bases.real_basis("dft", block).threshold_factors.ravel().tolist() == factors
