"""Random campaigns of brown dwarfs, active stars, binaries and space light curves, written as a user's files."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import Table
from astropy.time import Time
from scipy.interpolate import CubicSpline

from .. import simulate
from .._units import KMS
from ..data.profiles import LineProfiles
from ..maps.surface import SurfaceMap
from ..models.companion import Companion
from ..models.target import RotatingTarget
from .stars import (
    LINE_KINDS,
    Spectrograph,
    absorption_profiles,
    line_centre,
    line_depths,
    local_line,
    velocity_grid,
    with_noise,
)
from .weather import CLOUDS, cap, clouds, drift

BINARY = "binary"
UNKNOWN_BINARY = "binary, taken as single"
KINDS = ("brown dwarf", "nightly star", "seasonal star", "light curve", BINARY, UNKNOWN_BINARY)
_START = Time(60000.0, format="mjd", scale="tdb")
_SEASON = 240  # nights
_BLANK_SHARE = 0.25
_LIMB_DARKENING = 0.5
_BROWN_DWARF_FWHM = 6.0  # km/s
_FASTEST_COMPANION = 1.5  # times the star's own semi-amplitude


@dataclass
class Campaign:
    """The truth behind some files, and the ``flags`` that tell a command what their observer would know.

    ``spot`` holds longitude, latitude, radius and contrast, and is None for a blank surface. ``orbit`` holds the
    true values of those parameters of an orbit that the flags set free.
    """

    truth: RotatingTarget
    spot: np.ndarray | None
    flags: list[str]
    orbit: dict[str, float] = field(default_factory=dict)


class _Truth(NamedTuple):
    """A ``target``, its ``spot`` as `Campaign` holds it, and the parts of its ``surface``."""

    target: RotatingTarget
    spot: np.ndarray | None = None
    surface: list[object] | None = None


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _truth(rng: np.random.Generator, period: u.Quantity, radius: u.Quantity) -> _Truth:
    """A body with a spot, and half of the time clouds too; or a blank one."""
    inclination = rng.uniform(35, 80) * u.deg
    body = {
        "vsini": (2 * np.pi * radius * np.sin(inclination) / period).to(KMS),
        "inclination": inclination,
        "period": period,
        "rv": rng.uniform(-5, 5) * KMS,
        "limb_darkening": _LIMB_DARKENING,
    }
    if rng.random() < _BLANK_SHARE:
        return _Truth(RotatingTarget(None, **body))
    spot = rng.uniform([-180, 0, 12, 0.3], [180, 55, 28, 0.7])
    surface: list[object] = [cap(*spot)]
    if rng.random() < 0.5:
        surface.append(SurfaceMap(1 + clouds(str(rng.choice(CLOUDS)), rng.uniform(0.01, 0.06), rng)))
    return _Truth(RotatingTarget(surface, engine="grid", **body), spot, surface)


def _body_flags(truth: RotatingTarget) -> list[str]:
    return ["--inclination", f"{truth.inclination.value:.6f} deg", "--limb-darkening", str(_LIMB_DARKENING)]


def _written(profiles: LineProfiles, truth: RotatingTarget, fwhm: float, folder: Path) -> list[str]:
    profiles.time = _START + profiles.time
    profiles.write(folder / "profiles.ecsv")
    return ["--profiles", str(folder / "profiles.ecsv"), "--broadening", f"{fwhm} km/s", *_body_flags(truth)]


def _brown_dwarf(rng: np.random.Generator, folder: Path) -> Campaign:
    """One night of one to three rotations."""
    period = _log_uniform(rng, 1, 8) * u.h
    truth, spot, _ = _truth(rng, period, rng.uniform(0.85, 1.2) * u.Rjup)
    span = min(rng.uniform(1.1, 3) * period, 10 * u.h)
    times = np.linspace(0, 1, rng.integers(12, 25)) * span
    step = max(_BROWN_DWARF_FWHM / 2, truth.vsini.value / 25)
    truth.broadening = max(_BROWN_DWARF_FWHM, 2 * step) * KMS
    velocity = np.arange(-1.4 * truth.vsini.value - 15, 1.4 * truth.vsini.value + 15, step) * KMS
    snr = _log_uniform(rng, 30, 300)
    profiles = simulate.profiles(truth, times, velocity, snr=snr, seed=int(rng.integers(2**31)))
    return Campaign(truth, spot, _written(profiles, truth, truth.broadening.value, folder))


class _Season(NamedTuple):
    """A star, and how it is observed."""

    truth: _Truth
    times: u.Quantity
    spectrograph: Spectrograph
    line: np.ndarray

    @classmethod
    def draw(cls, rng: np.random.Generator, is_seasonal: bool) -> "_Season":
        """Once on each clear night for some weeks, or now and then for a season. Slower stars are larger."""
        days = _log_uniform(rng, 0.4, 30 if is_seasonal else 10)
        speed = _log_uniform(rng, 15, 80) * KMS
        radius = max((speed * days * u.day / (2 * np.pi)).to(u.Rsun), 0.3 * u.Rsun)
        truth = _truth(rng, days * u.day, radius)
        available = np.arange(_SEASON if is_seasonal else rng.integers(15, 35))
        count = rng.integers(20, 41) if is_seasonal else int(0.7 * available.size)
        nights = np.sort(rng.choice(available, count, replace=False)) + rng.uniform(-0.12, 0.12, count)
        spectrograph = Spectrograph(noise=_log_uniform(rng, 2e-4, 2e-3))
        line = local_line(str(rng.choice(LINE_KINDS)), rng.uniform(6, 10), rng)
        return cls(truth, (nights - nights[0]) * u.day, spectrograph, line)

    def campaign(self, profiles: LineProfiles, folder: Path) -> Campaign:
        """With these profiles as its files."""
        truth = self.truth.target.copy()
        truth.rv = truth.rv.quantity + line_centre(self.line) * KMS  # a measured rv is that of the lines
        return Campaign(truth, self.truth.spot, _written(profiles, truth, self.spectrograph.fwhm, folder))


def _star(rng: np.random.Generator, folder: Path, is_seasonal: bool) -> Campaign:
    season = _Season.draw(rng, is_seasonal)
    profiles = absorption_profiles(season.truth.target, season.times, season.line, season.spectrograph, rng)
    return season.campaign(profiles, folder)


def _binary(rng: np.random.Generator, folder: Path, is_told: bool) -> Campaign:
    """A nightly star in a circular orbit. Half are synchronous, and half show their companion's line.

    An observer who ``is_told`` knows the orbit's period, and whether there are two lines.
    """
    season = _Season.draw(rng, is_seasonal=False)
    (truth, _, surface), times, spectrograph, line = season
    period = truth.period.quantity * (1 if rng.random() < 0.5 else rng.uniform(1.3, 3))
    conjunction = rng.uniform(-0.3, 0.3) * period
    speed = _log_uniform(rng, 1, 80) * KMS
    light = rng.uniform(0.1, 0.5) if rng.random() < 0.5 else 0.0
    body = {name: getattr(truth, name).quantity for name in ("inclination", "period", "rv")}
    body |= {"limb_darkening": _LIMB_DARKENING, "engine": "grid"}
    velocity = velocity_grid(truth, spectrograph, _FASTEST_COMPANION * speed.value)

    def depths(surface: object, vsini: u.Quantity, orbit: Companion) -> np.ndarray:
        star = RotatingTarget(surface, vsini=vsini, companion=orbit, **body)
        return line_depths(star, times, line, spectrograph, velocity)

    own = depths(surface, truth.vsini.quantity, Companion(period, conjunction, semi_amplitude=speed))
    reflex = Companion(period, conjunction + period / 2, semi_amplitude=speed * rng.uniform(1.05, _FASTEST_COMPANION))
    others = depths(None, rng.uniform(0.3, 0.9) * truth.vsini.quantity, reflex)
    flux = truth.light_curve(times).value[:, None]
    profiles = with_noise(times, velocity, (flux * own + light * others) / (flux + light), spectrograph, rng)
    campaign = season.campaign(profiles, folder)
    if is_told:
        campaign.orbit = {"companion_semi_amplitude": speed.value, "companion_conjunction": conjunction.value}
        campaign.flags += ["--companion-period", f"{period.value:.9f} d", "--companion-conjunction", "auto"]
        campaign.flags += ["--companion-semi-amplitude", "auto", *["--companion-light", "0.3"] * bool(light)]
    return campaign


def _light_curve(rng: np.random.Generator, folder: Path) -> Campaign:
    """Twenty-seven days at half-hour steps, with a gap in the middle and a slow drift."""
    truth, spot, _ = _truth(rng, _log_uniform(rng, 0.1, 10) * u.day, 1 * u.Rsun)
    days = np.arange(0, 27, 1 / 48)
    days = days[np.abs(days - 13.5) > 0.7]
    phases = np.linspace(0, 1, 73)  # the surface is fixed, so one rotation serves all
    one_turn = truth.light_curve(phases * truth.period.quantity).value
    flux = CubicSpline(phases, np.append(one_turn[:-1], one_turn[0]), bc_type="periodic")(days / truth.period.value)
    error = _log_uniform(rng, 3e-4, 1e-2)
    flux += error * (rng.standard_normal(days.size) + rng.uniform(0, 1) * drift(days.size, rng))
    Table({"time": _START.jd + days, "flux": flux, "flux_err": np.full(days.size, error)}).write(folder / "curve.csv")
    return Campaign(truth, spot, ["--light-curve", str(folder / "curve.csv"), *_body_flags(truth)])


def draw_campaign(kind: str, rng: np.random.Generator, folder: Path) -> Campaign:
    """A campaign of one of the `KINDS`, with its files in ``folder``."""
    if kind == "light curve":
        return _light_curve(rng, folder)
    if kind == "brown dwarf":
        return _brown_dwarf(rng, folder)
    if kind in (BINARY, UNKNOWN_BINARY):
        return _binary(rng, folder, kind == BINARY)
    return _star(rng, folder, kind == "seasonal star")
