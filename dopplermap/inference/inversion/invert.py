"""From data to a free-form map."""

import math
from collections.abc import Mapping, Sequence

import astropy.units as u
import numpy as np

from ..._progress import showing_progress
from ..._units import as_positive
from ...exceptions import DopplermapError, resolve_seed, warn, whole_number
from ...geometry import sphere
from ...linear.priors import AMPLITUDES, Matern, SquaredExponential, SurfacePrior, Tikhonov
from ...maps.provenance import provenance
from ...maps.surface import SurfaceMap, grid_for
from ...models.target import RotatingTarget
from ...observations.base import Context, DataSet, Observation
from ...observations.compression import report_compression
from ...observations.datasets import bands_of, bare_target, mean_line_sets_priors, observations_of, profiles_in
from ...observations.mean_line import measured_by_mean_line
from ...observations.options import Options
from ..consistency import warn_of_mistakes
from ..free_geometry import EvidenceNear, FreeGeometry
from ..surface import TEXTURE_DEGREES, fixed_shapes, weigh_blank
from .bodies import Bodies, Scan, given_body, sampled_bodies
from .evolving import EvolvingMethod
from .gaussian import GaussianMethod
from .maxent import MaxentMethod
from .solution import MapGrid, Method
from .spots import SpotsMethod, spots_record
from .surface_map import surface_map
from .temperatures import Temperatures, Wavelengths

_PIXELS = 200, 50_000
_MOST_DEGREES = 60
_DEFAULT_DEGREES = {"gp": 36, "harmonics": 15}  # the first resolves 5 degrees; finer detail joins the errors
_DEGREES_PER_PIXEL = 0.75  # of the square root of their number
_MOST_OUTPUT = 70_000  # pixels, which is a resolution of 1 degree
_LEAST_INCLINATION = 1.0  # degrees from a pole
_ARGUMENTS = {"gp": ("amplitude", "length_scale"), "harmonics": ("amplitude", "lmax"), "maxent": (), "spots": ()}


def _check_arguments(name: str, **given: object) -> None:
    if name not in _ARGUMENTS:
        raise DopplermapError(f"method must be one of {', '.join(_ARGUMENTS)}, not {name!r}.")
    for argument, value in given.items():
        if value is not None and argument not in _ARGUMENTS[name]:
            raise DopplermapError(f"The method {name!r} has no {argument}. Leave it out.")


def _method(
    name: str | SurfacePrior, pixels: int, amplitude: float | None, length_scale: u.Quantity | None, lmax: int | None
) -> Method:
    pixels = whole_number(pixels, "pixels", *_PIXELS)
    finest = min(_MOST_DEGREES, int(_DEGREES_PER_PIXEL * math.sqrt(pixels)))
    if isinstance(name, SurfacePrior):
        return GaussianMethod(name, min(finest, _DEFAULT_DEGREES["gp"]))
    _check_arguments(name, amplitude=amplitude, length_scale=length_scale, lmax=lmax)
    if name == "maxent":
        return MaxentMethod(sphere.Pixels.fibonacci(pixels))
    amplitudes = AMPLITUDES if amplitude is None else np.array([as_positive(amplitude, u.one, "amplitude")])
    degrees = min(finest, _DEFAULT_DEGREES[name])
    if name == "harmonics":
        degrees = degrees if lmax is None else whole_number(lmax, f"With {pixels} pixels, lmax", 1, finest)
        return GaussianMethod(Tikhonov(amplitudes), degrees)
    if length_scale is None:
        return GaussianMethod(Matern(amplitudes), degrees)
    length = as_positive(length_scale, u.rad, "length_scale")
    if sphere.REACH / length >= finest + 1:
        least = math.degrees(sphere.REACH / finest)
        raise DopplermapError(f"With {pixels} pixels, length_scale must be over {least:.1f} deg.")
    return GaussianMethod(SquaredExponential(amplitudes, length), finest)


def _spots(pixels: int, temperatures: Temperatures | None, seed: int, has_scan: bool) -> SpotsMethod:
    if has_scan:
        raise DopplermapError("The evidence for spots is too rough to weigh a scan. Free the parameter instead.")
    gaussian = _method("gp", pixels, None, None, None)
    assert isinstance(gaussian, GaussianMethod)
    return SpotsMethod(sphere.Pixels.fibonacci(pixels), gaussian, temperatures, seed)


