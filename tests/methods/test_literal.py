"""The numpy backend against the papers' equations, written out loop by loop with no code in common."""

import itertools
import math

import numpy as np
import pytest
import pywt
import scipy.fft

import gpu_bm3d
from gpu_bm3d import Profile

from ..support import clean, noisy, rms

SIGMA = 20.0
Z = noisy(clean(16, 16), SIGMA).astype(float)
CENTRE = np.sort(Z, axis=None)[Z.size // 2]


def wavelet(size, name):
    levels = int(np.log2(size))
    rows = np.array([np.concatenate(pywt.wavedec(e, name, "periodization", levels)) for e in np.eye(size)]).T
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def transform_3d(group, kind, inverse=False):
    if kind == "dft":
        return np.fft.ifftn(group, norm="ortho").real if inverse else np.fft.fftn(group, norm="ortho")
    side = group.shape[1]
    across = scipy.fft.dct(np.eye(side), norm="ortho", axis=0) if kind == "dct" else wavelet(side, kind)
    matrices = [wavelet(len(group), "haar"), across, across]
    return np.einsum("ai,bj,ck,ijk->abc", *(map(np.linalg.inv, matrices) if inverse else matrices), group)


def one_pass(z, pilot, p, prefix):
    n, step, radius, most, limit, kind, beta = (
        getattr(p, f"{prefix}_{name}") for name in ("block", "step", "radius", "group", "distance", "transform", "beta")
    )
    guide = z if pilot is None else pilot + p.noisy_share * (z - pilot)
    if (n, step) == (8, 4):  # these are matched in quarters of sigma
        guide = np.rint((guide - CENTRE) * 4 / SIGMA) * SIGMA / 4

    def block(image, at):
        return image[at[0] : at[0] + n, at[1] : at[1] + n]

    def described(at):
        values = block(guide, at)
        if pilot is None and p.prefilter:
            spectrum = np.fft.fft2(values, norm="ortho")
            small = np.abs(spectrum) <= p.prefilter * SIGMA * np.sqrt(2 * np.log(n * n))
            small[0, 0] = False
            return np.where(small, 0, spectrum)
        return values - values.mean() if pilot is not None and p.remove_mean else values

    places = list(itertools.product(range(len(z) - n + 1), range(z.shape[1] - n + 1)))
    window, estimates, weights = np.outer(*[np.kaiser(n, beta)] * 2), np.zeros(z.shape), np.zeros(z.shape)
    for reference in (at for at in places if at[0] % step == 0 and at[1] % step == 0):
        near = [at for at in places if max(abs(at[0] - reference[0]), abs(at[1] - reference[1])) <= radius]
        distance = {at: np.mean(np.abs(described(at) - described(reference)) ** 2) for at in near}
        group = [
            at
            for at in sorted(near, key=lambda at: (distance[at], math.dist(at, reference)))
            if distance[at] <= limit * SIGMA**2
        ][:most]
        group = group if kind == "dft" else group[: 2 ** int(np.log2(len(group)))]
        spectrum = transform_3d(np.array([block(z, at) for at in group]), kind)
        if pilot is not None:
            power = np.abs(transform_3d(np.array([block(pilot, at) for at in group]), kind)) ** 2
            gain = power / (power + p.wiener_noise * SIGMA**2)
        elif p.shrinkage == "soft":
            gain = np.maximum(np.abs(spectrum) - p.threshold * SIGMA, 0) / np.abs(spectrum)
        else:
            gain = 1.0 * (np.abs(spectrum) > p.threshold * SIGMA)
        gain[0, 0, 0] = 1
        weight = 1 / np.sum(gain**2) if p.weighted else 1
        for at, estimate in zip(group, transform_3d(gain * spectrum, kind, inverse=True), strict=True):
            block(estimates, at)[...] += weight * window * estimate
            block(weights, at)[...] += weight * window
    return estimates / weights


def both(**values):
    return {f"{prefix}_{name}": value for prefix in ("hard", "wiener") for name, value in values.items()}


PROFILES = {
    "haar along groups": Profile(**both(block=8, radius=4, group=8), hard_distance=6, wiener_distance=2, threshold=2.8),
    "soft and unweighted": Profile(
        **both(block=4, step=2, radius=2, group=4, distance=9, transform="haar"),
        threshold=1.5, shrinkage="soft", weighted=False,
    ),
    "dft": Profile(
        **both(block=7, step=3, radius=4, transform="dft", beta=3), hard_group=5, wiener_group=7, hard_distance=3,
        wiener_distance=1, threshold=2.1, prefilter=0.82, remove_mean=True, noisy_share=0, wiener_noise=1,
    ),
}  # fmt: skip


@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize("name", PROFILES)
def test_numpy_follows_the_equations(name, monkeypatch):
    # The product rounds what it compares to 1/32 sigma, which may swap two near-equal candidates. Here it must not.
    monkeypatch.setattr("gpu_bm3d.methods.stages.GUIDE_RESOLUTION", 8192)
    monkeypatch.setattr(
        "gpu_bm3d.planning.choice_of_steps.choose_stages", gpu_bm3d.methods.choice_of_stages.choose_stages.__wrapped__
    )
    profile, z = PROFILES[name], Z
    lead = 2 if profile.hard_block == 8 else 0  # their first grid starts outside the image
    basic = one_pass(np.pad(z, lead, "symmetric"), None, profile, "hard")[lead : 16 + lead, lead : 16 + lead]
    final = one_pass(z, basic, profile, "wiener")
    options = {"profile": profile, "backend": "numpy"}
    assert rms(gpu_bm3d.denoise(z, SIGMA, stage="basic", **options), basic) < 1e-3
    assert rms(gpu_bm3d.denoise(z, SIGMA, **options), final) < 1e-3
    assert rms(final, z) > SIGMA / 2
