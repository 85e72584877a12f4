"""Twenty seeds of dopplermap beside twenty of the baseline, on one mode and on two.

The baseline's runs take half an hour, so they are kept in build/baseline. They hold no times.
"""

import json
from pathlib import Path

import astropy.units as u
import numpy as np
from baseline import baseline_fit
from measure import KMS, PLAIN, luhman_16b, report

import dopplermap as dm
from dopplermap.sampling.labels import unwrap

SEEDS = range(1, 21)
STORE = Path(__file__).parents[1] / "build" / "baseline"


def two_hemispheres():
    """A spot seen from near the equator, whose mirror image fits nearly as well."""
    body = {"vsini": 30 * KMS, "inclination": 88 * u.deg, "period": 5 * u.h, "broadening": 6 * KMS}
    truth = dm.RotatingTarget(dm.CircularSpot(40 * u.deg, 40 * u.deg, 25 * u.deg, 0.4), engine="grid", **body)
    profiles = dm.simulate.profiles(truth, np.arange(8) * 5 / 8 * u.h, snr=50, seed=1)
    return dm.RotatingTarget(dm.CircularSpot(), **body), profiles


def statistics(log_evidence, error, effective, samples):
    lon, lat, *rest = np.asarray(samples, float).T
    quantiles = np.percentile([unwrap(lon, 360), np.abs(lat), *rest], [16, 50, 84], axis=1)
    return [float(number) for number in (log_evidence, error, effective, np.mean(lat > 0), *quantiles.T.ravel())]


def theirs(name, target, profiles, seed):
    path = STORE / f"{name}-{seed}.json"
    if not path.exists():
        STORE.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(statistics(*baseline_fit(target, profiles, seed))))
    return json.loads(path.read_text())


def ours(target, profiles, seed):
    (fitter := dm.DynestyFitter(seed=seed, progress=False, **PLAIN))(target, profiles)
    result = fitter.result
    samples = np.transpose([column.value for column in fitter.result.samples.itercols()])
    return statistics(result.log_evidence, result.log_evidence_error, result.meta["effective_samples"], samples)


def compare(name, title, target, profiles):
    """Scatters from 20 seeds are each uncertain by 16%, so a ratio up to 1.45 (2 sigma) is a match."""
    both = np.array([[ours(target, profiles, seed), theirs(name, target, profiles, seed)] for seed in SEEDS])
    mean = both.mean(axis=0)
    scatter = both.std(axis=0, ddof=1)
    sigmas = np.abs(mean[0] - mean[1]) / np.hypot(*scatter) * np.sqrt(len(SEEDS))
    report(f"**{title}**: mean log evidence; difference in sigma", *(f"{m:.2f}" for m in mean[:, 0]), sigmas[0], most=3)
    texts = (f"{s:.2f} ({stated:.2f})" for s, stated in zip(scatter[:, 0], mean[:, 1], strict=True))
    report("its scatter (stated error); ratio", *texts, scatter[0, 0] / scatter[1, 0], most=1.45)
    report("effective samples; ratio", *(f"{m:.0f}" for m in mean[:, 2]), mean[0, 2] / mean[1, 2], least=0.95)
    texts = (f"{m:.3f} +- {s:.3f}" for m, s in zip(mean[:, 3], scatter[:, 3], strict=True))
    report("posterior's share in the north; difference in sigma", *texts, sigmas[3], most=3)
    widths = np.repeat(0.5 * (mean[1, 6::3] - mean[1, 4::3]), 3)
    noise = np.sqrt(np.mean((scatter[:, 4:] / widths) ** 2, axis=1))
    report(
        "scatter of 12 quantiles, in posterior widths; ratio",
        *(f"{n:.3f}" for n in noise),
        np.divide(*noise),
        most=1.45,
    )
    report("their largest difference, in widths", "", "", np.max(np.abs(mean[0] - mean[1])[4:] / widths), most=0.1)


if __name__ == "__main__":
    compare("luhman16b", "Luhman 16B", *luhman_16b())
    compare("hemispheres", "two modes", *two_hemispheres())
