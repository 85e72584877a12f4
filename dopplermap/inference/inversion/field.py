"""From Stokes V to a map of the magnetic field."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import astropy.units as u
import numpy as np

from ..._units import as_positive
from ...data.longitudinal import zeeman_speed
from ...data.profiles import LineProfiles
from ...exceptions import DopplermapError, recording, resolve_seed, whole_number
from ...maps.field import FieldMap, field_of_draws
from ...maps.provenance import provenance
from ...maps.stored import Meta
from ...maps.surface import SurfaceMap, grid_for
from ...models.target import RotatingTarget
from ...observations.base import Context
from ...observations.datasets import bare_target, observations_of
from ...observations.options import Options
from ...observations.zeeman import StokesV
from ..consistency import warn_of_mistakes
from ..free_geometry import FreeGeometry, LogEvidence
from .field_bodies import FieldBodies, calibration_factors, sample_bodies
from .field_model import Departures, FieldBasis, FieldModel, amplitude_for_chi2, solve_field
from .field_prior import CONVENTIONAL, FieldPrior, FieldProblem, FieldSolution, log_featureless
from .field_seasons import EvolvingInversion, evolving_evidence_near, middles_of_seasons
from .field_warnings import (
    warn_of_hidden_splitting,
    warn_of_imposed_strength,
    warn_of_misfit,
    warn_of_nulls,
    warn_of_spots,
    warn_of_strength,
)

_DRAWS = 384
_BRIGHTNESS_DRAWS = 16
# The range of the default. A slow rotator shows no more than degree 4, but the totals are for the whole star, and in
# simulations with patches they came out up to 30% too low without the finer field.
_DEGREES = 8, 15
_MOST_DEGREES = 25
_MOST_LATITUDES = 90
_COARSE_DEGREES = 9  # while a geometry is sampled
_COARSE_PIXELS = 600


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


def _evidence_near(basis: FieldBasis, filling_factor: float, reference: np.ndarray) -> LogEvidence:
    """A quick log evidence that is good near some values of the parameters."""
    departures, solution = solve_field(FieldModel(basis, reference), filling_factor)
    scale = solution.problem.scale
    return lambda numbers: FieldModel(basis, numbers).problem(departures, scale).log_evidence(solution.best)


def _variants(basis: FieldBasis, bodies: FieldBodies) -> list[tuple[FieldBasis, np.ndarray]]:
    """Brightnesses and bodies that stand for their posteriors, in the bodies' order; none if both are known."""
    bases = basis.under_draws(_BRIGHTNESS_DRAWS)
    if not bases:
        return [(basis, numbers) for numbers in bodies.others]
    others = bodies.others or [bodies.target.parameters]
    return [(each, others[place * len(others) // len(bases)]) for place, each in enumerate(bases)]


class _Inversion:
    """A fixed field on some ``bodies``.

    Attributes
    ----------
    free : FieldSolution
        On the best body, with the strength that the evidence gives.
    solution : FieldSolution
        The same, with any strength that the ``choices`` impose.
    log_loss : float
        What that strength costs of the log evidence.
    """

    def __init__(self, basis: FieldBasis, bodies: FieldBodies, choices: _Choices) -> None:
        self.basis = basis
        self.bodies = bodies
        self._variants = _variants(basis, bodies)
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
        """Rows of coefficients, over all the bodies and the brightness's errors."""
        scale = 1.0 if self._is_literal else None
        models = (FieldModel(basis, numbers) for basis, numbers in self._variants)
        solutions = [self._solve(model.problem(self.departures, scale)) for model in models] or [self.solution]
        draws = np.vstack([solution.draws(_DRAWS // len(solutions), rng) for solution in solutions])
        return draws * calibration_factors(len(draws), rng)[:, None]

    def field_map(self, grid: tuple[np.ndarray, np.ndarray], meta: Meta, rng: np.random.Generator) -> FieldMap:
        """The map, with its errors, draws and record."""
        draws = self.draws(rng)
        on_best_body = self.solution.draws(_DRAWS // 6, rng) if self._variants else draws
        comparisons = self.model.compare(self.departures, on_best_body.mean(axis=0))
        log_evidence = self.free.log_evidence + self.bodies.log_share
        return field_of_draws(
            draws,
            grid,
            self.bodies.target,
            meta | self.model.record(self.departures, self.solution.hyperparameters, comparisons),
            columns=self.bodies.columns_for(len(draws)),
            log_evidence=log_evidence,
            log_bayes_factor=log_evidence - log_featureless(self.basis.sets),
            comparisons=comparisons,
        )

    def warn(self, field_map: FieldMap) -> None:
        """Of what puts the map's strength in doubt."""
        warn_of_strength(field_map, self.basis.sets, self.solution.problem.block.response, self.solution.is_at_limit)
        warn_of_imposed_strength(field_map, self.log_loss)


def _timescale(evolving: bool | u.Quantity, choices: _Choices, brightness: SurfaceMap | None) -> float | None:
    """In days, if ``evolving`` gives one."""
    if evolving is False:
        return None
    if choices.amplitude is not None or choices.target_chi2 is not None or brightness is not None:
        raise DopplermapError(
            "An evolving field takes no amplitude, target_chi2 or brightness. Map each season on its own to use those."
        )
    return None if evolving is True else as_positive(evolving, u.day, "evolving")


def _warn_of_intensity(
    data: Sequence[LineProfiles], sets: Sequence[StokesV], target: RotatingTarget, free: Sequence[str]
) -> None:
    """Stokes I is held against the target too. Its period is not, since a star can have a field and no spots."""
    intensities = observations_of(data, Context(target, Options(mode="absolute")))
    unchecked = [*free, "period"]
    if any(stokes.geometry.vsini < stokes.width for stokes in sets):
        unchecked.append("vsini")  # the local line hides it
    warn_of_mistakes(target, intensities, unchecked)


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
    evolving: bool | u.Quantity = False,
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
        The highest degree of the harmonics, up to 25. By default it is what vsini resolves, from 8 to 15.
    brightness : `SurfaceMap`, optional
        A map with the same ``t0``, by which each place's Stokes V is weighted. The errors of a free-form map
        reach those of the field.
    filling_factor : float, optional
        The share of each place that holds the field, which is stronger there by its inverse. The map is of the mean
        over each place, as in most papers on M dwarfs.
    amplitude : `~astropy.units.Quantity`, optional
        The prior's rms radial field. By default the evidence weighs it, up to what the width of Stokes I allows.
    target_chi2 : float, optional
        In place of ``amplitude``: the reduced chi-square within the line that the mean map is to have, as in codes
        that return one map. The errors are then taken as stated, the local line as exact, and the prior is like theirs.
    evolving : bool or `~astropy.units.Quantity`, optional
        Let the field change, over this timescale or one that the evidence weighs. The map is then of the middle of
        the data, and `FieldMap.at` gives any other time. It excludes ``brightness``, ``amplitude`` and ``target_chi2``.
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
    timescale = _timescale(evolving, choices, brightness)
    speeds = [zeeman_speed(profiles, wavelength, lande) for profiles in data]
    seed = resolve_seed(seed)
    target = bare_target(target, data)
    grid = grid_for(resolution)
    _check_arguments(target, brightness, grid[1].size)

    rng = np.random.default_rng(seed)
    geometry = FreeGeometry.of(target, data, uses_mean_line=True)
    sets = [StokesV(profiles, geometry.target, speed) for profiles, speed in zip(data, speeds, strict=True)]
    prior = _prior_for(sets, lmax)
    origins = [0.0] if evolving is False else middles_of_seasons(sets)
    bodies = FieldBodies(target)
    if geometry.names:
        coarse_prior = prior._replace(lmax=min(prior.lmax, _COARSE_DEGREES))
        coarse = FieldBasis(sets, coarse_prior, brightness, _COARSE_PIXELS, origins)
        near = _evidence_near if evolving is False else partial(evolving_evidence_near, timescale)
        bodies = sample_bodies(geometry, partial(near, coarse, choices.filling_factor), rng)
    basis = FieldBasis(sets, prior, brightness, origins=origins)
    inversion: _Inversion | EvolvingInversion
    if evolving is False:
        inversion = _Inversion(basis, bodies, choices)
    else:
        inversion = EvolvingInversion(basis, bodies, choices.filling_factor, timescale)

    settings = {
        "lmax": prior.lmax,
        "weighted_by_brightness": brightness is not None,
        "filling_factor": choices.filling_factor,
        "amplitude_gauss": choices.amplitude,
        "target_chi2": choices.target_chi2,
        "wavelength_nm": None if wavelength is None else as_positive(wavelength, u.nm, "wavelength"),
        "lande": None if lande is None else as_positive(lande, u.one, "lande"),
    }
    if evolving is not False:
        settings |= {"evolving": True, "timescale_days": timescale}
    field_map = inversion.field_map(grid, provenance(data) | {"seed": seed, "settings": settings}, rng)
    with recording() as field_map.meta["warnings"]:
        inversion.warn(field_map)
        warn_of_misfit(field_map)
        warn_of_hidden_splitting(field_map, sets)
        if brightness is None:
            warn_of_spots(bodies.target, data)
        warn_of_nulls(data, wavelength, lande)
        _warn_of_intensity(data, sets, bodies.target, geometry.names)
    return field_map
