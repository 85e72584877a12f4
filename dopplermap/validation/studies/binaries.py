"""Spotted and spotless stars in orbits, seen nightly: fitted with the companion, and with it left out."""

from __future__ import annotations

import astropy.units as u
import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure

from ..._units import KMS
from ...data.profiles import LineProfiles
from ...exceptions import DopplermapError, recording
from ...inference.checks.detect import detect
from ...inference.fitting.fitter import DynestyFitter
from ...models.companion import Companion
from ...models.features import CircularSpot
from ...models.target import RotatingTarget
from ..study import Case, Settings, Study, combinations, grouped

_SEMI_AMPLITUDES = (30.0, 1.0, 3.0, 10.0, 80.0)  # km/s
_NIGHTS = 16
_EXPOSURE = 20 * u.min
_RESOLUTION = 4.6 * KMS
_STEP = 1.8  # km/s, of the profiles
_LINE_SIGMA = 3.0  # km/s: the local line and the instrument together, of which the fits are told only the second
_EQUIVALENT_WIDTH = 4.0  # km/s
_NOISE = 6e-4  # of the continuum
_WRONG = 4.0  # standard errors
_SPOT = ("lon_0", "lat_0", "radius_0", "contrast_0")
_ORBIT = ("companion_semi_amplitude", "companion_conjunction")
_TRIALS = 200


def _cases(settings: Settings) -> list[Case]:
    return combinations(
        semi_amplitude=settings.pick(_SEMI_AMPLITUDES),
        synchronous=settings.pick((True, False)),
        spotted=settings.pick((True, False)),
        seed=settings.repeats(2),
        nlive=(60 if settings.small else 100,),
    )


class _Binary:
    """One random pair. Those of even seeds show the companion's lines."""

    def __init__(self, case: Case) -> None:
        rng = np.random.default_rng([case["seed"], round(case["semi_amplitude"]), case["synchronous"], case["spotted"]])
        period = rng.uniform(1.3, 4.5)
        self.body = {
            "vsini": rng.uniform(20, 45) * KMS,
            "inclination": rng.uniform(40, 70) * u.deg,
            "period": period * u.day,
            "limb_darkening": 0.6,
        }
        self.period = period * (1 if case["synchronous"] else rng.uniform(1.3, 3)) * u.day
        self.light = 0.0 if case["seed"] % 2 else rng.uniform(0.1, 0.5)
        spot = rng.uniform([-180, 10, 14, 0.4], [180, 55, 24, 0.8])
        orbit = case["semi_amplitude"], rng.uniform(-0.3, 0.3) * self.period.value
        self.truths = dict(zip(_ORBIT, orbit, strict=True))
        self.truths |= dict(zip(_SPOT, spot, strict=True)) if case["spotted"] else {}
        lon, lat, radius = spot[:3] * u.deg
        self.profiles = self._observe(CircularSpot(lon, lat, radius, spot[3]) if case["spotted"] else None, rng)

    def _star(self, surface: CircularSpot | None, speed: float, delay: float, **changes: u.Quantity) -> RotatingTarget:
        conjunction = self.truths["companion_conjunction"] * u.day + delay * self.period
        companion = Companion(self.period, conjunction, semi_amplitude=speed * KMS)
        body = self.body | changes
        return RotatingTarget(surface, companion=companion, broadening=2.355 * _LINE_SIGMA * KMS, **body)

    def _observe(self, spot: CircularSpot | None, rng: np.random.Generator) -> LineProfiles:
        speed = self.truths["companion_semi_amplitude"]
        time = (np.arange(_NIGHTS) + rng.uniform(0, 0.3, _NIGHTS)) * u.day
        reach = 1.6 * speed + self.body["vsini"].value + 25
        velocity = np.arange(-reach, reach, _STEP) * KMS
        star = self._star(spot, speed, 0.0)
        other = self._star(None, speed * rng.uniform(1.05, 1.5), 0.5, vsini=rng.uniform(0.3, 0.9) * self.body["vsini"])
        own, others = (each(time[:, None], velocity, exposure=_EXPOSURE).value for each in (star, other))
        total = star.light_curve(time, _EXPOSURE).value[:, None] + self.light
        values = 1 - _EQUIVALENT_WIDTH * (own + self.light * others) / total
        return LineProfiles(time, velocity, rng.normal(values, _NOISE), _NOISE, _EXPOSURE, "absorption")

    def target(self, has_companion: bool) -> RotatingTarget:
        """What an observer would set up, who knows the orbit's period and only whether there are two lines."""
        free = {"semi_amplitude": False, "conjunction": False}
        companion = Companion(self.period, 0 * u.day, light=0.3 * bool(self.light), fixed=free)
        spot = CircularSpot(bounds={"contrast": (0, 1)})
        return RotatingTarget(spot, broadening=_RESOLUTION, companion=companion if has_companion else None, **self.body)


