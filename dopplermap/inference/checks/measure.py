"""The body's rotation from the data alone."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field

import astropy.units as u
import numpy as np

from ..._display import html_list
from ..._drawing import Drawn, draw
from ..._units import KMS, as_positive
from ...exceptions import DopplermapError
from ...linear.weights import log_sum
from ...models.companion import Companion
from ...models.priors import InclinationPrior
from ...models.target import RotatingTarget
from ...observations.base import Context, DataSet
from ...observations.company_checks import SecondPeriod, second_period, warn_of_motion
from ...observations.curves import CurveObservation
from ...observations.datasets import bare_target, check_data, curves_in, first_time, observations_of, profiles_in
from ...observations.mean_line import LINE_CAUSES, fit_mean_line, measured_by_mean_line
from ...observations.options import Options
from ...observations.rest_frame import RestProfiles
from ..company import at_rest
from ..fitting.summary import decimals
from ..judgement import Judgement
from .detect import detection_options
from .periods import Candidate, PeriodPrior, PeriodSearch
from .verdict import STRONG, Record

_SLIP = 0.004  # of a rotation over the whole series: a pattern that changes a little moves the period this much
_INFLATION = 1.2  # on the width of the period's peak, which holds the noise and the inclination fixed
_FEWEST_TURNS = {True: 0.75, False: 1.5}  # for a period, with line profiles and without
_SAFE_TURNS = 1.5
_WIDEST_PEAK = 0.15  # of its frequency
_RENEWALS = 2.0  # of the pattern within the data, beyond which a fixed surface is not tried
_SIDE_PEAKS = 2.0  # turns over the span, by which a change can move the peak of a fixed surface
_SAME_PEAK = 0.1  # of its frequency, at most
_MANY_TURNS = 15.0
_MANY_EPOCHS = 60  # with fewer, a pattern that is renewed can fit the profiles at almost any short period
_MULTIPLES = np.array([2, 3, 4])  # of the period, at which a fixed surface can imitate one that changes
_ALIAS_ODDS = math.log(100)
_ALIAS_SHARE = 0.05  # of the best's log Bayes factor: a surface that is not quite fixed can shift the odds this much
_RADIUS_ERROR = 0.1  # of the radius, by default
_EXACT = 1e-3  # the relative error of a value that was given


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
        Other periods that fit almost as well.
    log_bayes_factor : float
        For a rotating surface with any period in the range searched.
    searched : float
        How many distinct periods that range holds, as `detect` takes it.
    sentences : list of str
        The same in words.
    second_period, second_period_error : `~astropy.units.Quantity`
        If a light curve needs one, as that of a `Blend` does.
    record : dict
        The numbers behind the figure.
    """

    rv: u.Quantity = None
    rv_error: u.Quantity = None
    vsini: u.Quantity = None
    vsini_error: u.Quantity = None
    period: u.Quantity = None
    period_error: u.Quantity = None
    inclination: u.Quantity = None
    inclination_error: u.Quantity = None
    aliases: list[u.Quantity] = field(default_factory=list)
    log_bayes_factor: float = math.nan
    searched: float = 1.0
    sentences: list[str] = field(default_factory=list)
    record: Record = field(default_factory=dict)
    second_period: u.Quantity = None
    second_period_error: u.Quantity = None

    def text(self, name: str) -> str:
        """One value with its error, such as ``26.1 +- 0.4 km / s``."""
        value = getattr(self, name)
        error = getattr(self, f"{name}_error")
        digits = decimals(error.value)
        return f"{value.value:z.{digits}f} +- {error.value:.{digits}f} {value.unit}".replace(" / ", "/")

    def plot(self, **kwargs: object) -> Drawn:
        """Draw the mean line and the search of the period; see `dopplermap.plotting.plot_rotation`."""
        return draw(self, "rotation", (), **kwargs)

    def __repr__(self) -> str:
        return "\n".join(textwrap.fill(line, 100, subsequent_indent="  ") for line in self.sentences)

    def _repr_html_(self) -> str:
        return html_list(self.sentences)


