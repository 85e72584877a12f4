"""The judgement that a result stores, in words."""

from collections.abc import Mapping

from ..exceptions import warn

WITHHELD = "withheld, since the fit is poor"


def _judgement(meta: Mapping[str, object]) -> Mapping[str, object] | None:
    judgement = meta.get("judgement")
    return judgement if isinstance(judgement, Mapping) else None


def is_poor(meta: Mapping[str, object]) -> bool:
    """Whether the result was judged, and its numbers are not to be quoted."""
    judgement = _judgement(meta)
    return judgement is not None and not judgement.get("is_sound", True)


def warn_if_poor(meta: Mapping[str, object], name: str, product: str) -> None:
    """Warn that the ``product`` of the map of this ``name`` inherits a poor fit."""
    if is_poor(meta):
        warn(f"{name} comes from a poor fit, so {product} should not be trusted. 'dopplermap info' gives the causes.")


def stored_verdict(meta: Mapping[str, object]) -> str | None:
    """That of the check, or else of the detection; None if there was neither."""
    for name in ("check", "detection"):
        if isinstance(record := meta.get(name), Mapping):
            return record.get("verdict")
    return None


def judgement_sentences(meta: Mapping[str, object]) -> list[str]:
    """What was found wrong, or that nothing was; none for a result that was never judged."""
    judgement = _judgement(meta)
    if judgement is None:
        return []
    sentences = judgement.get("sentences")
    if isinstance(sentences, list) and sentences:
        return list(map(str, sentences))
    return ["The model fits the data."]
