"""The yardstick for whole fits: the same likelihood in vectorised NumPy, under stock dynesty."""

from typing import NamedTuple

import dynesty
import numpy as np
from measure import PLAIN
from scipy.interpolate import BSpline

import dopplermap as dm

SLICES = 48  # of the disk, which match our likelihood to 0.1
SHARE_DRAWS = 4000  # which give the allowed share of the prior to 1%


class BaselineRun(NamedTuple):
    """What stock dynesty found; the ``samples`` have equal weight."""

    log_evidence: float
    log_evidence_error: float
    effective_samples: float
    samples: np.ndarray


def prior(cube):
    lon, lat, radius, contrast = cube.reshape(-1, 4).T
    return np.array([360 * lon - 180, np.degrees(np.arcsin(2 * lat - 1)), 90 * radius, 2 * contrast - 1]).T.ravel()


def is_allowed(lon, lat, radius, contrast):
    """Whether no two overlapping spots, nor three that all overlap, are darker than black."""
    dark = np.maximum(contrast, 0)
    if dark.sum() <= 1:
        return True
    cosine = np.outer(np.sin(lat), np.sin(lat)) + np.outer(np.cos(lat), np.cos(lat)) * np.cos(lon[:, None] - lon)
    overlap = cosine > np.cos(radius[:, None] + radius)
    return not (overlap.all() or np.triu(overlap & (dark[:, None] + dark > 1), 1).any())


class NumpyLikelihood:
    """All spots, epochs, instants and slices at once, with all that does not depend on the spots done beforehand."""

    def __init__(self, target, profiles):
        (observation,) = dm.LogPosterior(target, profiles, **PLAIN).problem.observations
        self.slice_disk(target.limb_darkening.value)
        self.take_data(observation, target.vsini.value)
        self.weights = observation.response.weights
        self.phase = 2 * np.pi * observation.response.instants[:, :, None, None] / target.period.quantity.to_value("d")
        self.sin_i = np.sin(target.inclination.quantity).value
        self.cos_i = np.cos(target.inclination.quantity).value

    def slice_disk(self, limb_darkening):
        angle = np.pi * (np.arange(SLICES) + 0.5) / SLICES
        self.x = -np.cos(angle)
        self.half_chord = np.sin(angle)
        width = self.half_chord / SLICES / (1 - limb_darkening / 3)
        self.uniform = (1 - limb_darkening) * self.half_chord * width
        self.darkened = 0.5 * limb_darkening * self.half_chord**2 * width
        self.disk = 2 * self.uniform + np.pi * self.darkened

    def take_data(self, observation, vsini):
        data = observation.components
        bins = observation.response.bins
        knots = bins.start + bins.spacing * (np.arange(bins.size + 3) - 1.5)
        to_bins = BSpline.design_matrix(vsini * self.x, knots, 2)
        self.basis = to_bins @ data.basis
        self.to_mean = to_bins @ observation.to_mean
        self.mean_data = observation.values.mean
        self.shares = data.shares
        self.normal = data.roots @ data.roots
        self.deviation = data.vector @ data.to_profile
        self.constant = -0.5 * (data.unreachable + data.whitened @ data.whitened + data.size * np.log(2 * np.pi))

    def light_in_caps(self, lon, lat, radius):
        """Epochs x (instants and spots) x slices: the light of the featureless body within each spot."""
        across = np.cos(lat) * np.sin(lon + self.phase)
        front = np.cos(lat) * np.cos(lon + self.phase)
        up = np.sin(lat) * self.sin_i - front * self.cos_i
        towards = np.sin(lat) * self.cos_i + front * self.sin_i
        half = np.arccos(np.clip((np.cos(radius) - self.x * across) / (self.half_chord * np.hypot(up, towards)), -1, 1))
        centre = np.arctan2(towards, np.abs(up))
        start = centre - half
        wraps = start < -np.pi
        ends = np.clip([np.where(wraps, start + 2 * np.pi, start), centre + half], 0, np.pi)
        cosine = np.cos(ends)
        integral = self.darkened * (ends - cosine * np.sqrt(1 - cosine**2)) - self.uniform * cosine
        return (integral[1] - integral[0] + wraps * self.disk).reshape(len(self.normal), -1, SLICES)

    def __call__(self, theta):
        angles = np.radians(theta.reshape(-1, 4).T[:3])
        contrast = theta[3::4]
        if contrast.size > 1 and not is_allowed(*angles, contrast):
            return -np.inf
        flux = self.disk - np.outer(self.weights, contrast).ravel() @ self.light_in_caps(*angles[:, :, None])
        flux /= flux.sum(axis=1, keepdims=True)
        model = (flux - self.disk) @ self.basis
        mean = self.shares @ flux @ self.to_mean
        strength = mean @ self.mean_data / (mean @ mean)
        weighted = (self.normal @ model[:, :, None])[:, :, 0]
        static = weighted.sum(axis=0)
        square = np.vdot(model, weighted) - static @ static
        return self.constant + strength * (np.vdot(model, self.deviation) - 0.5 * strength * square)


def baseline_fit(target, profiles, seed):
    size = 4 * len(target.features)
    rng = np.random.default_rng(seed)
    settings = {"nlive": 500, "sample": "rwalk", "periodic": list(range(0, size, 4)), "rstate": rng}
    sampler = dynesty.NestedSampler(NumpyLikelihood(target, profiles), prior, size, **settings)
    sampler.run_nested(print_progress=False)
    results = sampler.results
    draws = (prior(cube).reshape(-1, 4).T for cube in rng.random((SHARE_DRAWS, size)))
    share = np.mean([is_allowed(*np.radians(draw[:3]), draw[3]) for draw in draws])
    log_evidence = results.logz[-1] - np.log(share)
    return BaselineRun(log_evidence, results.logzerr[-1], sampler.n_effective, results.samples_equal(rng))
