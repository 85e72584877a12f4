"""Magnetic maps of random fields, observed by a plain sum over pixels that shares no code with the inversion."""

from functools import cache, partial
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Table

from ..._units import KMS, LIGHT_SPEED
from ...data.profiles import LineProfiles
from ...geometry.sphere import Pixels, degrees_and_orders, field_harmonics
from ...inference.inversion.field import invert_field
from ...maps.field_summary import field_numbers
from ...maps.grids import grid
from ...models.target import RotatingTarget
from ..coverage import coverage_table, draw_groups, rank
from ..study import Case, Settings, Study, combinations, where

_NAMES = ("mean_field", "poloidal", "axisymmetric", "dipolar")
_KINDS = ("power law", "patches")
_LMAX, _WIDTH = 12, 8.0  # of the true fields; the local line's FWHM in km/s
_SPEED = 4.6686e-12 * 650 * 1.2 * LIGHT_SPEED  # km/s for each gauss
_LON, _LAT = np.radians(np.meshgrid(*grid(60, 120))).reshape(2, -1)


@cache
def _basis(lmax: int) -> np.ndarray:
    return field_harmonics(_LON, _LAT, lmax)


def _field(kind: str, rng: np.random.Generator) -> np.ndarray:
    """Coefficients: random with any slope and mixture; or those of a dipole, a ring and a few pairs of spots."""
    degree = degrees_and_orders(_LMAX)[0]
    if kind == "power law":
        sizes = np.outer([1, 10 ** rng.uniform(-1.3, 0), 10 ** rng.uniform(-0.8, 0.5)], degree ** -rng.uniform(1, 2.7))
        return sizes.ravel() * rng.standard_normal(sizes.size)
    places, vectors = rng.standard_normal((5, 3)), Pixels(_LON, _LAT).vectors()
    pairs = places + 0.25 * np.array([1, -1])[:, None, None] * rng.standard_normal((5, 3))
    bumps = np.exp((pairs / np.linalg.norm(pairs, axis=2, keepdims=True) @ vectors.T - 1) / 0.25**2).sum(axis=1)
    radial = 3 * (bumps[0] - bumps[1]) + 0.5 * vectors @ rng.standard_normal(3)
    ring = rng.normal(0, 1.2) * np.exp(-0.5 * ((_LAT - rng.uniform(0.2, 1)) / 0.25) ** 2) * np.cos(_LAT)
    radial_basis, east, north = _basis(_LMAX)
    weights, coefficients = np.cos(_LAT), np.zeros(3 * degree.size)
    poloidal, toroidal = slice(degree.size), slice(2 * degree.size, None)
    coefficients[poloidal] = (radial * weights) @ radial_basis[:, poloidal] / (weights @ radial_basis[:, poloidal] ** 2)
    coefficients[toroidal] = (ring * weights) @ east[:, toroidal] / (weights @ (east**2 + north**2)[:, toroidal])
    return coefficients


def _observed(field: np.ndarray, vsini: float, tilt: float, rng: np.random.Generator) -> LineProfiles:
    phases, velocity, rows = (np.arange(14) + rng.random(14)) / 14, np.arange(-vsini - 16, vsini + 16, 1.8), []
    for turned in _LON + 2 * np.pi * phases[:, None]:
        mu = np.maximum(np.sin(_LAT) * np.cos(tilt) + np.cos(_LAT) * np.cos(turned) * np.sin(tilt), 0)
        north = np.cos(_LAT) * np.cos(tilt) - np.sin(_LAT) * np.cos(turned) * np.sin(tilt)
        along = field[0] * mu - field[1] * np.sin(turned) * np.sin(tilt) + field[2] * north
        weight, sigma = mu * (0.4 + 0.6 * mu) * np.cos(_LAT), _WIDTH / 2.3548
        offset = velocity[:, None] - vsini * np.cos(_LAT) * np.sin(turned)
        depth = 0.4 * np.exp(-0.5 * (offset / sigma) ** 2) / weight.sum()
        rows.append([1 - depth @ weight, -_SPEED * (depth * offset / sigma**2) @ (weight * along)])
    intensity, stokes_v = np.transpose(rows, (1, 0, 2))
    noise = stokes_v.std() / rng.uniform(1.5, 6)
    polarised = {"stokes_v": rng.normal(stokes_v, noise), "null": rng.normal(0 * stokes_v, noise)}
    values = rng.normal(intensity, 3e-4)
    return LineProfiles(
        phases * u.day, velocity * KMS, values, 3e-4, kind="absorption", stokes_v_uncertainty=noise, **polarised
    )


def _cases(settings: Settings) -> list[Case]:
    return combinations(field=_KINDS, seed=settings.repeats(50))


def _numbers(draws: np.ndarray) -> dict[str, Any]:
    lmax = round(np.sqrt(draws.shape[1] / 3 + 1)) - 1
    return field_numbers((_basis(lmax) @ draws.T).reshape(3, 60, 120, -1), grid(60, 120)[1], draws, lmax)


def _run(case: Case) -> Case:
    rng = np.random.default_rng([case["seed"], _KINDS.index(case["field"])])
    truth, (vsini, tilt) = _field(case["field"], rng), rng.uniform([8, 35], [30, 75])
    truth *= rng.uniform(20, 200) / _numbers(truth[None])["mean_field"][0][0]
    profiles = _observed(_basis(_LMAX) @ truth, vsini, np.radians(tilt), rng)
    target = RotatingTarget(None, vsini=vsini * KMS, inclination=tilt * u.deg, period=1 * u.day, limb_darkening=0.6)
    solve: Any = partial(invert_field, target, profiles, wavelength=650 * u.nm, lande=1.2, resolution=6 * u.deg, seed=1)
    drawn, true = _numbers(solve().samples["coefficients"].value), _numbers(truth[None])
    profiles.stokes_v = profiles.null
    return {name: rank(drawn[name][0], true[name][0][0]) for name in _NAMES} | {"null": solve().log_bayes_factor}


def _summarize(table: Table) -> Table:
    summary = coverage_table(table, "field", _NAMES)
    summary["highest_null"] = [where(table, field=kind)["null"].max() for kind in summary["field"]]
    return summary


STUDY = Study("Magnetic maps (simulated)", _cases, _run, _summarize, partial(draw_groups, key="field", names=_NAMES))
