"""The judgement that a result stores, in words."""

from collections.abc import Mapping

WITHHELD = "withheld, since the fit is poor"


def _judgement(meta: Mapping[str, object]) -> Mapping[str, object] | None:
    judgement = meta.get("judgement")
    return judgement if isinstance(judgement, Mapping) else None


def is_poor(meta: Mapping[str, object]) -> bool:
    """Whether the result was judged, and its numbers are not to be quoted."""
    judgement = _judgement(meta)
    return judgement is not None and not judgement.get("is_sound", True)


def judgement_sentences(meta: Mapping[str, object]) -> list[str]:
    """What was found wrong, or that nothing was; none for a result that was never judged."""
    judgement = _judgement(meta)
    if judgement is None:
        return []
    sentences = judgement.get("sentences")
    if isinstance(sentences, list) and sentences:
        return list(map(str, sentences))
    return ["The model fits the data."]
