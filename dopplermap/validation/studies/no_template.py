"""Spots and false alarms from files whose telluric lines are left in, with no model, airmass or vsini."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure

from ...data.order import to_orders
from ...data.series import SpectralSeries
from ...exceptions import recording
from ...inference.fitting.result import FitResult
from ...maps.surface import SurfaceMap
from ...models.target import RotatingTarget
from ...runs import detect
from ...runs.body import read_and_measure
from ...runs.settings import parse
from .. import sky
from ..commands import fit_as_command
from ..coverage import draw_coverage, rank, shares
from ..retrieval import SPOT, estimates
from ..study import Case, Settings, Study, combinations, where
from ..weather import BODY, CLOUDS, ONE_ROTATION, cap, clouds, featureless, template

_DEEPEST = 0.7  # of the telluric lines
_SNRS = (50, 150)  # of a pixel, in turn


def _cases(settings: Settings) -> list[Case]:
    nlive = (50 if settings.small else 150,)
    cloudy = combinations(surface=("cloudy",), seed=settings.repeats(100), nlive=nlive)
    return cloudy + combinations(surface=("featureless",), seed=settings.repeats(200), nlive=nlive)


def _words(command: str, series: SpectralSeries, seed: int, folder: Path) -> list[str]:
    """A command for spectra that are written to a new ``folder``, with what their observer would know."""
    folder.mkdir()
    words = [command, "--spectra", *sky.write_epochs(series, folder), "--seed", str(seed), "--quiet"]
    words += [word for name in ("inclination", "period", "broadening") for word in (f"--{name}", str(BODY[name]))]
    return [*words, "--limb-darkening", str(BODY["limb_darkening"])]


def _fit(series: SpectralSeries, case: Case, folder: Path, flags: Sequence[str] = ()) -> FitResult:
    words = _words("fit", series, case["seed"], folder)
    args = parse([*words, *flags, "--nlive", str(case["nlive"]), "--out", str(folder / "out")])
    return fit_as_command(args, read_and_measure(args))


def _ideal_fit(series: SpectralSeries, case: Case, folder: Path) -> FitResult:
    """With the true template and rv."""
    model = folder / "template.ecsv"
    orders = to_orders(template(), "The template")
    wavelength = np.concatenate([order.wavelength for order in orders]) * u.um
    Table({"wavelength": wavelength, "flux": np.concatenate([order.flux for order in orders])}).write(model)
    flags = ["--template", str(model), "--template-medium", "vacuum", "--rv", "0 km/s", "--barycentric"]
    return _fit(series, case, folder / "calm", flags)


def _spot_row(spot: np.ndarray, result: FitResult, ideal: FitResult) -> Case:
    row = {"vsini": rank(result.samples["vsini"], BODY["vsini"].value)}
    for name, value in zip(SPOT, spot, strict=True):
        row[name] = rank(result.samples[f"{name}_0"], value, 360 * (name == "lon"))
        row[f"{name}_widening"] = estimates(result)[f"{name}_error"] / estimates(ideal)[f"{name}_error"]
    return row


def _run(case: Case) -> Case:
    """A cloudy night's noise is also observed without air, and fitted with the true template."""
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

    row: Case = dict.fromkeys([*SPOT, *(f"{name}_widening" for name in SPOT), "vsini", "log_bayes_factor"], np.nan)
    row["is_detected"] = False
    with tempfile.TemporaryDirectory() as name, recording(muted=True) as warnings:
        folder = Path(name)
        if is_cloudy:
            result = _fit(observed(night), case, folder / "night")
        else:
            detection = detect.run(parse(_words("detect", observed(night), seed, folder / "night")))
            row |= {"log_bayes_factor": detection.log_bayes_factor, "is_detected": detection.verdict == "detected"}
        row["warnings"] = " | ".join(warnings or ["none"])
        if is_cloudy:
            row |= _spot_row(spot, result, _ideal_fit(observed(sky.calm(night)), case, folder))
    return row


def _summarize(table: Table) -> Table:
    cloudy = where(table, surface="cloudy")
    blank = where(table, surface="featureless")
    rows = [(f"{name}: inside 95%", len(cloudy), shares(cloudy[name])["inside_95"]) for name in (*SPOT, "vsini")]
    rows += [(f"{name}: median widening", len(cloudy), np.median(cloudy[f"{name}_widening"])) for name in SPOT]
    rows += [
        ("featureless: share detected", len(blank), np.mean(blank["is_detected"])),
        ("featureless: highest log Bayes factor", len(blank), np.max(blank["log_bayes_factor"])),
        ("share with a warning", len(table), np.mean(table["warnings"] != "none")),
    ]
    return Table(rows=rows, names=("quantity", "nights", "value"))


def _draw(table: Table, figure: Figure) -> None:
    cloudy = where(table, surface="cloudy")
    draw_coverage(figure.subplots(), {name: cloudy[name] for name in (*SPOT, "vsini")})


STUDY = Study("No template, and telluric lines left in (simulated)", _cases, _run, _summarize, _draw)
