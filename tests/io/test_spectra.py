import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time
from common import KMS
from numpy.testing import assert_allclose

import dopplermap as dm

NM = np.linspace(2300, 2310, 201)
FLUX = 1 - 0.5 * np.exp(-0.5 * ((NM - 2303) / 0.1) ** 2)
SIGMA = np.full(NM.size, 0.01)


def write(path, *hdus, **cards):
    primary = hdus[0] if isinstance(hdus[0], fits.PrimaryHDU) else fits.PrimaryHDU()
    primary.header.update({name.replace("_", "-"): value for name, value in cards.items()})
    fits.HDUList([primary, *(hdu for hdu in hdus if hdu is not primary)]).writeto(path)
    return path


def table(units=None, **columns):
    return fits.table_to_hdu(Table(columns, units=units))


def standard():
    return table({"wavelength": "nm"}, wavelength=NM, flux=FLUX, err=SIGMA)


def image(data, name, **cards):
    return fits.ImageHDU(data, fits.Header(cards), name)


AIR = NM / (1 + 6.4328e-5 + 2.94981e-2 / (146 - (1e3 / NM) ** 2) + 2.554e-4 / (41 - (1e3 / NM) ** 2))  # Edlen
LAYOUTS = {
    "table": lambda: [standard()],
    "descending angstroms": lambda: [table({"WAVE": "Angstrom"}, WAVE=10 * NM[::-1], FLUX=FLUX[::-1], IVAR=SIGMA**-2)],
    "one row of arrays": lambda: [table({"WAVE": "um"}, WAVE=[NM / 1e3], FLUX=[FLUX], ERR=[SIGMA])],
    "air": lambda: [table({"wave_air": "nm"}, wave_air=AIR, flux=FLUX, variance=SIGMA**2)],
    "wavenumbers": lambda: [table({"wavenumber": "cm-1"}, wavenumber=1e7 / NM, flux=FLUX, sigma=SIGMA)],
    "wcs": lambda: [
        image(FLUX, "SCI", CTYPE1="WAVE", CUNIT1="nm", CRVAL1=2305, CRPIX1=101, CDELT1=0.05),
        image(SIGMA, "ERR"),
    ],
    "igrins with an empty primary": lambda: [
        image(FLUX[None] * 7, "TGT_SPEC"),
        image(SIGMA[None] ** 2, "SPEC_DIVIDE_A0V_VARIANCE"),
        image(NM[None] / 1e3, "WAVELENGTH"),
        image(FLUX[None], "SPEC_DIVIDE_A0V"),
    ],
    "igrins from gemini's archive": lambda: [
        image(FLUX[None], "SCI", INSTRUME="IGRINS"),
        image(SIGMA[None] ** 2, "VAR", EXTDESC="SPEC_DIVIDE_A0V_VARIANCE"),
        image(NM[None] / 1e3, "SCI", EXTDESC="WAVELENGTH"),
        image(FLUX[None] * 7, "SCI", EXTDESC="TGT_SPEC"),
        image(SIGMA[None] * 7, "VAR", EXTDESC="TGT_SPEC_VARIANCE"),
    ],
    "crires in another order": lambda: [table(**{"05_01_WL": NM, "05_01_ERR": SIGMA, "05_01_SPEC": FLUX})],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_fits_layout_gives_the_same_spectrum(layout, tmp_path):
    ((spectrum,),) = dm.SpectralSeries.read(write(tmp_path / "a.fits", *LAYOUTS[layout]()))
    assert_allclose(spectrum.spectral_axis.to_value(u.nm), NM, rtol=3e-7)
    assert_allclose(spectrum.flux, FLUX)
    assert_allclose(spectrum.uncertainty.array, SIGMA)


def test_logarithmic_wcs(tmp_path):
    primary = fits.PrimaryHDU(FLUX)
    path = write(tmp_path / "a.fits", primary, CRVAL1=3.7, CDELT1=1e-5, CRPIX1=1, DC_FLAG=1, CUNIT1="Angstrom")
    assert_allclose(dm.read_template(path).spectral_axis.to_value(u.AA), 10 ** (3.7 + 1e-5 * np.arange(201)))


def test_ipac_table_is_read(tmp_path):
    Table({"wave": NM * u.nm, "flux": FLUX}).write(tmp_path / "a.tbl", format="ascii.ipac")
    assert_allclose(dm.read_template(tmp_path / "a.tbl").spectral_axis.to_value(u.nm), NM)


def test_linear_iraf_orders_are_read(tmp_path):
    cards = {"CTYPE1": "MULTISPE", "CTYPE2": "MULTISPE", "WCSDIM": 2, "BUNIT": "Jy"}
    cards |= {"WAT0_001": "system=multispec", "WAT1_001": "wtype=multispec label=Wavelength units=angstroms"}
    cards["WAT2_001"] = 'wtype=multispec spec1 = "1 1 0 23000. 0.5 201 0. 1. 2." spec2 = "2 2'
    cards["WAT2_002"] = ' 0 23080. 0.5 201 0. 1. 2."'
    fits.PrimaryHDU(np.array([FLUX, FLUX]), fits.Header(cards)).writeto(tmp_path / "echelle.fits")
    assert_allclose(dm.read_template(tmp_path / "echelle.fits", medium="vacuum")[0].spectral_axis.to_value(u.nm), NM)


@pytest.mark.parametrize("scale", [1e-3, 1, 10])
def test_text_without_a_unit_is_read_with_a_warning(scale, tmp_path):
    np.savetxt(tmp_path / "a.txt", np.c_[NM * scale, FLUX])
    with pytest.warns(dm.DopplermapWarning, match="without a unit"):
        assert_allclose(dm.read_template(tmp_path / "a.txt").spectral_axis.to_value(u.nm), NM)


def test_overlapping_orders_in_one_column_are_separated(tmp_path):
    np.savetxt(tmp_path / "a.txt", np.c_[np.append(NM, NM + 8.01), np.tile(FLUX, 2)], header="wavelength(nm) flux")
    assert [len(order.flux) for order in dm.SpectralSeries.read(tmp_path / "a.txt")[0]] == [201, 201]


@pytest.mark.parametrize(
    "cards",
    [
        {"MJD_AVG": 60000.5},
        {"MJD_OBS": 60000.5 - 300 / 86400},
        {"DATE_OBS": "2023-02-25T11:55:00", "MJD_OBS": ""},
        {"DATE_OBS": "2023-02-25", "UT": "11:55:00"},
        {"DATE_BEG": "2023-02-25T11:55:37", "DATE_END": "2023-02-25T12:05:37", "TIMESYS": "TAI"},
    ],
    ids=str,
)
def test_mid_exposure_comes_from_the_usual_headers(cards, tmp_path):
    series = dm.SpectralSeries.read(write(tmp_path / "a.fits", standard(), EXPTIME="600.0", **cards))
    assert abs(series.times[0] - Time("2023-02-25T12:00")) < 0.01 * u.s
    assert u.allclose(series.exposure, 600 * u.s)


def test_times_from_a_table_are_matched_by_name(tmp_path):
    for number in (2, 10):
        write(tmp_path / f"e{number}.fits", standard())
    times = tmp_path / "times.csv"
    times.write_text("File;BJD_TDB;exptime\nraw/e10.fits;2460000,75;60\ne2;2460000,5;30\n")
    series = dm.SpectralSeries.read(tmp_path / "e*.fits", times=times)
    assert (list(series.times.jd), series.times.scale, list(series.exposure.value)) == (
        [2460000.5, 2460000.75],
        "tdb",
        [30, 60],
    )
    with pytest.raises(dm.DopplermapError, match=r"e2\.fits has no time"):
        dm.SpectralSeries.read(tmp_path / "e*.fits")
    times.write_text("file,jd\ne2.fits,2460000.5\ne10.fits,NaN\n")
    with pytest.raises(dm.DopplermapError, match=r"times\.csv: line 3 has no time"):
        dm.SpectralSeries.read(tmp_path / "e*.fits", times=times)
    times.write_text("file,jd\ne2.fits,2460000.5\ne3.fits,2460000.6\n")
    with pytest.raises(dm.DopplermapError, match=r"0 rows for e10\.fits"):
        dm.SpectralSeries.read(tmp_path / "e*.fits", times=times)


def test_damaged_missing_and_repeated_files_are_named(tmp_path):
    path = write(tmp_path / "a.fits", standard())
    with pytest.raises(dm.DopplermapError, match="given twice"):
        dm.SpectralSeries.read([path, path])
    with pytest.raises(FileNotFoundError, match="No file matches"):
        dm.SpectralSeries.read(tmp_path / "b*.fits")
    for size in (8000, 4000, 100):
        path.write_bytes(path.read_bytes()[:size])
        with pytest.raises(dm.DopplermapError, match=r"a\.fits is damaged"):
            dm.SpectralSeries.read(path)


def test_a_new_grid_each_epoch_and_no_errors_give_the_same_profiles(observed, profiles):
    from scipy.interpolate import CubicSpline

    from dopplermap.data.order import Order

    _, template, series = observed
    moved = []
    for epoch, (order,) in enumerate(series.orders):
        wavelength = order.wavelength[5:-5] * (1 + 7e-7 * epoch)
        moved.append(Order.clean(wavelength, CubicSpline(order.wavelength, order.flux)(wavelength)))
    other = dm.LSD(template, profiles.velocity)(dm.SpectralSeries(moved, series.times))
    assert u.allclose(other.values, profiles.values, atol=0.05 * profiles.values.max())


def test_pipeline_samples_have_the_right_units_and_times(real_data):
    igrins = dm.SpectralSeries.read(real_data / "formats/SDCK_20141125_0127.spec_a0v.fits")
    crires = dm.SpectralSeries.read(real_data / "formats/crires_plus_220325_1.fits")
    assert [len(series[0]) for series in (igrins, crires)] == [26, 21]
    assert [series[0][0].spectral_axis[0].to_value(u.um) for series in (igrins, crires)] == pytest.approx(
        [1.8474, 1.9459], abs=1e-4
    )
    assert igrins.times[0].isot == "2014-11-26T10:17:41.927"
    assert crires.times[0].isot.startswith("2022-03-25T09:58:03")  # the middle of four frames of 60 s
    assert np.median(igrins.normalize()[0][10].flux.value[300:-300]) == pytest.approx(1, abs=0.03)
    assert 0 * KMS < crires.to_barycentric().meta["barycentric_velocity"][0] * KMS < 30 * KMS
    mask = dm.read_template(real_data / "formats/mask-4500g40-0.1-trim3.dat")
    assert (len(mask), mask.wavelength[0].to_value(u.nm)) == (3450, pytest.approx(500.0211 * 1.000279))
    k2 = dm.LightCurve.read(real_data / "formats/ktwo211117077-c04_llc.fits")
    assert (k2.time.scale, k2.time[0].isot[:10], k2.meta["dropped_quality"] > 100) == ("tdb", "2015-02-08", True)
    assert dm.LightCurve.read(real_data / "simp0136/cfht_yjhk.csv").bands == ("J", "K", "H", "Y")
