"""The package as astropy, specutils and the FITS standard expect it to behave."""

import warnings

import astropy.units as u
import numpy as np
import pytest
import specutils
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.io import fits
from astropy.modeling import fitting, models
from astropy.stats import sigma_clip
from astropy.table import Table
from astropy.time import Time
from astropy.units import cds
from astropy.wcs import WCS
from common import fit, hours, only, spot, target
from numpy.testing import assert_allclose
from specutils.utils.wcs_utils import air_to_vac

import dopplermap as dm
from dopplermap.data.order import spectrum_class
from dopplermap.io.store.asdf_files import write_object

X = np.linspace(-1, 1, 20)
Y = np.random.default_rng(0).normal(2 * X, 0.1)


def line():
    return models.Linear1D(0, 0, bounds={"slope": (-5, 5)}, fixed={"intercept": True})


def spectrum(start=500):
    return spectrum_class()(flux=np.ones(40) * u.Jy, spectral_axis=np.linspace(start, start + 1, 40) * u.nm)


@pytest.mark.filterwarnings("ignore:Not all spectra")
def test_collection_from_spectra_keeps_its_orders():
    orders = specutils.SpectrumCollection.from_spectra([spectrum(start) for start in (500, 501, 502)])
    assert [order.flux.size for order in dm.SpectralSeries([orders], hours(1))[0]] == [40] * 3


def test_air_axis_in_memory_is_converted():
    wcs = WCS({"CTYPE1": "AWAV", "CUNIT1": "nm", "CRVAL1": 500, "CDELT1": 0.01, "CRPIX1": 1})
    (order,) = dm.SpectralSeries([spectrum_class()(flux=np.ones(40) * u.Jy, wcs=wcs)], hours(1))[0]
    assert u.allclose(order.spectral_axis[0], air_to_vac(500 * u.nm), rtol=2e-7)


def test_barycentric_times_are_not_corrected_again():
    series = dm.SpectralSeries([spectrum()], Time([2457102.4], format="jd", scale="tdb"))
    assert series.to_barycentric(SkyCoord(180, 0, unit="deg"), EarthLocation.from_geodetic(0, 0)).times == series.times


def test_fitter_serves_outlier_removal_and_dask():
    y, weights = Y + 9 * (np.arange(20) == 19), np.full(20, 10.0)
    best, mask = fitting.FittingWithOutlierRemoval(dm.DynestyFitter(25, 1), sigma_clip, niter=2)(
        line(), X, y, weights=weights
    )
    assert (best.slope.value, mask[19]) == (pytest.approx(2, abs=0.15), True)
    settings = {"fitting_axes": 1, "world": (X,), "scheduler": "synchronous", "weights": np.tile(weights, (2, 1))}
    both = fitting.parallel_fit_dask(model=line(), fitter=dm.DynestyFitter(25, 1), data=np.array([Y, -Y]), **settings)
    assert_allclose(both.slope.value, [2, -2], atol=0.15)


def test_masked_weights_and_quantities_for_a_model_without_units():
    weights = np.ma.masked_array(np.full(20, 10.0), np.arange(20) == 19)
    best = dm.DynestyFitter(25, 1)(line(), X * u.m, (Y + 50 * weights.mask) * u.Jy, weights=weights)
    assert best.slope.value == pytest.approx(2, abs=0.15)


def test_flat_likelihood_returns_the_prior():
    curve = dm.LightCurve(hours(9), np.ones(9), 0.01)
    result = fit(target(spot(), inclination=0 * u.deg), curve, nlive=30, jitter=False)
    assert result.log_bayes_factor == pytest.approx(0, abs=0.2)


def test_light_curve_model_under_least_squares():
    model = dm.LightCurveModel(only(target(spot(0, 20, 25, 0.1)), "contrast_0"))
    flux = target(spot(0, 20, 25, 0.4)).light_curve(hours(20))
    assert fitting.TRFLSQFitter()(model, hours(20), flux.to(u.percent)).contrast_0.value == pytest.approx(0.4, abs=1e-3)
    scaled = fitting.TRFLSQFitter()(model * models.Const1D(2 * u.Jy), hours(20), 3 * u.Jy * flux)
    assert (scaled.contrast_0_0.value, scaled.amplitude_1.value) == pytest.approx((0.4, 3), abs=1e-3)
    with pytest.raises(dm.DopplermapError, match="only if that comes first"):
        fitting.TRFLSQFitter()(models.Const1D(2 * u.Jy) * model, hours(20), 3 * u.Jy * flux)
    with pytest.raises(dm.DopplermapError, match="exposure is not the LightCurve's"):
        fit(dm.LightCurveModel(model.target, 5 * u.min), dm.LightCurve(hours(20), flux, 0.01, exposure=20 * u.min))


