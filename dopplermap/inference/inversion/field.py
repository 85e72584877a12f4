"""From Stokes V to a map of the magnetic field."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ...data.longitudinal import longitudinal_field, zeeman_speed
from ...data.profiles import LineProfiles
from ...exceptions import DopplermapError, recording, resolve_seed, warn, whole_number
from ...geometry.sphere import Pixels, degrees_and_orders, field_harmonics
from ...linear.weights import log_mean
from ...maps.field import COMPONENTS, FieldMap
from ...maps.field_summary import field_summary
from ...maps.provenance import provenance
from ...maps.surface import SurfaceMap, grid_for
from ...models.pixels import interpolate
from ...models.target import RotatingTarget
from ...observations.base import Context
from ...observations.datasets import bare_target, observations_of
from ...observations.options import Options
from ...observations.zeeman import StokesV
from ..checks.verdict import STRONG
from ..consistency import warn_of_mistakes
from ..free_geometry import FreeGeometry, LogEvidence
from .bodies import SAMPLES, groups_of
from .field_prior import FieldProblem, FieldSolution

_DRAWS = 384
_DEGREES = 4, 15  # the range of the default
_MOST_DEGREES = 25
_MOST_LATITUDES = 90
_FEWEST_PIXELS = 1200
_PIXELS_PER_HARMONIC = 8
_COARSE_DEGREES = 9  # while a geometry is sampled
_COARSE_PIXELS = 600
_WEAK_FIELD = 0.4  # the splitting over the line's own width, up to which Stokes V is its derivative
_HIDDEN_FIELD = 15  # a field this many times stronger than a dipole with the same signal is suspect
_NULL_ALARM = 1e-5  # the usual false-alarm probability of a definite detection


class _Response:
    """Any number of sets of Stokes V against harmonics up to ``lmax``, on so many pixels."""

    def __init__(self, sets: Sequence[StokesV], lmax: int, count: int, brightness: SurfaceMap | None) -> None:
        self.sets = sets
        self.lmax = lmax
        self._pixels = Pixels.fibonacci(count)
        self._fields = field_harmonics(*self._pixels, lmax)
        self._weights = np.ones(count)
        if brightness is not None:
            grid = brightness.lon.value, brightness.lat.value
            self._weights = np.maximum(interpolate(*grid, brightness.brightness, *np.degrees(self._pixels)), 0)

    def responses(self, numbers: np.ndarray) -> list[np.ndarray]:
        """For the values ``numbers`` of all the target's parameters."""
        return [
            each.response(each.packing.scenes(numbers).geometry, self._pixels, self._fields, self._weights)
            for each in self.sets
        ]

    def problem(self, numbers: np.ndarray, scale: float | None = None) -> FieldProblem:
        """The same as a linear problem."""
        return FieldProblem(self.sets, self.responses(numbers), self.lmax, scale)

    def evidence_near(self, reference: np.ndarray) -> LogEvidence:
        """A quick log evidence that is good near some values of the parameters."""
        solution = FieldSolution(self.problem(reference))
        scale = solution.problem.scale
        return lambda numbers: float(log_mean(self.problem(numbers, scale).log_evidences(solution.best)))


@dataclass
class _Bodies:
    """The best ``target``, and the parameters of others that stand for a free geometry's posterior."""

    target: RotatingTarget
    others: list[np.ndarray] = field(default_factory=list)
    columns: dict[str, u.Quantity] = field(default_factory=dict)
    log_share: float = 0.0


