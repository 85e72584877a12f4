"""Writing maps as FITS: plate carree images and HEALPix tables."""

import math

import astropy.units as u
import numpy as np
from astropy.io import fits

from ..._files import FilePath, writing
from ...exceptions import import_extra
from ...maps.field import COMPONENTS, FieldMap
from ...maps.spectral import SpectralMap
from ...maps.surface import SurfaceMap
from ...models.pixels import interpolate
from ..formats import AnyMap
from .fits_text import name_cards, plain_name
from .result_trees import CONVENTIONS, FIELD_CONVENTIONS, SPECTRAL_CONVENTIONS

_MOST_BANDS = 999  # whose names are listed, as BAND1 and so on
_EVEN = 1e-4  # the relative spread of steps up to which wavelengths count as evenly spaced


def _describe(surface: AnyMap, header: fits.Header, conventions: dict[str, str] = CONVENTIONS) -> None:
    """What another reader needs to place the map in time."""
    if "object" in surface.meta:
        header.update(name_cards(surface.meta["object"]))
    if surface.target is not None:
        header["PERIOD"] = surface.target.period.quantity.to_value(u.day), "[d] at the equator"
        header["INCLIN"] = surface.target.inclination.value, "[deg]"
    if surface.t0 is not None:
        header["T0"] = surface.t0.mjd, "[MJD] longitude 0 faces the observer"
        header["TIMESYS"] = surface.t0.scale.upper()
    for keyword, value in (("LOGZ", surface.log_evidence), ("LOGBF", surface.log_bayes_factor)):
        if math.isfinite(value):
            header[keyword] = value
    for name, text in conventions.items():
        header.add_comment(f"{name}: {text}")


def _layers(surface: SurfaceMap) -> dict[str, np.ndarray]:
    layers = {"BRIGHTNESS": surface.brightness, "UNCERTAINTY": surface.uncertainty}
    return {name: values for name, values in layers.items() if values is not None}


def write_image(surface: SurfaceMap, path: FilePath, overwrite: bool = False) -> None:
    """The brightness as the primary image, and the uncertainty as an extension."""
    hdus = fits.HDUList()
    for name, values in _layers(surface).items():
        hdus.append(fits.ImageHDU(values, surface.wcs.to_header(), name=name))
    _write(surface, hdus, CONVENTIONS, path, overwrite)


def _write(surface: AnyMap, hdus: fits.HDUList, conventions: dict[str, str], path: FilePath, overwrite: bool) -> None:
    _describe(surface, hdus[0].header, conventions)
    with writing(path, overwrite) as temporary:
        hdus.writeto(temporary)


def write_field(field: FieldMap, path: FilePath, overwrite: bool = False) -> None:
    """One image for each component, and then one for each uncertainty."""
    hdus = fits.HDUList()
    header = SurfaceMap(field.radial.value).wcs.to_header()
    header["BUNIT"] = "G"
    for name in (name + end for end in ("", "_uncertainty") for name in COMPONENTS):
        hdus.append(fits.ImageHDU(getattr(field, name).to_value(u.G), header, name=name.upper()))
    _write(field, hdus, FIELD_CONVENTIONS, path, overwrite)


def _spectral_axis(microns: np.ndarray) -> dict[str, str | float]:
    """The keywords of a cube's third axis. Bands without wavelengths are only numbered."""
    cards: dict[str, str | float] = {"WCSAXES": 3, "CRPIX3": 1.0, "CRVAL3": 1.0, "CDELT3": 1.0, "CTYPE3": "BAND"}
    if not np.isfinite(microns).all():
        return cards
    steps = np.diff(microns) if microns.size > 1 else microns  # a lone plane needs some step, and any will do
    if np.allclose(steps, steps.mean(), rtol=_EVEN, atol=0):
        return cards | {"CTYPE3": "WAVE", "CUNIT3": "um", "CRVAL3": microns[0], "CDELT3": steps.mean()}
    return cards | {"CTYPE3": "WAVE-TAB", "CUNIT3": "m", "PS3_0": "WCS-TAB", "PS3_1": "WAVELENGTH"}


def write_cube(cube: SpectralMap, path: FilePath, overwrite: bool = False) -> None:
    """The brightness and its uncertainty as cubes. Uneven wavelengths are in a lookup table of the WCS."""
    microns = cube.wavelength.value
    header = SurfaceMap(cube.brightness[0]).wcs.to_header()
    header.update(_spectral_axis(microns))
    hdus = fits.HDUList()
    for name in ("brightness", "uncertainty"):
        hdus.append(fits.ImageHDU(getattr(cube, name).astype(np.float32), header, name=name.upper()))
    lookup = fits.Column(
        "WAVELENGTH", f"{microns.size}D", "m", dim=f"(1,{microns.size})", array=1e-6 * microns[None, :, None]
    )
    hdus.append(fits.BinTableHDU.from_columns([lookup], name="WCS-TAB", ver=1))
    hdus[0].header.update({f"BAND{k}": plain_name(band) for k, band in enumerate(cube.bands[:_MOST_BANDS], 1)})
    _write(cube, hdus, SPECTRAL_CONVENTIONS, path, overwrite)


def write_healpix(surface: SurfaceMap, path: FilePath, overwrite: bool = False) -> None:
    """A ring-ordered HEALPix table with at least as many pixels as the map."""
    nside = 2 ** max(math.ceil(0.5 * math.log2(surface.brightness.size / 12)), 0)
    sphere = import_extra("astropy_healpix", "A HEALPix map").HEALPix(nside)
    lon, lat = (angle.deg for angle in sphere.healpix_to_lonlat(np.arange(sphere.npix)))
    layers = {n: interpolate(surface.lon.value, surface.lat.value, v, lon, lat) for n, v in _layers(surface).items()}
    table = fits.BinTableHDU.from_columns([fits.Column(name, "D", array=values) for name, values in layers.items()])
    table.header.update(
        PIXTYPE="HEALPIX", ORDERING="RING", NSIDE=nside, INDXSCHM="IMPLICIT", FIRSTPIX=0, LASTPIX=sphere.npix - 1
    )
    _describe(surface, table.header)
    with writing(path, overwrite) as temporary:
        fits.HDUList([fits.PrimaryHDU(), table]).writeto(temporary)
