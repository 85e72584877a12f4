"""From the checks' numbers to a verdict and a few sentences."""

from typing import Any

from ...maps.judged import is_poor, judgement_sentences
from ..fitting.summary import decimals

Record = dict[str, Any]  # numbers, words and tables of them, as a map stores them

STRONG = 5.0  # log Bayes factors, on Jeffreys's scale (Trotta 2008)
MODERATE = 2.5
_FEWEST_ROTATIONS = 1.5  # of a light curve
RARE = 0.01  # a false-alarm probability, and the p-value at which a residual test fails
_MOST_QUOTED = 8  # parameters


def _chance(record: Record) -> list[str]:
    if record["false_alarm_probability"] <= RARE:
        return []
    if record["false_alarm_probability"] > record["false_alarm_resolution"]:
        return ["the data's own noise does as well too often"]
    return ["there were too few null trials to tell"]


def _survives_reversal(detection: Record) -> bool:
    """Whether line profiles keep their evidence with time running backwards, which rotation would not."""
    loss = detection["log_bayes_factor"] - detection["reversed_log_bayes_factor"]
    return detection["has_profiles"] and loss < MODERATE


def _weakest(rows: list[Record]) -> list[Record]:
    """The refit with the least evidence, if there is any."""
    return sorted(rows, key=lambda row: row["log_bayes_factor"])[:1]


def _doubts(record: Record) -> list[str]:
    doubts = _chance(record)
    detection = record.get("detection")
    if detection and detection["log_bayes_factor"] >= MODERATE and _survives_reversal(detection):
        doubts.append("it is as strong with time reversed")
    if detection and is_poor(detection):
        doubts.append("no rotating surface fits the data")
    if any(row["kind"] == "noise" and row["log_bayes_factor"] < STRONG for row in record["refits"]):
        doubts.append("it fades when the noise is fitted")
    weak = [row for row in record["refits"] if row["kind"] != "noise" and row["log_bayes_factor"] < MODERATE]
    return doubts + [f"it vanishes {row['change']}" for row in _weakest(weak)]


def _verdict(log_bayes_factor: float, doubts: list[str]) -> tuple[str, str]:
    """The verdict, and the clause that gives its reason."""
    if log_bayes_factor < STRONG:
        return "not detected", f", short of {STRONG:g}"
    if doubts:
        return "doubtful", f", but {' and '.join(doubts)}"
    return "detected", ""


def _false_alarms(record: Record, bayes: float) -> str:
    logs = [row["log_bayes_factor"] for row in record["null_trials"]]
    bayes = record.get("detection", {}).get("log_bayes_factor", bayes)  # the trials assume no shape
    count = sum(value >= bayes for value in logs)
    probability = record["false_alarm_probability"]
    return (
        f"{count or 'None'} of {len(logs)} null trials made from the data's own noise did as well (the best reached "
        f"{max(logs):.1f}), so the false-alarm probability is {'about' if count else 'at most'} {probability:.2g}, "
        f"with a resolution of {record['false_alarm_resolution']:.2g}."
    )


def _parameters(record: Record) -> str:
    texts = []
    for row in record["errors"][:_MOST_QUOTED]:
        numbers = (f"{row[key]:.{decimals(row['statistical'])}f}" for key in ("median", "statistical", "systematic"))
        texts.append("{} = {} +- {} +- {} {}".format(row["parameter"], *numbers, row["unit"]).strip())
    return f"With statistical and then systematic errors, {', '.join(texts)}."


def _injections(record: Record) -> str:
    rows = record["injections"]
    texts = []
    for factor in sorted({row["factor"] for row in rows}):
        found = [row["log_bayes_factor"] >= STRONG for row in rows if row["factor"] == factor]
        texts.append(f"{sum(found)} of {len(found)} times at {factor:g} times its contrast")
    covered = ""
    if "covered" in rows[0]:
        covered = f"; the 95% intervals hold {sum(row['covered'] for row in rows) / len(rows):.0%} of the true values"
    return f"Put back into the residuals at other longitudes, the surface is found {', '.join(texts)}{covered}."


def _refits(record: Record) -> list[str]:
    omissions = [row for row in record["refits"] if row["kind"] not in ("noise", "seed")]
    quoted = [row for row in record["refits"] if row["kind"] == "noise"] + _weakest(omissions)
    if not quoted:
        return []
    values = " and ".join(f"{row['log_bayes_factor']:.1f} {row['change']}" for row in quoted)
    among = f", the weakest of {len(omissions)} refits" if omissions else ""
    return [f"The log Bayes factor is {values}{among}."]


def _residuals(record: Record) -> list[str]:
    failed = [f"{row['test']} ({row['data']})" for row in record["residual_tests"] if row["p_value"] < RARE]
    if failed:
        return [f"The residuals are not those that the model predicts, in {', '.join(failed)}."]
    return ["The residuals pass every test against data simulated from the fit."] if record["residual_tests"] else []


def judge(record: Record, bayes: float, subject: str = "surface pattern", rival: str = "a featureless one") -> Record:
    """The ``verdict`` and the ``sentences``, for a fit with the log Bayes factor ``bayes``."""
    verdict, reason = _verdict(bayes, _doubts(record))
    sentences = [
        f"The {subject} is {verdict}: its log Bayes factor against {rival} is {bayes:.1f}{reason}.",
        _false_alarms(record, bayes),
        *_refits(record),
    ]
    if verdict != "not detected" and record["errors"]:
        sentences.append(_parameters(record))
    if record["injections"]:
        sentences.append(_injections(record))
    return {"verdict": verdict, "sentences": sentences + _residuals(record)}


def judge_detection(record: Record) -> Record:
    """The ``verdict`` and the ``sentences`` of `~dopplermap.detect`."""
    bayes = record["log_bayes_factor"]
    doubts = _chance(record)
    if _survives_reversal(record):
        doubts.append("it is as strong with time reversed, as a drifting instrument or a wrong period would be")
    if not record["has_profiles"] and record["rotations"] < _FEWEST_ROTATIONS:
        doubts.append("a light curve this short cannot tell rotation from a slow drift")
    if is_poor(record):
        doubts.append("no rotating surface fits the data")
    verdict, reason = _verdict(bayes, doubts)
    opening = "The"
    if record["has_profiles"]:
        opening = f"With time reversed it is {record['reversed_log_bayes_factor']:.1f}, and the"
    chance = record["false_alarm_probability"]
    bound = "about" if chance > record["false_alarm_resolution"] else "at most"
    sentences = [
        f"A rotating surface is {verdict}: its log Bayes factor against noise and drifts is {bayes:.1f}{reason}.",
        f"{opening} false-alarm probability is {bound} {chance:.2g}.",
    ]
    if orders := record.get("orders"):
        listed = ", ".join(f"{row['log_bayes_factor']:z.1f} in order {row['order']}" for row in orders)
        sentences.append(f"The log Bayes factor of each order alone is {listed}.")
    if is_poor(record):
        sentences.append(judgement_sentences(record)[0])
    elif (steady := record.get("steady_log_bayes_factor", 0.0)) >= STRONG:
        sentences.append(f"The mean line shows bands or a polar cap, with a log Bayes factor of {steady:.1f}.")
    return {"verdict": verdict, "sentences": sentences}
