"""The evidence of one to three spots on Luhman 16B: between seeds, without the guide, and by another sampler.

That sampler is sequential Monte Carlo (Del Moral et al. 2006), and is written out here. It has no search and no guide,
and shares only the prior and the likelihood.
"""

import warnings

import numpy as np
from measure import PLAIN, luhman_16b, report
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

import dopplermap as dm

PARTICLES = 10_000
PRIOR_DRAWS = 20 * PARTICLES
KEPT_SHARE = 0.7  # of the particles that stay effective at each stage
STEPS = 40  # at each stage
AXES_OF_A_SPOT = 4


def log_likelihoods(posterior, cubes):
    inside = np.all((cubes > 0) & (cubes < 1), axis=1)
    values = np.full(len(cubes), -np.inf)
    values[inside] = posterior.log_likelihood(posterior.prior_transform(cubes[inside]))
    return values


def propose(cubes, periodic, rng):
    """Steps along the difference of two particles, in one spot or in all."""
    size = cubes.shape[1]
    moves = rng.permutation(cubes) - rng.permutation(cubes)
    moves[:, periodic] -= np.round(moves[:, periodic])
    spot = rng.integers(-1, size // AXES_OF_A_SPOT, (PARTICLES, 1))
    moving = (spot < 0) | (spot == np.arange(size) // AXES_OF_A_SPOT)
    trials = cubes + moves * moving * 10 ** rng.uniform(-1.7, 0, (PARTICLES, 1))
    trials[:, periodic] %= 1
    return trials


def next_step(values, room):
    def excess(step):
        return 1 / np.sum(softmax(step * values) ** 2) - KEPT_SHARE * PARTICLES

    return room if excess(room) > 0 else brentq(excess, 0, room)


def tempered_evidence(posterior, rng):
    """Raise the likelihood's power from 0 to 1, and multiply the mean weights of the stages."""
    cubes = rng.random((PRIOR_DRAWS, len(posterior.names)))
    values = log_likelihoods(posterior, cubes)
    cubes = cubes[np.isfinite(values)]  # the prior holds only these surfaces
    values = values[np.isfinite(values)]
    room = 1.0
    log_evidence = 0.0
    while room > 0:
        step = next_step(values, room)
        room -= step
        log_evidence += logsumexp(step * values) - np.log(values.size)
        chosen = rng.choice(values.size, PARTICLES, p=softmax(step * values))
        cubes = cubes[chosen]
        values = values[chosen]
        for _ in range(STEPS):
            trials = propose(cubes, posterior.periodic, rng)
            trial_values = log_likelihoods(posterior, trials)
            accepted = (1 - room) * (trial_values - values) > np.log(rng.random(PARTICLES))
            cubes[accepted] = trials[accepted]
            values[accepted] = trial_values[accepted]
    return log_evidence


def evidences(target, profiles, seeds, guide):
    """The log evidences, and the root mean square of their stated errors."""
    results = []
    for seed in range(1, seeds + 1):
        fitter = dm.DynestyFitter(seed=seed, progress=False, guide=guide, **PLAIN)
        with warnings.catch_warnings(action="ignore", category=dm.DopplermapWarning):  # poor guides count too
            fitter(target, profiles)
        results.append(fitter.result)
    errors = [result.log_evidence_error for result in results]
    return np.array([result.log_evidence for result in results]), np.sqrt(np.mean(np.square(errors)))


def compare(spots):
    """A scatter from 20 seeds is uncertain by 16%, so a ratio up to 1.45 is a match."""
    target, profiles = luhman_16b(spots)
    guided, error = evidences(target, profiles, seeds=20, guide=True)
    scatter = guided.std(ddof=1)
    title = f"**{spots}-spot fit**, 20 seeds: scatter; ratio"
    report(title, f"{scatter:.3f}", f"stated error: {error:.3f}", scatter / error, most=1.45)
    ours = f"{guided.mean():.2f}"
    if spots < 3:
        unguided, its_error = evidences(target, profiles, seeds=5, guide=False)
        theirs = (
            f"no guide, 5 seeds: {unguided.mean():.2f}, scatter {unguided.std(ddof=1):.2f} (stated {its_error:.2f})"
        )
        sigma = np.hypot(error / np.sqrt(guided.size), its_error / np.sqrt(unguided.size))
        report("its mean; difference in sigma", ours, theirs, abs(guided.mean() - unguided.mean()) / sigma, most=3)
    if spots > 1:
        posterior = dm.LogPosterior(target, profiles, **PLAIN)
        tempered = np.array([tempered_evidence(posterior, np.random.default_rng(seed)) for seed in (1, 2, 3)])
        theirs = "sequential Monte Carlo: " + ", ".join(f"{value:.2f}" for value in tempered)
        sigma = np.hypot(error, tempered.std(ddof=1) / np.sqrt(tempered.size))
        report("its mean; difference in sigma", ours, theirs, abs(guided.mean() - tempered.mean()) / sigma, most=3)


if __name__ == "__main__":
    for spots in (1, 2, 3):
        compare(spots)
