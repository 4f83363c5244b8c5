"""The command that makes the estimator's weights, and that the package runs them as they were fitted."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from fitting import noises, real_pairs
from fitting.examples import make_example
from fitting.simulate import simulate
from fitting.truth import Truth
from gpu_bm3d import estimate_noise
from gpu_bm3d.noise.fitted import network

from ..support import ROOT, clean, need, noisy, python
from .simulated import generator, photographs, picture

INSTALL = 'PyTorch: pip install ".[fitting]"'


@pytest.fixture
def weights(monkeypatch, tmp_path):
    """A path from which the package reads its weights."""
    monkeypatch.setattr(network, "WEIGHTS", tmp_path / "weights.npz")
    caches = network._weights, network.level_weights
    for each in caches:
        each.cache_clear()
    yield network.WEIGHTS
    for each in caches:
        each.cache_clear()


def test_the_weights_are_small_and_need_no_pickle():
    with np.load(network.WEIGHTS, allow_pickle=False) as file:
        assert {file[name].dtype.kind for name in file} == {"f"}
    assert network.WEIGHTS.stat().st_size < 500_000


def test_numpy_finds_what_pytorch_fitted(weights):
    torch = need("torch", INSTALL)
    from fitting.networks import Estimator, ImageNetwork, save

    rng = generator("fitting")
    rows = make_example(rng, noises.uneven(rng, picture("photograph", colour=True))).channels
    features, anchors, measured, cells = (torch.tensor(each).float() for each in (*rows[:3], rows.cells))
    torch.manual_seed(0)
    others = torch.randn(50, features.shape[1]) * 2 + 1
    estimator = Estimator(others).eval()
    router = ImageNetwork(others, len(network.ROUTES + network.STRENGTHS), 0)
    torch.nn.init.normal_(estimator.last.weight)
    save(weights, estimator, router)
    with torch.no_grad():
        expected = estimator(features, anchors, measured, cells)
        routes = router(features)
    verdict = network.judge(rows.features[None], np.ones((1, 3), bool))
    layers = network.level_weights()
    log_odds = np.hstack([verdict.routes[0], verdict.risks[0]])
    np.testing.assert_allclose(log_odds, routes.mean(dim=0), atol=2e-3)  # the weights are stored as float16
    np.testing.assert_allclose(verdict.amounts[0] * rows.anchors, expected.amounts, rtol=1e-3)
    hidden = np.maximum(rows.cells @ layers.first + verdict.bias[0, :, None], 0)
    log_sigma = np.maximum(hidden @ layers.second + layers.second_bias, 0) @ layers.last
    np.testing.assert_allclose(log_sigma, expected.log_sigma, atol=1e-3)


def test_the_truth_of_a_pair_is_its_noise():
    steady, ramp = (Truth.of(noisy(np.zeros((1, 160, 160)), sigma)) for sigma in (5, np.linspace(2, 8, 160)))
    assert steady.covariance.max() == pytest.approx(25, rel=0.03)
    assert steady.levels.std() < 0.1 * ramp.levels.std()
    by_column = ramp.levels[0].mean(axis=0) * ramp.covariance.max()
    np.testing.assert_allclose(by_column[2:-2], np.linspace(2.15, 7.85, 20)[2:-2] ** 2, rtol=0.1)


def test_examples_depend_on_their_seed_alone():
    def features(seed):
        rng = np.random.default_rng(seed)
        return make_example(rng, simulate(rng, photographs())).channels.features

    assert np.array_equal(features(1), features(1))
    assert not np.array_equal(features(1), features(2))


def test_the_command_makes_weights_and_leaves_out_what_is_held_out(weights, tmp_path):
    need("torch", INSTALL)
    for folder in ("photographs", "pairs/one", f"pairs/{real_pairs.HELD_OUT_SETS[0]}"):
        (tmp_path / folder).mkdir(parents=True)
    Image.fromarray(photographs()[2]).save(tmp_path / "photographs/a.png")
    for name, image in (("noisy", noisy(clean(150, 150), 5)), ("clean", clean(150, 150))):
        Image.fromarray(image.clip(0, 255).astype(np.uint8)).save(tmp_path / f"pairs/one/a_{name}.png")
    Path(tmp_path, "pairs", real_pairs.HELD_OUT_SETS[0], "a_noisy.png").write_text("this would fail if it were read")

    folders = tmp_path / "photographs", tmp_path / "pairs"
    done = python("-m", "fitting", *folders, "-o", weights, "--share", 0.002, cwd=ROOT, env={"GPU_BM3D_THREADS": "1"})
    assert done.returncode == 0, done.stderr
    assert 3 < estimate_noise(noisy(clean(96, 96), 15), "camera").sigma < 60
