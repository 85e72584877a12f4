"""From data to a free-form map."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable
from scipy.special import logsumexp
from tqdm import tqdm

from .._tasks import shows_progress
from .._units import as_positive
from ..engines import sphere
from ..engines.sphere import Pixels, degrees_and_orders
from ..exceptions import DopplermapError, resolve_seed, warn, whole_number
from ..likelihood import response
from ..likelihood.base import Context, DataLikelihood, first_time
from ..likelihood.datasets import check_data, likelihoods_of
from ..likelihood.mean_line import MEAN_LINE_PARAMETERS
from ..likelihood.options import Options
from ..maps.provenance import provenance
from ..maps.surface import SurfaceMap, grid_for
from ..models.base import current
from ..models.target import RotatingTarget, as_target
from . import gaussian
from .maxent import MaxentMethod
from .posterior import Method, Posterior, Solution, apportion

_PIXELS = 200, 50_000
_MOST_TRIALS = 10_000
_MOST_DEGREES = 60
_MOST_OUTPUT = 70_000  # pixels, which is a resolution of 1 degree
_DRAWS = 32


@dataclass
class _Trial:
    """One set of the body's properties, solved."""

    likelihoods: list[DataLikelihood]
    solution: Solution
    log_featureless: float
    jitters: list[float]


def _solve(target: RotatingTarget, data: Sequence[Any], options: Options, method: Method) -> _Trial:
    if min(target.inclination.value, 180 - target.inclination.value) < 1:
        raise DopplermapError("At an inclination within 1 deg of a pole, rotation shows nothing of the surface.")
    likelihoods = likelihoods_of(data, Context(target, options))
    design = response.SurfaceResponse(likelihoods, method.pixels, method.to_pixels)
    # Jitter starts from all of a light curve's variation, and falls as the map explains it.
    jitters = design.jitters(np.zeros(method.to_pixels.shape[1])) if options.jitter else [0.0] * len(design.curves)
    equations = design.system(jitters)
    featureless = equations.log_likelihood(equations.chi2, options.noise_scale)
    solution = method.solve(equations, options.noise_scale)
    for _ in range(6 * options.jitter):
        if (better := design.jitters(solution.unknowns)) == jitters:
            break
        jitters, solution = better, method.solve(design.system(better), options.noise_scale)
    return _Trial(likelihoods, solution, float(featureless), jitters)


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


def _variants(target: RotatingTarget, scan: Mapping[str, Any]) -> list[RotatingTarget]:
    """A copy of the target for each combination of the scanned values."""
    for name in scan:
        if name not in target.param_names:
            raise DopplermapError(f"scan names {name!r}, but the parameters are {', '.join(target.param_names)}.")
    axes = [list(values) if np.iterable(values) else [values] for values in scan.values()]
    if not 0 < math.prod(map(len, axes)) <= _MOST_TRIALS:
        raise DopplermapError(f"A scan has 1 to {_MOST_TRIALS} combinations.")
    variants = []
    for values in itertools.product(*axes):
        variants.append(target.copy())
        for name, value in zip(scan, values, strict=True):
            setattr(variants[-1], name, value)
    return variants


def _record_scan(best: RotatingTarget, variants: list[RotatingTarget], names: Sequence[str], logs: np.ndarray) -> dict:
    """Give ``best`` the scanned parameters' spreads, and return the scan for a map's ``meta``."""
    record = {}
    for name in names:
        values = np.array([getattr(variant, name).value for variant in variants])
        weights, parameter = np.exp(logs - logs.max()), getattr(best, name)
        # A grid cannot place a value better than its own step.
        step = np.diff(np.unique(values)).min(initial=np.ptp(values))
        parameter.std = float(np.sqrt(np.cov(values, aweights=weights, bias=True) + step**2 / 12))
        if np.unique(values).size > 2 and parameter.value in (values.min(), values.max()):
            warn(f"The evidence is highest at the end of the scan of {name}, {current(parameter):.5g}. Extend it.")
        record[name] = {"value": values.tolist(), "unit": str(parameter.unit or "")}
    return {"scan": record | {"log_evidence": {"value": logs.tolist(), "unit": ""}}} if names else {}


