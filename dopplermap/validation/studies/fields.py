"""Magnetic maps of random fields, observed by a plain sum over pixels that shares no code with the inversion.

Three quarters of the stars break the inversion's assumptions, and it is not told how.
"""

from functools import cache, partial

import astropy.units as u
import numpy as np
from astropy.table import Table

from ..._units import KMS, LIGHT_SPEED
from ...data.profiles import LineProfiles
from ...exceptions import recording
from ...geometry.sphere import Pixels, degrees_and_orders, field_harmonics
from ...inference.inversion.field import invert_field
from ...maps.field import FieldMap, lmax_of
from ...maps.field_summary import field_numbers
from ...maps.grids import grid
from ...models.target import RotatingTarget
from ..coverage import coverage_table, draw_groups, rank, shares
from ..study import Case, Settings, Study, combinations, where

_NAMES = ("mean_field", "poloidal", "axisymmetric", "dipolar")
_KINDS = ("power law", "patches")
# For each kind of line, the range of the mean field in gauss.
_LINES = {"weak field": (20, 200), "triplet": (300, 1500), "filling factor": (200, 700), "wrong line": (20, 500)}
_FILLING_FACTORS = 0.1, 0.3  # as in M dwarfs
_VSINI = 2, 30  # km/s; log-uniform
_SIGNAL_TO_NOISE = 2, 50  # the rms of Stokes V over its error; log-uniform
_LMAX = 12  # of the true fields
_SIGMA = 3.4  # km/s, of the local line: a FWHM of 8
_EPOCHS = 14
_PAIRS = 5  # of spots, in a field of patches
_PATCH = 0.25  # radians: the width of a spot or a ring, which degree 12 just resolves
_SPEED = 4.6686e-12 * 650 * 1.2 * LIGHT_SPEED  # km/s for each gauss
_GRID = grid(40, 80)
_LON, _LAT = np.radians(np.meshgrid(*_GRID)).reshape(2, -1)
# The warnings that put a map's totals in doubt. "Mostly the prior" does not, since it asks for the intervals.
_DOUBTS = ("weak-field limit", "as wide as", "unexplained", "hardly see", "width of Stokes I", "so slow a star")


@cache
def _basis(lmax: int) -> np.ndarray:
    return field_harmonics(_LON, _LAT, lmax)


def _power_law(rng: np.random.Generator) -> np.ndarray:
    """Random coefficients, with any slope and any mixture of potential, non-potential and toroidal field."""
    degree, _ = degrees_and_orders(_LMAX)
    non_potential = 10 ** rng.uniform(-1.3, 0)
    toroidal = 10 ** rng.uniform(-0.8, 0.5)
    spectrum = degree ** -rng.uniform(1, 2.7)
    sizes = np.outer([1, non_potential, toroidal], spectrum).ravel()
    return sizes * rng.standard_normal(sizes.size)


def _bipolar_spots(rng: np.random.Generator) -> np.ndarray:
    """The radial field at each pixel, of pairs of spots with opposite signs and of a weak dipole."""
    vectors = Pixels(_LON, _LAT).vectors()
    centres = rng.standard_normal((_PAIRS, 3))
    offsets = _PATCH * rng.standard_normal((_PAIRS, 3))

    def spots(places: np.ndarray) -> np.ndarray:
        cosines = places / np.linalg.norm(places, axis=1, keepdims=True) @ vectors.T
        return np.exp((cosines - 1) / _PATCH**2).sum(axis=0)

    dipole = vectors @ rng.standard_normal(3)
    return 3 * (spots(centres + offsets) - spots(centres - offsets)) + 0.5 * dipole


def _ring(rng: np.random.Generator) -> np.ndarray:
    """The azimuthal field at each pixel, of a ring at a northern latitude."""
    strength = rng.normal(0, 1.2)
    latitude = rng.uniform(0.2, 1)
    return strength * np.exp(-0.5 * ((_LAT - latitude) / _PATCH) ** 2) * np.cos(_LAT)


def _patches(rng: np.random.Generator) -> np.ndarray:
    """The coefficients of a dipole, a few pairs of spots and a ring."""
    radial, east, north = _basis(_LMAX)
    areas = np.cos(_LAT)
    poloidal_radial, _, _ = np.split(radial, 3, axis=1)
    _, _, toroidal_east = np.split(east, 3, axis=1)
    _, _, toroidal_north = np.split(north, 3, axis=1)
    potential = (_bipolar_spots(rng) * areas) @ poloidal_radial / (areas @ poloidal_radial**2)
    toroidal = (_ring(rng) * areas) @ toroidal_east / (areas @ (toroidal_east**2 + toroidal_north**2))
    return np.concatenate([potential, np.zeros(potential.size), toroidal])


def _gaussian(offset: np.ndarray) -> np.ndarray:
    return 0.4 * np.exp(-0.5 * (offset / _SIGMA) ** 2)


def _local_stokes(offset: np.ndarray, splitting: np.ndarray, cosine: np.ndarray, is_wrong: bool) -> np.ndarray:
    """The depth and Stokes V of a shallow Zeeman triplet.

    A wrong line is saturated and lopsided, and as in an LSD profile, its Stokes V has another width than its depth.
    """

    def line(shift: np.ndarray | float, stretch: float = 1.0) -> np.ndarray:
        if not is_wrong:
            return _gaussian(offset + shift)
        place = (offset + shift) / stretch
        return 0.45 * (1 - np.exp(-5 * _gaussian(1.2 * place) - 0.6 * _gaussian(0.6 * place - 2))) / stretch

    depth = 0.5 * (1 - cosine**2) * line(0.0) + 0.25 * (1 + cosine**2) * (line(splitting) + line(-splitting))
    return np.array([depth, 0.5 * cosine * (line(splitting, 0.85) - line(-splitting, 0.85))])


