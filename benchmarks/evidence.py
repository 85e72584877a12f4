"""The evidence of two and three spots on Luhman 16B, beside long runs of sequential Monte Carlo.

That sampler (Del Moral et al. 2006) is written out here. It has no search and no guide, and shares only the likelihood.
"""

import numpy as np
from measure import PLAIN, luhman_16b, report
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

import dopplermap as dm
from dopplermap.inference.fitting.problem import TargetProblem
from dopplermap.observations.options import Options

PARTICLES, STEPS = 10_000, 40


def tempered_evidence(problem, rng):
    """Raise the likelihood's power from 0 to 1, and multiply the mean weights of the stages."""
    size, periodic = len(problem.space), problem.space.periodic
    cubes = rng.random((20 * PARTICLES, size))
    values = problem.log_likelihoods(problem.space(cubes))
    cubes, values = cubes[np.isfinite(values)], values[np.isfinite(values)]  # the prior holds only these surfaces
    power = total = 0.0
    while power < 1:

        def excess(step, values=values):
            return 1 / np.sum(softmax(step * values) ** 2) - 0.7 * PARTICLES

        step = 1 - power if excess(1 - power) > 0 else brentq(excess, 0, 1 - power)
        total += logsumexp(step * values) - np.log(values.size)
        chosen, power = rng.choice(values.size, PARTICLES, p=softmax(step * values)), min(power + step + 1e-12, 1)
        cubes, values = cubes[chosen], values[chosen]
        for _ in range(STEPS):
            # Metropolis steps along the difference of two particles, in one spot or in all.
            moves = rng.permutation(cubes) - rng.permutation(cubes)
            moves -= periodic * np.round(moves)
            spot = rng.integers(-1, size // 4, (PARTICLES, 1))
            moves *= ((spot < 0) | (spot == np.arange(size) // 4)) * 10 ** rng.uniform(-1.7, 0, (PARTICLES, 1))
            trials = np.where(periodic, (cubes + moves) % 1, cubes + moves)
            inside, found = np.all((trials > 0) & (trials < 1), axis=1), np.full(PARTICLES, -np.inf)
            found[inside] = problem.log_likelihoods(problem.space(trials[inside]))
            taken = power * (found - values) > np.log(rng.random(PARTICLES))
            cubes[taken], values[taken] = trials[taken], found[taken]
    return total


for spots in (2, 3):
    target, profiles = luhman_16b(spots)
    problem, results = TargetProblem(target, [profiles], Options()), []
    for seed in range(1, 6):
        (fitter := dm.DynestyFitter(seed=seed, progress=False, **PLAIN))(target, profiles)
        results.append((fitter.result.log_evidence, fitter.result.log_evidence_error))
    logs, errors = np.transpose(results)
    theirs = [tempered_evidence(problem, np.random.default_rng(seed)) for seed in (1, 2, 3)]
    ours = f"{logs.mean():.2f}, scatter {logs.std(ddof=1):.2f} (stated {errors.mean():.2f})"
    sigma = np.hypot(errors.mean(), np.std(theirs, ddof=1) / np.sqrt(len(theirs)))
    other, difference = ", ".join(f"{each:.2f}" for each in theirs), abs(logs.mean() - np.mean(theirs)) / sigma
    report(f"{spots} spots; difference in sigma", ours, other, difference, most=3)