def _warn_if_unconstrained(trial: _Trial, target: RotatingTarget, measured: float) -> None:
    phases = np.sort(
        np.concatenate([likelihood.days for likelihood in trial.likelihoods])
        / target.period.quantity.to_value(u.day)
        % 1
    )
    gap = np.diff(phases, append=phases[0] + 1).max()
    if gap > 0.5:
        warn(f"{gap:.0%} of the rotation is not observed, so much of the map is the prior. See its sensitivity.")
    elif measured < 1:
        warn("The data measure less than one number of the surface, so the map is the prior.")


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
) -> SurfaceMap:
    """Map the whole surface, without assuming spots.

    The brightness is relative to the surface's mean, which the data cannot give.

    Parameters
    ----------
    target : `RotatingTarget`
        The body's properties. Its features are not used.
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

    Returns
    -------
    SurfaceMap
        With ``uncertainty``, ``sensitivity``, ``resolution``, the evidence, and 32 draws as
        ``samples["brightness"]``; for "harmonics" also ``coefficients``.
    """
    if not isinstance(target, RotatingTarget):
        raise DopplermapError(f"invert takes a RotatingTarget and then the data, not {type(target).__name__}.")
    seed = resolve_seed(seed)
    check_data(target, data)
    bands = {band for dataset in data for band in getattr(dataset, "bands", None) or [dataset.band]} - {None}
    if len(bands) > 1:
        warn(f"The bands {', '.join(sorted(bands))} share one map. For a map each, invert them one at a time.")
    target, scan = as_target(target, features=False), dict(scan or {})
    target.engine, target.body.smoothing = "exact", 0.0
    target.body.bands = {} if "temperature" not in target.param_names else target.body.bands
    target.t0 = first_time(data) if target.t0 is None else target.t0
    if mode is None:
        mode = "absolute" if any(name.startswith(MEAN_LINE_PARAMETERS) for name in scan) else "differential"
    options = Options(mode=mode, nuisance=nuisance, noise_scale=noise_scale, jitter=jitter, trend=trend)
    lon, lat = grid_for(resolution)
    if lon.size * lat.size > _MOST_OUTPUT:
        raise DopplermapError("A free-form map is returned at a resolution of 1 deg at the finest.")
    prior = _method(
        method, pixels, Pixels(*np.radians(np.meshgrid(lon, lat)).reshape(2, -1)), amplitude, length_scale, lmax
    )

    variants, logs, nulls = _variants(target, scan), list[float](), list[float]()
    for variant in tqdm(variants, "scanning", leave=False, disable=not (scan and shows_progress(progress))):
        trial = _solve(variant, data, options, prior)
        if not logs or trial.solution.log_evidence > max(logs):
            best, best_trial = variant, trial
        logs.append(trial.solution.log_evidence)
        nulls.append(trial.log_featureless)
    rng, counts = np.random.default_rng(seed), apportion(np.exp(np.array(logs) - max(logs)), _DRAWS // 2)
    parts = [
        (best_trial if variant is best else _solve(variant, data, options, prior)).solution.posterior(2 * count, rng)
        for variant, count in zip(variants, counts, strict=True)
        if count
    ]
    found = Posterior.mixture(parts, counts[counts > 0])
    shape, area = (lat.size, lon.size), np.cos(np.radians(lat))[:, None] * np.ones(lon.size)
    measured = 4 * np.pi * np.average(found.density.reshape(shape), weights=area)
    _warn_if_unconstrained(best_trial, best, measured)

    comparisons = [
        response.compare(likelihood, prior.pixels, prior.to_pixels @ best_trial.solution.unknowns)
        for likelihood in best_trial.likelihoods
    ]
    chi2, size = sum(part.chi2 for part in comparisons), sum(part.size for part in comparisons)
    settings = {"method": method, "pixels": int(pixels), "mode": mode, "nuisance": list(options.nuisance or ())}
    meta = provenance(data) | {"seed": seed, "settings": settings | {"noise_scale": noise_scale, "trend": trend}}
    meta |= {"hyperparameters": best_trial.solution.settings, "jitter": best_trial.jitters, "measured": float(measured)}
    meta |= {"chi2": chi2, "reduced_chi2": chi2 / max(size - float(measured), 1)}
    meta |= _record_scan(best, variants, list(scan), np.array(logs))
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
        target=best,
        samples=QTable({"brightness": 1 + rng.permutation(found.draws).reshape(-1, *shape)}),
        log_evidence=logsumexp(logs) - math.log(len(logs)),
        log_bayes_factor=logsumexp(logs) - logsumexp(nulls),
        comparisons=comparisons,
        meta=meta,
    )