def observe_field(
    coefficients: np.ndarray,
    target: RotatingTarget,
    signal_to_noise: float,
    rng: np.random.Generator,
    filling_factor: float = 1.0,
    wrong_line: bool = False,
    phases: np.ndarray | None = None,
) -> LineProfiles:
    """Profiles scaled to 650 nm and a Lande factor of 1.2, for a limb darkening of 0.6.

    The ``phases`` count rotations since t0, and by default cover the first.
    """
    field = _basis(lmax_of(coefficients)) @ coefficients
    strength = np.linalg.norm(field, axis=0)
    vsini = target.vsini.value
    tilt = target.inclination.quantity.to_value(u.rad)
    if phases is None:
        phases = (np.arange(_EPOCHS) + rng.random(_EPOCHS)) / _EPOCHS
    velocity = np.arange(-vsini - 28, vsini + 28, 1.8)
    rows = []
    for turned in _LON + 2 * np.pi * phases[:, None]:
        mu = np.sin(_LAT) * np.cos(tilt) + np.cos(_LAT) * np.cos(turned) * np.sin(tilt)
        north = np.cos(_LAT) * np.cos(tilt) - np.sin(_LAT) * np.cos(turned) * np.sin(tilt)
        along = field[0] * mu - field[1] * np.sin(turned) * np.sin(tilt) + field[2] * north
        visible = mu > 0
        weight = (mu * (0.4 + 0.6 * mu) * np.cos(_LAT))[visible]
        offset = velocity[:, None] - (vsini * np.cos(_LAT) * np.sin(turned))[visible]
        splitting = _SPEED * strength[visible] / filling_factor
        stokes = filling_factor * _local_stokes(offset, splitting, (along / strength)[visible], wrong_line)
        if filling_factor < 1:
            stokes += (1 - filling_factor) * _local_stokes(offset, np.zeros(1), np.zeros(1), wrong_line)
        rows.append(stokes @ weight / weight.sum())
    depth, stokes_v = np.transpose(rows, (1, 0, 2))
    noise = stokes_v.std() / signal_to_noise
    polarised = {"stokes_v": rng.normal(stokes_v, noise), "null": rng.normal(0 * stokes_v, noise)}
    times = phases * target.period.quantity
    values = rng.normal(1 - depth, 3e-4)
    return LineProfiles(times, velocity * KMS, values, 3e-4, kind="absorption", stokes_v_uncertainty=noise, **polarised)


def _cases(settings: Settings) -> list[Case]:
    return combinations(line=tuple(_LINES), field=_KINDS, seed=settings.repeats(10))


def _numbers(draws: np.ndarray) -> dict[str, np.ndarray]:
    lmax = lmax_of(draws)
    lon, lat = _GRID
    maps = (_basis(lmax) @ draws.T).reshape(3, lat.size, lon.size, -1)
    return {name: values for name, (values, _) in field_numbers(maps, lat, draws, lmax).items()}


def _invert(target: RotatingTarget, profiles: LineProfiles) -> FieldMap:
    with recording(muted=True):
        return invert_field(target, profiles, wavelength=650 * u.nm, lande=1.2, resolution=15 * u.deg, seed=1)


def _run(case: Case) -> Case:
    line = case["line"]
    rng = np.random.default_rng([case["seed"], _KINDS.index(case["field"]), list(_LINES).index(line)])
    truth = _power_law(rng) if case["field"] == "power law" else _patches(rng)
    truth *= rng.uniform(*_LINES[line]) / _numbers(truth[None])["mean_field"][0]
    vsini = np.exp(rng.uniform(*np.log(_VSINI)))
    tilt = rng.uniform(35, 75) * u.deg
    target = RotatingTarget(None, vsini=vsini * KMS, inclination=tilt, period=1 * u.day, limb_darkening=0.6)
    signal_to_noise = np.exp(rng.uniform(*np.log(_SIGNAL_TO_NOISE)))
    filling_factor = rng.uniform(*_FILLING_FACTORS) if line == "filling factor" else 1.0
    profiles = observe_field(truth, target, signal_to_noise, rng, filling_factor, line == "wrong line")

    field = _invert(target, profiles)
    assert field.samples is not None
    drawn = _numbers(field.samples["coefficients"].value)
    true = _numbers(truth[None])
    row = {name: rank(drawn[name], true[name][0]) for name in _NAMES}
    row["vsini"] = vsini
    row["field_ratio"] = float(np.median(drawn["mean_field"]) / true["mean_field"][0])
    row["warned"] = any(doubt in text for text in field.meta["warnings"] for doubt in _DOUBTS)
    row["null"] = np.nan
    if line == "weak field":
        profiles.stokes_v = profiles.null
        row["null"] = _invert(target, profiles).log_bayes_factor
    return row


def _summarize(table: Table) -> Table:
    summary = coverage_table(table, "line", _NAMES)
    groups = [where(table, line=line) for line in summary["line"]]
    # A star that was warned of counts as if its truth lay in the middle of the interval.
    excused = [
        np.where(rows["warned"], 0.5, rows[name]) for rows, name in zip(groups, summary["parameter"], strict=True)
    ]
    summary["inside_95_or_warned"] = [shares(ranks)["inside_95"] for ranks in excused]
    summary["warned"] = [np.mean(rows["warned"]) for rows in groups]
    summary["highest_null"] = [np.max(rows["null"]) for rows in groups]
    return summary


STUDY = Study("Magnetic maps (simulated)", _cases, _run, _summarize, partial(draw_groups, key="line", names=_NAMES))
