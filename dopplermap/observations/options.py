"""The choices that define a likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from ..exceptions import DopplermapError

if TYPE_CHECKING:  # astropy imports this module with the fitter, so it must stay light
    from ..linear.priors import SurfacePrior

MODES = ("marginalised", "differential", "absolute")
_TERMS = ("level", "slope", "depth", "shift")
_HIGHEST_TREND = 3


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
    texture: "bool | SurfacePrior | None" = False
    reports_noise: bool = False  # whether the correlated noise was asked for, and so gets columns of samples
    curves_drift: bool = True  # whether light curves share in the correlated noise

    def __post_init__(self) -> None:
        if self.likelihood not in ("full", "diagonal"):
            raise DopplermapError(f"likelihood must be 'full' or 'diagonal', not {self.likelihood!r}.")
        if self.mode is not None and self.mode not in MODES:
            raise DopplermapError(f"mode must be 'marginalised', 'differential' or 'absolute', not {self.mode!r}.")
        terms = self.nuisance
        if terms is None:
            terms = _TERMS if self.likelihood == "full" else ()
        if isinstance(terms, str) or not set(terms) <= set(_TERMS):
            raise DopplermapError(f"nuisance must be a list of some of {', '.join(_TERMS)}, not {terms!r}.")
        object.__setattr__(self, "nuisance", tuple(term for term in _TERMS if term in terms))
        if self.trend not in range(_HIGHEST_TREND + 1):
            raise DopplermapError(f"trend is the degree of a polynomial, from 0 to 3, not {self.trend!r}.")

    def resolved(self, suits_texture: bool) -> "Options":
        """These settings with what was left open decided."""
        return replace(
            self,
            correlated_noise=suits_texture if self.correlated_noise is None else bool(self.correlated_noise),
            texture=suits_texture if self.texture is None else self.texture,
        )

    @property
    def weighs_noise(self) -> bool:
        """Whether the noise is marginalised in the linear model, and not sampled."""
        return bool(self.texture or self.correlated_noise)

    @property
    def prior(self) -> "SurfacePrior":
        """The prior on the texture."""
        from ..linear.priors import Matern, SurfacePrior

        return self.texture if isinstance(self.texture, SurfacePrior) else Matern()

    def record(self) -> dict[str, object]:
        """The settings as a result stores them."""
        return {
            "likelihood": self.likelihood,
            "mode": self.mode,
            "nuisance": list(self.nuisance or ()),
            "noise_scale": self.noise_scale,
            "jitter": self.jitter,
            "trend": self.trend,
            "correlated_noise": bool(self.correlated_noise),
            "texture": repr(self.texture) if hasattr(self.texture, "shapes") else bool(self.texture),
        }
