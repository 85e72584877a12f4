"""From Stokes V to a map of the magnetic field."""

import itertools
import math
from operator import getitem
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable
from scipy.special import logsumexp

from ...data.longitudinal import longitudinal_field, zeeman_speed
from ...data.profiles import LineProfiles
from ...exceptions import DopplermapError, recording, resolve_seed, warn, whole_number
from ...geometry.sphere import Pixels, degrees_and_orders, field_harmonics
from ...maps.field import COMPONENTS, FieldMap
from ...maps.field_summary import field_summary
from ...maps.provenance import provenance
from ...maps.surface import SurfaceMap, grid_for
from ...models.pixels import interpolate
from ...models.target import RotatingTarget
from ...observations.base import Context
from ...observations.consistency import warn_of_mistakes
from ...observations.datasets import bare_target, likelihoods_of
from ...observations.options import Options
from ...observations.response import LinearSystem
from ...observations.zeeman import StokesV
from .gaussian import GaussianEvidence
from .geometry import Geometry
from .posterior import apportion

AMPLITUDES = np.geomspace(0.1, 1e4, 61)  # the prior's rms radial field, in gauss; log-uniform
SLOPES = (1, 2, 3, 4, 5, 6)  # each coefficient's variance falls as its degree to this power
DEPARTURES = (0.003, 0.1, 1.0)  # variances of the non-potential and the toroidal field, against the potential one
TOROIDAL = (0.001, 0.01, 0.1, 0.5, 2.0, 15.0)
UNEVEN = (1.0, 0.1, 0.005)  # the variance of its other harmonics against that of its rings, which often prevail
# The field that the data cannot see need not be as strong as the rest. Its poloidal and toroidal parts each get a
# log-normal factor of this width, with a mean near 1. One ring can hold all the toroidal field, so that varies more.
_UNSEEN = np.array([0.55, 1.1])
_DRAWS = 384

Shape = tuple[int, ...]  # places in each of _GRIDS
_GRIDS = SLOPES, DEPARTURES, TOROIDAL, UNEVEN


def _power(shape: Shape, lmax: int) -> np.ndarray:
    (degree, order), (slope, departure, toroidal, uneven) = degrees_and_orders(lmax), map(getitem, _GRIDS, shape)
    spectrum = degree ** -float(slope)
    rings = spectrum * np.where(order, uneven, 1.0)
    return (
        4
        * np.pi
        * np.concatenate([np.outer([1, departure], spectrum / spectrum.sum()).ravel(), toroidal * rings / rings.sum()])
    )


def _compressed(system: LinearSystem) -> LinearSystem:
    """The same system with one row for each direction that the data see."""
    values, vectors = np.linalg.eigh(system.matrix.T @ system.matrix)
    keep = values > 1e-8 * values[-1]
    roots, vectors = np.sqrt(values[keep]), vectors[:, keep]
    return LinearSystem(
        (vectors * roots).T, system.data @ system.matrix @ vectors / roots, system.chi2, system.size, system.log_norm
    )


