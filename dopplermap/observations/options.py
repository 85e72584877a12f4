"""The choices that define a likelihood, and a run of the sampler."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..exceptions import DopplermapError

_TERMS = ("level", "slope", "depth", "shift")


@dataclass(frozen=True)
class Options:
    """The likelihood's settings, as `DynestyFitter` documents them."""

    likelihood: str = "full"
    mode: str | None = None
    nuisance: Sequence[str] | None = None
    noise_scale: bool = False
    jitter: bool = True
    trend: int = 0
    correlated_noise: bool | None = False
    texture: bool | None = False
    reports_noise: bool = False  # whether the correlated noise was asked for, and so gets columns of samples

    def resolved(self, suits_texture: bool) -> "Options":
        """These settings with what was left open decided."""
        noise, texture = (suits_texture if on is None else bool(on) for on in (self.correlated_noise, self.texture))
        return replace(self, correlated_noise=noise, texture=texture)

    def __post_init__(self) -> None:
        if self.likelihood not in ("full", "diagonal"):
            raise DopplermapError(f"likelihood must be 'full' or 'diagonal', not {self.likelihood!r}.")
        if self.mode not in (None, "differential", "absolute"):
            raise DopplermapError(f"mode must be 'differential' or 'absolute', not {self.mode!r}.")
        terms = self.nuisance
        if terms is None:
            terms = _TERMS if self.likelihood == "full" else ()
        if isinstance(terms, str) or not set(terms) <= set(_TERMS):
            raise DopplermapError(f"nuisance must be a list of some of {', '.join(_TERMS)}, not {terms!r}.")
        object.__setattr__(self, "nuisance", tuple(term for term in _TERMS if term in terms))
        if self.trend not in range(4):
            raise DopplermapError(f"trend is the degree of a polynomial, from 0 to 3, not {self.trend!r}.")
