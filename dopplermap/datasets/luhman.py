"""The CRIRES spectra of Luhman 16, which their repository keeps as pickles of numpy arrays."""

import io
import pickle

import astropy.units as u
import numpy as np
from astropy.time import Time

from .._units import KMS
from ..data.meta import Meta
from ..data.noise import robust_sigma
from ..data.order import Order
from ..data.series import SpectralSeries
from ..data.times import rough_earth_orientation
from ..exceptions import DopplermapError
from ..models.features import CircularSpot
from ..models.target import RotatingTarget
from .dataset import Dataset
from .source import Source

FOLDER = "alphalyncis/igrins_doppler_imaging/566c71b/src/data"
_CREDIT = "VLT/CRIRES spectra by Crossfield et al. (2014); telluric and wavelength fits by Chen et al. (2024)"
# For each name: the component, its vsini in km/s, its period in hours, and the file's SHA-256.
KNOWN = {
    "luhman16a": ("A", 17.6, 7.0, "49bf4207190cda120ae46deb6d96a88a563a9ad2802611754e5240fe4ab3be06"),
    "luhman16b": ("B", 26.1, 5.0, "d57b3db10740813ffac76e82e583d5c01d6b880487748278ee56d0731d098596"),
}
_FIRST_MJD = 56417.0  # the night of 2013 May 5; the hour is nominal
_EXPOSURE = 1200 * u.s
_RAW = "_raw"  # ends the names of the spectra that still have their telluric lines
KNOWN |= {name + _RAW: entry for name, entry in KNOWN.items()}
_COORD = (162.33, -53.32)  # right ascension and declination, in degrees
_PARANAL = (-70.40, -24.63, 2635)  # longitude and latitude in degrees, and height in metres
_CADENCE = 0.3846 * u.h  # the files hold no times; the true intervals are within 4 s of this


class _ArraysOnly(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> object:
        allowed = {
            ("numpy", "ndarray"): np.ndarray,
            ("numpy", "dtype"): lambda code, *_: np.dtype(code, copy=True),
            ("numpy.core.multiarray", "_reconstruct"): np.empty(0).__reduce__()[0],
            ("numpy.core.multiarray", "scalar"): np.float64().__reduce__()[0],
        }
        if (module, name) not in allowed:
            raise DopplermapError(f"it asks for {module}.{name}, but only numpy arrays are allowed.")
        return allowed[module, name]


def _earths_motion(times: Time) -> list[float]:
    """The barycentric corrections at Paranal, in km/s. An hour's error of the zero point changes their run by 0.04."""
    from astropy.coordinates import EarthLocation, SkyCoord

    with rough_earth_orientation():
        place = EarthLocation.from_geodetic(*_PARANAL)
        speeds = SkyCoord(*_COORD, unit=u.deg).radial_velocity_correction(obstime=times, location=place)
    return speeds.to_value(KMS).tolist()


def _series(arrays: dict[str, np.ndarray], meta: Meta, is_raw: bool) -> SpectralSeries:
    bad = arrays["wobs0"] <= 0
    transmission = 1.0 if is_raw else np.where(arrays["chipcors"] > 0, arrays["chipcors"], np.nan)
    # Each detector's noise in each epoch is the scatter of what neither the model nor the other epochs explain.
    residual = arrays["obs1"] - arrays["chipmods"]
    residual = np.where(bad, np.nan, residual - residual.mean(axis=0)) / np.sqrt(1 - 1 / len(residual))
    sigma = robust_sigma(residual, axis=2, keepdims=True) / transmission
    epochs = zip(arrays["chiplams"], arrays["obs1"] / transmission, sigma, bad, strict=True)
    times = Time(_FIRST_MJD, format="mjd") + np.arange(len(bad)) * _CADENCE
    if is_raw:
        meta = meta | {"frame": "observer", "pipeline_velocity": _earths_motion(times)}
    return SpectralSeries([list(map(Order.clean, *epoch)) for epoch in epochs], times, _EXPOSURE, meta)


def load_luhman(name: str, source: Source) -> Dataset:
    """One component of the binary."""
    letter, vsini, period, checksum = KNOWN[name]
    filename = f"CRIRES_W1049{letter}_K_t1500g1000f8.pickle"
    contents = source.file(filename).read_bytes()
    source.verify(contents, checksum)
    arrays = _ArraysOnly(io.BytesIO(contents), encoding="latin1").load()
    meta = {"object": f"Luhman 16{letter}", "inputs": [{"name": filename, "sha256": checksum}]}
    series = _series(arrays, meta, name.endswith(_RAW))
    model = np.mean(arrays["chipmodnobroad"] / arrays["chipcors"], axis=0)
    template = Order.clean(arrays["chiplams"][0].ravel(), model.ravel()).to_spectrum()
    body = {"inclination": 70 * u.deg, "limb_darkening": 0.4, "broadening": 6 * KMS}
    target = RotatingTarget(CircularSpot(), vsini=vsini * KMS, period=period * u.h, **body)
    return Dataset(series, template, target, _CREDIT)