def measure_line(rotation: Rotation, data: Sequence[DataSet], target: RotatingTarget, names: list[str]) -> bool:
    """Fill in vsini and rv, with the other ``names`` as nuisances, and give them all to ``target``.

    Returns whether there is a line to measure.
    """
    profiles = profiles_in(data)
    line = fit_mean_line(profiles[0], target, names)
    rotation.record["line"] = {name: getattr(line, name).tolist() for name in ("velocity", "observed", "model")}
    if not line.is_line:
        rotation.sentences.append(
            "The mean profile shows no single rotating line, so it gives no rv or vsini. "
            f"The likely causes are {'; '.join(LINE_CAUSES[1:])}; or a line outside the window of velocities."
        )
        return False
    for name, (value, error) in measured_by_mean_line(profiles, target, names).items():
        getattr(target, name).value = np.clip(value, *getattr(target, name).limits)
        if name in ("vsini", "rv"):
            setattr(rotation, name, value * KMS)
            setattr(rotation, f"{name}_error", error * KMS)
            rotation.sentences.append(f"{name} is {rotation.text(name)}, from the mean line profile.")
    if "broadening" in names:
        rotation.sentences.append(f"The broadening was not given, and is taken as {target.broadening.value:.1f} km/s.")
    if rotation.vsini is not None and rotation.vsini < 2 * rotation.vsini_error:
        rotation.sentences.append("The line is hardly wider than the instrument's, so it cannot map the surface.")
    return True


def _in_words(days: float) -> u.Quantity:
    return (days * u.day).to(u.h if days < 1 else u.day)


def _report_period(rotation: Rotation, candidates: Sequence[Candidate], span: float) -> None:
    best, *others = candidates
    unit = u.h if span < 3 else u.day
    rotation.period = (u.day / best.frequency).to(unit)
    error = best.error if math.isfinite(best.lifetime) else _INFLATION * best.error
    rotation.period_error = (math.hypot(error, _SLIP / span) / best.frequency**2 * u.day).to(unit)
    least_mass = best.log_mass - _ALIAS_ODDS - _ALIAS_SHARE * best.log_bayes_factor
    rivals = [
        other for other in others if other.log_mass > least_mass and abs(other.frequency - best.frequency) > 2 * error
    ]
    rotation.aliases = [(u.day / other.frequency).to(unit) for other in rivals]
    rotation.sentences.append(
        f"The period is {rotation.text('period')}; "
        f"the log Bayes factor for rotation is {rotation.log_bayes_factor:.1f}."
    )
    if math.isfinite(best.lifetime):
        rotation.sentences.append(
            "The pattern changes within the data, and that error allows for it. Map it with --evolving."
        )
    turns = span * best.frequency
    if turns < _SAFE_TURNS:
        rotation.sentences.append(
            f"The data span only {turns:.1f} rotations, so a chance likeness of the first and the last epochs can "
            "move it by more than its error. Prefer a period from longer data."
        )
    if rotation.aliases:
        aliases = ", ".join(f"{alias:.5g}" for alias in rotation.aliases)
        rotation.sentences.append(
            f"The aliases {aliases} fit almost as well. Data at other times would tell them apart."
        )


def _second_period(data: Sequence[DataSet], target: RotatingTarget, period: u.Quantity) -> SecondPeriod | None:
    """From the longest light curve, if it needs one. Each period pulls on the other, so both are fitted together."""
    if not curves_in(data):
        return None
    target = bare_target(target, data)
    target.period = period
    observations = observations_of(curves_in(data), Context(target, Options()))
    curves = [each.plain_curve(target) for each in observations if isinstance(each, CurveObservation)]
    return second_period(*max(curves, key=lambda curve: curve.days.size))


def _is_long(search: PeriodSearch, candidate: Candidate) -> bool:
    """Whether the rough model of a changing surface may overrule the exact one of a fixed surface."""
    return search.span * candidate.frequency > _MANY_TURNS and search.epochs >= _MANY_EPOCHS


