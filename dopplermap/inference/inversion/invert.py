"""From data to a free-form map."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import QTable
from scipy.special import logsumexp
from tqdm import tqdm

from ..._tasks import shows_progress
from ..._units import as_positive
from ...data.profiles import LineProfiles
from ...exceptions import DopplermapError, resolve_seed, warn, whole_number
from ...geometry import sphere
from ...geometry.sphere import Pixels, degrees_and_orders
from ...maps.provenance import provenance
from ...maps.surface import SurfaceMap, grid_for
from ...models.target import RotatingTarget
from ...observations import response
from ...observations.base import Context
from ...observations.consistency import warn_of_mistakes
from ...observations.datasets import bare_target
from ...observations.mean_line import MEAN_LINE_PARAMETERS, measured_by_mean_line
from ...observations.options import Options
from . import gaussian
from .evolving import evolving_map
from .geometry import Geometry, record_scan, scanned_variants
from .maxent import MaxentMethod
from .posterior import Method, Posterior, apportion
from .solving import Solver, Trial, texture_evidence

_PIXELS = 200, 50_000
_MOST_DEGREES = 60
_MOST_OUTPUT = 70_000  # pixels, which is a resolution of 1 degree
_DRAWS = 32


def _method(name: str, pixels: int, output: Pixels, amplitude: Any, length_scale: Any, lmax: int | None) -> Method:
    pixels = whole_number(pixels, "pixels", *_PIXELS)
    takes = {"gp": ("amplitude", "length_scale"), "harmonics": ("amplitude", "lmax"), "maxent": ()}
    if name not in takes:
        raise DopplermapError(f"method must be one of {', '.join(takes)}, not {name!r}.")
    for argument, value in {"amplitude": amplitude, "length_scale": length_scale, "lmax": lmax}.items():
        if value is not None and argument not in takes[name]:
            raise DopplermapError(f"The method {name!r} has no {argument}. Leave it out.")
    grid = Pixels.fibonacci(pixels)
    if name == "maxent":
        return MaxentMethod(grid, output)
    finest = min(_MOST_DEGREES, int(0.75 * math.sqrt(pixels)))  # the highest degree that the pixels resolve
    if name == "harmonics":
        lmax = min(15, finest) if lmax is None else whole_number(lmax, f"With {pixels} pixels, lmax", 1, finest)
        shapes = {math.nan: sphere.tikhonov(lmax)}
    else:
        lengths = gaussian.LENGTH_SCALES if length_scale is None else [as_positive(length_scale, u.rad, "length_scale")]
        shapes = {math.degrees(x): sphere.squared_exponential(x) for x in lengths if sphere.REACH / x < finest + 1}
        if not shapes:
            raise DopplermapError(
                f"With {pixels} pixels, length_scale must be over {math.degrees(sphere.REACH / finest):.1f} deg."
            )
    amplitudes = gaussian.AMPLITUDES if amplitude is None else np.array([as_positive(amplitude, u.one, "amplitude")])
    return gaussian.GaussianMethod(grid, output, shapes, amplitudes)


class _Part(NamedTuple):
    """A solution, and how many of the draws it gives."""

    solver: Solver
    trial: Trial
    draws: int


def _with_noise(solver: Solver) -> list[_Part]:
    """The solutions for quiet, usual and loud line noise, as the data weigh them."""
    counts = Counter(solver.settings_at(level) for level in (0.5, 1 / 6, 5 / 6))
    draws = 2 * apportion(np.array(list(counts.values())), _DRAWS // 2)
    return [_Part(solver, solver.solve(settings), count) for settings, count in zip(counts, draws, strict=True)]


def _scanned(
    target: RotatingTarget, data: Sequence[Any], options: Options, prior: Method, scan: dict[str, Any], progress: Any
) -> tuple[RotatingTarget, list[_Part], float, float, dict[str, Any]]:
    """The best of the scanned bodies, the solutions that matter, both log evidences, and the scan's record."""

    def solved(variant: RotatingTarget, draws: int = 0) -> _Part:
        solver = Solver(variant, data, options, prior)
        return _Part(solver, solver.solve(solver.settings_at(None)), draws)

    variants, pairs = scanned_variants(target, scan), []
    measured = measured_by_mean_line(data, target, list(scan)) if options.mode == "differential" else {}
    for variant in tqdm(variants, "scanning", leave=False, disable=not shows_progress(progress)):
        trial = solved(variant).trial
        line = -0.5 * sum(
            ((getattr(variant, name).value - mean) / error) ** 2 for name, (mean, error) in measured.items()
        )
        pairs.append((trial.log_evidence + line, trial.log_featureless + line))
    logs, nulls = np.transpose(pairs)
    counts, order = apportion(np.exp(logs - logs.max()), _DRAWS // 2), np.argsort(-logs)
    parts = [solved(variants[k], 2 * counts[k]) for k in order if counts[k] or k == order[0]]
    record = record_scan(variants[order[0]], variants, list(scan), logs)
    return (
        variants[order[0]],
        parts,
        logsumexp(logs) - math.log(logs.size),
        logsumexp(nulls) - math.log(logs.size),
        record,
    )


def invert(
    target: RotatingTarget,
    *data: Any,
    method: str = "gp",
    pixels: int = 3000,
    amplitude: float | None = None,
    length_scale: u.Quantity | None = None,
    lmax: int | None = None,
    scan: Mapping[str, Any] | None = None,
    mode: str | None = None,
    nuisance: Sequence[str] | None = None,
    noise_scale: bool = False,
    jitter: bool = True,
    trend: int = 0,
    resolution: u.Quantity = 3 * u.deg,
    seed: int | None = None,
    progress: bool | None = None,
    correlated_noise: bool | None = None,
    evolving: bool | u.Quantity = False,
) -> SurfaceMap:
    """Map the whole surface, without assuming spots.

    The brightness is relative to the surface's mean, which the data cannot give.

    Parameters
    ----------
    target : `RotatingTarget`
        The body's properties. Its features are not used. Those of its own parameters that are free, such as the
        inclination or the period, are sampled, and the map's errors include them.
    *data : `LineProfiles` or `LightCurve`
        Any number. They share one map, whatever their bands.
    method : {"gp", "maxent", "harmonics"}, optional
        A Gaussian process with a squared-exponential covariance; classic maximum entropy, which is always
        positive; or spherical harmonics with a penalty on the gradient.
    pixels : int, optional
        In the equal-area grid on which the data are modelled.
    amplitude : float, optional
        For "gp" and "harmonics": the prior's standard deviation. By default it is weighted by the
        evidence, from 0.005 to 0.5. With ``noise_scale`` both are multiplied by that factor.
    length_scale : `~astropy.units.Quantity`, optional
        For "gp". By default it is weighted by the evidence, from 6 to 60 degrees.
    lmax : int, optional
        For "harmonics": the highest degree; 15 by default.
    scan : dict, optional
        Values to try for parameters such as inclination, vsini, period or shear. The map is marginalised
        over all combinations, ``target`` holds the best, and ``meta["scan"]`` their evidence.
    mode, nuisance, noise_scale, jitter, trend : optional
        As for `DynestyFitter`. The noise scale and jitter take their most likely values.
    resolution : `~astropy.units.Quantity`, optional
        The size of a pixel in the map returned.
    seed : int, optional
        For the draws in the map's ``samples``.
    progress : bool, optional
        Show a bar for a scan; by default only on a terminal or in a notebook.
    correlated_noise : bool, optional
        Allow for drifts of the instrument and the sky. By default it is on for line profiles; True turns it on
        for light curves too.
    evolving : bool or `~astropy.units.Quantity`, optional
        For "gp": let the surface change, on a timescale that the evidence weighs or that is given here.
        `SurfaceMap.at` is then the map at any time.

    Returns
    -------
    SurfaceMap
        With ``uncertainty``, ``sensitivity``, ``resolution``, the evidence, and 32 draws as
        ``samples["brightness"]``; for "harmonics" also ``coefficients``. With free parameters there are 128
        draws, and a column for each parameter.
    """
    if not isinstance(target, RotatingTarget):
        raise DopplermapError(f"invert takes a RotatingTarget and then the data, not {type(target).__name__}.")
    seed = resolve_seed(seed)
    target = bare_target(target, data)
    bands = {band for dataset in data for band in getattr(dataset, "bands", None) or [dataset.band]} - {None}
    if len(bands) > 1:
        warn(f"The bands {', '.join(sorted(bands))} share one map. For a map each, invert them one at a time.")
    scan, spectral = dict(scan or {}), any(isinstance(dataset, LineProfiles) for dataset in data)
    if mode is None:  # one epoch has no changes
        mode = (
            "absolute"
            if min(map(len, data)) < 2 and any(name.startswith(MEAN_LINE_PARAMETERS) for name in scan)
            else "differential"
        )
    options = Options(
        "full", mode, nuisance, noise_scale, jitter, trend, correlated_noise, False, bool(correlated_noise)
    )
    options = options.resolved(spectral)
    lon, lat = grid_for(resolution)
    if lon.size * lat.size > _MOST_OUTPUT:
        raise DopplermapError("A free-form map is returned at a resolution of 1 deg at the finest.")
    prior = _method(
        method, pixels, Pixels(*np.radians(np.meshgrid(lon, lat)).reshape(2, -1)), amplitude, length_scale, lmax
    )

    rng, columns, record, log_share = np.random.default_rng(seed), {}, dict[str, Any](), 0.0
    geometry = Geometry(target, data, mode == "differential")
    if scan and set(geometry.names) - set(scan):
        warn("With a scan, the other free parameters are held fixed. Leave out the scan to sample them.")
    sampled = None
    if geometry.names and not scan:
        sampled = geometry.sample(texture_evidence(Context(target, options, geometry.varied), data), rng)
        target, log_share = sampled.best, sampled.log_share
    if evolving is not False:
        if method != "gp" or scan:
            raise DopplermapError("An evolving map needs the method 'gp', and cannot be combined with a scan.")
        timescale = None if evolving is True else as_positive(evolving, u.day, "evolving")
        return evolving_map(target, data, options, (lon, lat), amplitude, length_scale, timescale, seed)
    if scan:
        target, parts, log_evidence, log_featureless, record = _scanned(target, data, options, prior, scan, progress)
    else:
        solver = Solver(target, data, options, prior)
        parts = [_Part(solver, solver.solve(solver.settings_at(None)), 0)] if sampled else _with_noise(solver)
        log_evidence = logsumexp([part.trial.log_evidence for part in parts]) - math.log(len(parts)) + log_share
        log_featureless = parts[0].trial.log_featureless
    if sampled:
        for variant, rows, level in zip(sampled.variants, sampled.rows, (0.4, 0.85, 0.15, 0.6), strict=True):
            solver = Solver(variant, data, options, prior)
            parts.append(_Part(solver, solver.solve(solver.settings_at(level)), rows.size))
        columns = {name: column[np.concatenate(sampled.rows)] for name, column in sampled.columns.items()}
    drawn, (solver, best_trial, _) = [part for part in parts if part.draws], parts[0]
    posteriors = [part.trial.solution.posterior(part.draws, rng) for part in drawn]
    found = Posterior.mixture(posteriors, np.array([part.draws for part in drawn]))
    shape, area = (lat.size, lon.size), np.cos(np.radians(lat))[:, None] * np.ones(lon.size)
    measured = 4 * np.pi * np.average(found.density.reshape(shape), weights=area)
    warn_of_mistakes(target, solver.likelihoods, [*geometry.names, *scan])
    if measured < 1:
        warn("The data measure less than one number of the surface, so the map is the prior. Add data, or better ones.")

    comparisons = [
        response.compare(likelihood, prior.pixels, prior.to_pixels @ best_trial.solution.unknowns)
        for likelihood in solver.likelihoods
    ]
    chi2, size = sum(part.chi2 for part in comparisons), sum(part.size for part in comparisons)
    settings = {"method": method, "pixels": int(pixels), "mode": mode, "nuisance": list(options.nuisance or ())}
    meta = provenance(data) | {
        "seed": seed,
        "settings": settings
        | {"noise_scale": noise_scale, "trend": trend, "correlated_noise": options.correlated_noise},
    }
    meta |= {"hyperparameters": best_trial.solution.settings, "jitter": best_trial.jitters, "measured": float(measured)}
    meta |= {"chi2": chi2, "reduced_chi2": chi2 / max(size - float(measured), 1)}
    meta |= record | ({"priors": {d.name: d.description for d in geometry.space.dimensions}} if sampled else {})
    coefficients = None
    if method == "harmonics":
        degree, order = degrees_and_orders(round(math.sqrt(found.unknowns.size + 1)) - 1)
        coefficients = QTable({"l": np.append(0, degree), "m": np.append(0, order)})
        coefficients["value"] = np.append(math.sqrt(4 * math.pi), found.unknowns)
    return SurfaceMap(
        1 + found.mean.reshape(shape),
        uncertainty=np.sqrt(found.variance).reshape(shape),
        sensitivity=found.sensitivity.reshape(shape),
        resolution=np.degrees(np.maximum(found.density, np.pi**-2) ** -0.5).reshape(shape) * u.deg,
        coefficients=coefficients,
        target=target,
        samples=QTable({"brightness": 1 + found.draws.reshape(-1, *shape)} | columns)[
            rng.permutation(len(found.draws))
        ],
        log_evidence=log_evidence,
        log_bayes_factor=log_evidence - log_featureless,
        comparisons=comparisons,
        meta=meta,
    )
