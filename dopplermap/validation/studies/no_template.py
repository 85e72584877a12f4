"""Spots and false alarms from files whose telluric lines are left in, with no model, airmass or vsini."""

import tempfile
from pathlib import Path

import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure
from scipy.stats import norm

from ...data.series import SpectralSeries
from ...exceptions import recording
from ...inference.checks.detect import detect
from ...lsd.learning import learn_template
from ...lsd.operator import LSD
from ...maps.surface import SurfaceMap
from ...models.features import CircularSpot
from ...models.target import RotatingTarget
from .. import sky
from ..coverage import draw_coverage, rank, shares
from ..retrieval import SPOT, estimates, fit
from ..study import Case, Settings, Study, combinations, where
from ..weather import BODY, CLOUDS, ONE_ROTATION, cap, clouds, featureless, fit_spot, template

_DEEPEST = 0.7  # of the telluric lines
_OPTIONS = {"texture": True, "correlated_noise": True}  # as the commands have them
_SNRS = (50, 150)  # of a pixel, in turn


def _cases(settings: Settings) -> list[Case]:
    nlive = (50 if settings.small else 150,)
    cloudy = combinations(surface=("cloudy",), seed=settings.repeats(100), nlive=nlive)
    return cloudy + combinations(surface=("featureless",), seed=settings.repeats(200), nlive=nlive)


def _through_files(series: SpectralSeries) -> SpectralSeries:
    with tempfile.TemporaryDirectory() as folder:
        return SpectralSeries.read(sky.write_epochs(series, Path(folder)))


def _run(case: Case) -> Case:
    """The steps are those of the commands. The same noise is also observed without air, with the true template."""
    seed = case["seed"]
    is_cloudy = case["surface"] == "cloudy"
    rng = np.random.default_rng([seed, is_cloudy])
    spot = rng.uniform([-180, -10, 15, 0.2], [180, 60, 35, 0.6])
    texture = SurfaceMap(1 + clouds(CLOUDS[seed % 3], rng.uniform(0, 0.08), rng))
    truth = RotatingTarget([cap(*spot), texture], engine="grid", **BODY) if is_cloudy else featureless()
    sharp = sky.sharp_spectra(truth, template(), ONE_ROTATION)
    opacities = sky.transmissions(sharp, _DEEPEST, rng)
    night = sky.Night.draw(len(sharp), rng)

    def observed(night: sky.Night) -> SpectralSeries:
        return sky.observe_through(sharp, opacities, night, _SNRS[seed % 2], np.random.default_rng(seed))

    row: Case = dict.fromkeys([*SPOT, *(f"{name}_widening" for name in SPOT), "log_bayes_factor"], np.nan)
    with recording(muted=True) as warnings:
        series = _through_files(observed(night)).remove_tellurics(broadening=BODY["broadening"]).to_barycentric()
        learned = learn_template(series, None, BODY["broadening"], BODY["limb_darkening"])
        profiles = LSD(learned)(series)
        row["vsini"] = float(norm.cdf(((BODY["vsini"] - learned.vsini) / learned.vsini_error).value))
        row["drift_miss"] = float(np.std(series.meta["drift"] - night.drift))
        row["is_detected"] = False
        if is_cloudy:
            target = RotatingTarget(CircularSpot(), **BODY | {"vsini": learned.vsini})
            result = fit(target, profiles, nlive=case["nlive"], seed=seed, **_OPTIONS)
        else:
            detection = detect(featureless(vsini=learned.vsini), profiles, seed=seed)
            row |= {"log_bayes_factor": detection.log_bayes_factor, "is_detected": detection.verdict == "detected"}
    if is_cloudy:
        with recording(muted=True):
            ideal = fit_spot(LSD(template())(observed(sky.calm(night)).to_barycentric()), case["nlive"], seed)
        for name, value in zip(SPOT, spot, strict=True):
            row[name] = rank(result.samples[f"{name}_0"], value, 360 * (name == "lon"))
            row[f"{name}_widening"] = estimates(result)[f"{name}_error"] / estimates(ideal)[f"{name}_error"]
    return row | {"warnings": len(warnings)}


def _summarize(table: Table) -> Table:
    cloudy = where(table, surface="cloudy")
    blank = where(table, surface="featureless")
    rows = [(f"{name}: inside 95%", len(cloudy), shares(cloudy[name])["inside_95"]) for name in (*SPOT, "vsini")]
    rows += [(f"{name}: median widening", len(cloudy), np.median(cloudy[f"{name}_widening"])) for name in SPOT]
    rows += [
        ("featureless: share detected", len(blank), np.mean(blank["is_detected"])),
        ("featureless: highest log Bayes factor", len(blank), np.max(blank["log_bayes_factor"])),
        ("drift: median rms error in km/s", len(table), np.median(table["drift_miss"])),
        ("share with a warning", len(table), np.mean(table["warnings"] > 0)),
    ]
    return Table(rows=rows, names=("quantity", "nights", "value"))


def _draw(table: Table, figure: Figure) -> None:
    cloudy = where(table, surface="cloudy")
    draw_coverage(figure.subplots(), {name: cloudy[name] for name in (*SPOT, "vsini")})


STUDY = Study("No template, and telluric lines left in (simulated)", _cases, _run, _summarize, _draw)
