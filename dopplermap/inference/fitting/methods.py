"""A fit's sampler in words, for the methods of a paper."""

from collections.abc import Mapping

from ...exceptions import DopplermapError

_REFERENCES = {
    "Plummer & Wang 2022": "ApJ 933, 163",
    "Skilling 2006": "Bayesian Analysis 1, 833",
    "Speagle 2020": "MNRAS 493, 3132",
    "Koposov et al.": "doi:10.5281/zenodo.3348367",
    "Higson et al. 2019": "Statistics and Computing 29, 891",
    "Chen et al. 2019": "Statistics and Computing 29, 835",
    "Vehtari et al. 2024": "JMLR 25, 72",
}


def _section(record: Mapping[str, object], name: str) -> Mapping[str, object]:
    section = record.get(name)
    return section if isinstance(section, Mapping) else {}


def _proposals(sampler: Mapping[str, object]) -> str:
    walks = f"random walks of {sampler['walks']} steps"
    if sampler["proposals"] == "batches":
        return f"dopplermap proposed the new live points, by rejection sampling and then by {walks}."
    return f"New live points came from dynesty's {'bounding ellipsoids' if sampler['proposals'] == 'unif' else walks}."


def _sentences(sampler: Mapping[str, object], version: object) -> list[str]:
    kind = "dynamic nested sampling (Skilling 2006; Higson et al. 2019)"
    points = f"{sampler['nlive']} initial live points"
    if not sampler["dynamic"]:
        kind = "nested sampling (Skilling 2006)"
        points = f"{sampler['nlive']} live points and dlogz = {sampler['dlogz']}"
    sentences = [
        f"We fitted the model with dopplermap {version}, which builds on Plummer & Wang 2022, by {kind} "
        f"in dynesty {sampler['dynesty']} (Speagle 2020; Koposov et al.), with {points}."
    ]
    if sampler["stopped_early"]:
        sentences.append(f"The run was stopped after {sampler['iterations']} iterations, before it had converged.")
    if guide := _section(sampler, "guide"):
        sentences.append(
            "The prior was replaced by a Gaussian mixture fitted to the posterior, and the likelihood was reweighted "
            f"to leave the posterior and the evidence unchanged (Chen et al. 2019); {guide['draws']} draws from the "
            f"mixture had an effective sample size of {guide['effective_samples']:.0f} and a Pareto k of "
            f"{guide['pareto_k']:.2f} (Vehtari et al. 2024)."
        )
    sentences.append(_proposals(sampler))
    if reweighting := _section(sampler, "reweighting"):
        sentences.append(
            "The run used an approximation of the likelihood's average over surface texture and correlated noise, and "
            "its samples were then importance-weighted to the full likelihood, which left "
            f"{reweighting['effective_samples']:.0f} effective samples."
        )
    return sentences


def methods_text(meta: Mapping[str, object]) -> str:
    """A paragraph on what was run, and below it the references that it cites."""
    sampler = _section(meta, "sampler")
    if not sampler:
        raise DopplermapError(
            "This result has no record of a sampler: it has no free parameter, or comes from an earlier release."
        )
    paragraph = " ".join(_sentences(sampler, _section(meta, "versions").get("dopplermap", "")))
    references = [f"{authors}, {source}" for authors, source in _REFERENCES.items() if authors in paragraph]
    return "\n".join([paragraph, "", *references])