def _misses(binary: _Binary, target: RotatingTarget, case: Case) -> dict[str, float]:
    """How many of its standard errors each fitted parameter is from the truth."""
    fitter = DynestyFitter(case["nlive"], case["seed"], progress=False)
    fitter(target, binary.profiles)
    misses = {}
    for row in fitter.result.summary():
        if (name := str(row["parameter"])) in binary.truths:
            miss = binary.truths[name] - row["median"]
            miss = (miss + 180) % 360 - 180 if name == "lon_0" else miss
            misses[name] = float(miss / (row["plus"] if miss > 0 else row["minus"]))
    return misses


def _left_out(binary: _Binary, case: Case) -> str:
    """What becomes of the result if the companion is not modelled. One that is warned of is not fitted."""
    target = binary.target(has_companion=False)
    with recording(muted=True) as messages:
        try:
            verdict = detect(target, binary.profiles, trials=_TRIALS, seed=case["seed"]).verdict
            if any("--companion" in message for message in messages):
                return "named"
            if case["spotted"]:
                is_right = max(map(abs, _misses(binary, target, case).values())) < _WRONG
            else:
                is_right = verdict != "detected"
        except DopplermapError:
            return "refused"
    return "right" if is_right else "warned" if messages else "wrong"


def _run(case: Case) -> Case:
    binary = _Binary(case)
    target = binary.target(has_companion=True)
    with recording(muted=True) as messages:
        detection = detect(target, binary.profiles, trials=_TRIALS, seed=case["seed"])
        misses = _misses(binary, target, case) if case["spotted"] else {}
    row = {"light": binary.light, "detected": detection.verdict == "detected", "warnings": " ".join(messages)}
    row |= {"log_bayes_factor": detection.log_bayes_factor, "left_out": _left_out(binary, case)}
    return row | {name: misses.get(name, np.nan) for name in (*_SPOT, *_ORBIT)}


def _within(group: Table, names: tuple[str, ...], sigmas: float) -> float:
    return float(np.mean(np.abs([group[name] for name in names]) < sigmas)) if group["spotted"][0] else np.nan


def _summarize(table: Table) -> Table:
    table = table.copy()
    table["two_lines"] = table["light"] > 0
    return grouped(
        table,
        ["spotted", "two_lines"],
        runs=len,
        detected=lambda group: sum(group["detected"]),
        spot_in_1_sigma=lambda group: _within(group, _SPOT, 1),
        spot_in_2_sigma=lambda group: _within(group, _SPOT, 2),
        orbit_in_1_sigma=lambda group: _within(group, _ORBIT, 1),
        orbit_in_2_sigma=lambda group: _within(group, _ORBIT, 2),
        left_out_named=lambda group: sum(group["left_out"] == "named"),
        left_out_wrong=lambda group: sum(group["left_out"] == "wrong"),
    )


def _draw(table: Table, figure: Figure) -> None:
    ax = figure.subplots()
    for place, name in enumerate((*_SPOT, *_ORBIT)):
        ax.semilogx(table["semi_amplitude"] * 1.05**place, table[name], "o" if name in _SPOT else "x", label=name)
    ax.axhspan(-2, 2, color="0.9")
    ax.set(xlabel="semi-amplitude (km/s)", ylabel="truth minus median, in standard errors")
    figure.legend(ncols=3, loc="outside lower center")


STUDY = Study("Spotted stars in orbits (simulated)", _cases, _run, _summarize, _draw)
