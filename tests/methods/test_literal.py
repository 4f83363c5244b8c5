"""The numpy backend against the papers' equations, written out loop by loop with no code in common."""

import math

import numpy as np
import pytest
import pywt
import scipy.fft

import gpu_bm3d
from gpu_bm3d import Profile
from gpu_bm3d.methods.choice_of_stages import choose_stages

from ..support import clean, noisy, rms

SIGMA = 20.0
IMAGE = noisy(clean(16, 16), SIGMA).astype(float)
OFFSET = np.sort(IMAGE, axis=None)[IMAGE.size // 2]  # from which the guide is rounded


def wavelet_matrix(size, name):
    levels = int(np.log2(size))
    responses = [np.concatenate(pywt.wavedec(impulse, name, "periodization", levels)) for impulse in np.eye(size)]
    rows = np.array(responses).T
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def transform_3d(group, name, inverse=False):
    if name == "dft":
        return np.fft.ifftn(group, norm="ortho").real if inverse else np.fft.fftn(group, norm="ortho")
    size, side, _ = group.shape
    along = wavelet_matrix(size, "haar")
    across = scipy.fft.dct(np.eye(side), norm="ortho", axis=0) if name == "dct" else wavelet_matrix(side, name)
    if inverse:
        along = np.linalg.inv(along)
        across = np.linalg.inv(across)
    return np.einsum("ai,bj,ck,ijk->abc", along, across, across, group)


class LiteralPass:
    """The first pass or, given a pilot, the second. A block is named by its top left corner."""

    def __init__(self, profile, image, pilot=None):
        self.profile = profile
        self.image = image
        self.pilot = pilot
        self.side = self.parameter("block")
        self.guide = image if pilot is None else pilot + profile.noisy_share * (image - pilot)
        if self.side == 8 and self.parameter("step") == 4:  # these are matched in quarters of sigma
            self.guide = np.rint((self.guide - OFFSET) * 4 / SIGMA) * SIGMA / 4
        height, width = image.shape
        self.corners = list(np.ndindex(height - self.side + 1, width - self.side + 1))

    def parameter(self, name):
        prefix = "hard" if self.pilot is None else "wiener"
        return getattr(self.profile, f"{prefix}_{name}")

    def block(self, image, corner):
        top, left = corner
        return image[top : top + self.side, left : left + self.side]

    def descriptor(self, corner):
        values = self.block(self.guide, corner)
        if self.pilot is None and self.profile.prefilter:
            spectrum = np.fft.fft2(values, norm="ortho")
            is_small = np.abs(spectrum) <= self.profile.prefilter * SIGMA * np.sqrt(2 * np.log(self.side**2))
            is_small[0, 0] = False
            return np.where(is_small, 0, spectrum)
        if self.pilot is not None and self.profile.remove_mean:
            return values - values.mean()
        return values

    def group(self, reference):
        distances = {}
        for corner in self.corners:
            if np.abs(np.subtract(corner, reference)).max() <= self.parameter("radius"):
                distances[corner] = np.mean(np.abs(self.descriptor(corner) - self.descriptor(reference)) ** 2)
        matches = [corner for corner in distances if distances[corner] <= self.parameter("distance") * SIGMA**2]
        matches.sort(key=lambda corner: (distances[corner], math.dist(corner, reference)))
        size = min(len(matches), self.parameter("group"))
        if self.parameter("transform") != "dft":
            size = 2 ** int(np.log2(size))
        return matches[:size]

    def spectrum(self, image, group):
        blocks = np.array([self.block(image, corner) for corner in group])
        return transform_3d(blocks, self.parameter("transform"))

    def gain(self, group):
        magnitude = np.abs(self.spectrum(self.image, group))
        threshold = self.profile.threshold * SIGMA
        if self.pilot is not None:
            energy = np.abs(self.spectrum(self.pilot, group)) ** 2
            gain = energy / (energy + self.profile.wiener_noise * SIGMA**2)
        elif self.profile.shrinkage == "soft":
            gain = np.maximum(magnitude - threshold, 0) / magnitude
        else:
            gain = (magnitude > threshold).astype(float)
        gain[0, 0, 0] = 1
        return gain

    def run(self):
        kaiser = np.kaiser(self.side, self.parameter("beta"))
        window = np.outer(kaiser, kaiser)
        estimates = np.zeros(self.image.shape)
        weights = np.zeros(self.image.shape)
        step = self.parameter("step")
        references = [(top, left) for top, left in self.corners if top % step == 0 and left % step == 0]
        for reference in references:
            group = self.group(reference)
            gain = self.gain(group)
            filtered = transform_3d(gain * self.spectrum(self.image, group), self.parameter("transform"), inverse=True)
            weight = 1 / np.sum(gain**2) if self.profile.weighted else 1
            for corner, estimate in zip(group, filtered, strict=True):
                self.block(estimates, corner)[...] += weight * window * estimate
                self.block(weights, corner)[...] += weight * window
        return estimates / weights


def in_both_passes(**values):
    return {f"{prefix}_{name}": value for prefix in ("hard", "wiener") for name, value in values.items()}


PROFILES = {
    "haar along groups": Profile(
        **in_both_passes(block=8, radius=4, group=8), hard_distance=6, wiener_distance=2, threshold=2.8
    ),
    "soft and unweighted": Profile(
        **in_both_passes(block=4, step=2, radius=2, group=4, distance=9, transform="haar"),
        threshold=1.5,
        shrinkage="soft",
        weighted=False,
    ),
    "dft": Profile(
        **in_both_passes(block=7, step=3, radius=4, transform="dft", beta=3),
        hard_group=5,
        wiener_group=7,
        hard_distance=3,
        wiener_distance=1,
        threshold=2.1,
        prefilter=0.82,
        remove_mean=True,
        noisy_share=0,
        wiener_noise=1,
    ),
}


@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize("name", PROFILES)
def test_numpy_follows_the_equations(name, monkeypatch):
    # The product rounds what it compares to 1/32 sigma, which may swap two near-equal candidates. Here it must not.
    monkeypatch.setattr("gpu_bm3d.methods.stages.GUIDE_RESOLUTION", 8192)
    monkeypatch.setattr("gpu_bm3d.planning.choice_of_steps.choose_stages", choose_stages.__wrapped__)  # no cache
    profile = PROFILES[name]

    lead = 2 if profile.hard_block == 8 else 0  # their first grid starts outside the image
    padded = np.pad(IMAGE, lead, "symmetric")
    basic = LiteralPass(profile, padded).run()[lead : 16 + lead, lead : 16 + lead]
    final = LiteralPass(profile, IMAGE, pilot=basic).run()
    assert rms(final, IMAGE) > SIGMA / 2

    assert rms(gpu_bm3d.denoise(IMAGE, SIGMA, profile=profile, backend="numpy", stage="basic"), basic) < 1e-3
    assert rms(gpu_bm3d.denoise(IMAGE, SIGMA, profile=profile, backend="numpy"), final) < 1e-3
