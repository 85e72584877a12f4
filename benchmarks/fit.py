"""Whole fits of Luhman 16B beside the same likelihood in NumPy under stock dynesty, and the cost of a tie.

A guided run has fewer effective samples for each live point than the baseline, so it gets as many live points as it
needs to equal the baseline's effective samples.
"""

import math
from functools import partial

import astropy.units as u
import numpy as np
from baseline import NumpyLikelihood, baseline_fit, prior
from measure import PLAIN, cost, fitting, luhman_16b, one_core, peak_gigabytes, race, report, seconds, side_by_side

import dopplermap as dm

SEEDS = (1, 2, 3)


def timed_fit(target, profiles, nlive, seed):
    """The seconds that a plain fit takes, and its result."""
    fitter = dm.DynestyFitter(nlive, seed, progress=False, **PLAIN)
    return seconds(partial(fitter, target, profiles)), fitter.result


def timed_baseline(target, profiles, seed):
    runs = []
    return seconds(lambda: runs.append(baseline_fit(target, profiles, seed))), runs[0]


def compare(spots, baselines, least):
    target, profiles = luhman_16b(spots)
    faint = prior(np.full(4 * spots, 0.52))
    ours = dm.LogPosterior(target, profiles, **PLAIN).log_likelihood(faint)
    assert abs(ours - NumpyLikelihood(target, profiles)(faint)) < 0.1, "the two likelihoods differ"

    their_times, runs = zip(*(timed_baseline(target, profiles, seed) for seed in SEEDS[:baselines]), strict=True)
    wanted = np.mean([run.effective_samples for run in runs])
    pilot = timed_fit(target, profiles, 500, seed=0)[1]  # which also compiles the kernels
    nlive = 50 * math.ceil(10 * wanted / pilot.meta["effective_samples"])
    times, results = zip(*(timed_fit(target, profiles, nlive, seed) for seed in SEEDS), strict=True)
    reached = np.mean([result.meta["effective_samples"] for result in results])
    # A shortfall counts against us, and a surplus does not count for us.
    times = np.array(times) * max(wanted / reached, 1)

    race(f"plain {spots}-spot fit of Luhman 16B, {nlive} live points", times, "baseline", their_times, least)
    report(
        "its log evidence; effective samples",
        f"{np.mean([result.log_evidence for result in results]):.1f}; {reached:.0f}",
        f"{np.mean([run.log_evidence for run in runs]):.1f}; {wanted:.0f}",
    )


def compare_tie():
    spots = [
        dm.CircularSpot(-60 * u.deg, 20 * u.deg, 25 * u.deg, 0.4),
        dm.CircularSpot(80 * u.deg, 35 * u.deg, 20 * u.deg, 0.2),
    ]
    untied = dm.RotatingTarget(spots, inclination=70 * u.deg, period=5 * u.h)
    curve = dm.simulate.light_curve(untied, np.linspace(0, 10, 200) * u.h, snr=500, seed=1)
    tied = untied.copy()
    tied.contrast_1.tied = lambda model: 0.5 * model.contrast_0
    works = [fitting(tied, curve), fitting(untied, curve)]
    works[0]()
    tied_times, untied_times = side_by_side(*works, rounds=3)
    cost("two spots with tied contrasts, 200 points", tied_times, "untied", untied_times, most=3)


if __name__ == "__main__":
    one_core()
    compare(1, baselines=3, least=25)
    report("its peak memory in GB", "", "", peak_gigabytes(), most=1)
    compare(2, baselines=1, least=25)
    compare(3, baselines=1, least=None)
    compare_tie()
