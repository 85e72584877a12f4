"""Free-form maps of simulated surfaces: whether the error bars hold, and how like the truth each method is."""

import astropy.units as u
import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure

from ... import simulate
from ..._units import KMS
from ...geometry import sphere
from ...geometry.sphere import harmonics
from ...inference.inversion.invert import invert
from ...maps.compare_maps import compare_maps
from ...maps.surface import SurfaceMap, grid_for
from ...models.features import Band, CircularSpot
from ...models.target import RotatingTarget
from ..study import Case, Settings, Study, combinations, grouped

METHODS = ("gp", "harmonics", "maxent")
_BODY = {"vsini": 30 * KMS, "inclination": 60 * u.deg, "period": 5 * u.h, "broadening": 6 * KMS}


def _cases(settings: Settings) -> list[Case]:
    drawn = combinations(surface=("smooth and random",), method=("gp",), seed=settings.repeats(40))
    others = settings.pick(("spots", "band", "spots and band"))
    return drawn + combinations(surface=others, method=METHODS, seed=settings.repeats(3))


def _drawn(rng: np.random.Generator) -> SurfaceMap:
    """A squared-exponential process on pixels of 1.5 degrees, of a strength and a scale that no map is told."""
    power = sphere.squared_exponential(np.radians(np.exp(rng.uniform(np.log(12), np.log(40)))))
    coefficients = np.exp(rng.uniform(np.log(0.03), np.log(0.12))) * rng.normal(0, np.sqrt(power))
    lon, lat = np.radians(np.meshgrid(*grid_for(1.5 * u.deg)))
    basis = harmonics(lon.ravel(), lat.ravel(), round(np.sqrt(power.size + 1)) - 1)
    return SurfaceMap(1 + (basis @ coefficients).reshape(lon.shape))


def _run(case: Case) -> Case:
    rng = np.random.default_rng(case["seed"])
    name = case["surface"]
    places = zip(rng.uniform(0, 60) + np.array([0, 120, 240]), rng.uniform(-10, 60, 3), strict=True)
    surface: list[object] = [_drawn(rng)] if "random" in name else []
    if "spots" in name:
        surface += [CircularSpot(lon * u.deg, lat * u.deg, 20 * u.deg, 0.4) for lon, lat in places]
    if "band" in name:
        surface.append(Band(25 * u.deg, 25 * u.deg, 0.3))
    truth = RotatingTarget(surface, engine="grid", **_BODY)
    profiles = simulate.profiles(truth, simulate.schedule(5 * u.h, 5 * u.h / 14), snr=300, seed=case["seed"])
    mapped = invert(truth, profiles, method=case["method"], mode="absolute", seed=0)
    actual = SurfaceMap.from_target(truth, resolution=3 * u.deg)
    area = np.cos(mapped.lat).value[:, None] * np.ones(mapped.lon.size)
    inside = (
        np.abs(mapped.brightness - actual.brightness / np.average(actual.brightness, weights=area)) < mapped.uncertainty
    )
    return {
        "coverage": np.average(inside, weights=area),
        "correlation": compare_maps(actual, mapped, align=False).correlation,
    }


def _summarize(table: Table) -> Table:
    return grouped(
        table,
        ["surface", "method"],
        surfaces=len,
        coverage=lambda group: np.mean(group["coverage"]),
        coverage_error=lambda group: np.std(group["coverage"]) / np.sqrt(len(group)),
        correlation=lambda group: np.mean(group["correlation"]),
    )


def _draw(table: Table, figure: Figure) -> None:
    figure.set_size_inches(10, 4.5)
    labels = [f"{row['surface']}: {row['method']}" for row in table]
    left, right = figure.subplots(1, 2, sharey=True)
    left.axvspan(0.63, 0.73, color="0.85")
    left.plot(table["coverage"], labels, ".")
    right.plot(table["correlation"], labels, ".")
    left.set(xlabel="share of the area within 1 sigma (band: 63 to 73%)", xlim=(0, 1.02))
    right.set(xlabel="correlation with the truth", xlim=(0, 1.02))
    left.invert_yaxis()


STUDY = Study("Free-form maps (simulated)", _cases, _run, _summarize, _draw)
