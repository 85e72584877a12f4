"""Whether the commands, with their defaults, ever end confidently wrong on a random campaign.

Line profiles get ``dopplermap fit``, which measures rv, vsini and the period by itself. A light curve, which cannot
place a spot, gets ``dopplermap measure``. A blank surface is rightly handled if it gets no period. For a
binary that is taken as single, only a warning that names a companion counts.
"""

import tempfile
from argparse import Namespace
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure

from ...exceptions import DopplermapError, recording
from ...inference.checks.measure import Rotation
from ...maps.judged import is_poor
from ...runs.body import Observed, read_and_measure
from ...runs.settings import parse
from ...sampling.labels import wrap
from ..campaigns import BINARY, KINDS, UNKNOWN_BINARY, Campaign, draw_campaign
from ..commands import fit_as_command
from ..retrieval import SPOT
from ..study import Case, Settings, Study, combinations, grouped

_SIGMAS = 4
_OUTCOMES = ("right", "no answer", "wrong, with a warning", "confidently wrong")
# These state facts of the sampling, and are true however well the campaign ends.
_TRUE_WARNINGS = ("The period is ambiguous", "of the rotation is not observed")


@dataclass
class _Answer:
    """What the commands got wrong, and the truth's distance from each fitted parameter, in its errors."""

    errors: list[str] = field(default_factory=list)
    misses: dict[str, float] = field(default_factory=dict)


def _cases(settings: Settings) -> list[Case]:
    """A binary counts twice, since it is also taken as single; so each of the two kinds has half the seeds."""
    cases = combinations(seed=settings.repeats(60), kind=settings.pick(KINDS), small=(settings.small,))
    return [case for case in cases if case["kind"] not in (BINARY, UNKNOWN_BINARY) or case["seed"] % 2]


def _period_verdict(campaign: Campaign, measured: Rotation) -> str:
    """Whether the true period is "given", "listed" as an alias, or "missed"."""
    truth = campaign.truth.period.quantity
    relative_error = _SIGMAS * float(measured.period_error / measured.period**2 * truth)
    if abs(truth / measured.period - 1) < relative_error:
        return "given"
    return "listed" if any(abs(truth / alias - 1) < relative_error for alias in measured.aliases) else "missed"


def _misses(campaign: Campaign, summary: Table) -> dict[str, float]:
    """How many of their errors the parameters lie from the truth."""
    assert campaign.spot is not None
    truths = {f"{name}_0": value for name, value in zip(SPOT, campaign.spot, strict=True)}
    truths |= {name: getattr(campaign.truth, name).value for name in ("vsini", "rv")} | campaign.orbit
    misses = {}
    for row in summary:
        name = str(row["parameter"])
        if name in truths:
            miss = truths[name] - row["median"]
            miss = wrap(miss, 360) if name == "lon_0" else miss
            misses[name] = float(abs(miss) / (row["plus"] if miss > 0 else row["minus"]))
    return misses


def _fitted_answer(campaign: Campaign, args: Namespace, observed: Observed) -> _Answer | None:
    result = fit_as_command(args, observed)
    if is_poor(result.meta):
        return None
    misses = _misses(campaign, result.summary())
    return _Answer([name for name, miss in misses.items() if not miss < _SIGMAS], misses)


def _answer(campaign: Campaign, case: Case, folder: Path) -> _Answer | None:
    """That of the commands, if they give one."""
    words = ["measure", *campaign.flags, "--quiet"]
    if case["kind"] != "light curve":
        words = ["fit", *words[1:], "--seed", str(case["seed"]), "--out", str(folder / "out")]
        words += ["--nlive", "60"] if case["small"] else []
    args = parse(words)
    try:
        observed = read_and_measure(args)
    except DopplermapError:
        return None
    if campaign.spot is None:
        return _Answer(["a period of a blank surface"])
    period = _period_verdict(campaign, observed.measured)
    if period == "missed":
        return _Answer(["period"])
    return _fitted_answer(campaign, args, observed) if period == "given" and args.command == "fit" else _Answer()


def _outcome(answer: _Answer | None, is_blank: bool, is_warned: bool) -> str:
    if answer is None:
        return "right" if is_blank else "no answer"  # a blank surface has no period to give
    if not answer.errors:
        return "right"
    return "wrong, with a warning" if is_warned else "confidently wrong"


def _run(case: Case) -> Case:
    kind = case["kind"]
    rng = np.random.default_rng([case["seed"], KINDS.index(BINARY if kind == UNKNOWN_BINARY else kind)])
    with tempfile.TemporaryDirectory() as folder:
        with recording(muted=True):
            campaign = draw_campaign(kind, rng, Path(folder))
        with recording(muted=True) as messages:
            answer = _answer(campaign, case, Path(folder))
    warnings = [message for message in messages if not any(words in message for words in _TRUE_WARNINGS)]
    of_company = [warning for warning in warnings if "companion" in warning]
    is_blank = campaign.spot is None
    misses = np.array([] if answer is None else list(answer.misses.values()))
    return {
        "period_days": campaign.truth.period.quantity.to_value(u.day),
        "is_blank": is_blank,
        "outcome": _outcome(answer, is_blank, bool(of_company if kind == UNKNOWN_BINARY else warnings)),
        "errors": ", ".join(answer.errors if answer and answer.errors else ["none"]),
        "parameters": misses.size,
        "within_1_sigma": int(np.sum(misses < 1)),
        "within_2_sigma": int(np.sum(misses < 2)),
        "warnings": " | ".join(warnings or ["none"]),
        "is_false_warning": bool(warnings) and not (of_company and kind in (BINARY, UNKNOWN_BINARY)),
    }


def _false_warnings(group: Table) -> float:
    good = group[group["outcome"] == "right"]
    return float(np.mean(good["is_false_warning"])) if len(good) else np.nan


def _share_within(column: str, group: Table) -> float:
    """Of the parameters of the fits that gave no warning."""
    quiet = group[group["warnings"] == "none"]
    return float(quiet[column].sum() / quiet["parameters"].sum()) if quiet["parameters"].sum() else np.nan


def _summarize(table: Table) -> Table:
    return grouped(
        table,
        ["kind"],
        campaigns=len,
        confidently_wrong=lambda group: np.mean(group["outcome"] == "confidently wrong"),
        wrong_with_warning=lambda group: np.mean(group["outcome"] == "wrong, with a warning"),
        no_answer=lambda group: np.mean(group["outcome"] == "no answer"),
        false_warnings=_false_warnings,
        within_1_sigma=partial(_share_within, "within_1_sigma"),
        within_2_sigma=partial(_share_within, "within_2_sigma"),
    )


def _draw(table: Table, figure: Figure) -> None:
    figure.set_size_inches(8, 3.6)
    ax = figure.subplots()
    kinds = [kind for kind in KINDS if kind in table["kind"]]
    left = np.zeros(len(kinds))
    for outcome, colour in zip(_OUTCOMES, ("C0", "0.7", "C1", "C3"), strict=True):
        counts = np.array([np.sum((table["kind"] == kind) & (table["outcome"] == outcome)) for kind in kinds])
        ax.barh(kinds, counts, left=left, color=colour, label=outcome)
        left += counts
    ax.invert_yaxis()
    ax.set(xlabel="campaigns")
    figure.legend(loc="outside lower center", ncols=len(_OUTCOMES))


STUDY = Study("Random campaigns, from files (simulated)", _cases, _run, _summarize, _draw)