def test_fits_time_keywords(tmp_path):
    meta = {"MJDREF": 60000.0, "TIMEUNIT": "s", "TIMEDEL": 60.0, "TIMEPIXR": 0.0, "TIMEOFFS": 100.0}
    Table({"TIME": 60.0 * np.arange(9), "FLUX": np.ones(9)}, meta=meta | {"TREFPOS": "BARYCENTER"}).write(
        tmp_path / "a.fits"
    )
    curve = dm.LightCurve.read(tmp_path / "a.fits")
    assert (curve.time[1].mjd - 60000) * 86400 == pytest.approx(190, abs=0.01)
    assert (curve.exposure[0], curve.meta["barycentric_times"]) == (60 * u.s, True)


@pytest.mark.parametrize(("mission", "kept"), [("K2", 9), ("Kepler", 8)])
def test_only_kepler_loses_cadences_without_fine_point(mission, kept):
    table = Table(
        {"mjd": 60000.0 + np.arange(9), "flux": np.ones(9), "quality": [32768] + [0] * 8}, meta={"MISSION": mission}
    )
    assert len(dm.LightCurve.read(table)) == kept


def test_explicit_healpix_and_a_turned_pole(tmp_path):
    surface = dm.SurfaceMap.from_target(target(spot(60, 40, 30, 0.5)), resolution=10 * u.deg)
    surface.write(tmp_path / "a.fits", format="healpix")
    table = Table.read(tmp_path / "a.fits")
    table.add_column(np.arange(len(table)), 0, "PIXEL")
    table.meta["INDXSCHM"] = "EXPLICIT"
    table[::-1].write(tmp_path / "b.fits")
    assert_allclose(*(dm.SurfaceMap.read(tmp_path / name).brightness for name in ("a.fits", "b.fits")))
    surface.write(tmp_path / "c.fits")
    fits.setval(tmp_path / "c.fits", "LATPOLE", value=-90.0)
    assert_allclose(dm.SurfaceMap.read(tmp_path / "c.fits").brightness, surface.brightness[::-1, ::-1])


def test_ppm_and_heliocentric_dates_survive(tmp_path):
    dates = Time(60000 + np.arange(6), format="mjd")
    curve = dm.LightCurve(dates, np.full(6, 1e6) * cds.ppm, 100 * cds.ppm, meta={"barycentric_times": True})
    write_object(curve, tmp_path / "a.asdf")
    assert dm.LightCurve.read(tmp_path / "a.asdf").flux.unit == cds.ppm
    assert dm.LightCurve.from_timeseries(curve.to_timeseries()).meta["barycentric_times"]


def test_overlapping_black_spots_are_warned_of():
    with pytest.warns(dm.DopplermapWarning, match="more light than there is"):
        target([spot(0, 0, 80, 1)] * 2).light_curve(hours(2))


def test_name_like_a_formula_stays_text(tmp_path):
    (tmp_path / "targets.csv").write_text("name,light_curve,period,inclination\n=1+1,nowhere.txt,5 h,70 deg")
    dm.run_batch(tmp_path / "targets.csv", tmp_path / "out", jobs=1)
    assert "\n'=1+1 " in (tmp_path / "out" / "batch.ecsv").read_text()


def test_dynesty_arviz_and_corner_each_take_a_result_in_one_line(profiles):
    import matplotlib.pyplot as plt
    from dynesty import plotting, utils

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ announces its plans
        import arviz
        import corner
    (fitter := dm.DynestyFitter(100, 1))(target(spot()), profiles)
    result, results = fitter.result, fitter.fit_info["results"]
    assert plotting.cornerplot(results)[1].shape == (4, 4)
    assert plotting.traceplot(results)[1].shape == (4, 2)
    assert len(plotting.runplot(results)[1]) == 4
    assert len(corner.corner(result.to_arviz()).axes) == 16
    plt.close("all")
    mean = result.samples["lat_0"].value.mean()
    assert arviz.summary(result.to_arviz(), kind="stats")["mean"]["lat_0"] == pytest.approx(mean, abs=0.01)
    assert utils.mean_and_cov(results.samples, results.importance_weights())[0][1] == pytest.approx(mean, abs=2)