def _evolving(
    method: Method, name: object, evolving: bool | u.Quantity, mode: str | None, has_scan: bool
) -> EvolvingMethod:
    if not isinstance(method, GaussianMethod) or name == "harmonics" or has_scan:
        raise DopplermapError("An evolving map needs the method 'gp', and cannot be combined with a scan.")
    if mode == "absolute":
        raise DopplermapError("An evolving map is made of the changes between epochs. Leave out mode='absolute'.")
    timescale = None if evolving is True else as_positive(evolving, u.day, "evolving")
    return EvolvingMethod(method.prior, min(method.lmax, TEXTURE_DEGREES), timescale)


def _evidence_near(method: Method, observations: Sequence[Observation]) -> EvidenceNear:
    """The quick evidence through which a free geometry is sampled."""
    if isinstance(method, EvolvingMethod):
        return lambda numbers: method.solve(observations, numbers).quick_evidence
    prior = method.prior if isinstance(method, GaussianMethod) else Matern()
    lmax = min(method.lmax, TEXTURE_DEGREES) if isinstance(method, GaussianMethod) else TEXTURE_DEGREES
    shapes = fixed_shapes(prior, lmax, observations)
    return lambda numbers: weigh_blank(observations, numbers, shapes)[1]


def _observe(data: Sequence[DataSet], context: Context) -> list[Observation]:
    inclination = context.target.inclination.value
    if min(inclination, 180 - inclination) < _LEAST_INCLINATION:
        raise DopplermapError("At an inclination within 1 deg of a pole, rotation shows nothing of the surface.")
    observations = observations_of(data, context)
    for observation in observations:
        observation.band = None  # all bands share the one map
    return observations


def _solve(
    target: RotatingTarget,
    data: Sequence[DataSet],
    options: Options,
    method: Method,
    scan: Mapping[str, object],
    rng: np.random.Generator,
    progress: bool | None,
) -> tuple[Bodies, list[Observation], list[str]]:
    """The solutions, the observations behind them, and the parameters that were varied."""
    uses_mean_line = mean_line_sets_priors(data, options)
    geometry = FreeGeometry.of(target, data, uses_mean_line)
    if scan:
        if set(geometry.names) - set(scan):
            warn("With a scan, the other free parameters are held fixed. Leave out the scan to sample them.")
        trials = Scan(target, scan)
        observations = _observe(data, Context(trials.target, options, trials.varied))
        measured = measured_by_mean_line(data, target, list(scan)) if uses_mean_line else {}
        return trials.bodies(observations, method, measured, progress), observations, [*geometry.names, *scan]
    observations = _observe(data, Context(geometry.target, options, geometry.varied))
    if not geometry.names:
        return given_body(target, observations, method), observations, []
    bodies = sampled_bodies(geometry, observations, method, _evidence_near(method, observations), rng)
    return bodies, observations, geometry.names


def _map_grid(resolution: u.Quantity) -> MapGrid:
    lon, lat = grid_for(resolution)
    if lon.size * lat.size > _MOST_OUTPUT:
        raise DopplermapError("A free-form map is returned at a resolution of 1 deg at the finest.")
    return MapGrid(np.radians(lon), np.radians(lat))


