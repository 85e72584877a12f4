"""Where a result came from."""

from collections.abc import Iterable
from functools import cache
from importlib.metadata import version
from typing import Any

from .. import __version__

_KEPT = (
    "deconvolution",
    "cleaning",
    "medium",
    "medium_source",
    "frame",
    "frame_source",
    "steps",
    "binned",
    "time_offset",
    "uncertainty",
    "dropped_invalid",
    "dropped_quality",
)


@cache
def _versions() -> dict[str, str]:
    packages = ("astropy", "dynesty", "numba", "numpy", "scipy")
    return {"dopplermap": __version__} | {package: version(package) for package in packages}


def provenance(data: Iterable[Any]) -> dict[str, Any]:
    """Versions, the input files with their checksums, and how each data set was prepared."""
    metas = [dataset.meta for dataset in data if isinstance(getattr(dataset, "meta", None), dict)]
    inputs = {entry["sha256"] + entry["name"]: dict(entry) for meta in metas for entry in meta.get("inputs", ())}
    record = {"versions": dict(_versions()), "inputs": list(inputs.values())}
    record["data"] = [{key: meta[key] for key in _KEPT if key in meta} for meta in metas]
    return record | next(({"object": str(meta["object"])} for meta in metas if meta.get("object")), {})
