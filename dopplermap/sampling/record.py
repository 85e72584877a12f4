"""What a run of dynesty really was, for the result's record."""

from dataclasses import dataclass

_HIGHEST_PARETO_K = 0.7  # the usual limit (Vehtari et al. 2024)
# Effective samples for each draw, at any Pareto k and at a high one. dynesty's run follows a heavy tail well, so that
# alone is no fault: on Luhman 16B, two spots often have a high k and the right evidence. Fits of a light curve with a
# spot too many, whose evidences differ by several between seeds, fall below these.
_LOWEST_EFFICIENCY = 0.01
_LOWEST_HEAVY_TAILED_EFFICIENCY = 0.02
_MOST_UNGUIDED_AXES = 14  # with more, random walks from the prior often end on the wrong peak


@dataclass(frozen=True)
class GuideQuality:
    """How well independent ``draws`` from the guide, weighted by ``L / q``, stand for the posterior."""

    draws: int
    effective_samples: float
    pareto_k: float
    likelihood_calls: int  # that it took to make the guide

    @property
    def is_poor(self) -> bool:
        """Whether a few heavy draws carry the weight, so that heavier ones may have been missed."""
        lowest = _LOWEST_HEAVY_TAILED_EFFICIENCY if self.pareto_k > _HIGHEST_PARETO_K else _LOWEST_EFFICIENCY
        return self.effective_samples < lowest * self.draws


@dataclass(frozen=True)
class SamplerRecord:
    """The settings that dynesty was given, and what it did with them."""

    dynesty: str  # its version
    nlive: int
    dynamic: bool
    proposals: str  # "batches", or dynesty's own "unif" or "rwalk"
    walks: int  # the steps of a random walk
    dlogz: float | None  # at which a static run ends
    iterations: int
    likelihood_calls: int
    stopped_early: bool  # by maxiter
    guide: GuideQuality | None

    def doubts(self, size: int) -> list[str]:
        """Warnings about a run over ``size`` parameters."""
        doubts = []
        if self.stopped_early:
            doubts.append(
                f"The sampler was stopped by maxiter after {self.iterations} iterations, so the posterior and the "
                "evidence may be wrong. Raise maxiter, or leave it out."
            )
        if self.guide is None and size > _MOST_UNGUIDED_AXES:
            cause = "it had no guide"
        elif self.guide is not None and self.guide.is_poor:
            cause = (
                f"{self.guide.draws} draws from its guide are worth {self.guide.effective_samples:.0f}, "
                f"and their Pareto k is {self.guide.pareto_k:.2f}"
            )
        else:
            return doubts
        doubts.append(
            f"With {size} parameters the sampler mixed poorly: {cause}. The evidence may be off by several times its "
            "stated error, and a peak may be missing. Compare seeds; if they differ, fit fewer features."
        )
        return doubts
