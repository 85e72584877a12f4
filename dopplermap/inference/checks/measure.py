"""The body's rotation from the data alone."""

from __future__ import annotations

import math
import textwrap
from dataclasses import dataclass, field
from typing import Any

import astropy.units as u
import numpy as np

from ..._display import html_list
from ..._drawing import draw
from ..._units import KMS, as_positive
from ...data.profiles import LineProfiles
from ...data.times import elapsed
from ...exceptions import DopplermapError
from ...models.priors import InclinationPrior
from ...models.target import RotatingTarget
from ...observations.base import Context
from ...observations.datasets import bare_target, check_data, likelihoods_of
from ...observations.mean_line import fit_mean_line, measured_by_mean_line
from ..fitting.summary import decimals
from .detect import detection_options
from .periods import search_period, total_evidence
from .verdict import STRONG

_SLIP = 0.004  # of a rotation over the whole series: a pattern that changes a little moves the period this much


@dataclass(eq=False)
class Rotation:
    """The outcome of `measure_rotation`. What the data cannot give is None, and printing says why.

    Attributes
    ----------
    rv, rv_error, vsini, vsini_error : `~astropy.units.Quantity`
        From the mean line profile, with errors that allow for an imperfect template.
    period, period_error : `~astropy.units.Quantity`
        From the evidence for a rotating surface.
    inclination, inclination_error : `~astropy.units.Quantity`
        From those and the radius.
    aliases : list of `~astropy.units.Quantity`
        Other periods that are at least a hundredth as probable.
    log_bayes_factor : float
        For a rotating surface with any period in the range searched.
    searched : float
        How many distinct periods that range holds, as `detect` takes it.
    sentences : list of str
        The same in words.
    record : dict
        The numbers behind the figure.
    """

    rv: Any = None
    rv_error: Any = None
    vsini: Any = None
    vsini_error: Any = None
    period: Any = None
    period_error: Any = None
    inclination: Any = None
    inclination_error: Any = None
    aliases: list[Any] = field(default_factory=list)
    log_bayes_factor: float = math.nan
    searched: float = 1.0
    sentences: list[str] = field(default_factory=list)
    record: dict[str, Any] = field(default_factory=dict)

    def text(self, name: str) -> str:
        """One value with its error, such as ``26.1 +- 0.4 km / s``."""
        value, error = getattr(self, name), getattr(self, f"{name}_error")
        digits = decimals(error.value)
        return f"{value.value:z.{digits}f} +- {error.value:.{digits}f} {value.unit}".replace(" / ", "/")

    def plot(self, **kwargs: Any) -> Any:
        """Draw the mean line and the search of the period; see `dopplermap.plotting.plot_rotation`."""
        return draw(self, "rotation", **kwargs)

    def __repr__(self) -> str:
        return "\n".join(textwrap.fill(line, 100, subsequent_indent="  ") for line in self.sentences)

    def _repr_html_(self) -> str:
        return html_list(self.sentences)


def measure_line(found: Rotation, data: Any, target: RotatingTarget, names: list[str]) -> None:
    """Fill in vsini and rv, with the other ``names`` as nuisances, and give them all to ``target``."""
    profiles = [dataset for dataset in data if isinstance(dataset, LineProfiles)]
    line = fit_mean_line(profiles[0], target, names)
    found.record["line"] = {name: getattr(line, name).tolist() for name in ("velocity", "observed", "model")}
    for name, (value, error) in measured_by_mean_line(profiles, target, names).items():
        getattr(target, name).value = np.clip(value, *getattr(target, name).limits)
        if name in ("vsini", "rv"):
            setattr(found, name, value * KMS)
            setattr(found, f"{name}_error", error * KMS)
            found.sentences.append(f"{name} is {found.text(name)}, from the mean line profile.")
    if "broadening" in names:
        found.sentences.append(f"The broadening was not given, and is taken as {target.broadening.value:.1f} km/s.")
    if found.vsini is not None and found.vsini < 2 * found.vsini_error:
        found.sentences.append("The line is hardly wider than the instrument's, so it cannot map the surface.")


def _range(data: Any, shortest: Any, longest: Any) -> tuple[float, float, float]:
    """The least and the greatest frequency to search, and the data's span in days."""
    days = [np.unique(elapsed(dataset.time)) for dataset in data]
    span = max(float(np.ptp(each)) for each in days)
    steps = [np.quantile(np.diff(each), 0.2) for each in days if each.size > 3]
    low = 1 / (2.5 * span or 1.0) if longest is None else 1 / as_positive(longest, u.day, "longest")
    high = (
        1 / max(3 * min(steps, default=np.inf), 0.02)
        if shortest is None
        else 1 / as_positive(shortest, u.day, "shortest")
    )
    if not low < high and (shortest is not None or longest is not None):
        raise DopplermapError("The range of periods to search is empty. Check shortest and longest.")
    return low, high, span


