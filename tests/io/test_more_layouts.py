"""Layouts that are written here as their pipelines' sources or documents describe them."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose

import dopplermap as dm

NM = np.linspace(600, 610, 200)
SIGMA = np.full(NM.size, 0.01)
FLUX = np.random.default_rng(0).normal(1, SIGMA)
STOKES_V = np.random.default_rng(1).normal(0, SIGMA)


def write(path, primary=None, cards=None, **images):
    hdus = [fits.ImageHDU(np.atleast_2d(values), name=name) for name, values in images.items()]
    fits.HDUList([fits.PrimaryHDU(primary, fits.Header(cards or {})), *hdus]).writeto(path)
    return path


def assert_spectrum(series, medium, frame):
    order = series.orders[0][0]
    assert (series.meta["medium"], series.frame) == (medium, frame)
    assert_allclose(1e3 * order.wavelength, NM * (1.000277 if medium == "air" else 1), rtol=1e-6)
    assert_allclose([order.flux, order.sigma], [FLUX, SIGMA], rtol=1e-6)
    return order


@pytest.mark.parametrize(("corrected", "frame"), [(True, "barycentric"), (False, "observer")])
def test_spirou_polarimetry_is_neither_corrected_nor_divided_by_the_blaze_again(corrected, frame, tmp_path):
    counts = 1e5
    polarimetry = {"Pol": STOKES_V / FLUX, "PolErr": SIGMA / FLUX, "Null1": 0 * FLUX}
    intensity = {"StokesI": counts * FLUX, "StokesIErr": counts * SIGMA, "WaveAB": NM, "BlazeAB": NM - 590}
    path = write(tmp_path / "p.fits", **polarimetry, **intensity)
    fits.setval(path, "CORRBERV", value=corrected, ext=1)
    fits.setval(path, "BERV", value=20.0, ext=1)
    series = dm.SpectralSeries.read(path)
    order = series.orders[0][0]
    assert series.frame == frame
    assert_allclose([order.flux, order.polarised[0]], [counts * FLUX, counts * STOKES_V])
    assert series.to_barycentric().meta["barycentric_velocity"] == [0 if corrected else 20]


def test_espadons_star_and_sky_gives_the_star(tmp_path):
    names = ("Wavelength", "Star", "Star+sky", "Sky", "ErrorBar1", "ErrorBar2", "ErrorBar3")
    rows = np.array([NM, FLUX, FLUX + 1, 1 + STOKES_V, SIGMA, 2 * SIGMA, 3 * SIGMA])
    path = write(tmp_path / "i.fits", np.tile(rows, (4, 1)), {f"COL{k}": name for k, name in enumerate(names, 1)})
    assert assert_spectrum(dm.SpectralSeries.read(path), "air", "heliocentric").polarised is None
    np.savetxt(tmp_path / "i.s", rows.T, header="***\n 200 6", comments="")
    assert_spectrum(dm.SpectralSeries.read(tmp_path / "i.s"), "air", "heliocentric")


def test_six_columns_without_a_header_are_a_polarised_spectrum_of_a_guessed_medium(tmp_path):
    np.savetxt(tmp_path / "a.s", np.c_[NM, FLUX, STOKES_V, -STOKES_V, 0 * NM, SIGMA])
    with pytest.warns(dm.DopplermapWarning, match="assumed to have air"):
        order = assert_spectrum(dm.SpectralSeries.read(tmp_path / "a.s"), "air", "heliocentric")
    assert_allclose(order.polarised, [STOKES_V, -STOKES_V, SIGMA])


def test_one_row_of_arrays_with_a_lone_axis(tmp_path):
    arrays = {"WAVE": NM * u.nm, "FLUX": FLUX, "ERR": SIGMA}
    Table({name: values[None, :, None] for name, values in arrays.items()}).write(tmp_path / "a.fits")
    assert_spectrum(dm.SpectralSeries.read(tmp_path / "a.fits"), "vacuum", None)


def test_spextool_orders_with_flags(tmp_path):
    order = np.array([NM / 1e3, FLUX, SIGMA, np.arange(NM.size) == 3])
    series = dm.SpectralSeries.read(
        write(tmp_path / "a.fits", np.array([order, order * [[2], [1], [1], [1]]]), {"XUNITS": "um"})
    )
    assert len(series[0]) == 2
    assert np.flatnonzero(~assert_spectrum(series, "vacuum", None).good).tolist() == [3]


@pytest.mark.parametrize(
    ("cards", "images"),
    [
        ({"INSTRUME": "CARMENES"}, {"SPEC": FLUX, "CONT": 0 * NM, "SIG": SIGMA, "WAVE": 10 * NM}),
        ({}, {"SCIFLUX": FLUX * NM, "SCIVAR": (SIGMA * NM) ** 2, "SCIWAVE": 10 * NM, "SCIBLAZE": NM, "SKYVAR": NM}),
        ({}, {"GREEN_SCI_FLUX1": FLUX, "GREEN_SCI_VAR1": SIGMA**2, "GREEN_SCI_WAVE1": 10 * NM}),
    ],
    ids=["CARMENES", "NEID", "KPF"],
)
def test_orders_of_planet_hunters(cards, images, tmp_path):
    assert_spectrum(dm.SpectralSeries.read(write(tmp_path / "a.fits", None, cards, **images)), "vacuum", "observer")


def test_igrins_wavelengths_and_errors_win_over_its_iraf_keywords(real_data):
    path = real_data / "formats/SDCK_20141125_0127.spec_a0v.fits"
    bluest = dm.SpectralSeries.read(path).orders[0][0].wavelength[0]
    assert bluest == fits.getdata(path, "WAVELENGTH").min()


def test_votable_light_curve_and_one_that_points_elsewhere(tmp_path):
    path = tmp_path / "a.xml"
    Table({"mjd": 60000 + NM - 600, "flux": FLUX, "flux_err": SIGMA, "band": ["V"] * NM.size}).write(
        path, format="votable"
    )
    curve = dm.LightCurve.read(path)
    assert curve.bands == ("V",)
    assert_allclose(curve.flux, FLUX)
    stream = f'<BINARY><STREAM href="{(tmp_path / "rows.bin").as_uri()}"/></BINARY>'
    path.write_text(
        f'<VOTABLE><RESOURCE><TABLE><FIELD name="a" datatype="int"/><DATA>{stream}</DATA></TABLE></RESOURCE></VOTABLE>'
    )
    with pytest.raises(dm.DopplermapError, match="never opened"):
        dm.LightCurve.read(path)


@pytest.mark.parametrize(
    ("name", "scale", "level"), [("flux_ppm", 1e6, 0), ("flux [ppt]", 1e3, 0), ("flux (%)", 100, 1)]
)
def test_fluxes_in_parts_become_relative(name, scale, level, tmp_path):
    columns = {"mjd": 60000 + NM - 600, name: scale * (FLUX - 1 + level), "error": scale * SIGMA}
    Table(columns).write(tmp_path / "a.csv")
    curve = dm.LightCurve.read(tmp_path / "a.csv")
    assert_allclose([curve.flux, curve.uncertainty], [FLUX, SIGMA])


def test_gaia_table_with_a_row_a_transit(tmp_path):
    columns = {"g_transit_time": 3 * NM, "g_transit_flux": FLUX, "g_transit_flux_error": SIGMA}
    columns |= {"variability_flag_g_reject": np.arange(NM.size) < 10}
    columns |= {"bp_obs_time": 3 * NM, "bp_flux": 2 * FLUX, "bp_flux_error": 2 * SIGMA}
    Table(columns).write(tmp_path / "a.csv")
    curve = dm.LightCurve.read(tmp_path / "a.csv")
    assert (len(curve["G"]), len(curve["BP"]), curve.time.scale) == (190, 200, "tcb")
    assert curve.time[0].jd == 2455197.5 + 1800


@pytest.mark.parametrize("separator", [", ", "; ", " , "])
def test_epochs_table_with_a_space_after_each_separator(separator, tmp_path):
    for name in "ab":
        Table({"wavelength": NM * u.nm, "flux": FLUX}).write(tmp_path / f"{name}.fits")
    (tmp_path / "t.csv").write_text("file,jd\nb.fits,2460000.7\na.fits,2460000.5\n".replace(",", separator))
    assert_allclose(
        dm.SpectralSeries.read(tmp_path / "*.fits", tmp_path / "t.csv").times.jd, [2460000.5, 2460000.7], rtol=1e-12
    )


@pytest.mark.parametrize("height", [0.3, 5])
def test_emission_lines_are_called_by_their_name(height, tmp_path):
    velocity = np.linspace(-50, 50, 21)
    np.savetxt(tmp_path / "a.txt", np.c_[velocity, 1 + height * np.exp(-((velocity / 15) ** 2)), SIGMA[:21]])
    with pytest.raises(dm.DopplermapError, match="in emission"):
        dm.LineProfiles.read(tmp_path / "a.txt")
