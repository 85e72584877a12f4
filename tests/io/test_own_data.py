"""Each file is held against its own data: errors, flags, the medium and the times."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time
from numpy.testing import assert_allclose

import dopplermap as dm
from dopplermap.data.order import air_to_vacuum
from dopplermap.io.readers import known_lines

C = 299792.458
NM = np.linspace(2300, 2310, 400)
SIGMA = np.full(NM.size, 20.0)
FLUX = np.random.default_rng(0).normal(2000, SIGMA)
BAD = (np.arange(NM.size) % 50 == 0).astype(np.int16)
STATED = {"AIRORVAC": "vacuum", "SPECSYS": "BARYCENT"}


def write(path, hdus, cards=STATED):
    fits.HDUList([fits.PrimaryHDU(header=fits.Header(cards)), *hdus]).writeto(path, overwrite=True)
    return path


def write_table(folder, cards=STATED, wavelength=NM, name="a.fits", **columns):
    return write(folder / name, [fits.table_to_hdu(Table({"wavelength": wavelength * u.nm, **columns}))], cards)


def images(**arrays):
    return [
        fits.ImageHDU(values, fits.Header({"BUNIT": "nm"} if "wave" in name.lower() else {}), name)
        for name, values in arrays.items()
    ]


def only_order(path, **options):
    ((order,),) = dm.SpectralSeries.read(path, **options).orders
    return order


def warns(words):
    return pytest.warns(dm.DopplermapWarning, match=words)


@pytest.mark.parametrize("name", ["intensity", "spec", "counts", "f"])
def test_flux_is_never_its_own_error(name, tmp_path):
    assert_allclose(only_order(write_table(tmp_path, **{name: FLUX}, error=SIGMA)).sigma, SIGMA)
    assert only_order(write_table(tmp_path, **{name: FLUX})).sigma is None


@pytest.mark.parametrize(("errors", "words"), [(SIGMA**2, "larger"), (FLUX, "larger"), (SIGMA / FLUX, "smaller")])
def test_errors_that_are_something_else_are_warned_of_once_for_a_series(errors, words, tmp_path):
    paths = [write_table(tmp_path, name=f"{epoch}.fits", flux=FLUX, error=errors) for epoch in range(3)]
    with warns(f"times {words} than the scatter.*2 more") as caught:
        dm.SpectralSeries.read(paths, [0, 1, 2] * u.h)
    assert len(caught) == 1


def test_the_cures_for_wrong_errors_work(tmp_path):
    path = write_table(tmp_path, flux=FLUX, error=SIGMA**2)
    assert_allclose(only_order(path, columns={"variance": "error"}).sigma, SIGMA)
    assert only_order(path, columns={"uncertainty": "none"}).sigma is None


def test_errors_of_a_smoothed_spectrum_are_accepted(tmp_path):
    finer = np.linspace(NM[0], NM[-1], 3 * NM.size)
    assert only_order(write_table(tmp_path, wavelength=finer, flux=np.interp(finer, NM, FLUX), err=0 * finer + 20))


def test_unused_columns_and_extensions_are_named(tmp_path):
    with warns("may have errors in stat_err_1"):
        only_order(write_table(tmp_path, flux=FLUX, stat_err_1=SIGMA))
    with warns("may have flags in hot"):
        only_order(write_table(tmp_path, flux=FLUX, err=SIGMA, hot=BAD))
    path = write(tmp_path / "b.fits", images(FLUX=FLUX, WAVE=NM, NOISE_MAP=SIGMA, PIXFLAGS=BAD))
    with warns("may have errors in NOISE_MAP"), warns("may have flags in PIXFLAGS"):
        only_order(path)
    order = only_order(path, columns={"uncertainty": "noise_map", "mask": 4})
    assert_allclose(order.sigma, SIGMA)
    assert np.array_equal(order.good, BAD == 0)


def test_naming_a_pipelines_errors_keeps_its_blaze_and_conventions(tmp_path):
    blaze = NM - 2290
    arrays = {"SCIWAVE": 10 * NM, "SCIFLUX": FLUX * blaze, "SCIBLAZE": blaze, "EXTRA": (SIGMA * blaze) ** 2}
    path = write(tmp_path / "a.fits", images(**arrays), {})
    series = dm.SpectralSeries.read(path, columns={"variance": "extra"})
    assert series.meta["medium_source"] == "the convention of NEID"
    assert_allclose(series.orders[0][0].sigma, SIGMA)


@pytest.mark.parametrize("stored", [SIGMA, SIGMA**2, SIGMA**-2, SIGMA / FLUX], ids=range(4))
def test_unnamed_errors_are_told_by_the_scatter(stored, tmp_path):
    path = write(tmp_path / "a.fits", [*images(FLUX=FLUX, WAVE=NM), fits.ImageHDU(stored)])
    with warns("= extension 3"):
        assert_allclose(only_order(path).sigma, SIGMA)


def test_refusal_lists_what_the_file_holds_and_options_name_it(tmp_path):
    path = write(tmp_path / "a.fits", [fits.table_to_hdu(Table({"y": FLUX, "x": NM * u.nm, "dy": SIGMA, "z": NM}))])
    with pytest.raises(dm.DopplermapError, match=r"a table of y, x, dy, z.*columns="):
        only_order(path)
    with pytest.raises(dm.DopplermapError, match="a table of y, x, dy, z"):
        only_order(path, columns={"wavelength": "x", "flux": "w"})
    with pytest.raises(dm.DopplermapError, match="no role"):
        only_order(path, columns={"colour": "x"})
    assert_allclose(only_order(path, columns={"wavelength": "x", "flux": 0}).sigma, SIGMA)
    assert_allclose(dm.read_template(path, columns={"wavelength": "x", "flux": "y"}).flux, FLUX)


def in_air(nanometres):
    return nanometres**2 / (1e3 * air_to_vacuum(nanometres / 1e3))


def absorbed(lines, velocity, seed=1):
    """Vacuum wavelengths in nm, and a noisy spectrum with these lines among as many that nobody knows."""
    rng = np.random.default_rng(seed)
    nanometres = 610 * np.exp(np.arange(20_000) * 2 / C)
    known = 1e3 * lines[(lines > 0.61) & (lines < 0.70)] * (1 + velocity / C)
    flux = np.ones(nanometres.size)
    for line in (*known, *rng.uniform(610, 700, 300)):
        flux *= 1 - 0.4 * np.exp(-0.5 * (C * np.log(nanometres / line) / 4) ** 2)
    return nanometres, rng.normal(flux, 0.02)


@pytest.fixture(scope="module")
def telluric():
    return absorbed(known_lines.telluric_lines(), 20)


@pytest.mark.parametrize("medium", ["air", "vacuum"])
def test_telluric_lines_settle_an_unstated_medium_for_all_epochs(medium, telluric, tmp_path):
    vacuum, flux = telluric
    written = in_air(vacuum) if medium == "air" else vacuum
    clear = np.random.default_rng(0).normal(np.ones(flux.size), 0.02)
    paths = [write_table(tmp_path, {}, written, f"{k}.fits", flux=values) for k, values in enumerate((flux, clear))]
    series = dm.SpectralSeries.read(paths, [0, 1] * u.h)
    assert (series.meta["medium"], series.meta["medium_source"]) == (medium, "the known telluric lines")
    assert_allclose(1e3 * series.orders[1][0].wavelength, vacuum, rtol=1e-7)


def test_lines_overrule_a_convention_but_not_a_keyword(telluric, tmp_path):
    vacuum, flux = telluric
    with warns("It is read as vacuum instead"):
        order = only_order(write_table(tmp_path, {"INSTRUME": "UVES"}, vacuum, flux=flux))
    assert_allclose(1e3 * order.wavelength, vacuum)
    with warns("would be at rest in vacuum. That is kept"):
        only_order(write_table(tmp_path, {"AIRORVAC": "air"}, vacuum, flux=flux))


@pytest.mark.parametrize(
    ("keyword", "medium", "source"),
    [
        ("ESO DRS BERV", "air", "the convention"),
        ("ESO QC BERV", "vacuum", "the convention"),
        ("BERV", "air", "assumed"),
    ],
)
def test_medium_of_harps_depends_on_which_pipeline_wrote_the_header(keyword, medium, source, tmp_path):
    meta = dm.SpectralSeries.read(
        write_table(tmp_path, {"INSTRUME": "HARPS", f"HIERARCH {keyword}": 3}, flux=FLUX)
    ).meta
    assert meta["medium"] == medium
    assert meta["medium_source"].startswith(source)


def test_stellar_lines_settle_a_template_and_only_cast_doubt_on_a_star(tmp_path):
    vacuum, flux = absorbed(known_lines.stellar_lines(), 0)
    path = write_table(tmp_path, {}, in_air(vacuum), flux=flux)
    assert_allclose(dm.read_template(path).spectral_axis.to_value(u.nm), vacuum, rtol=1e-7)
    with warns("known lines at -8[23] km/s"):
        assert dm.SpectralSeries.read(path).meta["medium_source"] == "assumed"
    assert dm.SpectralSeries.read(path, medium="vacuum").meta["medium_source"] == "as given"


def test_known_lines_are_those_of_real_files(real_data):
    mask = dm.read_template(real_data / "formats/mask-4500g40-0.1-trim3.dat")
    assert (mask.meta["medium"], mask.meta["medium_source"]) == ("air", "the known stellar lines")
    igrins = real_data / "formats/SDCK_20141125_0127.spec_a0v.fits"
    with fits.open(igrins) as hdus:
        rows = zip(hdus["WAVELENGTH"].data, hdus["A0V_SPEC"].data, strict=True)
        orders = [dm.data.order.Order.clean(*row) for row in rows]
    assert known_lines.velocity_of(known_lines.telluric_lines(), orders) == pytest.approx(0, abs=3)


@pytest.mark.parametrize("medium", ["air", "vacuum"])
@pytest.mark.parametrize("name", ["donati.dat", "two.mas"])
def test_mask_is_placed_by_its_lines_whatever_its_format_suggests(name, medium, tmp_path):
    vacuum = np.sort(np.append(1e3 * known_lines.stellar_lines(), np.random.default_rng(0).uniform(400, 2300, 2000)))
    written = in_air(vacuum) if medium == "air" else vacuum
    others = [0.3] if name == "two.mas" else [26, 0.3, 1, 1.2, 1]
    np.savetxt(tmp_path / name, np.c_[written, np.tile(others, (written.size, 1))])
    assert_allclose(dm.read_template(tmp_path / name).wavelength.to_value(u.nm), vacuum, rtol=1e-7)


def test_infrared_files_in_donatis_formats_are_guessed_to_be_in_vacuum(tmp_path):
    np.savetxt(tmp_path / "mask", np.c_[NM[::20], np.tile([26, 0.3, 1, 1.2, 1], (20, 1))], header="21", comments="")
    with warns("assumed to have vacuum"):
        assert dm.read_template(tmp_path / "mask").meta["medium_source"] == "assumed, as in APERO's masks"
    np.savetxt(tmp_path / "a.s", np.c_[NM, FLUX, SIGMA], header="***\n 400 2", comments="")
    with warns("assumed to have vacuum"):
        assert_allclose(1e3 * only_order(tmp_path / "a.s").wavelength, NM)


START = 60000.5
CRIRES = {"INSTRUME": "CRIRES", "ESO DET SEQ1 DIT": 100, "ESO DET NDIT": 2, "ESO PRO DATANCOM": 4}


def later(seconds):
    return START + seconds / 86400


def timed(folder, cards):
    header = {f"HIERARCH {name}" if " " in name else name: value for name, value in cards.items()}
    series = dm.SpectralSeries.read(write_table(folder, STATED | {"MJD-OBS": START} | header, flux=FLUX))
    seconds = None if series.exposure is None else series.exposure[0].to_value(u.s)
    return (series.times[0] - Time(START, format="mjd")).sec, seconds


@pytest.mark.parametrize(
    ("cards", "middle", "seconds"),
    [
        ({"EXPTIME": 600, "ESO INS DET1 TMMEAN": 0.4}, 240, 600),
        ({"EXPTIME": 600, "ESO INS DET1 TMMEAN": 0.0}, 300, 600),
        ({"EXPTIME": 600, "ESO OCS EM OBJ3 TMMEAN": 0.55}, 330, 600),
        ({"EXPTIME": 600, "CARACAL TMEAN": 280.0}, 280, 600),
        ({"EXPTIME": 300, "ELAPTIME": 1320, "MJDCEN": later(660)}, 660, 1320),
        ({"ITIME": 10, "EXPLNDR": 300, "JD_FW0": 0, "JD_FW1": later(160) + 2400000.5}, 160, 300),
        (CRIRES | {"ESO PRO CATG": "OBS_NODDING_EXTRACT_COMB", "ESO DRS TMID": later(450)}, 450, 800),
        (CRIRES | {"ESO PRO CATG": "OBS_NODDING_EXTRACTA"}, 200, 400),
        ({"EXPTIME": 600, "MJD-END": later(-500)}, 300, 600),
    ],
    ids=range(9),
)
def test_pipelines_own_middle_and_length_win(cards, middle, seconds, tmp_path):
    assert timed(tmp_path, cards) == pytest.approx((middle, seconds), abs=0.01)


@pytest.mark.parametrize(
    ("cards", "words", "middle"),
    [
        ({"ITIME": 10, "MJD-END": later(600)}, "10 s, but its dates span 600 s", 300),
        ({"ITIME": 10, "MJD-MID": later(300)}, "10 s, but its dates span 600 s", 300),
        ({"EXPTIME": 600, "MJD-END": later(60)}, "600 s, but its dates span 60 s", 300),
        ({"EXPTIME": 600, "BJD": START + 2400000}, "barycentric date 725 min", 300),
        ({}, "a start but no exposure", 0),
    ],
    ids=range(5),
)
def test_header_that_contradicts_itself_is_warned_of(cards, words, middle, tmp_path):
    with warns(words):
        assert timed(tmp_path, cards)[0] == pytest.approx(middle, abs=0.01)


MJD = 60000 + np.arange(100) / 50
NOISY = np.random.default_rng(1).normal(1 + 0.02 * np.sin(6 * MJD), 0.002)


def read_curve(folder, columns, **options):
    Table(columns).write(folder / "curve.csv", overwrite=True)
    return dm.LightCurve.read(folder / "curve.csv", **options)


@pytest.mark.parametrize(("error", "words"), [(0.2, "larger"), (4e-6, "smaller")])
def test_light_curves_errors_are_held_against_its_scatter(error, words, tmp_path):
    with warns(f"times {words} than the scatter"):
        read_curve(tmp_path, {"mjd": MJD, "flux": NOISY, "err": 0 * MJD + error})


def test_named_flux_keeps_the_guards_against_placeholders_and_flags(tmp_path):
    values = np.where(np.arange(100) % 25 == 0, -1, NOISY)
    columns = {"mjd": MJD, "lc2": values, "rejected": np.arange(100) == 7, "cloud_flag": np.arange(100) // 90}
    with warns("may have flags in cloud_flag"):
        assert len(read_curve(tmp_path, columns, flux="lc2")) == 95


@pytest.mark.parametrize("name", ["HJD", "BJD_TDB", "time (d)"])
def test_dates_without_a_zero_point_are_warned_of_and_can_be_given_one(name, tmp_path):
    columns = {name: MJD - 55999.5, "flux": NOISY}
    with warns("look like dates"):
        assert read_curve(tmp_path, columns).time[0] == 0
    curve = read_curve(tmp_path, columns, time_format="HJD-2456000")
    assert_allclose(curve.time.mjd, MJD, rtol=0, atol=1e-8)
    assert curve.meta["barycentric_times"]
    with pytest.raises(dm.DopplermapError, match="time_format must be"):
        read_curve(tmp_path, columns, time_format="HJD + 3")


@pytest.mark.parametrize("name", ["X1", "dmag"])
def test_errors_are_not_taken_for_lost_magnitudes_in_silence(name):
    rng = np.random.default_rng(0)
    table = Table({"mjd": 58_000 + np.arange(40.0), name: rng.uniform(0.01, 0.02, 40) * u.mag})
    with pytest.warns(dm.DopplermapWarning, match=f"{name} is read as the magnitudes, but may hold their errors"):
        dm.LightCurve.read(table)
    assert len(dm.LightCurve.read(table, flux=name)) == 40
    table[name] = rng.normal(0, 0.01, 40) * u.mag
    table[f"{name}_err"] = np.full(40, 0.01)
    assert len(dm.LightCurve.read(table)) == 40
