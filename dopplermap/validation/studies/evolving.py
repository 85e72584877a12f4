"""Clouds that change between two nights, and clouds that do not, mapped as evolving and as static."""

import astropy.units as u
import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure

from ...data.profiles import LineProfiles
from ...inference.checks.verdict import STRONG
from ...inference.inversion.invert import invert
from ...maps.compare_maps import compare_maps
from ...maps.surface import SurfaceMap
from ...models.target import RotatingTarget
from ..study import Case, Settings, Study, combinations, grouped
from ..weather import BODY, CLOUDS, GRID, ONE_ROTATION, clouds, featureless

_TIMES = np.append(ONE_ROTATION[:12], ONE_ROTATION[:12] + 21.5 * u.h) * 14 / 12


def changing_clouds(
    timescale: float, rng: np.random.Generator, kind: str = "smooth"
) -> tuple[LineProfiles, list[np.ndarray]]:
    """Profiles and each epoch's surface, which forgets its past over ``timescale`` days."""
    surfaces = [clouds(kind, 0.08, rng)]
    steps = np.diff(_TIMES.to_value(u.day))
    for kept in np.exp(-steps / timescale):
        surfaces.append(kept * surfaces[-1] + np.sqrt(1 - kept**2) * clouds(kind, 0.08, rng))
    targets = (RotatingTarget(SurfaceMap(1 + surface), engine="grid", **BODY) for surface in surfaces)
    rows = np.array([target(time, GRID).value for target, time in zip(targets, _TIMES, strict=True)])
    rows /= rows.sum(axis=1, keepdims=True) * np.diff(GRID.value)[0]
    return LineProfiles(_TIMES, GRID, rng.normal(rows, rows.max() / 400), rows.max() / 400), surfaces


def _cases(settings: Settings) -> list[Case]:
    return combinations(surface=("changing", "static"), seed=settings.repeats(30))


def _run(case: Case) -> Case:
    rng = np.random.default_rng([case["seed"], 5])
    changes = case["surface"] == "changing"
    timescale = rng.uniform(0.4, 2) if changes else np.inf
    profiles, surfaces = changing_clouds(timescale, rng, CLOUDS[case["seed"] % 3])
    maps = {
        name: invert(featureless(), profiles, evolving=name == "evolving", seed=1) for name in ("evolving", "static")
    }
    low, high = maps["evolving"].meta["timescale_interval_days"]
    row = {"change": maps["evolving"].meta["log_bayes_factor_of_change"], "covered": bool(low < timescale < high)}
    for name, surface in maps.items():  # in the middle of each night
        pairs = ((surface.at(_TIMES[k]), SurfaceMap(1 + surfaces[k], target=surface.target)) for k in (6, 18))
        row[name] = np.mean([compare_maps(*pair, align=False).correlation for pair in pairs])
    return row


def _summarize(table: Table) -> Table:
    medians = {f"{n}_correlation": lambda group, n=n: np.median(group[n]) for n in ("evolving", "static")}
    counts = {"said_to_change": lambda g: sum(g["change"] >= STRONG), "timescale_covered": lambda g: sum(g["covered"])}
    return grouped(table, ["surface"], runs=len, **counts, **medians)


def _draw(table: Table, figure: Figure) -> None:
    ax = figure.subplots()
    for group in table.group_by("surface").groups:
        ax.plot(group["static"], group["evolving"], "o", label=f"{group['surface'][0]} clouds")
    ax.axline((0.5, 0.5), slope=1, color="0.5")
    ax.set(xlabel="correlation with the truth: static map", ylabel="evolving map")
    ax.legend()


STUDY = Study("Maps that evolve (simulated)", _cases, _run, _summarize, _draw)
