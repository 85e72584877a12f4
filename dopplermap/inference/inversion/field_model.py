"""Stokes V against the harmonics of a field, and the departures from our model that the data ask for."""

import copy
import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from ...data.overlay import ModelOverlay
from ...geometry.sphere import Pixels, field_harmonics
from ...linear.block import Block
from ...linear.lattice import Place
from ...maps.surface import SurfaceMap
from ...models.pixels import interpolate
from ...observations.zeeman import BinnedField, LocalV, StokesV
from .field_prior import (
    CONVENTIONAL,
    DETAILED_PLACE,
    PRODUCT_PLACE,
    USUAL_PLACE,
    FieldPrior,
    FieldProblem,
    FieldSolution,
    from_conventional,
)

MISFITS = (0.03, 0.07, 0.17, 0.4)  # of the signal; the least is for a local line that is nearly right
_STRETCHES = 0.6, 2.0  # the range that the bins and the fitted window can hold
_STRETCH_PRIOR = 0.2  # the width of a Gaussian on its log
_STRETCH_TOLERANCE = 0.015  # of its log
_SLIGHT_MISFIT = 0.2  # of the noise; a smaller one changes the variance by under 4%, and is not tried
MISFIT_ODDS = 2.0  # the log prior odds against each step up, since fine detail of a field looks much like a misfit
_MISFIT_PER_STRETCH = 0.5  # of its log: a dipole's splitting varies over the star by about half its mean effect
_SLIGHT_SPLITTING = 0.1  # of the local FWHM; this changes Stokes V by about 2%
_SPLITTING_ODDS = 3.0  # the log evidence that the splitting may cost, since it is physics and no free parameter
_FEWEST_PIXELS = 1200
_PIXELS_PER_HARMONIC = 8


class Departures(NamedTuple):
    """Each set's ``local`` Stokes V, and the ``misfit`` that counts as noise, as a share of the signal.

    ``unevenness`` is the rms by which the log of the local width varies over the star, which counts as noise too.
    """

    local: tuple[LocalV, ...]
    misfit: float = MISFITS[0]
    unevenness: float = 0.0

    @classmethod
    def none(cls, count: int) -> "Departures":
        """The least, for ``count`` sets."""
        return cls((LocalV(),) * count)

    def stretched(self, stretch: float) -> "Departures":
        """With another factor on the width of the local Stokes V."""
        return self._replace(local=tuple(local._replace(stretch=stretch) for local in self.local))