def invert(
    target: RotatingTarget,
    *data: DataSet,
    method: str | SurfacePrior = "gp",
    pixels: int = 3000,
    amplitude: float | None = None,
    length_scale: u.Quantity | None = None,
    lmax: int | None = None,
    scan: Mapping[str, object] | None = None,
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
    temperatures: Sequence[u.Quantity] | None = None,
    wavelength: Wavelengths | None = None,
) -> SurfaceMap:
    """Map the whole surface, without assuming spots.

    The brightness is relative to the surface's mean, which the data cannot give. In a map of spots, it is relative to
    the photosphere.

    Parameters
    ----------
    target : `RotatingTarget`
        The body's properties. Its features are not used. Those of its own parameters that are free, such as the
        inclination or the period, are sampled, and the map's errors include them.
    *data : `LineProfiles` or `LightCurve`
        Any number. They share one map, whatever their bands.
    method : {"gp", "spots", "maxent", "harmonics"}, optional
        A Gaussian process that allows for fine detail, bands and caps; two states, photosphere and dark spot;
        classic maximum entropy, which is always positive; or spherical harmonics with a penalty on the gradient.
    pixels : int, optional
        In the equal-area grid on which "spots" and "maxent" model the data. For the others it bounds the finest
        harmonic.
    amplitude : float, optional
        For "gp" and "harmonics": the prior's standard deviation. By default it is weighted by the
        evidence, from 0.005 to 0.5.
    length_scale : `~astropy.units.Quantity`, optional
        For "gp": use a squared-exponential covariance of this scale, which has no finer detail. By default the
        evidence weighs Matern covariances from rough to smooth.
    lmax : int, optional
        For "harmonics": the highest degree; 15 by default.
    scan : dict, optional
        Values to try for parameters such as inclination, vsini, period or shear. The map is marginalised
        over all combinations, ``target`` holds the best, and ``meta["scan"]`` their evidence.
    mode, nuisance, noise_scale, jitter, trend : optional
        As for `DynestyFitter`.
    resolution : `~astropy.units.Quantity`, optional
        The size of a pixel in the map returned.
    seed : int, optional
        For the draws in the map's ``samples``.
    progress : bool, optional
        Show a bar for each long step; by default only on a terminal or in a notebook.
    correlated_noise : bool, optional
        Allow for drifts of the instrument and the sky. By default it is on for line profiles; True turns it on
        for light curves too.
    evolving : bool or `~astropy.units.Quantity`, optional
        For "gp": let the surface change, on a timescale that the evidence weighs or that is given here.
        `SurfaceMap.at` is then the map at any time.
    temperatures : `~astropy.units.Quantity`, optional
        For "spots": the photosphere's and the spots'. As black bodies they fix the contrast, which is otherwise
        sampled, and the map then has a `~SurfaceMap.temperature`.
    wavelength : `~astropy.units.Quantity` or dict, optional
        With ``temperatures``: that of the data, or one for each band's name. The brightness is the first band's.

    Returns
    -------
    SurfaceMap
        With ``uncertainty``, ``sensitivity``, ``resolution``, the evidence, and 32 draws as
        ``samples["brightness"]``; for "harmonics" also ``coefficients``. With free parameters there are 128
        draws, and a column for each parameter. For "spots", ``meta`` holds the ``spotted_share`` and the
        ``spot_contrast`` with their 95% intervals, and the ``preferred_method``.
    """
    if not isinstance(target, RotatingTarget):
        raise DopplermapError(f"invert takes a RotatingTarget and then the data, not {type(target).__name__}.")
    seed = resolve_seed(seed)
    target = bare_target(target, data)
    scan = dict(scan or {})
    grid = _map_grid(resolution)
    if method != "spots" and (temperatures is not None or wavelength is not None):
        raise DopplermapError("temperatures and wavelength are for the method 'spots'. Leave them out.")
    states = Temperatures.of(temperatures, wavelength, data)
    bands = {band for dataset in data for band in bands_of(dataset) if band}
    if len(bands) > 1 and states is None:
        warn(f"The bands {', '.join(sorted(bands))} share one map. For a map each, invert them one at a time.")
    options = Options(
        mode=mode,
        nuisance=nuisance,
        noise_scale=noise_scale,
        jitter=jitter,
        trend=trend,
        correlated_noise=correlated_noise,
        texture=True,
        curves_drift=bool(correlated_noise),  # slow noise in a light curve is hard to tell from the surface
    ).resolved(bool(profiles_in(data)))
    solver: Method
    if method == "spots":
        _check_arguments("spots", amplitude=amplitude, length_scale=length_scale, lmax=lmax)
        solver = _spots(pixels, states, seed, bool(scan))
    else:
        solver = _method(method, pixels, amplitude, length_scale, lmax)
    if evolving is not False:
        solver = _evolving(solver, method, evolving, options.mode, bool(scan))

    rng = np.random.default_rng(seed)
    with showing_progress(progress):
        bodies, observations, varied = _solve(target, data, options, solver, scan, rng, progress)
    # A change of the pattern can pass for another period, so that is not held against an evolving map.
    warn_of_mistakes(bodies.target, observations, varied if evolving is False else [*varied, "period"])

    settings = {"method": method if isinstance(method, str) else repr(method), "pixels": int(pixels)}
    settings |= {
        name: options.record()[name] for name in ("mode", "nuisance", "noise_scale", "trend", "correlated_noise")
    }
    modes = [observation.mode for observation in observations if observation.mode is not None]
    if modes:  # the data decide the default, and may allow less than was asked for
        settings["mode"] = modes[0]
    if evolving is not False:
        settings["evolving"] = True
    meta = provenance(data) | {"seed": seed, "settings": settings} | report_compression(observations)
    if method == "spots":
        meta |= spots_record(bodies, states)
    with showing_progress(progress):
        return surface_map(
            bodies,
            observations,
            grid,
            rng,
            meta,
            with_coefficients=method == "harmonics",
            weighs_amplitude=amplitude is None,
        )
