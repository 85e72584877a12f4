"""The evidence of two and three spots on Luhman 16B, beside that of nautilus, which shares no method with ours."""

import numpy as np
from measure import PLAIN, luhman_16b, report
from nautilus import Sampler

import dopplermap as dm
from dopplermap.fitting.problem import TargetProblem
from dopplermap.likelihood.options import Options

for spots in (2, 3):
    target, profiles = luhman_16b(spots)
    problem, results = TargetProblem(target, [profiles], Options()), []
    for seed in range(1, 6):
        (fitter := dm.DynestyFitter(seed=seed, progress=False, **PLAIN))(target, profiles)
        results.append((fitter.result.log_evidence, fitter.result.log_evidence_error))
    logs, errors = np.transpose(results)
    options = {"n_dim": 4 * spots, "n_live": 3000, "n_networks": 0, "vectorized": True, "pass_dict": False, "seed": 1}
    sampler = Sampler(problem.space, problem.log_likelihoods, **options)
    sampler.run(n_eff=3000, n_like_max=4_000_000, discard_exploration=False)
    theirs = sampler.log_z - np.log(problem.allowed_share(np.random.default_rng(0)))
    ours = f"{logs.mean():.2f}, scatter {logs.std(ddof=1):.2f} (stated {errors.mean():.2f})"
    other = f"{theirs:.2f}, from {sampler.n_like:,} likelihoods, {sampler.n_eff:.0f} effective"
    report(
        f"{spots} spots; difference over our stated error",
        ours,
        other,
        abs(logs.mean() - theirs) / errors.mean(),
        most=3,
    )
