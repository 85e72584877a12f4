"""Luhman 16B and its featureless companion by every method."""

import astropy.units as u
import numpy as np
from astropy.table import Row, Table
from matplotlib.figure import Figure

from ...inference.inversion.invert import invert
from ...maps.compare_maps import compare_maps
from ...maps.surface import SurfaceMap
from ...models.target import RotatingTarget
from ...plotting import plot_map
from ..luhman import DEFAULTS, data_folder, luhman_problem
from ..retrieval import fit
from ..study import Case, Settings, Study, combinations, where
from .freeform import METHODS

_ALL = ("spot", *METHODS)
_PIXEL = 4 * u.deg


def _cases(settings: Settings) -> list[Case]:
    shared = {"data": (data_folder(settings),), "nlive": (60 if settings.small else 300,)}
    return combinations(star=settings.pick(("b", "a")), method=_ALL, **shared)


def _run(case: Case) -> Case:
    target, profiles = luhman_problem(DEFAULTS | case | {"period": 5.0 if case["star"] == "b" else 7.0})

    def mapped(protected: bool) -> SurfaceMap:
        if case["method"] == "spot":
            result = fit(target, profiles, nlive=case["nlive"], seed=1, texture=protected, correlated_noise=protected)
            return result.surface_map(resolution=_PIXEL)
        return invert(target, profiles, method=case["method"], correlated_noise=protected, resolution=_PIXEL, seed=1)

    surface = mapped(True)
    row, column = np.unravel_index(np.argmin(surface.brightness), surface.brightness.shape)
    return {
        "darkest_lon": surface.lon[column].value,
        "darkest_lat": surface.lat[row].value,
        "darkest": surface.brightness[row, column],
        "log_bayes_factor": surface.log_bayes_factor,
        "plain_log_bayes_factor": mapped(False).log_bayes_factor,
        "reduced_chi2": surface.meta["reduced_chi2"],
        "brightness": surface.brightness.tolist(),
    }


def _surface(row: Row) -> SurfaceMap:
    return SurfaceMap(row["brightness"], target=RotatingTarget(None, inclination=70 * u.deg, period=1 * u.day))


def _summarize(table: Table) -> Table:
    summary = table[[name for name in table.colnames if name not in ("brightness", "nlive")]]
    for method in _ALL:
        others = [where(table, star=row["star"], method=method)[0] for row in table]
        pairs = zip(map(_surface, table), map(_surface, others), strict=True)
        summary[f"correlation_{method}"] = [compare_maps(*pair, align=False).correlation for pair in pairs]
    return summary


def _draw(table: Table, figure: Figure) -> None:
    stars = len(table) // len(_ALL)
    figure.set_size_inches(6 * stars, 11)
    axes = figure.subplots(len(_ALL), stars, squeeze=False, subplot_kw={"projection": "mollweide"})
    for ax, row, numbers in zip(axes.T.flat, table, _summarize(table), strict=True):
        plot_map(_surface(row), ax, vmin=0.87, vmax=1.08)
        title = f"16{row['star'].upper()}, {row['method']}: log Bayes factor {row['log_bayes_factor']:.1f}"
        if row["method"] != "spot":
            title += f", correlation with the spot {numbers['correlation_spot']:.2f}"
        ax.set_title(title, fontsize=9)


STUDY = Study("Luhman 16 by four methods", _cases, _run, _summarize, _draw)
