"""What a map holds, in words."""

import math

from ..models.base import current
from ..models.target import RotatingTarget
from .judged import WITHHELD, is_poor, judgement_sentences, stored_verdict
from .stored import Meta, StoredMap

_FINDINGS = (
    "texture",
    "log_bayes_factor_of_change",
    "log_bayes_factor_of_agreement",
    "timescale_interval_days",
    "renewal_days",
)
_RECORDS = ("reduced_chi2", "hyperparameters", "seed", "settings", "versions")
_OF_LINES = ("vsini", "rv", "broadening")


def _shown_names(target: RotatingTarget, has_lines: bool) -> list[str]:
    """Light curves need none of the lines' parameters, which stay at 0 unless they were given."""
    unset = [name for name in _OF_LINES if not has_lines and getattr(target, name).value == 0]
    return [name for name in target.param_names if name not in unset]


def _parameters(target: RotatingTarget, meta: Meta, has_lines: bool) -> dict[str, object]:
    fields: dict[str, object] = {"features": ", ".join(type(feature).__name__ for feature in target.features)}
    errors = {row["parameter"]: 0.5 * (row["minus"] + row["plus"]) for row in meta.get("summary", ())}
    for name in _shown_names(target, has_lines):
        parameter = getattr(target, name)
        error = errors.get(name, parameter.std)
        fields[name] = f"{current(parameter):.6g}" + (f" +- {error:.2g}" if error else "")
        if error and is_poor(meta):
            fields[name] = WITHHELD
    return fields


def _spots(meta: Meta) -> dict[str, object]:
    """What a map of spots found."""
    if "preferred_method" not in meta:
        return {}
    share = "{:.1%} (95% within {:.1%} to {:.1%})".format(meta["spotted_share"], *meta["spotted_share_interval"])
    contrast = "{:.2f} (95% within {:.2f} to {:.2f})".format(meta["spot_contrast"], *meta["spot_contrast_interval"])
    if "temperatures_k" in meta:
        contrast = "{:.2f}, from {:.0f} K and {:.0f} K".format(meta["spot_contrast"], *meta["temperatures_k"])
    odds = "log Bayes factor of spots over gp: {:.0f} to {:.0f}".format(*meta["log_bayes_factor_over_gp_range"])
    preferred = f"{meta['preferred_method']} ({odds})"
    return {"spotted share": share, "spot contrast": contrast, "preferred method": preferred}


def describe_run(surface: StoredMap, particulars: dict[str, object], has_lines: bool = True) -> dict[str, object]:
    """The ``particulars`` of one kind of map, among the fields that every kind has.

    ``has_lines`` is false for a map whose data resolve no spectral lines.
    """
    meta = surface.meta
    fields = {"object": meta.get("object"), "band": meta.get("band"), **particulars}
    fields["t0"] = "none" if surface.t0 is None else f"{surface.t0.isot} {surface.t0.scale.upper()}"
    if surface.target is not None:
        fields |= _parameters(surface.target, meta, has_lines)
    for name, value in (("log evidence", surface.log_evidence), ("log Bayes factor", surface.log_bayes_factor)):
        if math.isfinite(value):
            fields[name] = WITHHELD if is_poor(meta) else f"{value:.2f}"
    fields["judgement"] = " ".join(judgement_sentences(meta))
    fields["verdict"] = stored_verdict(meta)
    fields |= _spots(meta)
    fields |= {name.replace("_", " "): meta.get(name) for name in _FINDINGS}
    if (samples := getattr(surface, "samples", None)) is not None:
        fields["samples"] = len(samples)
    if isinstance(meta.get("inputs"), list):
        fields["inputs"] = f"{len(meta['inputs'])} files, with checksums"
    fields |= {name: meta.get(name) for name in _RECORDS}
    return {name: value for name, value in fields.items() if value is not None and str(value)}
