"""The one-spot fit of Luhman 16B, beside the same likelihood in NumPy under stock dynesty."""

import dynesty
import numpy as np
from measure import finish, luhman_16b, peak_gigabytes, report, seconds
from scipy.interpolate import BSpline

import dopplermap as dm
from dopplermap.fitting.labels import unwrap
from dopplermap.fitting.options import Options
from dopplermap.fitting.problem import TargetProblem
from dopplermap.fitting.scores import CHI2


class NumpyLikelihood:
    """All epochs, instants and slices at once, with everything that does not depend on the spot done beforehand."""

    def __init__(self, target, profiles, slices=48):
        (self.term,) = TargetProblem(target, [profiles], Options()).terms
        nodes, angle = self.term.nodes, np.pi * (np.arange(slices) + 0.5) / slices
        self.x, self.p = -np.cos(angle), np.sin(angle)
        limb = target.limb_darkening.value
        width = self.p / slices / (1 - limb / 3)
        self.uniform, self.darkened = (1 - limb) * self.p * width, 0.5 * limb * self.p**2 * width
        self.disk = 2 * self.uniform + np.pi * self.darkened
        knots = nodes.start + nodes.spacing * (np.arange(nodes.size + 3) - 1.5)
        to_nodes = BSpline.design_matrix(target.vsini.value * self.x, knots, 2)
        self.basis, self.mean = to_nodes @ self.term.basis, to_nodes @ self.term.mean[1:]
        self.normal = self.term.normal.reshape(len(profiles), -1, self.basis.shape[1])
        self.phase = 2 * np.pi * self.term.instants[:, :, None] / target.period.quantity.to_value("d")
        self.sin_i, self.cos_i = np.sin(target.inclination.quantity).value, np.cos(target.inclination.quantity).value
        self.constant = -0.5 * (self.term.scalars[CHI2] + self.term.size * np.log(2 * np.pi))

    def __call__(self, theta):
        (lon, lat, radius), term = np.radians(theta[:3]), self.term
        sx, front = np.cos(lat) * np.sin(lon + self.phase), np.cos(lat) * np.cos(lon + self.phase)
        sy, sz = np.sin(lat) * self.sin_i - front * self.cos_i, np.sin(lat) * self.cos_i + front * self.sin_i
        half = np.arccos(np.clip((np.cos(radius) - self.x * sx) / (self.p * np.hypot(sy, sz)), -1, 1))
        centre = np.arctan2(sz, np.abs(sy))
        start = centre - half
        wraps = start < -np.pi
        ends = np.clip([np.where(wraps, start + 2 * np.pi, start), centre + half], 0, np.pi)
        cosine = np.cos(ends)
        integral = self.darkened * (ends - cosine * np.sqrt(1 - cosine**2)) - self.uniform * cosine
        flux = self.disk - theta[3] * term.weights @ (integral[1] - integral[0] + wraps * self.disk)
        flux /= flux.sum(axis=1, keepdims=True)
        model, mean = (flux - self.disk) @ self.basis, term.shares @ flux @ self.mean
        weighted = (self.normal @ model[:, :, None])[:, :, 0]
        static, strength = weighted.sum(axis=0), mean @ term.mean[0] / (mean @ mean)
        square = np.vdot(model, weighted) - static @ static
        return self.constant + strength * (np.vdot(model, term.deviation) - 0.5 * strength * square)


def prior(cube):
    return np.array([360 * cube[0] - 180, np.degrees(np.arcsin(2 * cube[1] - 1)), 90 * cube[2], 2 * cube[3] - 1])


def baseline():
    rng = np.random.default_rng(1)
    likelihood = NumpyLikelihood(target, profiles)
    sampler = dynesty.NestedSampler(likelihood, prior, 4, nlive=500, sample="rwalk", periodic=[0], rstate=rng)
    sampler.run_nested(print_progress=False)
    return sampler.results


def ours(nlive=500):
    fitter = dm.DynestyFitter(nlive, seed=1, progress=False)
    fitter(target, profiles)
    return fitter.result


target, profiles = luhman_16b()
print(f"first fit with 20 live points, compiling if need be: {seconds(lambda: ours(20))[0]:.1f} s")
before, result = seconds(ours)
slow, stock = seconds(baseline)
fast = 0.5 * (before + seconds(ours)[0])  # either side of the baseline, in case the machine's speed drifts
print(f"dopplermap {fast:.1f} s, log evidence {result.log_evidence:.2f}; baseline {slow:.1f} s, {stock.logz[-1]:.2f}")
report("speed against the baseline", slow / fast, least=5)
error = np.hypot(result.log_evidence_error, stock.logzerr[-1])
report("difference in evidence, in sigma", abs(result.log_evidence - stock.logz[-1]) / error, most=3)
shifts = []
for mine, theirs, turn in zip(result.samples.itercols(), stock.samples_equal().T, (360, 0, 0, 0), strict=True):
    quantiles = [np.percentile(unwrap(np.asarray(column), turn), [16, 50, 84]) for column in (mine, theirs)]
    shifts.append(np.abs(quantiles[0] - quantiles[1]).max() / (0.5 * np.ptp(quantiles[1])))
report("largest shift of a posterior quantile, in sigma", max(shifts), most=0.25)
report("peak memory in GB", peak_gigabytes(), most=1)
finish()
