"""The sampler's evidence beside direct quadrature, on one-spot problems, and its scatter beside its stated error."""

import itertools

import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure
from scipy.special import logsumexp

from ... import simulate
from ...inference.fitting.problem import TargetProblem
from ...observations.options import Options
from ..retrieval import PERIOD, fit, paper_target
from ..study import Case, Settings, Study, combinations, where

_PROBLEMS = {"profiles": (6, 25), "light curve": (30, 50)}  # times, and the signal-to-noise ratio
_ROUNDS = 5
_SPOT = [(40, 30, 30, 0.4)]


def _cases(settings: Settings) -> list[Case]:
    """Seed 0 is the quadrature, from ``size`` cells an axis; the others have ``size`` live points."""
    shared = {"data_kind": settings.pick(tuple(_PROBLEMS)), "whole": (not settings.small,)}
    sampled = combinations(**shared, seed=settings.repeats(20), size=(200,))
    return combinations(**shared, seed=(0,), size=(17, 24)) + sampled


def _quadrature(problem: TargetProblem, size: int) -> float:
    """The midpoint rule on the unit cube. Each round halves the cells that may matter most along every axis."""
    axes = len(problem.space)
    corners = np.array(list(itertools.product((-0.25, 0.25), repeat=axes)))
    new = (np.indices([size] * axes).reshape(axes, -1).T.copy() + 0.5) / size
    centres = new[:0]
    sides = np.full(len(new), 1 / size)
    values = np.empty(0)
    for remaining in range(_ROUNDS, -1, -1):
        centres = np.vstack([centres, new])
        values = np.append(values, problem.log_likelihoods(problem.space(new)))
        if remaining:
            # Tempered, because a narrow ridge can cross a cell far from its centre.
            split, kept = np.split(np.argsort(-0.3 * values - axes * np.log(sides)), [size**axes // 16])
            new = (centres[split, None] + sides[split, None, None] * corners).reshape(-1, axes)
            sides = np.append(sides[kept], np.repeat(sides[split] / 2, len(corners)))
            centres = centres[kept]
            values = values[kept]
    return float(logsumexp(values + axes * np.log(sides)))


def _run(case: Case) -> Case:
    count, snr = _PROBLEMS[case["data_kind"]]
    make = simulate.profiles if case["data_kind"] == "profiles" else simulate.light_curve
    data = make(paper_target(_SPOT, 65, "exact"), simulate.schedule(PERIOD, PERIOD / count), snr=snr, seed=1)
    target = paper_target(_SPOT, 65, "exact", fixed={"radius_0": not case["whole"]})
    if case["seed"]:
        result = fit(target, data, nlive=case["size"], seed=case["seed"])
        return {"log_evidence": result.log_evidence, "error": result.log_evidence_error}
    return {
        "log_evidence": _quadrature(TargetProblem(target, [data], Options(jitter=False)), case["size"]),
        "error": 0.0,
    }


def _summarize(table: Table) -> Table:
    rows = []
    for kind in np.unique(table["data_kind"]):
        coarse, fine = where(table, data_kind=kind, seed=0)["log_evidence"]
        runs = table[(table["data_kind"] == kind) & (table["seed"] > 0)]
        misses = runs["log_evidence"] - fine
        row = {"data_kind": kind, "quadrature": fine, "quadrature_change": fine - coarse, "runs": len(runs)}
        row |= {"mean_offset": misses.mean(), "scatter": misses.std(), "stated_error": runs["error"].mean()}
        rows.append(row | {"within_1_sigma": np.mean(np.abs(misses) < runs["error"])})
    return Table(rows)


def _draw(table: Table, figure: Figure) -> None:
    ax = figure.subplots()
    for offset, row in enumerate(_summarize(table)):
        runs = table[(table["data_kind"] == row["data_kind"]) & (table["seed"] > 0)]
        misses = runs["log_evidence"] - row["quadrature"]
        ax.errorbar(runs["seed"] + 0.2 * offset, misses, runs["error"], fmt="o", label=row["data_kind"])
    ax.axhline(0, color="0.4", linewidth=0.8)
    ax.locator_params("x", integer=True)
    ax.set(xlabel="seed", ylabel="log evidence minus quadrature")
    ax.legend()


STUDY = Study("The evidence against quadrature (simulated)", _cases, _run, _summarize, _draw)
