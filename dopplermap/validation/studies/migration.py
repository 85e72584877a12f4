"""Two spots that move towards the equator and change in size over five seasons, in one evolving map."""

import astropy.units as u
import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure

from ...data.profiles import LineProfiles
from ...inference.inversion.invert import invert
from ...models.features import CircularSpot
from ...models.target import RotatingTarget
from ..study import Case, Settings, Study, combinations

_KMS = u.km / u.s
_STAR = {"vsini": 25 * _KMS, "inclination": 55 * u.deg, "period": 2.7 * u.day, "broadening": 7 * _KMS}
_VELOCITY = np.linspace(-36, 36, 25) * _KMS
_LATITUDES = (55.0, 45.0, 35.0, 25.0, 15.0)  # degrees, in each season
_RADII = (14.0, 18.0, 22.0, 18.0, 14.0)
_NIGHTS = 16  # in a season
_SNR = 500


def migrating_spots(rng: np.random.Generator) -> LineProfiles:
    """Nightly profiles from the grid engine. Each season's spots lie at new longitudes."""
    days = []
    rows = []
    for year, (lat, radius) in enumerate(zip(_LATITUDES, _RADII, strict=True)):
        longitudes = (rng.uniform(0, 360) + np.array([0, rng.uniform(120, 240)])) % 360 - 180
        spots = [CircularSpot(lon * u.deg, lat * u.deg, radius * u.deg, 0.6) for lon in longitudes]
        nights = 365 * year + np.arange(_NIGHTS) + rng.uniform(0, 0.2, _NIGHTS)
        rows.append(RotatingTarget(spots, engine="grid", **_STAR)(nights[:, None] * u.day, _VELOCITY).value)
        days.append(nights)
    values = np.vstack(rows)
    values /= values.sum(axis=1, keepdims=True) * np.diff(_VELOCITY.value)[0]
    error = values.max() / _SNR
    return LineProfiles(np.concatenate(days) * u.day, _VELOCITY, rng.normal(values, error), error)


def _cases(settings: Settings) -> list[Case]:
    return combinations(seed=settings.repeats(10))


def _run(case: Case) -> Case:
    profiles = migrating_spots(np.random.default_rng([case["seed"], 29]))
    surface = invert(RotatingTarget(None, **_STAR), profiles, evolving=True, seed=1, progress=False)
    names = ("latitude_deg", "latitude_deg_error", "spotted_share", "spotted_share_error")
    seasons = enumerate(surface.meta["seasons"])
    return {f"{name}_{year}": season.get(name, np.nan) for year, season in seasons for name in names}


def _truths() -> dict[str, np.ndarray]:
    return {"latitude_deg": np.array(_LATITUDES), "spotted_share": 1 - np.cos(np.radians(_RADII))}


def _by_season(table: Table, name: str) -> np.ndarray:
    """Runs x seasons."""
    return np.column_stack([table[f"{name}_{year}"] for year in range(len(_LATITUDES))])


def _summarize(table: Table) -> Table:
    rows = []
    for name, truth in _truths().items():
        misses = _by_season(table, name) - truth
        errors = _by_season(table, f"{name}_error")
        rows.append(
            {
                "quantity": name,
                "seasons": misses.size,
                "measured": int(np.isfinite(misses).sum()),
                "within_two_errors": int(np.sum(np.abs(misses) < 2 * errors)),
                "bias": np.nanmean(misses),
                "scatter": np.nanstd(misses),
                "usual_error": np.nanmedian(errors),
            }
        )
    return Table(rows)


def _draw(table: Table, figure: Figure) -> None:
    years = np.arange(len(_LATITUDES))
    labels = ("mean latitude of the spots (deg)", "spotted share of the surface")
    for ax, (name, truth), label in zip(figure.subplots(1, 2), _truths().items(), labels, strict=True):
        runs = zip(_by_season(table, name), _by_season(table, f"{name}_error"), strict=True)
        for offset, (values, errors) in zip(np.linspace(-0.2, 0.2, len(table)), runs, strict=True):
            ax.errorbar(years + offset, values, errors, fmt=".", color="C0")
        ax.plot(years, truth, "k-", label="truth")
        ax.set(xlabel="season", ylabel=label)
        ax.legend()


STUDY = Study("Spots that migrate over five seasons (simulated)", _cases, _run, _summarize, _draw)
