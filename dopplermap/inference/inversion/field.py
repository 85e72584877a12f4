"""From Stokes V to a map of the magnetic field."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._units import as_positive
from ...data.longitudinal import zeeman_speed
from ...data.profiles import LineProfiles
from ...exceptions import DopplermapError, recording, resolve_seed, whole_number
from ...geometry.sphere import degrees_and_orders, field_harmonics
from ...maps.field import FieldMap
from ...maps.field_summary import field_summary
from ...maps.provenance import provenance
from ...maps.surface import SurfaceMap, grid_for
from ...models.target import RotatingTarget
from ...observations.base import Context
from ...observations.datasets import bare_target, observations_of
from ...observations.options import Options
from ...observations.zeeman import StokesV
from ..consistency import warn_of_mistakes
from ..free_geometry import FreeGeometry, LogEvidence
from .bodies import SAMPLES, groups_of
from .field_model import Departures, FieldBasis, FieldModel, amplitude_for_chi2, reduced_chi2, solve_field
from .field_prior import CONVENTIONAL, FieldPrior, FieldProblem, FieldSolution, log_featureless
from .field_warnings import warn_of_imposed_strength, warn_of_misfit, warn_of_nulls, warn_of_strength

_DRAWS = 384
_DEGREES = 4, 15  # the range of the default
_MOST_DEGREES = 25
_MOST_LATITUDES = 90
_COARSE_DEGREES = 9  # while a geometry is sampled
_COARSE_PIXELS = 600
_CALIBRATION = 0.05  # the relative error of the whole field, from those of the local line's depth and width


class _Choices(NamedTuple):
    """The arguments of `invert_field` that bear on the field's strength; ``amplitude`` is in gauss."""

    filling_factor: float
    amplitude: float | None
    target_chi2: float | None

    @classmethod
    def checked(cls, filling_factor: float, amplitude: u.Quantity | None, target_chi2: float | None) -> "_Choices":
        if amplitude is not None and target_chi2 is not None:
            raise DopplermapError("amplitude and target_chi2 both set the field's strength. Give one of them.")
        filling_factor = as_positive(filling_factor, u.one, "filling_factor")
        if filling_factor > 1:
            raise DopplermapError(f"filling_factor is a share of the surface, at most 1, not {filling_factor:g}.")
        return cls(
            filling_factor=filling_factor,
            amplitude=None if amplitude is None else as_positive(amplitude, u.G, "amplitude"),
            target_chi2=None if target_chi2 is None else as_positive(target_chi2, u.one, "target_chi2"),
        )


@dataclass
class _Bodies:
    """The best ``target``, and the parameters of others that stand for a free geometry's posterior."""

    target: RotatingTarget
    others: list[np.ndarray] = field(default_factory=list)
    columns: dict[str, u.Quantity] = field(default_factory=dict)
    log_share: float = 0.0


def _evidence_near(basis: FieldBasis, filling_factor: float, reference: np.ndarray) -> LogEvidence:
    """A quick log evidence that is good near some values of the parameters."""
    departures, solution = solve_field(FieldModel(basis, reference), filling_factor)
    scale = solution.problem.scale
    return lambda numbers: FieldModel(basis, numbers).problem(departures, scale).log_evidence(solution.best)