def _weighed_together(search: PeriodSearch, fixed: list[Candidate], changing: list[Candidate]) -> list[Candidate]:
    """For profiles or few points. The fixed model, which is more exact, chooses among aliases unless it has failed."""
    best = changing[0]
    is_multiple = np.any(np.abs(fixed[0].frequency * _MULTIPLES - best.frequency) < 1 / search.span)
    has_failed = is_multiple or fixed[0].log_mass < STRONG or not search.judgement.is_sound
    if has_failed and _is_long(search, best):
        search.judgement = Judgement()
        return changing
    if abs(fixed[0].frequency - best.frequency) < min(_SIDE_PEAKS / search.span, _SAME_PEAK * best.frequency):
        fixed = [fixed[0]._replace(frequency=best.frequency), *fixed[1:]]
    elif not _is_long(search, best):
        return fixed
    return [each._replace(error=max(each.error, best.error), lifetime=best.lifetime) for each in fixed]


def _candidates(search: PeriodSearch, data: Sequence[DataSet], target: RotatingTarget) -> list[Candidate]:
    """The likely frequencies, the best first, with errors that allow for any change of the surface."""
    changing = search.changing_peaks(search.strong_frequencies)
    if changing and _second_period(data, target, u.day / search.strong_frequencies[0]):
        return search.fixed_peaks()  # two steady periods beat like one pattern that changes
    if not profiles_in(data) and search.epochs >= _MANY_EPOCHS:
        return changing or search.fixed_peaks()
    if changing and _is_long(search, changing[0]) and search.span > _RENEWALS * changing[0].lifetime:
        return changing
    fixed = search.fixed_peaks()
    if not changing and fixed[0].log_mass >= STRONG:
        changing = search.changing_near(fixed[0])
    return _weighed_together(search, fixed, changing) if changing else fixed


def _report_second_period(rotation: Rotation, data: Sequence[DataSet], target: RotatingTarget) -> None:
    if (found := _second_period(data, target, rotation.period)) is None:
        return
    unit = rotation.period.unit
    before = rotation.text("period")
    rotation.period = (found.first * u.day).to(unit)
    rotation.second_period = (found.second * u.day).to(unit)
    rotation.second_period_error = (found.error * u.day).to(unit)
    rotation.sentences[:] = [sentence.replace(before, rotation.text("period")) for sentence in rotation.sentences]
    rotation.sentences.insert(
        len(rotation.sentences) - bool(rotation.aliases),  # the aliases' sentence is looked for at the end
        f"The light curve also needs a second period, of {rotation.text('second_period')}. Another body in the "
        "aperture would explain it: fit a Blend (--blend-period).",
    )


def measure_period(
    rotation: Rotation,
    data: Sequence[DataSet],
    target: RotatingTarget,
    tilt: float | None,
    limits: tuple[u.Quantity | None, u.Quantity | None],
) -> None:
    """Fill in the period, or say why there is none. ``limits`` are the shortest and the longest to search."""
    has_profiles = bool(profiles_in(data))
    for profiles in profiles_in(data):  # an orbit can hide the period, or give its own
        warn_of_motion(profiles, isinstance(profiles, RestProfiles))
    shortest, longest = (
        None if limit is None else as_positive(limit, u.day, name)
        for limit, name in zip(limits, ("shortest", "longest"), strict=True)
    )
    prior = PeriodPrior.of(data, target.vsini.value if has_profiles else None, shortest, longest)
    if not prior.low < prior.high:
        if shortest is not None or longest is not None:
            raise DopplermapError("The range of periods to search is empty. Check shortest and longest.")
        rotation.sentences.append("There are too few epochs to give a period.")
        return
    search = PeriodSearch(bare_target(target, data), data, detection_options(), prior, tilt)
    candidates = _candidates(search, data, target)
    rotation.record["scan"] = search.scan()
    best = candidates[0]
    rotation.record["judgement"] = search.judgement.record()
    rotation.record["searched_days"] = [1 / prior.high, 1 / prior.low]
    rotation.record["candidates"] = [
        {"days": 1 / candidate.frequency, "log_bayes_factor": candidate.log_bayes_factor} for candidate in candidates
    ]
    rotation.log_bayes_factor = float(log_sum(np.array([candidate.log_mass for candidate in candidates])))
    rotation.searched = math.exp(best.log_bayes_factor - best.log_mass)
    rotation.sentences.append(
        f"Periods from {_in_words(1 / prior.high):.3g} to {_in_words(1 / prior.low):.3g} were searched."
    )
    if not rotation.log_bayes_factor >= STRONG:
        rotation.sentences.append(
            f"The data give no period: the log Bayes factor for rotation is only {rotation.log_bayes_factor:.1f}. "
            "The target may not vary, or the data may be too short or too noisy. Give the period, or add more data."
        )
    elif search.span * best.frequency < _FEWEST_TURNS[has_profiles] or best.error > _WIDEST_PEAK * best.frequency:
        rotation.sentences.append(
            "The data are too short to give a period: no pattern returns in them. Give the period."
        )
    elif search.is_flicker(best):
        rotation.sentences.append(
            "The data give no period: they vary, but no more at any one period than at longer ones. The spots may "
            "not last for a rotation, or the variation may not come from rotation."
        )
    elif prior.needs_tiny_radius(best.frequency):
        rotation.sentences.append(
            f"The data give no period: they change within about {_in_words(1 / best.frequency):.2g}, and with this "
            "vsini no star or planet is small enough to turn so fast. A transit or pulsations could do that."
        )
    elif not search.judgement.is_sound:
        rotation.sentences.append(
            f"The data give no period: rotation explains them at none. {search.judgement.sentences()[0]}"
        )
    else:
        _report_period(rotation, candidates, search.span)
        _report_second_period(rotation, data, target)


