"""A template that was learned from the spectra."""

import json
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.table import Table

from .._files import FilePath, writing
from .._units import KMS
from ..exceptions import DopplermapError
from .meta import Meta
from .order import Order

if TYPE_CHECKING:
    from specutils import Spectrum

MODEL_ALONE = "the model alone"
NO_MODEL = "no model"
MODEL_REFINED = "the model refined"


def learned_record(path: FilePath, text: str) -> Meta:
    """What `LearnedTemplate.write` put in a file's header, checked."""
    try:
        record = json.loads(text)
        numbers = {name: float(record[name]) for name in ("vsini_kms", "vsini_error_kms", "rv_kms")}
        lags, covariance = np.array(record["error_autocovariance"], float)
        is_sound = np.isfinite([*numbers.values(), *lags, *covariance]).all() and numbers["vsini_kms"] > 0 < lags.size
    except (KeyError, TypeError, ValueError, RecursionError):
        is_sound = False
    if not is_sound:
        raise DopplermapError(f"{path}: the header's entry LEARNED is damaged. Learn and save the template again.")
    return record | numbers


@dataclass(frozen=True, eq=False)
class LearnedTemplate:
    """The outcome of `learn_template`, which `LSD` takes as its template. Printing it says what was learned.

    Attributes
    ----------
    orders : list
        The rest spectrum, one part for each order. `to_spectra` gives them as specutils objects.
    meta : dict
        What was learned, and the covariance of the spectrum's error, as `write` stores them.
    """

    orders: list[Order] = field(repr=False)
    meta: Meta = field(repr=False)

    @property
    def vsini(self) -> u.Quantity:
        """The rotation that was taken out of the spectrum."""
        return self.meta["learned"]["vsini_kms"] * KMS

    @property
    def vsini_error(self) -> u.Quantity:
        """Its standard error; zero if it was given."""
        return self.meta["learned"]["vsini_error_kms"] * KMS

    @property
    def log_evidence(self) -> dict[str, float]:
        """With a model to start from: that of the mean spectrum for each way to explain it, less the highest."""
        return dict(self.meta["learned"].get("log_evidence", {}))

    @property
    def sentences(self) -> list[str]:
        """What was learned, in words."""
        if self.log_evidence:
            ranked = sorted(self.log_evidence, key=lambda name: -self.log_evidence[name])
            rivals = " and ".join(f"to {name} by {-self.log_evidence[name]:.0f}" for name in ranked[1:])
            said = [
                "The model was refined on the spectra, and velocities count from its own.",
                f"The log evidence of the mean spectrum prefers {ranked[0]} {rivals}.",
            ]
        else:
            said = ["The template was learned from the spectra, so velocities are relative to the target's mean."]
        if self.vsini_error.value:
            said.append(
                f"The mean spectrum gives a vsini of {self.vsini.value:.1f} +- {self.vsini_error.value:.1f} km/s."
            )
        return said

    def __repr__(self) -> str:
        return "\n".join(self.sentences)

    def to_spectra(self) -> "list[Spectrum]":
        """The rest spectrum of each order, as specutils spectra."""
        return [order.to_spectrum() for order in self.orders]

    def write(self, path: FilePath, overwrite: bool = False) -> None:
        """Write an ECSV table, which `read_template` and ``--template`` read with its error.

        Parameters
        ----------
        path : path
            The file.
        overwrite : bool, optional
            Whether an existing file may be replaced.
        """
        columns = {
            "order": np.concatenate([np.full(order.flux.size, k) for k, order in enumerate(self.orders)]),
            "wavelength": np.concatenate([order.wavelength for order in self.orders]) * u.um,
            "flux": np.concatenate([order.flux for order in self.orders]),
        }
        table = Table(columns, meta={"AIRORVAC": "vacuum", "LEARNED": json.dumps(self.meta["learned"])})
        with writing(path, overwrite) as temporary:
            table.write(temporary, format="ascii.ecsv")