def _sample_bodies(
    geometry: FreeGeometry, coarse: FieldBasis, filling_factor: float, rng: np.random.Generator
) -> _Bodies:
    sampled = geometry.sample(partial(_evidence_near, coarse, filling_factor), (), SAMPLES, rng)
    sampled.warn()
    groups = groups_of(geometry.names, sampled.samples)
    others = [geometry.numbers(sampled.samples[rows[rows.size // 2]]) for rows in groups]
    columns = geometry.columns(np.repeat(sampled.samples[np.concatenate(groups)], _DRAWS // SAMPLES, axis=0))
    return _Bodies(geometry.fitted(sampled), others, columns, sampled.log_share)


class _Inversion:
    """The field on some ``bodies``.

    Attributes
    ----------
    free : FieldSolution
        On the best body, with the strength that the evidence gives.
    solution : FieldSolution
        The same, with any strength that the ``choices`` impose.
    log_loss : float
        What that strength costs of the log evidence.
    """

    def __init__(self, basis: FieldBasis, bodies: _Bodies, choices: _Choices) -> None:
        self.basis = basis
        self.bodies = bodies
        self.model = FieldModel(basis, bodies.target.parameters)
        self.departures, self.free = solve_field(self.model, choices.filling_factor)
        problem = self.free.problem
        self._amplitude = choices.amplitude
        self._is_literal = choices.target_chi2 is not None
        if choices.target_chi2 is not None:
            self.departures = Departures(self.departures.stretched(1.0).local, misfit=0.0)
            problem = self.model.problem(self.departures, scale=1.0)
            self._amplitude = amplitude_for_chi2(self.model, self.departures, problem, choices.target_chi2)
        self.solution = self.free
        self.log_loss = 0.0
        if self._amplitude is not None:
            self.solution = self._solve(problem)
            self.log_loss = self.free.log_evidence - self._solve(self.free.problem).log_evidence

    def _solve(self, problem: FieldProblem) -> FieldSolution:
        start = CONVENTIONAL if self._is_literal else self.free.best
        return FieldSolution(problem.with_amplitude(self._amplitude), start)

    def draws(self, rng: np.random.Generator) -> np.ndarray:
        """Rows of coefficients, over all the bodies."""
        scale = 1.0 if self._is_literal else None
        models = (FieldModel(self.basis, numbers) for numbers in self.bodies.others)
        solutions = [self._solve(model.problem(self.departures, scale)) for model in models] or [self.solution]
        draws = np.vstack([solution.draws(_DRAWS // len(solutions), rng) for solution in solutions])
        factors = np.exp(_CALIBRATION * rng.standard_normal(len(draws) // 2)).repeat(2)
        return draws * (factors / factors.mean())[:, None]


def _on_grid(draws: np.ndarray, lon: np.ndarray, lat: np.ndarray, lmax: int) -> np.ndarray:
    """Components x latitudes x longitudes x draws. A few meridians give all the others exactly, by Fourier series."""
    meridians = np.linspace(0, 2 * np.pi, 2 * lmax + 1, endpoint=False)
    east, north = np.reshape(np.meshgrid(meridians, np.radians(lat)), (2, -1))
    values = field_harmonics(east, north, lmax).astype(np.float32) @ draws.T.astype(np.float32)
    lags = np.radians(lon)[:, None] - meridians
    dirichlet_kernel = np.cos(lags[..., None] * np.arange(-lmax, lmax + 1)).mean(axis=2)
    return dirichlet_kernel.astype(np.float32) @ values.reshape(3, lat.size, meridians.size, -1)


def _field_map(
    inversion: _Inversion, grid: tuple[np.ndarray, np.ndarray], meta: dict[str, object], rng: np.random.Generator
) -> tuple[FieldMap, np.ndarray]:
    """The map, and its mean coefficients."""
    lon, lat = grid
    bodies = inversion.bodies
    sets = inversion.basis.sets
    lmax = inversion.basis.prior.lmax
    departures = inversion.departures
    draws = inversion.draws(rng)
    mean = draws.mean(axis=0)
    maps = _on_grid(draws, lon, lat, lmax)

    shown = inversion.solution.draws(_DRAWS // 6, rng).mean(axis=0) if bodies.others else mean
    comparisons = inversion.model.compare(departures, shown)
    of_model = {
        "misfit": departures.misfit,
        "stretch": departures.local[0].stretch,
        "splitting_kms": max(local.splitting for local in departures.local),
        "greatest_field_gauss": inversion.basis.prior.greatest,
    }
    meta = meta | {
        "hyperparameters": inversion.solution.hyperparameters | of_model,
        "chi2": sum(part.chi2 for part in comparisons),
        "reduced_chi2": reduced_chi2(comparisons),
        "reduced_chi2_without_field": reduced_chi2(inversion.model.compare(departures, 0 * mean)),
        "local_line": [{"fwhm_kms": stokes.width, "equivalent_width_kms": stokes.strength} for stokes in sets],
        "summary": field_summary(maps, lat, draws, lmax),
    }
    degree, order = degrees_and_orders(lmax)
    potential, extra, toroidal = np.split(mean, 3) * u.G
    log_evidence = inversion.free.log_evidence + bodies.log_share
    field_map = FieldMap(
        *maps.mean(axis=3, dtype=float) * u.G,
        uncertainties=maps.std(axis=3).astype(float) * u.G,
        coefficients=QTable(
            {"l": degree, "m": order, "alpha": potential, "beta": potential + extra, "gamma": toroidal}
        ),
        target=bodies.target,
        samples=QTable({"coefficients": draws.astype(np.float32) * u.G} | bodies.columns),
        log_evidence=log_evidence,
        log_bayes_factor=log_evidence - log_featureless(sets),
        comparisons=comparisons,
        meta=meta,
    )
    return field_map, mean


def _check_arguments(target: RotatingTarget, brightness: SurfaceMap | None, latitudes: int) -> None:
    if latitudes > _MOST_LATITUDES or not target.vsini.value > 0:
        raise DopplermapError("A field map needs a vsini, and a resolution of 2 deg or coarser.")
    other_t0 = None if brightness is None else brightness.t0
    if other_t0 is not None and target.t0 is not None and abs(other_t0 - target.t0) > 1 * u.s:
        raise DopplermapError("The brightness map has another t0, so its longitudes differ. Give the target t0=map.t0.")


def _prior_for(sets: Sequence[StokesV], lmax: int | None) -> FieldPrior:
    resolved = 2 * math.pi * max(stokes.geometry.vsini / stokes.width for stokes in sets)
    lmax = int(np.clip(resolved, *_DEGREES)) if lmax is None else whole_number(lmax, "lmax", 1, _MOST_DEGREES)
    return FieldPrior(lmax, greatest=min(stokes.greatest_field() for stokes in sets))


def invert_field(
    target: RotatingTarget,
    *data: LineProfiles,
    wavelength: u.Quantity | None = None,
    lande: float | None = None,
    lmax: int | None = None,
    brightness: SurfaceMap | None = None,
    filling_factor: float = 1.0,
    amplitude: u.Quantity | None = None,
    target_chi2: float | None = None,
    resolution: u.Quantity = 3 * u.deg,
    seed: int | None = None,
) -> FieldMap:
    """Map the magnetic field from Stokes V, with its errors and evidence.

    What no field can fit, such as a wrong local line, counts as noise.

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
    filling_factor : float, optional
        The share of each place that holds the field, which is stronger there by its inverse. The map is of the mean
        over each place, as in most papers on M dwarfs.
    amplitude : `~astropy.units.Quantity`, optional
        The prior's rms radial field. By default the evidence weighs it, up to what the width of Stokes I allows.
    target_chi2 : float, optional
        In place of ``amplitude``: the reduced chi-square within the line that the mean map is to have, as in codes
        that return one map. The errors are then taken as stated, the local line as exact, and the prior is theirs.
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
    choices = _Choices.checked(filling_factor, amplitude, target_chi2)
    speeds = [zeeman_speed(profiles, wavelength, lande) for profiles in data]
    seed = resolve_seed(seed)
    target = bare_target(target, data)
    grid = grid_for(resolution)
    _check_arguments(target, brightness, grid[1].size)

    rng = np.random.default_rng(seed)
    geometry = FreeGeometry.of(target, data, uses_mean_line=True)
    sets = [StokesV(profiles, geometry.target, speed) for profiles, speed in zip(data, speeds, strict=True)]
    prior = _prior_for(sets, lmax)
    bodies = _Bodies(target)
    if geometry.names:
        coarse = FieldBasis(sets, prior._replace(lmax=min(prior.lmax, _COARSE_DEGREES)), brightness, _COARSE_PIXELS)
        bodies = _sample_bodies(geometry, coarse, choices.filling_factor, rng)
    inversion = _Inversion(FieldBasis(sets, prior, brightness), bodies, choices)

    settings = {
        "lmax": prior.lmax,
        "weighted_by_brightness": brightness is not None,
        "filling_factor": choices.filling_factor,
        "amplitude_gauss": choices.amplitude,
        "target_chi2": choices.target_chi2,
        "wavelength_nm": None if wavelength is None else as_positive(wavelength, u.nm, "wavelength"),
        "lande": None if lande is None else as_positive(lande, u.one, "lande"),
    }
    meta = provenance(data) | {"seed": seed, "settings": settings}
    field_map, mean = _field_map(inversion, grid, meta, rng)
    with recording() as field_map.meta["warnings"]:
        warn_of_strength(field_map, sets, inversion.solution, mean)
        warn_of_misfit(field_map)
        warn_of_imposed_strength(field_map, inversion.log_loss)
        warn_of_nulls(data, wavelength, lande)
        # Stokes I is held against the target too. Its period is not, since a star can have a field and no spots.
        intensities = observations_of(data, Context(bodies.target, Options(mode="absolute")))
        unchecked = [*geometry.names, "period"]
        if any(stokes.geometry.vsini < stokes.width for stokes in sets):
            unchecked.append("vsini")  # the local line hides it
        warn_of_mistakes(bodies.target, intensities, unchecked)
    return field_map
