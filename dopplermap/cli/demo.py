"""``dopplermap demo``."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

import astropy.units as u
from astropy.table import Table
from astropy.time import Time

from .. import simulate
from .._files import check_directory, writing_all
from .._units import KMS
from ..data.series import SpectralSeries
from ..exceptions import recording
from ..inference.checks.measure import Rotation
from ..inference.fitting.fitter import DynestyFitter
from ..inference.fitting.summary import format_estimate
from ..io.store.series_fits import series_names, write_series
from ..lsd.operator import LSD
from ..models.features import CircularSpot
from ..models.target import RotatingTarget
from ..runs import outputs
from ..runs.body import Observed
from ..runs.fit import COMPILING, write_fit

if TYPE_CHECKING:
    from specutils import Spectrum

_BODY = {"vsini": 30 * KMS, "inclination": 65 * u.deg, "period": 5 * u.h, "limb_darkening": 0.4, "broadening": 6 * KMS}
# One rotation, observed much as Luhman 16B was.
_EPOCHS = 14
_EXPOSURE = 10 * u.min
_START_MJD = 60000.0
_CURVE_FILE = "light_curve.csv"
_FILES = (*series_names(_EPOCHS), _CURVE_FILE)


def observe(seed: int) -> tuple[RotatingTarget, Spectrum, SpectralSeries]:
    """The true target, its template and its spectra."""
    spot = CircularSpot(lon=-60 * u.deg, lat=30 * u.deg, radius=25 * u.deg, contrast=0.4)
    truth = RotatingTarget(spot, engine="grid", **_BODY)
    template = simulate.template()
    times = simulate.schedule(5 * u.h, 5 * u.h / _EPOCHS)
    return truth, template, simulate.spectra(truth, template, times, snr=40, exposure=_EXPOSURE, seed=seed)


def write_data(
    out: Path, truth: RotatingTarget, template: Spectrum, series: SpectralSeries, seed: int, overwrite: bool
) -> None:
    """Write the spectra, and a light curve of the same target, as files to practise on."""
    curve = simulate.light_curve(truth, simulate.schedule(10 * u.h, 6 * u.min), snr=500, seed=seed)
    table = Table({"MJD": _START_MJD + curve.time.to_value(u.day)})
    table["flux"] = curve.flux.value
    table["error"] = curve.uncertainty.value
    dates = Time(_START_MJD, format="mjd") + series.times
    with writing_all(out, _FILES, overwrite) as folder:
        write_series(SpectralSeries(series.orders, dates, series.exposure, series.meta), template, folder)
        table.write(folder / _CURVE_FILE)


def run(args: Namespace) -> None:
    """Run the command."""
    folder = check_directory(args.out, outputs.NAMES, args.overwrite) / "data"
    check_directory(folder, _FILES, args.overwrite)
    fitter = DynestyFitter(seed=args.seed, progress=False if args.quiet else None)
    print(
        f"These data are simulated: {_EPOCHS} spectra of a brown dwarf with one spot, by the grid engine.", flush=True
    )
    truth, template, series = observe(args.seed)
    truths = {name: getattr(truth, name).value for name in truth.param_names}
    with recording() as messages:
        data = [LSD(template)(series)]
        print(COMPILING, flush=True)
        fitter(RotatingTarget(CircularSpot(), **_BODY), *data)
        write_fit(args, fitter.result, Observed(_BODY, data, Rotation()), messages, truths)
    write_data(folder, truth, template, series, args.seed, args.overwrite)
    print(f"The simulated spectra, their template and a light curve are in {folder}")

    print(f"\n{'parameter':12}{'truth':>8}   recovered")
    for row in fitter.result.summary():
        print(f"{row['parameter']:12}{truths[row['parameter']]:8g}   {format_estimate(row)}")
