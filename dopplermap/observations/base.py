"""What any observation offers. Code above this room knows no more of it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import NamedTuple, Self

import astropy.units as u
import numpy as np

from .._units import KMS, days_since
from ..data.lightcurve import LightCurve
from ..data.overlay import ModelOverlay
from ..data.profiles import LineProfiles
from ..engines.packing import Packing
from ..engines.scenes import Scenes
from ..geometry.sphere import Pixels
from ..geometry.view import Geometry
from ..linear.block import Block
from ..linear.noise import Noise
from ..models.body import limb_coefficients
from ..models.target import RotatingTarget
from .options import Options
from .periodogram import Series

DataSet = LineProfiles | LightCurve
Own = Mapping[str, np.ndarray]  # for each scene, the values of an observation's own sampled parameters
_CHANCE_SIGMAS = 5
NONE_SAMPLED: Own = MappingProxyType({})
_TYPICAL_TIMES = 199  # which stand for all of a data set's, in the mean light of a pixel


class Free(NamedTuple):
    """A sampled parameter: its ``prior`` within ``bounds``, or else uniform, perhaps over a ``turn`` or a sphere."""

    name: str
    unit: u.UnitBase
    bounds: tuple[float | None, float | None] = (None, None)
    prior: object = None
    turn: float = 0.0
    on_sphere: bool = False


@dataclass
class Context:
    """A target being fitted. ``varied`` names its parameters that change, each with its range if free."""

    target: RotatingTarget
    options: Options
    varied: dict[str, np.ndarray | None] = field(default_factory=dict)

    def span(self, name: str) -> tuple[float, float]:
        """The range that a parameter can take, in days, km/s or radians."""
        value = getattr(self.target, name).value
        given = self.varied.get(name)
        ends = np.array([value, value] if given is None else given)
        if given is None and name in self.varied:  # tied, so only a guess is possible
            ends += np.array([-0.5, 0.5]) * (self.target.vsini.value if name == "rv" else abs(value))
        low, high = ends * self.target.body.origins[name].scale
        return float(low), float(high)


class Values(NamedTuple):
    """A data set's data or model: what changes with time, one row a time, and the mean line profile if there is one."""

    varying: np.ndarray
    mean: np.ndarray


class Rows(NamedTuple):
    """Rows of numbers for each block: for those that see the whole surface, and those that see only its bands."""

    turning: list[np.ndarray]
    steady: list[np.ndarray]

    def some(self, index: slice | np.ndarray) -> Rows:
        """Only some of the rows."""
        return Rows([rows[index] for rows in self.turning], [rows[index] for rows in self.steady])

    @classmethod
    def stacked(cls, batches: Sequence[Rows]) -> Rows:
        """Those of several batches of scenes."""
        if len(batches) == 1:
            return batches[0]
        turning = zip(*(batch.turning for batch in batches), strict=True)
        steady = zip(*(batch.steady for batch in batches), strict=True)
        return cls(list(map(np.vstack, turning)), list(map(np.vstack, steady)))

    @classmethod
    def joined(cls, parts: Sequence[Rows]) -> Rows:
        """Those of several observations."""
        return cls([rows for part in parts for rows in part.turning], [rows for part in parts for rows in part.steady])


class Finding(NamedTuple):
    """Something wrong with a result. If it lists likely ``causes``, it makes the result's numbers meaningless."""

    text: str
    causes: tuple[str, ...] = ()


class SpotResponse(NamedTuple):
    """How data that are divided by the disk's light answer to large departures ``d`` of the pixels' brightness.

    They change by ``d @ response / (1 + d @ light)``, for the response of each of the ``blocks``. If spots have lines
    of their own, ``own_lines`` is what those add to the numerator, for each unit of a spot's brightness.
    """

    blocks: list[Block]
    light: np.ndarray
    own_lines: list[Block] | None = None


