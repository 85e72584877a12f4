"""The error that random walks add to the evidence, from the family tree of the live points.

dynesty's error takes every new point as independent. But a walk seldom leaves the peak that it starts in, so the weight
of a rarely drawn peak rests on the few independent draws that founded its families. The sum of the squared shares of
the families measures that (Chan & Lai 2013; Lee & Whiteley 2018).
"""

import math

import numpy as np
from dynesty.results import Results


def name_of(cube: np.ndarray) -> float:
    """The sum of a point's coordinates, which no other point shares."""
    return math.fsum(cube)


def family_variance(results: Results) -> float:
    """The variance of the log evidence beyond that of walks that forget their starts; zero without walks."""
    births = [stats if stats and "founder" in stats else None for stats in results.proposal_stats]
    founders = {birth["point"]: birth["founder"] for birth in births if birth}
    if not founders:
        return 0.0
    names = [name_of(cube) for cube in results.samples_u]
    families = np.unique([founders.get(name, name) for name in names], return_inverse=True)[1]
    weights = results.importance_weights()
    related = np.sum(np.bincount(families, weights) ** 2) - np.sum(weights**2)
    # Even among perfect walks, each birth makes a pair of live points related with a chance of 2 / nlive**2.
    remaining = 1 - np.cumsum(weights)
    shrinkage = np.diff(results.logvol, prepend=results.logvol[0])
    is_walk = np.array([birth is not None for birth in births])
    by_chance = 2 * np.sum((remaining * shrinkage)[is_walk] ** 2)
    return float(max(related - by_chance, 0.0))
