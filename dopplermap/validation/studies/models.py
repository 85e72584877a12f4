"""Analytical against numerical models, and linear against four-term limb darkening."""

import astropy.units as u
import numpy as np
from astropy.modeling.models import BlackBody
from astropy.table import Table
from matplotlib.figure import Figure
from scipy.optimize import least_squares

from ..._units import KMS
from ...engines.published import AREA_FACTOR
from ..retrieval import ENGINES, NUMERICAL, PERIOD, paper_target
from ..study import Case, Settings, Study, combinations

_VELOCITY = np.linspace(-150, 150, 93) * KMS  # the paper's 93 bins over 3 vsini either side
# The numerical model's spot holds 2 / (1 - e / 3) times the printed area, which is 2.28 for this e.
_MATCHED = round(3 * (1 - 2 / AREA_FACTOR), 4)


def _cases(settings: Settings) -> list[Case]:
    pairs = combinations(test=("profile", "light curve"), engine=ENGINES, limb=settings.pick((_MATCHED, 0.4, 0.5)))
    return pairs + combinations(test=("linear law", "linear law, free vsini"), engine=ENGINES, limb=(0.5,))


def grey_law() -> np.ndarray:
    """Claret's four coefficients for a grey atmosphere of 1500 K at 2.3 microns."""
    mu = np.linspace(0.01, 1, 100)
    depth, weights = np.polynomial.laguerre.laggauss(40)
    temperature = 1500 * u.K * (0.75 * (mu[:, None] * depth + 2 / 3)) ** 0.25
    intensity = BlackBody(temperature)(2.3 * u.um).value @ weights
    return np.linalg.lstsq(1 - mu[:, None] ** (np.arange(1, 5) / 2), 1 - intensity / intensity[-1], rcond=None)[0]


def _run(case: Case) -> Case:
    engines = (case["engine"], NUMERICAL[case["engine"]])
    step = np.diff(_VELOCITY)[0]
    if case["test"] == "light curve":
        times = np.linspace(0, 1, 73) * PERIOD
        targets = (paper_target([(180, 0, 20, 0.3)], 85, name, limb_darkening=case["limb"]) for name in engines)
        first, second = (target.light_curve(times).value for target in targets)
    elif case["test"] == "profile":
        targets = (paper_target([(20, 30, 15, 0.5)], 85, name, limb_darkening=case["limb"]) for name in engines)
        first, second = ((target(0 * u.h, _VELOCITY) * step).value for target in targets)
    else:

        def profile(limb: float | np.ndarray, vsini: float = 50.0) -> np.ndarray:
            return (
                paper_target([], 85, engines[0], limb_darkening=limb, vsini=vsini * KMS)(0 * u.h, _VELOCITY) * step
            ).value

        second = profile(grey_law())
        start = [0.5, 50.0] if "free" in case["test"] else [0.5]
        best = least_squares(lambda x: 1e3 * (profile(*x) - second), start, diff_step=1e-4).x
        first = profile(*best)
        case = case | {"limb": best[0]}
    residual = np.abs(first - second).max()
    return {"limb": case["limb"], "residual": residual, "share_of_peak": residual / second.max()}


def _draw(table: Table, figure: Figure) -> None:
    figure.set_size_inches(8, 1.5 + 0.25 * len(table))
    ax = figure.subplots()
    labels = [f"{row['test']}, {row['engine']}, e = {row['limb']:.2f}" for row in table]
    ax.barh(labels, table["residual"], log=True, color=[f"C{ENGINES.index(name)}" for name in table["engine"]])
    for value, name, style in ((2.3e-5, "paper: profile", "--"), (1e-6, "paper: light curve", ":")):
        ax.axvline(value, color="black", linestyle=style, label=name)
    ax.invert_yaxis()
    ax.set_xlabel("largest residual, in flux a bin")
    figure.legend(loc="outside lower center", ncols=2)


STUDY = Study("Analytical against numerical models", _cases, _run, lambda table: table, _draw)
