"""Whether the commands, with their defaults, ever end confidently wrong on a random campaign.

Line profiles get ``dopplermap fit``, which measures rv, vsini and the period by itself. A light curve, which cannot
place a spot, gets ``dopplermap measure``. A blank surface is rightly handled if it gets no period.
"""

import tempfile
from argparse import Namespace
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
from ..campaigns import KINDS, Campaign, draw_campaign
from ..commands import fit_as_command
from ..retrieval import SPOT
from ..study import Case, Settings, Study, combinations, grouped

_SIGMAS = 4
_OUTCOMES = ("right", "no answer", "wrong, with a warning", "confidently wrong")
# These state facts of the sampling, and are true however well the campaign ends.
_TRUE_WARNINGS = ("The period is ambiguous", "of the rotation is not observed")


def _cases(settings: Settings) -> list[Case]:
    return combinations(seed=settings.repeats(75), kind=settings.pick(KINDS), small=(settings.small,))


def _period_verdict(campaign: Campaign, measured: Rotation) -> str:
    """Whether the true period is "given", "listed" as an alias, or "missed"."""
    truth = campaign.truth.period.quantity
    relative_error = _SIGMAS * float(measured.period_error / measured.period**2 * truth)
    if abs(truth / measured.period - 1) < relative_error:
        return "given"
    return "listed" if any(abs(truth / alias - 1) < relative_error for alias in measured.aliases) else "missed"


def _parameter_misses(campaign: Campaign, summary: Table) -> list[str]:
    """The parameters that lie too many of their errors from the truth."""
    assert campaign.spot is not None
    truths = {f"{name}_0": value for name, value in zip(SPOT, campaign.spot, strict=True)}
    truths |= {name: getattr(campaign.truth, name).value for name in ("vsini", "rv")}
    misses = []
    for row in summary:
        name = str(row["parameter"])
        if name in truths:
            miss = truths[name] - row["median"]
            miss = float(wrap(miss, 360)) if name == "lon_0" else miss
            if not -_SIGMAS * row["minus"] < miss < _SIGMAS * row["plus"]:
                misses.append(name)
    return misses


def _fit_errors(campaign: Campaign, args: Namespace, observed: Observed) -> list[str] | None:
    result = fit_as_command(args, observed)
    return None if is_poor(result.meta) else _parameter_misses(campaign, result.summary())


def _errors(campaign: Campaign, case: Case, folder: Path) -> list[str] | None:
    """What the commands get wrong; None if they give no answer."""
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
        return ["a period of a blank surface"]
    period = _period_verdict(campaign, observed.measured)
    if period == "missed":
        return ["period"]
    return _fit_errors(campaign, args, observed) if period == "given" and args.command == "fit" else []


def _run(case: Case) -> Case:
    rng = np.random.default_rng([case["seed"], KINDS.index(case["kind"])])
    with tempfile.TemporaryDirectory() as folder:
        with recording(muted=True):
            campaign = draw_campaign(case["kind"], rng, Path(folder))
        with recording(muted=True) as messages:
            errors = _errors(campaign, case, Path(folder))
    warnings = [message for message in messages if not any(words in message for words in _TRUE_WARNINGS)]
    is_blank = campaign.spot is None
    if errors:
        outcome = "wrong, with a warning" if warnings else "confidently wrong"
    else:
        outcome = "no answer" if errors is None and not is_blank else "right"  # a blank surface has no period to give
    return {
        "period_days": campaign.truth.period.quantity.to_value(u.day),
        "is_blank": is_blank,
        "outcome": outcome,
        "errors": ", ".join(errors or ["none"]),
        "warnings": " | ".join(warnings or ["none"]),
    }


def _false_warnings(group: Table) -> float:
    good = group[group["outcome"] == "right"]
    return float(np.mean(good["warnings"] != "none")) if len(good) else np.nan


def _summarize(table: Table) -> Table:
    return grouped(
        table,
        ["kind"],
        campaigns=len,
        confidently_wrong=lambda group: np.mean(group["outcome"] == "confidently wrong"),
        wrong_with_warning=lambda group: np.mean(group["outcome"] == "wrong, with a warning"),
        no_answer=lambda group: np.mean(group["outcome"] == "no answer"),
        false_warnings=_false_warnings,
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