def measure_period(
    found: Rotation, data: Any, target: RotatingTarget, tilt: float | None, limits: tuple[Any, Any]
) -> None:
    """Fill in the period, or say why there is none."""
    low, high, span = _range(data, *limits)
    if not low < high:
        found.sentences.append("There are too few epochs to give a period.")
        return
    target = bare_target(target, data)
    target.period, options = max(span / 2, 1 / high) * u.day, detection_options()
    context = Context(target, options, {"period": np.array([1 / high, 1 / low]) / target.body.origins["period"].scale})
    candidates, found.record["scan"] = search_period(likelihoods_of(data, context), options, (low, high), tilt)
    found.log_bayes_factor, unit = total_evidence(candidates), u.h if span < 3 else u.day
    found.record["candidates"] = [{"days": 1 / c.frequency, "log_bayes_factor": c.log_bayes_factor} for c in candidates]
    if candidates:
        best = candidates[0]
        found.searched, turns = math.exp(best.log_bayes_factor - best.log_mass), span * best.frequency
    if not found.log_bayes_factor >= STRONG:
        found.sentences.append(
            f"The data give no period: the log Bayes factor for rotation is only {found.log_bayes_factor:.1f}. "
            "They may be too short or too noisy. Give the period, or add a light curve."
        )
    elif (
        turns < (0.75 if any(isinstance(each, LineProfiles) for each in data) else 1.5)
        or best.error > 0.15 * best.frequency
    ):
        found.sentences.append("The data are too short to give a period: no pattern returns in them. Give the period.")
    else:
        error = math.hypot(1.2 * best.error, _SLIP / span) / best.frequency**2
        found.period, found.period_error = (np.array([1 / best.frequency, error]) * u.day).to(unit)
        found.aliases = [(u.day / c.frequency).to(unit) for c in candidates[1:] if c.log_mass > best.log_mass - 4.6]
        found.sentences.append(
            f"The period is {found.text('period')}; the log Bayes factor for rotation is {found.log_bayes_factor:.1f}."
        )
        if turns < 1.5:
            found.sentences.append(
                f"The data span only {turns:.1f} rotations, so a chance likeness of the first and the last epochs can "
                "move it by more than its error. Prefer a period from longer data."
            )
        if found.aliases:
            others = ", ".join(f"{alias:.4g}" for alias in found.aliases)
            found.sentences.append(
                f"The aliases {others} fit almost as well. Data at other times would tell them apart."
            )


def measure_inclination(
    found: Rotation, radius: u.Quantity, radius_error: u.Quantity | None, exact: dict[str, u.Quantity] | None = None
) -> None:
    """Fill in the inclination, if vsini and the period were measured or are among the ``exact`` values."""
    known = {name + ending: getattr(found, name + ending) for name in ("vsini", "period") for ending in ("", "_error")}
    for name, value in (exact or {}).items():
        known |= {name: value, f"{name}_error": 1e-3 * value}
    if known["vsini"] is None or known["period"] is None:
        found.sentences.append("The inclination needs both vsini and the period.")
        return
    share = known.pop("period_error") / known["period"]
    error, given = (
        np.hypot(0.1 * radius if radius_error is None else radius_error, radius * share),
        known | {"radius": radius},
    )
    low, found.inclination, high = (
        InclinationPrior(**given, radius_error=error).distribution(u.deg).ppf([0.16, 0.5, 0.84]) * u.deg
    )
    found.inclination_error = 0.5 * (high - low)
    found.sentences.append(f"With that radius, the inclination is {found.text('inclination')}.")


def measure_rotation(
    *data: Any,
    broadening: u.Quantity | None = None,
    limb_darkening: Any = None,
    inclination: u.Quantity | None = None,
    radius: u.Quantity | None = None,
    radius_error: u.Quantity | None = None,
    shortest: u.Quantity | None = None,
    longest: u.Quantity | None = None,
) -> Rotation:
    """Measure the systemic velocity, vsini and the period.

    Parameters
    ----------
    *data : `LineProfiles` or `LightCurve`
        Any number. Light curves give only the period.
    broadening : `~astropy.units.Quantity`, optional
        The instrument's FWHM. Without it, it is fitted, which widens the error of vsini.
    limb_darkening : float or sequence of float, optional
        As for `RotatingTarget`. Without it, a linear coefficient of 0.5 +- 0.25 is allowed for.
    inclination : `~astropy.units.Quantity`, optional
        If it is known. The period hardly depends on it.
    radius, radius_error : `~astropy.units.Quantity`, optional
        The body's radius, from which the inclination follows, and its error; 10% by default.
    shortest, longest : `~astropy.units.Quantity`, optional
        The periods to search; by default from three steps between epochs to 2.5 times the data's span.

    Returns
    -------
    Rotation
    """
    body = {"inclination": 60 * u.deg if inclination is None else inclination, "period": 1 * u.day, "vsini": 10 * KMS}
    target = RotatingTarget(
        None,
        broadening=5 * KMS if broadening is None else broadening,
        limb_darkening=0.5 if limb_darkening is None else limb_darkening,
        **body,
    )
    check_data(target, data)
    found = Rotation()
    if any(isinstance(dataset, LineProfiles) for dataset in data):
        unknown = ["broadening"] * (broadening is None) + ["limb_darkening"] * (limb_darkening is None)
        measure_line(found, data, target, ["rv", "vsini", *unknown])
    measure_period(found, data, target, None if inclination is None else target.inclination.value, (shortest, longest))
    if radius is not None:
        measure_inclination(found, radius, radius_error)
    return found