def measure_inclination(
    rotation: Rotation, radius: u.Quantity, radius_error: u.Quantity | None, exact: dict[str, u.Quantity] | None = None
) -> None:
    """Fill in the inclination, if vsini and the period were measured or are among the ``exact`` values."""
    values = {name: getattr(rotation, name) for name in ("vsini", "vsini_error", "period", "period_error")}
    for name, value in (exact or {}).items():
        values[name] = value
        values[f"{name}_error"] = _EXACT * value
    if values["vsini"] is None or values["period"] is None:
        rotation.sentences.append("The inclination needs both vsini and the period.")
        return
    own_error = _RADIUS_ERROR * radius if radius_error is None else radius_error
    error = np.hypot(own_error, radius * values.pop("period_error") / values["period"])
    prior = InclinationPrior(**values, radius=radius, radius_error=error)
    low, rotation.inclination, high = prior.distribution(u.deg).ppf([0.16, 0.5, 0.84]) * u.deg
    rotation.inclination_error = 0.5 * (high - low)
    rotation.sentences.append(f"With that radius, the inclination is {rotation.text('inclination')}.")


def measure_rotation(
    *data: DataSet,
    broadening: u.Quantity | None = None,
    limb_darkening: float | Sequence[float] | None = None,
    inclination: u.Quantity | None = None,
    radius: u.Quantity | None = None,
    radius_error: u.Quantity | None = None,
    shortest: u.Quantity | None = None,
    longest: u.Quantity | None = None,
    companion: Companion | None = None,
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
        The periods to search; by default from 48 minutes, or two exposures, to 2.5 times the data's span.
        With line profiles, periods for which vsini would need an unlikely radius count for less.
    companion : `Companion`, optional
        Its orbit and its transits are taken out first.

    Returns
    -------
    Rotation
    """
    # The values that are not given only let a target be built; each is measured or marginalised below.
    target = RotatingTarget(
        None,
        inclination=60 * u.deg if inclination is None else inclination,
        period=1 * u.day,
        vsini=10 * KMS,
        broadening=5 * KMS if broadening is None else broadening,
        limb_darkening=0.5 if limb_darkening is None else limb_darkening,
        companion=companion,
    )
    check_data(target, data)
    target.t0 = first_time(data)
    data = tuple(at_rest(target, data))
    rotation = Rotation()
    if profiles_in(data):
        given = {"broadening": broadening, "limb_darkening": limb_darkening}
        if not measure_line(rotation, data, target, ["rv", "vsini", *(name for name in given if given[name] is None)]):
            return rotation
    tilt = None if inclination is None else target.inclination.value
    measure_period(rotation, data, target, tilt, (shortest, longest))
    if radius is not None:
        measure_inclination(rotation, radius, radius_error)
    return rotation
