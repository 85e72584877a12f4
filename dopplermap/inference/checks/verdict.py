"""From the checks' numbers to a verdict and a few sentences."""

from typing import Any

from ..fitting.summary import decimals

STRONG, MODERATE = 5.0, 2.5  # log Bayes factors
RARE = 0.01  # a false-alarm probability, and the p-value at which a residual test fails
_MOST_QUOTED = 8  # parameters


def _chance(record: dict[str, Any]) -> list[str]:
    if record["false_alarm_probability"] > max(RARE, record["false_alarm_resolution"]):
        return ["the data's own noise does as well too often"]
    return ["there were too few null trials to tell"] * (record["false_alarm_probability"] > RARE)


def _doubts(record: dict[str, Any]) -> list[str]:
    doubts = _chance(record)
    if (found := record.get("detection")) and found["has_profiles"] and found["log_bayes_factor"] >= MODERATE:
        doubts += ["it is as strong with time reversed"] * (
            found["log_bayes_factor"] - found["reversed_log_bayes_factor"] < MODERATE
        )
    for row in record["refits"]:
        if row["kind"] == "noise" and row["log_bayes_factor"] < STRONG:
            doubts.append("it fades when the noise is fitted")
    weak = [row for row in record["refits"] if row["kind"] != "noise" and row["log_bayes_factor"] < MODERATE]
    return doubts + [f"it vanishes {row['change']}" for row in sorted(weak, key=lambda r: r["log_bayes_factor"])[:1]]


def _false_alarms(record: dict[str, Any], bayes: float) -> str:
    logs = [row["log_bayes_factor"] for row in record["null_trials"]]
    bayes = record.get("detection", {}).get("log_bayes_factor", bayes)  # the trials assume no shape
    count, probability = sum(value >= bayes for value in logs), record["false_alarm_probability"]
    return (
        f"{count or 'None'} of {len(logs)} null trials made from the data's own noise did as well (the best reached "
        f"{max(logs):.1f}), so the false-alarm probability is {'about' if count else 'at most'} {probability:.2g}, "
        f"with a resolution of {record['false_alarm_resolution']:.2g}."
    )


def _parameters(record: dict[str, Any]) -> str:
    texts = []
    for row in record["errors"][:_MOST_QUOTED]:
        numbers = (f"{row[key]:.{decimals(row['statistical'])}f}" for key in ("median", "statistical", "systematic"))
        texts.append("{} = {} +- {} +- {} {}".format(row["parameter"], *numbers, row["unit"]).strip())
    return f"With statistical and then systematic errors, {', '.join(texts)}."


def _injections(record: dict[str, Any]) -> str:
    rows, texts = record["injections"], []
    for factor in sorted({row["factor"] for row in rows}):
        found = [row["log_bayes_factor"] >= STRONG for row in rows if row["factor"] == factor]
        texts.append(f"{sum(found)} of {len(found)} times at {factor:g} times its contrast")
    covered = ""
    if "covered" in rows[0]:
        covered = f"; the 95% intervals hold {sum(row['covered'] for row in rows) / len(rows):.0%} of the true values"
    return f"Put back into the residuals at other longitudes, the surface is found {', '.join(texts)}{covered}."


def judge(record: dict[str, Any], bayes: float) -> dict[str, Any]:
    """The ``verdict`` and the ``sentences``, for a fit with the log Bayes factor ``bayes``."""
    doubts = _doubts(record)
    verdict = "not detected" if bayes < STRONG else "doubtful" if doubts else "detected"
    reason = f", but {' and '.join(doubts)}" if verdict == "doubtful" else f", short of {STRONG:g}" * (bayes < STRONG)
    sentences = [
        f"The surface pattern is {verdict}: its log Bayes factor against a featureless one is {bayes:.1f}{reason}.",
        _false_alarms(record, bayes),
    ]
    parts = [row for row in record["refits"] if row["kind"] not in ("noise", "seed")]
    quoted = [row for row in record["refits"] if row["kind"] == "noise"]
    quoted += sorted(parts, key=lambda row: row["log_bayes_factor"])[:1]
    if texts := [f"{row['log_bayes_factor']:.1f} {row['change']}" for row in quoted]:
        weakest = f", the weakest of {len(parts)} refits" * bool(parts)
        sentences.append(f"The log Bayes factor is {' and '.join(texts)}{weakest}.")
    if verdict != "not detected" and record["errors"]:
        sentences.append(_parameters(record))
    if record["injections"]:
        sentences.append(_injections(record))
    failed = [f"{row['test']} ({row['data']})" for row in record["residual_tests"] if row["p_value"] < RARE]
    if failed:
        sentences.append(f"The residuals are not those that the model predicts, in {', '.join(failed)}.")
    elif record["residual_tests"]:
        sentences.append("The residuals pass every test against data simulated from the fit.")
    return {"verdict": verdict, "sentences": sentences}


def judge_detection(record: dict[str, Any]) -> dict[str, Any]:
    """The ``verdict`` and the ``sentences`` of `~dopplermap.detect`."""
    bayes, backwards, doubts = record["log_bayes_factor"], record["reversed_log_bayes_factor"], _chance(record)
    if record["has_profiles"] and bayes - backwards < MODERATE:
        doubts.append("it is as strong with time reversed, as a drifting instrument or a wrong period would be")
    if not record["has_profiles"] and record["rotations"] < 1.5:
        doubts.append("a light curve this short cannot tell rotation from a slow drift")
    if bayes < STRONG:
        doubts = [f"short of {STRONG:g}"]
    verdict = "not detected" if bayes < STRONG else "doubtful" if doubts else "detected"
    reason = (", " if bayes < STRONG else ", but ") * bool(doubts) + " and ".join(doubts)
    chance = record["false_alarm_probability"]
    second = f"With time reversed it is {backwards:.1f}, and the" if record["has_profiles"] else "The"
    second += f" false-alarm probability is {'about' if chance > record['false_alarm_resolution'] else 'at most'}"
    first = f"A rotating surface is {verdict}: its log Bayes factor against noise and drifts is {bayes:.1f}{reason}."
    return {"verdict": verdict, "sentences": [first, f"{second} {chance:.2g}."]}