class DataNoise(Noise):
    """The noise of an observation, which can also be imitated and reported."""

    @abstractmethod
    def scrambled(self, row: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Copies of one row of residuals with its times in another order."""

    @abstractmethod
    def parameters(self, settings: np.ndarray, rng: np.random.Generator) -> dict[str, u.Quantity]:
        """The noise parameters that a fit reports, for draws of the settings."""

    @abstractmethod
    def description(self, setting: int) -> dict[str, list[float]]:
        """What a map records of one setting."""


def packing_for(data: DataSet, target: RotatingTarget, band: str | None, shear_varies: bool = False) -> Packing:
    """How the target's parameter values become scenes, with the data set's own limb darkening and broadening."""
    limb = data.limb_darkening.get(band or "") if isinstance(data.limb_darkening, Mapping) else data.limb_darkening
    broadening = getattr(data, "broadening", None)
    return target.body.packing(
        band,
        limb_darkening=None if limb is None else limb_coefficients(limb),
        broadening=None if broadening is None else broadening.to_value(KMS),
        shear_varies=shear_varies,
    )


class Observation(ABC):
    """One data set, in one band, against a target.

    Attributes
    ----------
    packing : Packing
        Turns the target's parameter values into the scenes that this data set sees.
    geometry : Geometry
        At the values that the target had when the observation was made.
    sampled_noise, sampled_calibration : dict
        The priors of its own parameters that a fit samples: of its noise, if the features are the whole surface; and
        of how the features show in it.
    size : int
        How many independent numbers the data hold.
    numbers : int
        How many of those its first block keeps.
    work : int
        How many numbers the model of one scene takes.
    fewest_scenes : int
        How many scenes a batch should have, however much work that is.
    """

    name: str  # of the kind of data, in sentences
    resolves_disk: bool  # whether it tells the approaching side from the receding one
    sees_steady_surface = False  # whether bands and caps show among its `blocks`
    uses_featureless_line = False  # whether a featureless body's own parameters change its residuals
    mode: str | None = None  # of using the mean line
    block_counts = 1, 0  # of turning blocks, and of steady ones
    fewest_scenes = 8
    data: DataSet
    size: int
    numbers: int
    work: int

    def __init__(self, data: DataSet, context: Context, band: str | None, label: str) -> None:
        target = context.target
        self.band = band
        self.label = label
        self.options = context.options
        self.sampled_noise: dict[str, Free] = {}
        self.sampled_calibration: dict[str, Free] = {}
        self.days = days_since(data.time, target.t0)
        self.exposure = np.zeros(len(data)) if data.exposure is None else data.exposure.to_value(u.day)
        self.packing = packing_for(data, target, band, "shear" in context.varied)
        self.geometry = self.packing.scenes(target.parameters).geometry

    def noise_name(self, name: str) -> str:
        """A noise parameter's name, which tells data sets apart."""
        return f"{name}_{self.label}" if self.label else name

    # The linear model

    @property
    @abstractmethod
    def noise(self) -> DataNoise:
        """That of the first of the `blocks`."""

    @abstractmethod
    def residuals(self, scenes: Scenes, own: Own = NONE_SAMPLED) -> Rows:
        """The data minus the model of each scene."""

    @abstractmethod
    def blocks(self, geometry: Geometry, lmax: int, backwards: bool = False) -> list[Block]:
        """How the turning `residuals` answer to harmonics up to ``lmax``; perhaps with time running ``backwards``."""

    def steady_blocks(self, geometry: Geometry, lmax: int) -> list[Block]:
        """How the steady `residuals` answer to the zonal harmonics up to ``lmax``."""
        return []

    @abstractmethod
    def pixel_blocks(self, geometry: Geometry, pixels: Pixels) -> list[Block]:
        """How the turning and then the steady `residuals` answer to the brightness of each pixel."""

    def spot_response(self, geometry: Geometry, pixels: Pixels, estimate: np.ndarray) -> SpotResponse:
        """The `pixel_blocks` for large departures, given a linear ``estimate`` of them that fits the data."""
        days = np.quantile(self.days, np.linspace(0, 1, _TYPICAL_TIMES))
        light = geometry.own_share * pixels.area * geometry.view(*pixels, days[:, None]).flux.mean(axis=0)
        return SpotResponse(self.pixel_blocks(geometry, pixels), light)

    @abstractmethod
    def log_likelihoods(self, scenes: Scenes, own: Own) -> np.ndarray:
        """For scenes whose features are the whole surface."""

    @abstractmethod
    def misfits(self, scenes: Scenes, own: Own) -> np.ndarray:
        """Each scene's residuals in one row, in units of the stated errors."""

    # The period

    def at_period(self, period: float) -> Self:
        """The same observation of a body with another period, by which the timescales of its noise go."""
        other = self.holding(self.values)
        other.geometry = replace(self.geometry, period=period)
        return other

    @abstractmethod
    def series(self) -> Series:
        """The data in the form that a periodogram takes."""

    @abstractmethod
    def rival_period(self, period: float) -> float | None:
        """Another period near ``period`` days, or near a multiple of it, if a quick look at the data prefers one."""

    # The data as the user gave them

    @property
    @abstractmethod
    def values(self) -> Values:
        """The data."""

    @abstractmethod
    def expected(self, scene: Scenes, own: Own) -> Values:
        """The data without their noise, if the model is right."""

    @abstractmethod
    def holding(self, values: Values) -> Self:
        """The same observation with other data."""

    @abstractmethod
    def as_values(self, signal: Rows) -> Values:
        """What a signal in the `residuals` adds to the `values`."""

    @abstractmethod
    def whiten(self, varying: np.ndarray) -> np.ndarray:
        """Varying values in units of the stated noise, in which rows can be exchanged."""

    @abstractmethod
    def draw_noise(self, own: Own, rng: np.random.Generator) -> np.ndarray:
        """Noise on the varying values, for one scene's values of the `sampled_noise`."""

    @abstractmethod
    def compare(self, scenes: Scenes, signal: Rows | None = None, own: Own = NONE_SAMPLED) -> ModelOverlay:
        """The data beside the first scene plus ``signal``. Further scenes are draws, whose range may be shown."""

    @abstractmethod
    def findings(self, overlay: ModelOverlay) -> list[Finding]:
        """What is wrong with the fit that `compare` shows."""

    def residual_statistics(self, residual: np.ndarray) -> dict[str, float]:
        """Of varying values minus a model: numbers that are large if the model is wrong."""
        whitened = self.whiten(residual)[np.argsort(self.days, kind="stable")]
        power = np.sum(whitened.reshape(len(whitened), -1) ** 2, axis=1)
        return {"chi-square": power.sum(), "worst epoch": power.max(), "correlation in time": lag_correlation(whitened)}

    def warn_of_mistakes(self, target: RotatingTarget, free: Collection[str], has_features: bool) -> None:  # noqa: B027
        """Warn where these data contradict parameters that are not ``free``, or show a fault of their own."""

    def offset_of_nights(self, harmonics: np.ndarray | None = None) -> float:
        """How far the nights' lines clearly lie apart, in km/s, without a surface that has these ``harmonics``."""
        return 0.0

    def record(self) -> dict[str, float]:
        """What was learned of the data set itself, for a result's record."""
        return {}


def exceeds(overlay: ModelOverlay, ratio: float, scale: float = 1.0) -> bool:
    """Whether the reduced chi-square, with a factor ``scale`` on the errors, is above ``ratio`` and above chance."""
    size = max(overlay.size, 1)
    return overlay.chi2 / size / scale**2 > max(ratio, 1 + _CHANCE_SIGMAS * math.sqrt(2 / size))


def too_confident(reduced_chi2: float, cure: str) -> Finding:
    """For a misfit that no noise parameter was allowed to take up."""
    return Finding(
        f"The reduced chi-square is {reduced_chi2:.2f}, so the errors and the Bayes factor are too confident. "
        f"The surface or the noise is more than the model allows for. Fit again with {cure}."
    )


def lag_correlation(residuals: np.ndarray) -> float:
    """The correlation between consecutive rows."""
    return float(np.sum(residuals[1:] * residuals[:-1]) / max(np.sum(residuals**2), np.finfo(float).tiny))


def extra_noise_prior(error: float, most: float) -> Callable[[float], float]:
    """Flat from zero to about the stated ``error``, and log-uniform from there to ``most``.

    A prior that stayed log-uniform would end in a long, thin neck of values that all mean no extra noise.
    The sampler fills that neck too slowly, and the evidence then scatters by far more than its error.
    """

    def modified_jeffreys(level: float) -> float:
        return error * math.expm1(level * math.log1p(most / error))

    return modified_jeffreys