class FieldBasis:
    """The harmonics of a ``prior`` on pixels, each with its brightness, under some sets of Stokes V.

    The ``origins`` are the middle days of the seasons of a field that changes. Each epoch belongs to the nearest.
    """

    def __init__(
        self,
        sets: Sequence[StokesV],
        prior: FieldPrior,
        brightness: SurfaceMap | None,
        count: int | None = None,
        origins: Sequence[float] = (0.0,),
    ) -> None:
        self.origins = np.array(origins)
        self.sets = sets
        self.prior = prior
        count = count or max(_FEWEST_PIXELS, _PIXELS_PER_HARMONIC * prior.lmax**2)
        self._pixels = Pixels.fibonacci(count)
        self._fields = field_harmonics(*self._pixels, prior.lmax)
        self._brightness = brightness
        self._weights = np.ones(count) if brightness is None else self._on_pixels(brightness, brightness.brightness)

    def _on_pixels(self, surface: SurfaceMap, values: np.ndarray) -> np.ndarray:
        return np.maximum(interpolate(surface.lon.value, surface.lat.value, values, *np.degrees(self._pixels)), 0)

    def under_draws(self, count: int) -> list["FieldBasis"]:
        """The same under draws of the brightness, mirrored in pairs about its mean; none if its map holds none."""
        surface = self._brightness
        if surface is None or surface.samples is None or "brightness" not in surface.samples.colnames:
            return []
        rows = np.linspace(0, len(surface.samples) - 1, count // 2).astype(int)
        bases = []
        for draw in np.asarray(surface.samples["brightness"][rows]):
            for values in (draw, 2 * surface.brightness - draw):
                bases.append(copy.copy(self))
                bases[-1]._weights = self._on_pixels(surface, values)
        return bases

    def binned(self, numbers: np.ndarray) -> list[BinnedField]:
        """For the values ``numbers`` of all the target's parameters."""
        binned = []
        for stokes in self.sets:
            geometry = stokes.packing.scenes(numbers).geometry
            binned.append(stokes.binned(geometry, self._pixels, self._fields, self._weights, origins=self.origins))
        return binned

    def visible_strength(self, coefficients: np.ndarray) -> float:
        """The mean strength of a field, weighted by how much of each place's light we receive over a rotation."""
        geometry = self.sets[0].geometry
        times = geometry.period * np.linspace(0, 1, 12, endpoint=False)[:, None]
        flux = geometry.view(*self._pixels, times).flux.sum(axis=0)
        return float(np.average(np.linalg.norm(self._fields @ coefficients, axis=0), weights=flux * self._weights))


class FieldModel:
    """A `FieldBasis` on one body, whose parameters have the values ``numbers``."""

    def __init__(self, basis: FieldBasis, numbers: np.ndarray) -> None:
        self.basis = basis
        self.sets = basis.sets
        self._binned = basis.binned(numbers)

    def blocks(self, departures: Departures) -> list[Block]:
        """One for each set."""
        blocks = []
        for stokes, binned, local in zip(self.sets, self._binned, departures.local, strict=True):
            further = None
            if departures.unevenness and not stokes.is_blurred:
                variances = self.basis.prior.shape(PRODUCT_PLACE).variances
                further = stokes.uneven_width(binned, local, variances, departures.unevenness, self.basis.origins)
            blocks.append(stokes.block(stokes.profiles(binned, local), departures.misfit, further))
        return blocks

    def problem(self, departures: Departures, scale: float | None = None) -> FieldProblem:
        """The linear problem."""
        return FieldProblem(self.sets, self.blocks(departures), self.basis.prior, scale)

    def compare(
        self, departures: Departures, coefficients: np.ndarray, days: np.ndarray | None = None
    ) -> list[ModelOverlay]:
        """Each set beside the Stokes V of one field, or of a row of ``coefficients`` for each of their ``days``."""
        comparisons = []
        for stokes, binned, local in zip(self.sets, self._binned, departures.local, strict=True):
            if days is None:
                values = np.tensordot(coefficients, binned.values, 1)
            else:
                values = np.einsum("ek,keb->eb", coefficients[np.searchsorted(days, stokes.days)], binned.values)
            comparisons.append(stokes.compare(stokes.profiles(binned._replace(values=values[None]), local)[0]))
        return comparisons

    def record(
        self, departures: Departures, hyperparameters: dict[str, float], comparisons: Sequence[ModelOverlay]
    ) -> dict[str, object]:
        """For a map's ``meta``: the model that was chosen, and how well it fits."""
        of_model = {
            "misfit": departures.misfit,
            "stretch": departures.local[0].stretch,
            "unevenness": departures.unevenness,
            "splitting_kms": max(local.splitting for local in departures.local),
            "greatest_field_gauss": self.basis.prior.greatest,
        }
        no_field = np.zeros(len(self._binned[0].values))
        return {
            "hyperparameters": hyperparameters | of_model,
            "chi2": sum(part.chi2 for part in comparisons),
            "reduced_chi2": reduced_chi2(comparisons),
            "reduced_chi2_without_field": reduced_chi2(self.compare(departures, no_field)),
            "local_line": [{"fwhm_kms": each.width, "equivalent_width_kms": each.strength} for each in self.sets],
        }


def reduced_chi2(comparisons: Sequence[ModelOverlay]) -> float:
    """Of several sets together."""
    return sum(part.chi2 for part in comparisons) / sum(part.size for part in comparisons)


class Problem(Protocol):
    """What the choice of departures asks of a field's linear problem, whether the field is fixed or changes."""

    def log_evidence(self, place: Place) -> float:
        """With one shape of the prior, over all its amplitudes."""

    def smooth_field(self) -> np.ndarray:
        """The mean coefficients under a prior with little detail."""


ProblemOf = Callable[[Departures], Problem]


class _Trial(NamedTuple):
    """Some departures, the problem under them, and its rough evidence."""

    departures: Departures
    problem: Problem
    log_evidence: float

    @classmethod
    def of(cls, problem_of: ProblemOf, departures: Departures) -> "_Trial":
        problem = problem_of(departures)
        # With the detailed shape, fine detail of the field is not taken for misfit.
        return cls(departures, problem, max(problem.log_evidence(place) for place in (USUAL_PLACE, DETAILED_PLACE)))


def _with_stretch(problem_of: ProblemOf, departures: Departures) -> Departures:
    def cost(log_stretch: float) -> float:
        log_evidence = problem_of(departures.stretched(math.exp(log_stretch))).log_evidence(USUAL_PLACE)
        return 0.5 * (log_stretch / _STRETCH_PRIOR) ** 2 - log_evidence

    best = minimize_scalar(cost, bounds=np.log(_STRETCHES), method="bounded", options={"xatol": _STRETCH_TOLERANCE})
    return departures.stretched(math.exp(best.x))


def _best_trial(sets: Sequence[StokesV], problem_of: ProblemOf, local: tuple[LocalV, ...]) -> _Trial:
    """With the stretch and the misfit that the evidence prefers."""
    departures = Departures(local)
    is_blurred = all(stokes.is_blurred for stokes in sets)
    if not is_blurred:
        departures = _with_stretch(problem_of, departures)
    # A line whose width is wrong on average, or that is split, also differs from place to place. The squared strength
    # of a random field scatters by about its own mean, so the widening does too. The evidence does not choose this,
    # since on a slow rotator kilogauss of fine detail give the same profiles.
    widening = max(stokes.log_widening(local) for stokes, local in zip(sets, departures.local, strict=True))
    departures = departures._replace(unevenness=0.0 if is_blurred else widening)
    least = min(_MISFIT_PER_STRETCH * widening, MISFITS[-1])
    first, *others = (misfit for misfit in MISFITS if misfit >= least)
    best = _Trial.of(problem_of, departures._replace(misfit=first))
    signal_to_noise = max(stokes.signal_to_noise for stokes in sets)
    for misfit in others:
        if misfit * signal_to_noise < _SLIGHT_MISFIT:
            continue
        rougher = _Trial.of(problem_of, departures._replace(misfit=misfit))
        if rougher.log_evidence < best.log_evidence + MISFIT_ODDS:
            break
        best = rougher
    return best


def choose_departures(basis: FieldBasis, problem_of: ProblemOf, filling_factor: float) -> Departures:
    """Those that the evidence prefers."""
    sets = basis.sets
    best = _best_trial(sets, problem_of, (LocalV(),) * len(sets))
    strength = basis.visible_strength(best.problem.smooth_field()) / filling_factor
    if any(stokes.speed * strength > _SLIGHT_SPLITTING * stokes.width for stokes in sets):
        # The fitted window holds no wider a splitting than the line's own width.
        splittings = [min(stokes.speed * strength, stokes.width) for stokes in sets]
        split = _best_trial(sets, problem_of, tuple(LocalV(1.0, each, filling_factor) for each in splittings))
        if filling_factor < 1 or split.log_evidence > best.log_evidence - _SPLITTING_ODDS:
            best = split
    return best.departures


def solve_field(model: FieldModel, filling_factor: float) -> tuple[Departures, FieldSolution]:
    """The departures that the evidence prefers, and a fixed field under them."""
    problem_of = cache(model.problem)
    departures = choose_departures(model.basis, problem_of, filling_factor)
    return departures, FieldSolution(problem_of(departures))


def amplitude_for_chi2(model: FieldModel, departures: Departures, problem: FieldProblem, target_chi2: float) -> float:
    """The amplitude at which the conventional map has this reduced chi-square, or else comes nearest to it."""
    linear = problem.model(CONVENTIONAL)

    def excess(log_amplitude: float) -> float:
        mean = from_conventional(linear.condition([problem.residuals], math.exp(log_amplitude)).mean())
        return reduced_chi2(model.compare(departures, mean)) - target_chi2

    low, high = np.log(problem.prior.amplitudes(CONVENTIONAL)[[0, -1]])
    if excess(low) <= 0:
        return math.exp(low)
    if excess(high) >= 0:
        return math.exp(high)
    return math.exp(brentq(excess, low, high, xtol=1e-4))