class _Solution(GaussianEvidence):
    """The posterior over the prior's shapes. Only those round the best are tried, for the rest weigh nothing."""

    def __init__(self, system: LinearSystem, lmax: int, start: Shape = (2, 1, 3, 0)) -> None:
        super().__init__(_compressed(system), AMPLITUDES, True, 0)
        tried, sizes = {start: self.add(_power(start, lmax))}, list(map(len, _GRIDS))
        done: list[Shape] = []
        while (best := max(tried, key=tried.__getitem__)) not in done:
            done.append(best)
            for axis, step in itertools.product(range(len(_GRIDS)), (-1, 1)):
                shape: Any = tuple(place + step * (k == axis) for k, place in enumerate(best))
                if 0 <= shape[axis] < sizes[axis] and shape not in tried:
                    tried[shape] = self.add(_power(shape, lmax))
        self.best = best
        self.log_evidence = float(logsumexp(list(tried.values()))) - math.log(math.prod(sizes))
        # Where the evidence is flat, the shapes that were not tried are as good as those that were.
        self.log_evidence = max(self.log_evidence, min(tried.values()))
        row, level = np.unravel_index(self.logs.argmax(), self.logs.shape)
        self.scale = float(self.scales[row, level])
        self.settings = {"amplitude_gauss": float(AMPLITUDES[level]) * self.scale, "slope": SLOPES[best[0]]}
        self.settings |= {
            "non_potential": DEPARTURES[best[1]],
            "toroidal": TOROIDAL[best[2]],
            "toroidal_unevenness": UNEVEN[best[3]],
            "noise_scale": self.scale,
        }

    def draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Rows of coefficients, in pairs that mirror each other about their mean."""
        counts, found = apportion(np.exp(self.logs - self.logs.max()), count // 2), []
        for row, level in zip(*np.nonzero(counts), strict=True):
            components, ratio = self.components[row], AMPLITUDES[level]
            # Without the limit, a single strong draw would make the map of uncertainty.
            factors = np.exp(_UNSEEN * (np.minimum(rng.standard_normal((counts[row, level], 2)), 2) - 0.5 * _UNSEEN))
            unseen = factors[:, [0, 0, 1]].repeat(components.root.size // 3, axis=1)
            errors = components.errors(ratio, counts[row, level], rng, unseen) * self.scales[row, level]
            found.append(components.mean(ratio) + np.stack([errors, -errors], axis=1).reshape(-1, errors.shape[1]))
        return np.vstack(found)


class _Response:
    """Any number of sets of Stokes V against harmonics up to ``lmax``."""

    def __init__(self, sets: list[StokesV], lmax: int, count: int, brightness: SurfaceMap | None) -> None:
        self.sets, self.lmax, self.pixels = sets, lmax, Pixels.fibonacci(count)
        self.fields, self.weights = field_harmonics(*self.pixels, lmax), np.ones(count)
        if brightness is not None:
            grid = brightness.lon.value, brightness.lat.value
            self.weights = np.maximum(interpolate(*grid, brightness.brightness, *np.degrees(self.pixels)), 0)

    def matrices(self, target: RotatingTarget) -> list[np.ndarray]:
        return [each.matrix(target, self.pixels, self.fields, self.weights) for each in self.sets]

    def system(self, matrices: list[np.ndarray]) -> LinearSystem:
        return LinearSystem.joined([each.system(matrix) for each, matrix in zip(self.sets, matrices, strict=True)])


def _warn_of_limits(field: FieldMap, sets: list[StokesV], system: LinearSystem, mean: np.ndarray) -> None:
    strength = np.sqrt(sum(getattr(field, name).value ** 2 for name in COMPONENTS))
    if strength.max() > (limit := min(0.4 * each.intrinsic_width / each.speed for each in sets)):
        warn(
            f"The field reaches {strength.max():.0f} G, and above {limit:.0f} G these lines leave the weak-field "
            "limit, so its strength there is wrong. Use a code with full polarised transfer."
        )
    # The same signal from a dipole would need this much field.
    needed = np.linalg.norm(system.matrix @ mean) / np.linalg.norm(system.matrix[:, :3], 2)
    if field.log_bayes_factor > 5 and np.linalg.norm(mean) > 15 * needed:
        warn(
            "Most of this field lies in harmonics that the data hardly see, where it may only be fitting their faults. "
            "Check the period, the inclination and rv, or lower lmax."
        )
    if field.log_bayes_factor > 5 and (names := [row["parameter"] for row in field.meta["summary"] if row["note"]]):
        warn(f"{', '.join(names)}: these are mostly the prior. Quote them with their intervals, or add phases.")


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
    speeds, seed = [zeeman_speed(profiles, wavelength, lande) for profiles in data], resolve_seed(seed)
    target, rng, (lon, lat) = bare_target(target, data), np.random.default_rng(seed), grid_for(resolution)
    if lat.size > 90 or not target.vsini.value > 0:
        raise DopplermapError("A field map needs a vsini, and a resolution of 2 deg or coarser.")
    if (
        brightness is not None
        and brightness.t0 is not None
        and target.t0 is not None
        and abs(brightness.t0 - target.t0) > 1 * u.s
    ):
        raise DopplermapError("The brightness map has another t0, so its longitudes differ. Give the target t0=map.t0.")
    geometry = Geometry(target, data, True)
    for name, (value, _) in geometry.measured.items():
        getattr(target, name).value = value
    sets = [StokesV(profiles, target, speed) for profiles, speed in zip(data, speeds, strict=True)]
    resolved = int(np.clip(2 * np.pi * target.vsini.value / min(each.width for each in sets), 4, 15))
    lmax = resolved if lmax is None else whole_number(lmax, "lmax", 1, 25)
    response, variants, columns, log_share = (
        _Response(sets, lmax, max(1200, 8 * lmax**2), brightness),
        [target],
        {},
        0.0,
    )
    if geometry.names:
        coarse, scratch = _Response(sets, min(lmax, 9), 600, brightness), target.copy()

        def system_at(numbers: np.ndarray) -> LinearSystem:
            scratch.parameters = numbers
            return coarse.system(coarse.matrices(scratch))

        def evidence_near(reference: np.ndarray) -> Any:
            power = _power(_Solution(system_at(reference), coarse.lmax).best, coarse.lmax)
            return lambda numbers: GaussianEvidence(system_at(numbers), AMPLITUDES, True, power.size).add(power)

        sampled = geometry.sample(evidence_near, rng)
        target, variants, log_share = sampled.best, sampled.variants, sampled.log_share
        columns = {
            name: np.repeat(c[np.concatenate(sampled.rows)], _DRAWS // c.size) for name, c in sampled.columns.items()
        }
    system = response.system(matrices := response.matrices(target))
    solution = _Solution(system, lmax)
    others = (
        solution if each is target else _Solution(response.system(response.matrices(each)), lmax, solution.best)
        for each in variants
    )
    draws = np.vstack([each.draws(_DRAWS // len(variants), rng) for each in others])
    mean = draws.mean(axis=0)
    east, north = np.radians(np.meshgrid(lon, lat)).reshape(2, -1)
    maps = (field_harmonics(east, north, lmax) @ draws.T).reshape(3, lat.size, lon.size, -1)
    shown = mean if variants[0] is target else solution.draws(64, rng).mean(axis=0)
    comparisons = [each.compare(matrix @ shown) for each, matrix in zip(sets, matrices, strict=True)]
    chi2, size = sum(part.chi2 for part in comparisons), sum(part.size for part in comparisons)
    meta = provenance(data) | {
        "seed": seed,
        "settings": {"lmax": lmax, "weighted_by_brightness": brightness is not None},
    }
    meta |= {"hyperparameters": solution.settings, "chi2": chi2, "reduced_chi2": chi2 / size}
    meta["local_line"] = [{"fwhm_kms": each.width, "equivalent_width_kms": each.strength} for each in sets]
    meta["summary"] = field_summary(maps, lat, draws, lmax)
    degree, order = degrees_and_orders(lmax)
    potential, extra, toroidal = np.split(mean, 3) * u.G
    log_evidence = solution.log_evidence + log_share
    field = FieldMap(
        *maps.mean(axis=3) * u.G,
        uncertainties=maps.std(axis=3) * u.G,
        coefficients=QTable(
            {"l": degree, "m": order, "alpha": potential, "beta": potential + extra, "gamma": toroidal}
        ),
        target=target,
        samples=QTable({"coefficients": draws.astype(np.float32) * u.G} | columns),
        log_evidence=log_evidence,
        log_bayes_factor=log_evidence - system.log_likelihood(system.chi2, True),
        comparisons=comparisons,
        meta=meta,
    )
    with recording() as field.meta["warnings"]:
        _warn_of_limits(field, sets, system, mean)
        for profiles in (each for each in data if each.null is not None):
            with recording(muted=True):
                nulls = longitudinal_field(profiles, wavelength, lande)["null_false_alarm_probability"]
            if nulls.min() < 1e-5:
                warn(
                    f"The null of epoch {nulls.argmin()} shows a signal, so its Stokes V may be spurious. Leave it out."
                )
        # Stokes I is held against the target too. Its period is not, since a star can have a field and no spots.
        warn_of_mistakes(
            target, likelihoods_of(data, Context(target, Options(mode="absolute"))), [*geometry.names, "period"]
        )
    return field
