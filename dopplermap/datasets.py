"""Published observations to try the package on."""

import hashlib
import io
import pickle
from dataclasses import dataclass
from http.client import HTTPException
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.time import Time
from astropy.utils.data import clear_download_cache, download_file

from ._units import KMS
from .data.noise import robust_sigma
from .data.order import Order
from .data.series import SpectralSeries
from .exceptions import DopplermapError
from .io import files
from .models.features import CircularSpot
from .models.target import RotatingTarget

__all__ = ["Dataset", "load"]

_SOURCE = "https://raw.githubusercontent.com/alphalyncis/igrins_doppler_imaging/566c71b/src/data/"
_CREDIT = "VLT/CRIRES spectra by Crossfield et al. (2014); telluric and wavelength fits by Chen et al. (2024)"
# For each name: the component, its vsini in km/s, its period in hours, and the file's SHA-256.
_KNOWN = {
    "luhman16a": ("A", 17.6, 7.0, "49bf4207190cda120ae46deb6d96a88a563a9ad2802611754e5240fe4ab3be06"),
    "luhman16b": ("B", 26.1, 5.0, "d57b3db10740813ffac76e82e583d5c01d6b880487748278ee56d0731d098596"),
}
_CADENCE = 0.3846 * u.h  # the files hold no times; the true intervals are within 4 s of this


@dataclass(frozen=True)
class Dataset:
    """Spectra with what is needed to fit them.

    Attributes
    ----------
    series : `SpectralSeries`
        The spectra.
    template : specutils spectrum
        The unbroadened model.
    target : `RotatingTarget`
        The published properties, with one spot to fit.
    credit : str
        Whom to cite.
    """

    series: SpectralSeries
    template: Any
    target: RotatingTarget
    credit: str


class _ArraysOnly(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        allowed = {
            ("numpy", "ndarray"): np.ndarray,
            ("numpy", "dtype"): lambda code, *_: np.dtype(code, copy=True),
            ("numpy.core.multiarray", "_reconstruct"): np.empty(0).__reduce__()[0],
            ("numpy.core.multiarray", "scalar"): np.float64().__reduce__()[0],
        }
        if (module, name) not in allowed:
            raise DopplermapError(f"it asks for {module}.{name}, but only numpy arrays are allowed.")
        return allowed[module, name]


def _fetch(url: str, mirror: str | None) -> Path:
    try:
        return Path(download_file(url, cache=True, sources=[mirror or url], timeout=60))
    except (OSError, HTTPException, ValueError) as error:
        raise DopplermapError(
            f"{mirror or url} could not be fetched ({error}). Download it elsewhere, and use load(name, path=FILE)."
        ) from error


def _series(arrays: dict[str, np.ndarray], meta: dict[str, Any]) -> SpectralSeries:
    bad, transmission = arrays["wobs0"] <= 0, np.where(arrays["chipcors"] > 0, arrays["chipcors"], np.nan)
    # Each detector's noise in each epoch is the scatter of what neither the model nor the other epochs explain.
    residual = arrays["obs1"] - arrays["chipmods"]
    residual = np.where(bad, np.nan, residual - residual.mean(axis=0)) / np.sqrt(1 - 1 / len(residual))
    sigma = robust_sigma(residual, axis=2, keepdims=True) / transmission
    epochs = zip(arrays["chiplams"], arrays["obs1"] / transmission, sigma, bad, strict=True)
    times = Time(56417.0, format="mjd") + np.arange(len(bad)) * _CADENCE
    return SpectralSeries([list(map(Order.clean, *epoch)) for epoch in epochs], times, 1200 * u.s, meta)


def load(name: str, path: Any = None, mirror: str | None = None) -> Dataset:
    """Fetch a data set through astropy's cache, and check it against its SHA-256.

    The errors are estimated from the scatter between epochs, and the times' zero point is nominal.

    Parameters
    ----------
    name : {"luhman16b", "luhman16a"}
        A component of the brown-dwarf binary Luhman 16, observed on 2013 May 5.
    path : path, optional
        A copy of the upstream file, for use offline.
    mirror : str, optional
        The address of a directory that holds the file, to fetch from instead.

    Returns
    -------
    Dataset
    """
    if name not in _KNOWN:
        raise DopplermapError(f"There is no data set {name!r}. There are {', '.join(_KNOWN)}.")
    letter, vsini, period, checksum = _KNOWN[name]
    filename = f"CRIRES_W1049{letter}_K_t1500g1000f8.pickle"
    local = files.existing(path) if path else _fetch(_SOURCE + filename, mirror and f"{mirror.rstrip('/')}/{filename}")
    contents = local.read_bytes()
    if hashlib.sha256(contents).hexdigest() != checksum:
        if not path:
            clear_download_cache(_SOURCE + filename)
        raise DopplermapError(
            f"{path or 'The download'} does not have the SHA-256 checksum of {filename}. Fetch it again."
        )
    arrays = _ArraysOnly(io.BytesIO(contents), encoding="latin1").load()
    series = _series(arrays, {"object": f"Luhman 16{letter}", "inputs": [{"name": filename, "sha256": checksum}]})
    model = np.mean(arrays["chipmodnobroad"] / arrays["chipcors"], axis=0)
    template = Order.clean(arrays["chiplams"][0].ravel(), model.ravel()).to_spectrum()
    body = {"inclination": 70 * u.deg, "limb_darkening": 0.4, "broadening": 6 * KMS}
    return Dataset(
        series, template, RotatingTarget(CircularSpot(), vsini=vsini * KMS, period=period * u.h, **body), _CREDIT
    )
