"""Holding what a file of spectra says against its own data."""

from pathlib import Path

from ....exceptions import warn
from .. import known_lines, scatter
from ..columns import listed
from ..conventions import GIVEN, Fact, other_medium
from ..doubts import Doubt
from .one import SpectrumFile

_AIR = 83.0  # km/s from air to vacuum; it is within 2 km/s of this from 400 nm to the infrared
_EARTH = 35.0  # km/s: the most that a barycentric correction moves telluric lines, and room for the calibration
_AT_REST = 8.0  # km/s; the peak of a template's stacked lines lies within this of zero
_USUAL_STAR = 25.0  # km/s; about half of the nearby stars are slower, and few have the 58 or more of the other medium
_NAME_ERRORS = "columns={'uncertainty': NAME} (--spectrum-columns uncertainty=NAME)"


def _error_doubts(spectrum: SpectrumFile) -> list[Doubt]:
    stretches = [(o.flux[o.good], o.sigma[o.good]) for o in spectrum.orders if o.sigma is not None]
    unused = spectrum.raw.unused_errors
    if not stretches:
        finding = f"may have errors in {listed(unused)}, which are not used. They are estimated instead."
        return [Doubt(finding, f"Name them with {_NAME_ERRORS}, or give 'none'.")] if unused else []
    ratio = scatter.error_ratio(stretches)
    # Between wide pixels, the spectrum's own structure outweighs the noise.
    words = scatter.disagreement(ratio) if spectrum.is_sharp or ratio > 1 else None
    if words is None:
        return []
    source = spectrum.raw.columns.get("uncertainty")
    finding = f"has errors{f' ({source})' if source else ''} that {words}."
    if unused:
        finding += f" It also has {listed(unused)}."
    cure = f"They may be variances, shares of the flux or no errors at all. Name others with {_NAME_ERRORS}"
    return [Doubt(finding, f"{cure}; 'none' estimates them.")]


def doubts_of(spectrum: SpectrumFile) -> list[Doubt]:
    """What speaks against an observed spectrum's errors and flags, as they were read."""
    doubts = spectrum.raw.doubts + _error_doubts(spectrum)
    if flags := spectrum.raw.unused_flags:
        finding = f"may have flags in {listed(flags)}, which are not used."
        cure = "Name them with columns={'mask': NAME} (--spectrum-columns mask=NAME), or give 'none'."
        doubts.append(Doubt(finding, cure))
    return doubts


def _in_other_medium(velocity: float, medium: Fact) -> float:
    """The velocity that lines would have if the wavelengths were read in the other medium."""
    return velocity - _AIR if medium.value == "air" else velocity + _AIR


def _overruled(path: Path, medium: Fact, lines: str, velocity: float) -> Fact:
    """The other medium, in which ``lines`` are at rest. What the user or the file states is only warned of."""
    other = other_medium(medium.value)
    if not medium.is_guess:
        outcome = "That is kept" if medium.is_stated else f"It is read as {other} instead"
        warn(
            f"{path.name} should be in {medium}, but its {lines} lines then lie at {velocity:.0f} km/s, and would be "
            f"at rest in {other}. {outcome}. Say which is right with medium= (--medium, --template-medium)."
        )
    return medium if medium.is_stated else Fact(other, f"the known {lines} lines")


def _by_lines_at_rest(path: Path, medium: Fact, lines: str, velocity: float | None, reach: float) -> Fact | None:
    """The medium in which ``lines`` are within ``reach`` of rest; None if they are in neither, or were not found."""
    if velocity is None:
        return None
    if abs(velocity) < reach:
        return Fact(medium.value, f"the known {lines} lines") if medium.is_guess else medium
    if abs(_in_other_medium(velocity, medium)) < reach:
        return _overruled(path, medium, lines, velocity)
    return None


def medium_of_observation(path: Path, spectrum: SpectrumFile) -> Fact:
    """The medium, which telluric lines can settle. A star's lines can only cast doubt, since it may move fast."""
    medium = spectrum.medium
    velocity = known_lines.velocity_of(known_lines.telluric_lines(), spectrum.orders)
    if settled := _by_lines_at_rest(path, medium, "telluric", velocity, _EARTH):
        return settled
    velocity = known_lines.velocity_of(known_lines.stellar_lines(), spectrum.orders)
    if velocity is None or medium.source == GIVEN:
        return medium
    if abs(other := _in_other_medium(velocity, medium)) < _USUAL_STAR:
        warn(
            f"{path.name} is read as {medium}, which puts the star's known lines at {velocity:.0f} km/s. In "
            f"{other_medium(medium.value)} they would be at {other:.0f} km/s. Say which with medium= (--medium)."
        )
    return medium


def medium_of_template(path: Path, spectrum: SpectrumFile) -> Fact:
    """The medium of a model of a star or of the atmosphere, whose lines are at rest."""
    for kind, lines in (("telluric", known_lines.telluric_lines()), ("stellar", known_lines.stellar_lines())):
        velocity = known_lines.velocity_of(lines, spectrum.orders)
        if settled := _by_lines_at_rest(path, spectrum.medium, kind, velocity, _AT_REST):
            return settled
    return spectrum.medium


def medium_of_mask(path: Path, medium: Fact, matching: str | None) -> Fact:
    """The medium of a mask that should be in ``medium``, and whose lines are the known ones in ``matching``."""
    if matching is None:
        return medium
    if matching == medium.value:
        return Fact(matching, "the known stellar lines") if medium.is_guess else medium
    return _overruled(path, medium, "stellar", _AIR if medium.value == "air" else -_AIR)
