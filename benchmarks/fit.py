"""Whole fits of Luhman 16B, beside the same likelihood in NumPy under stock dynesty."""

import numpy as np
from baseline import NumpyLikelihood, baseline_fit, prior
from measure import PLAIN, luhman_16b, one_core, peak_gigabytes, race, report, seconds

import dopplermap as dm
from dopplermap.inference.fitting.problem import TargetProblem
from dopplermap.observations.options import Options


def compare(spots, baselines, least):
    target, profiles = luhman_16b(spots)
    faint = prior(np.full(4 * spots, 0.52))
    compiled, vectorised = TargetProblem(target, [profiles], Options()), NumpyLikelihood(target, profiles)
    assert abs(compiled(faint) - vectorised(faint)) < 0.1, "the two likelihoods differ"
    dm.DynestyFitter(30, 0, progress=False, **PLAIN)(target, profiles)
    fitters, runs, ours, theirs = (
        [dm.DynestyFitter(seed=seed, progress=False, **PLAIN) for seed in (1, 2, 3)],
        [],
        [],
        [],
    )
    for fitter in fitters:
        ours.append(seconds(lambda fitter=fitter: fitter(target, profiles)))
        if len(runs) < baselines:
            theirs.append(seconds(lambda seed=fitter.seed: runs.append(baseline_fit(target, profiles, seed))))
    race(f"plain {spots}-spot fit of Luhman 16B", ours, "baseline", theirs, least)
    mine = [(fitter.result.log_evidence, fitter.result.meta["effective_samples"]) for fitter in fitters]
    pairs = np.mean(mine, axis=0), np.mean([(run[0], run[2]) for run in runs], axis=0)
    report("its log evidence; effective samples", *("{:.1f}; {:.0f}".format(*pair) for pair in pairs))


one_core()
compare(1, 3, 30)
report("its peak memory in GB", "", "", peak_gigabytes(), most=1)
compare(2, 1, 30)
compare(3, 1, 30)
