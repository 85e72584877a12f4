"""Where a result came from."""

from collections.abc import Iterable
from functools import cache
from importlib.metadata import version

from .. import __version__
from .stored import Meta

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


def provenance(data: Iterable[object]) -> Meta:
    """Versions, the input files with their checksums, and how each data set was prepared."""
    metas = [meta for dataset in data if isinstance(meta := getattr(dataset, "meta", None), dict)]
    inputs = {entry["sha256"] + entry["name"]: dict(entry) for meta in metas for entry in meta.get("inputs", ())}
    record: Meta = {"versions": dict(_versions()), "inputs": list(inputs.values())}
    record["data"] = [{key: meta[key] for key in _KEPT if key in meta} for meta in metas]
    if names := [meta["object"] for meta in metas if meta.get("object")]:
        record["object"] = str(names[0])
    return record
