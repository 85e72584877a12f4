"""Whether credible intervals hold the truth as often as they claim, for surfaces drawn from the prior."""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure

from ... import simulate
from ...lsd.operator import LSD
from ...observations.base import DataSet
from ..coverage import LEVELS, draw_coverage, shares, spot_ranks
from ..retrieval import PERIOD, SPOT, fit, paper_target
from ..study import Case, Settings, Study, combinations, where

if TYPE_CHECKING:
    from specutils import Spectrum

_FITS = {"spectra": ("full", "diagonal"), "light curve": ("full",)}
_INCLINATION = 65


@cache
def _operator() -> tuple[Spectrum, LSD]:
    template = simulate.template([2.30, 2.32] * u.um, 100)
    return template, LSD(template, np.linspace(-66, 66, 61) * u.km / u.s)


def _cases(settings: Settings) -> list[Case]:
    return combinations(seed=settings.repeats(200), data_kind=_FITS, nlive=(50 if settings.small else 500,))


def _run(case: Case) -> Case:
    """The share of each posterior that lies below the truth, which should be uniform from 0 to 1."""
    seed = case["seed"]
    lon, sine, radius, contrast = np.random.default_rng([seed, case["data_kind"] == "spectra"]).uniform(-1, 1, 4)
    spot = 180 * lon, np.degrees(np.arcsin(sine)), 45 + 45 * radius, contrast
    truth, target = (paper_target([spot], _INCLINATION, engine) for engine in ("grid", "exact"))
    data: DataSet
    if case["data_kind"] == "spectra":
        template, operator = _operator()
        data = operator(simulate.spectra(truth, template, simulate.schedule(PERIOD, PERIOD / 8), snr=30, seed=seed))
    else:
        data = simulate.light_curve(truth, simulate.schedule(PERIOD, PERIOD / 40), snr=50, seed=seed)
    row = {}
    for likelihood in _FITS[case["data_kind"]]:
        result = fit(target, data, nlive=case["nlive"], seed=seed, likelihood=likelihood)
        row[f"{likelihood}_log_bayes_factor"] = result.log_bayes_factor
        row |= spot_ranks(result.samples, spot, f"{likelihood}_")
    return row


def _ranks(table: Table) -> dict[tuple[str, str], dict[str, np.ndarray]]:
    return {
        (kind, likelihood): {name: np.asarray(where(table, data_kind=kind)[f"{likelihood}_{name}"]) for name in SPOT}
        for kind, likelihoods in _FITS.items()
        for likelihood in likelihoods
    }


def _summarize(table: Table) -> Table:
    rows = []
    for (kind, likelihood), columns in _ranks(table).items():
        for name, ranks in columns.items():
            row = {"data_kind": kind, "likelihood": likelihood, "parameter": name, "surfaces": ranks.size}
            errors = {f"error_{100 * level:.0f}": np.sqrt(level * (1 - level) / ranks.size) for level in LEVELS}
            rows.append(row | shares(ranks) | errors)
    return Table(rows)


def _draw(table: Table, figure: Figure) -> None:
    figure.set_size_inches(11, 4.2)
    for ax, ((kind, likelihood), columns) in zip(figure.subplots(1, 3), _ranks(table).items(), strict=True):
        draw_coverage(ax, columns, f"{kind}, {likelihood} likelihood" if kind == "spectra" else kind)


STUDY = Study("Calibration of the error bars (simulated)", _cases, _run, _summarize, _draw)
