"""The yardstick for whole fits: the same likelihood in vectorised NumPy, under stock dynesty."""

import dynesty
import numpy as np
from scipy.interpolate import BSpline

from dopplermap.inference.fitting.problem import TargetProblem
from dopplermap.observations.options import Options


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

    def __init__(self, target, profiles, slices=48):
        (observation,) = TargetProblem(target, [profiles], Options()).observations
        self.data, self.weights = observation.components, observation.response.weights
        self.mean_data = observation.values.mean
        bins, angle = observation.response.bins, np.pi * (np.arange(slices) + 0.5) / slices
        self.x, self.p = -np.cos(angle), np.sin(angle)
        limb = target.limb_darkening.value
        width = self.p / slices / (1 - limb / 3)
        self.uniform, self.darkened = (1 - limb) * self.p * width, 0.5 * limb * self.p**2 * width
        self.disk = 2 * self.uniform + np.pi * self.darkened
        knots = bins.start + bins.spacing * (np.arange(bins.size + 3) - 1.5)
        to_bins = BSpline.design_matrix(target.vsini.value * self.x, knots, 2)
        self.basis, self.mean = to_bins @ self.data.basis, to_bins @ observation.to_mean
        self.normal = self.data.roots @ self.data.roots
        self.deviation = self.data.vector @ self.data.to_profile
        self.phase = 2 * np.pi * observation.response.instants[:, :, None, None] / target.period.quantity.to_value("d")
        self.sin_i, self.cos_i = np.sin(target.inclination.quantity).value, np.cos(target.inclination.quantity).value
        self.constant = -0.5 * (
            self.data.unreachable + self.data.whitened @ self.data.whitened + self.data.size * np.log(2 * np.pi)
        )

    def __call__(self, theta):
        angles, contrast, data = np.radians(theta.reshape(-1, 4).T[:3]), theta[3::4], self.data
        if contrast.size > 1 and not is_allowed(*angles, contrast):
            return -np.inf
        lon, lat, radius = angles[:, :, None]
        sx, front = np.cos(lat) * np.sin(lon + self.phase), np.cos(lat) * np.cos(lon + self.phase)
        sy, sz = np.sin(lat) * self.sin_i - front * self.cos_i, np.sin(lat) * self.cos_i + front * self.sin_i
        half = np.arccos(np.clip((np.cos(radius) - self.x * sx) / (self.p * np.hypot(sy, sz)), -1, 1))
        centre = np.arctan2(sz, np.abs(sy))
        start = centre - half
        wraps = start < -np.pi
        ends = np.clip([np.where(wraps, start + 2 * np.pi, start), centre + half], 0, np.pi)
        cosine = np.cos(ends)
        integral = self.darkened * (ends - cosine * np.sqrt(1 - cosine**2)) - self.uniform * cosine
        caps = (integral[1] - integral[0] + wraps * self.disk).reshape(len(self.normal), -1, self.x.size)
        flux = self.disk - np.outer(self.weights, contrast).ravel() @ caps
        flux /= flux.sum(axis=1, keepdims=True)
        model, mean = (flux - self.disk) @ self.basis, data.shares @ flux @ self.mean
        weighted = (self.normal @ model[:, :, None])[:, :, 0]
        static, strength = weighted.sum(axis=0), mean @ self.mean_data / (mean @ mean)
        square = np.vdot(model, weighted) - static @ static
        return self.constant + strength * (np.vdot(model, self.deviation) - 0.5 * strength * square)


def baseline_fit(target, profiles, seed):
    """The log evidence, its error, the effective sample size and equally weighted samples."""
    size, rng = 4 * len(target.features), np.random.default_rng(seed)
    settings = {"nlive": 500, "sample": "rwalk", "periodic": list(range(0, size, 4)), "rstate": rng}
    sampler = dynesty.NestedSampler(NumpyLikelihood(target, profiles), prior, size, **settings)
    sampler.run_nested(print_progress=False)
    results = sampler.results
    draws = (prior(cube).reshape(-1, 4).T for cube in rng.random((4000, size)))
    share = np.mean([is_allowed(*np.radians(draw[:3]), draw[3]) for draw in draws])
    return results.logz[-1] - np.log(share), results.logzerr[-1], sampler.n_effective, results.samples_equal(rng)