def _sample_bodies(geometry: FreeGeometry, coarse: _Response, rng: np.random.Generator) -> _Bodies:
    sampled = geometry.sample(coarse.evidence_near, (), SAMPLES, rng)
    sampled.warn()
    groups = groups_of(geometry.names, sampled.samples)
    others = [geometry.numbers(sampled.samples[rows[rows.size // 2]]) for rows in groups]
    columns = geometry.columns(np.repeat(sampled.samples[np.concatenate(groups)], _DRAWS // SAMPLES, axis=0))
    return _Bodies(geometry.fitted(sampled), others, columns, sampled.log_share)


def _check_arguments(target: RotatingTarget, brightness: SurfaceMap | None, latitudes: int) -> None:
    if latitudes > _MOST_LATITUDES or not target.vsini.value > 0:
        raise DopplermapError("A field map needs a vsini, and a resolution of 2 deg or coarser.")
    other_t0 = None if brightness is None else brightness.t0
    if other_t0 is not None and target.t0 is not None and abs(other_t0 - target.t0) > 1 * u.s:
        raise DopplermapError("The brightness map has another t0, so its longitudes differ. Give the target t0=map.t0.")


def _warn_of_limits(field_map: FieldMap, sets: Sequence[StokesV], problem: FieldProblem, mean: np.ndarray) -> None:
    strength = np.sqrt(sum(getattr(field_map, name).value ** 2 for name in COMPONENTS))
    limit = min(_WEAK_FIELD * each.intrinsic_width / each.speed for each in sets)
    if strength.max() > limit:
        warn(
            f"The field reaches {strength.max():.0f} G, and above {limit:.0f} G these lines leave the weak-field "
            "limit, so its strength there is wrong. Use a code with full polarised transfer."
        )
    if not field_map.log_bayes_factor > STRONG:
        return
    response = problem.block.response
    as_dipole = np.linalg.norm(mean @ response) / np.linalg.norm(response[:3], 2)
    if np.linalg.norm(mean) > _HIDDEN_FIELD * as_dipole:
        warn(
            "Most of this field lies in harmonics that the data hardly see, where it may only be fitting their faults. "
            "Check the period, the inclination and rv, or lower lmax."
        )
    if names := [row["parameter"] for row in field_map.meta["summary"] if row["note"]]:
        warn(f"{', '.join(names)}: these are mostly the prior. Quote them with their intervals, or add phases.")


def _warn_of_nulls(data: Sequence[LineProfiles], wavelength: u.Quantity | None, lande: float | None) -> None:
    for profiles in data:
        if profiles.null is None:
            continue
        with recording(muted=True):
            chances = longitudinal_field(profiles, wavelength, lande)["null_false_alarm_probability"]
        if chances.min() < _NULL_ALARM:
            warn(f"The null of epoch {chances.argmin()} shows a signal, so its Stokes V may be spurious. Leave it out.")


def _field_map(
    bodies: _Bodies,
    response: _Response,
    grid: tuple[np.ndarray, np.ndarray],
    meta: dict[str, object],
    rng: np.random.Generator,
) -> tuple[FieldMap, FieldProblem, np.ndarray]:
    """The map, the best body's problem, and the mean coefficients."""
    lon, lat = grid
    sets = response.sets
    lmax = response.lmax
    responses = response.responses(bodies.target.parameters)
    best = FieldSolution(FieldProblem(sets, responses, lmax))
    solutions = [FieldSolution(response.problem(numbers), best.best) for numbers in bodies.others] or [best]
    draws = np.vstack([solution.draws(_DRAWS // len(solutions), rng) for solution in solutions])
    mean = draws.mean(axis=0)
    east, north = np.radians(np.meshgrid(lon, lat)).reshape(2, -1)
    maps = (field_harmonics(east, north, lmax) @ draws.T).reshape(3, lat.size, lon.size, -1)

    shown = best.draws(_DRAWS // 6, rng).mean(axis=0) if bodies.others else mean
    comparisons = [each.compare(np.tensordot(shown, own, 1)) for each, own in zip(sets, responses, strict=True)]
    chi2 = sum(part.chi2 for part in comparisons)
    meta = meta | {
        "hyperparameters": best.hyperparameters,
        "chi2": chi2,
        "reduced_chi2": chi2 / sum(part.size for part in comparisons),
        "local_line": [{"fwhm_kms": each.width, "equivalent_width_kms": each.strength} for each in sets],
        "summary": field_summary(maps, lat, draws, lmax),
    }
    degree, order = degrees_and_orders(lmax)
    potential, extra, toroidal = np.split(mean, 3) * u.G
    log_evidence = best.log_evidence + bodies.log_share
    field_map = FieldMap(
        *maps.mean(axis=3) * u.G,
        uncertainties=maps.std(axis=3) * u.G,
        coefficients=QTable(
            {"l": degree, "m": order, "alpha": potential, "beta": potential + extra, "gamma": toroidal}
        ),
        target=bodies.target,
        samples=QTable({"coefficients": draws.astype(np.float32) * u.G} | bodies.columns),
        log_evidence=log_evidence,
        log_bayes_factor=log_evidence - best.problem.log_featureless,
        comparisons=comparisons,
        meta=meta,
    )
    return field_map, best.problem, mean


def invert_field(
    target: RotatingTarget,
    *data: LineProfiles,
    wavelength: u.Quantity | None = None,
    lande: float | None = None,
    lmax: int | None = None,
    brightness: SurfaceMap | None = None,
    resolution: u.Quantity = 3 * u.deg,
    seed: int | None = None,
) -> FieldMap:
    """Map the magnetic field from Stokes V, in the weak-field limit, with its errors and evidence.

    Parameters
    ----------
    target : `RotatingTarget`
        The body's properties. Its features are not used. Its free parameters are sampled, as by `invert`.
    *data : `LineProfiles`
        With ``stokes_v``. Without a ``local_line``, that is fitted to their mean intensity.
    wavelength : `~astropy.units.Quantity`, optional
        To which the profiles are scaled. Those from `LSD` know their own.
    lande : float, optional
        Likewise, the effective Lande factor.
    lmax : int, optional
        The highest degree of the harmonics, up to 25. By default it is what vsini resolves, from 4 to 15.
    brightness : `SurfaceMap`, optional
        A map with the same ``t0``, by which each place's Stokes V is weighted.
    resolution : `~astropy.units.Quantity`, optional
        The size of a pixel in the map returned; at least 2 degrees.
    seed : int, optional
        For the draws, from which the errors come.

    Returns
    -------
    FieldMap
    """
    if not isinstance(target, RotatingTarget) or not isinstance(brightness, SurfaceMap | None):
        raise DopplermapError("invert_field takes a RotatingTarget and then the profiles; brightness is a SurfaceMap.")
    speeds = [zeeman_speed(profiles, wavelength, lande) for profiles in data]
    seed = resolve_seed(seed)
    target = bare_target(target, data)
    grid = grid_for(resolution)
    _check_arguments(target, brightness, grid[1].size)

    rng = np.random.default_rng(seed)
    geometry = FreeGeometry.of(target, data, uses_mean_line=True)
    sets = [StokesV(profiles, geometry.target, speed) for profiles, speed in zip(data, speeds, strict=True)]
    resolved = 2 * np.pi * geometry.target.vsini.value / min(each.width for each in sets)
    lmax = int(np.clip(resolved, *_DEGREES)) if lmax is None else whole_number(lmax, "lmax", 1, _MOST_DEGREES)
    bodies = _Bodies(target)
    if geometry.names:
        bodies = _sample_bodies(geometry, _Response(sets, min(lmax, _COARSE_DEGREES), _COARSE_PIXELS, brightness), rng)
    response = _Response(sets, lmax, max(_FEWEST_PIXELS, _PIXELS_PER_HARMONIC * lmax**2), brightness)
    settings = {"lmax": lmax, "weighted_by_brightness": brightness is not None}
    meta = provenance(data) | {"seed": seed, "settings": settings}
    field_map, problem, mean = _field_map(bodies, response, grid, meta, rng)

    with recording() as field_map.meta["warnings"]:
        _warn_of_limits(field_map, sets, problem, mean)
        _warn_of_nulls(data, wavelength, lande)
        # Stokes I is held against the target too. Its period is not, since a star can have a field and no spots.
        intensities = observations_of(data, Context(bodies.target, Options(mode="absolute")))
        warn_of_mistakes(bodies.target, intensities, [*geometry.names, "period"])
    return field_map
