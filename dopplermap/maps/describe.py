"""What a map holds, in words."""

import math
from typing import Any

from ..models.base import current


def describe_run(surface: Any, own: dict[str, Any]) -> dict[str, Any]:
    """A map's ``own`` fields, among those that every kind has."""
    meta, target = surface.meta, surface.target
    fields = {"object": meta.get("object"), "band": meta.get("band"), **own}
    fields["t0"] = "none" if surface.t0 is None else f"{surface.t0.isot} {surface.t0.scale.upper()}"
    if target is not None:
        fields["features"] = ", ".join(type(feature).__name__ for feature in target.features)
        widths = {row["parameter"]: 0.5 * (row["minus"] + row["plus"]) for row in meta.get("summary", ())}
        for name in target.param_names:
            spread = widths.get(name, getattr(target, name).std)
            fields[name] = f"{current(getattr(target, name)):.6g}" + (f" +- {spread:.2g}" if spread else "")
    for name, value in (("log evidence", surface.log_evidence), ("log Bayes factor", surface.log_bayes_factor)):
        fields[name] = f"{value:.2f}" if math.isfinite(value) else None
    judged = [meta[name] for name in ("check", "detection") if isinstance(meta.get(name), dict)]
    fields["verdict"] = judged[0].get("verdict") if judged else None
    fields |= {
        name.replace("_", " "): meta.get(name)
        for name in ("texture", "log_bayes_factor_of_change", "timescale_interval_days")
    }
    fields["samples"] = None if getattr(surface, "samples", None) is None else len(surface.samples)
    fields["inputs"] = f"{len(meta['inputs'])} files, with checksums" if isinstance(meta.get("inputs"), list) else None
    fields |= {name: meta.get(name) for name in ("reduced_chi2", "hyperparameters", "seed", "settings", "versions")}
    return {name: value for name, value in fields.items() if value is not None and str(value)}
