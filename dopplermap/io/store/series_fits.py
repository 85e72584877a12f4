"""Spectra and their template as plain files, which the command line reads back."""

from pathlib import Path
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.table import Table

from ...data.order import Order
from ...data.series import SpectralSeries
from .fits_text import name_cards

if TYPE_CHECKING:
    from specutils import Spectrum


def series_names(count: int) -> list[str]:
    """The files of this many epochs, and then the template's."""
    return [*(f"epoch_{epoch:02}.fits" for epoch in range(count)), "template.ecsv"]


def _epoch_table(orders: list[Order]) -> Table:
    return Table(
        {
            "order": np.concatenate([np.full(order.flux.size, index) for index, order in enumerate(orders)]),
            "wavelength": np.concatenate([order.wavelength for order in orders]) * u.um,
            "flux": np.concatenate([order.flux for order in orders]),
            "error": np.concatenate([order.noise() for order in orders]),
            "mask": np.concatenate([~order.good for order in orders]),
        }
    )


def write_series(series: SpectralSeries, template: "Spectrum", folder: Path) -> None:
    """Write dated spectra that have errors and exposures, and either need no barycentric correction or know it."""
    *names, template_name = series_names(len(series))
    seconds = u.Quantity(series.exposure).to_value(u.s)
    for epoch, name in enumerate(names):
        table = _epoch_table(series.orders[epoch])
        table.meta.update(name_cards(series.meta.get("object", "")))
        table.meta.update({"AIRORVAC": "vacuum", "SPECSYS": "BARYCENT"})
        table.meta.update({"MJD-AVG": series.times[epoch].utc.mjd, "EXPTIME": seconds[epoch]})
        if series.frame == "observer":
            table.meta.update({"SPECSYS": "TOPOCENT", "BERV": series.meta["pipeline_velocity"][epoch]})
        table.write(folder / name)
    lines = {"wavelength": u.Quantity(template.spectral_axis), "flux": template.flux.value}
    Table(lines, meta={"AIRORVAC": "vacuum"}).write(folder / template_name)
