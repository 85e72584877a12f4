"""Spectra and their template as plain files, which the command line reads back."""

from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Table

from ...data.series import SpectralSeries


def series_names(count: int) -> list[str]:
    """The files of this many epochs, and then the template's."""
    return [*(f"epoch_{epoch:02}.fits" for epoch in range(count)), "template.ecsv"]


def write_series(series: SpectralSeries, template: Any, folder: Path) -> None:
    """Write dated spectra that have errors and exposures, and need no barycentric correction."""
    *names, last = series_names(len(series))
    for name, time, seconds, orders in zip(
        names, series.times, u.Quantity(series.exposure), series.orders, strict=True
    ):
        header = {"OBJECT": series.meta.get("object", ""), "AIRORVAC": "vacuum", "SPECSYS": "BARYCENT"}
        header |= {"MJD-AVG": time.utc.mjd, "EXPTIME": seconds.to_value(u.s)}
        parts = [(np.full(o.flux.size, k), o.wavelength, o.flux, o.noise(), ~o.good) for k, o in enumerate(orders)]
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        roles = ("order", "wavelength", "flux", "error", "mask")
        Table(columns, names=roles, units={"wavelength": u.um}, meta=header).write(folder / name)
    lines = {"wavelength": u.Quantity(template.spectral_axis), "flux": template.flux.value}
    Table(lines, meta={"AIRORVAC": "vacuum"}).write(folder / last)
