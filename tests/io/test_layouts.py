"""Every row of the two tables of layouts, and the faults that their notes name."""

import os
import shutil
import warnings
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table
from common import KMS
from hypothesis import given, settings
from hypothesis import strategies as st

import dopplermap as dm
from dopplermap.cli.main import main
from dopplermap.data.order import Order, air_to_vacuum
from dopplermap.io.readers.rows import read_rows

FOLDER = Path(os.environ.get("DOPPLERMAP_DATA", Path(__file__).parents[3] / "shared" / "data")) / "layouts"
SPECTRA, CURVES = FOLDER / "spectra", FOLDER / "light_curves"
pytestmark = [pytest.mark.usefixtures("real_data"), pytest.mark.filterwarnings("ignore:The medium of .* is assumed")]


def rows(folder):
    table = Table.read(folder / "expected.ecsv").filled() if folder.is_dir() else [{"file": "absent"}]
    return [pytest.param(dict(row), id=row["file"]) for row in table]


def centre(profiles):
    values = profiles.values.value[0]
    depth = values if profiles.kind == "kernel" else np.percentile(values, 90) - values
    return np.average(profiles.velocity.value, weights=np.maximum(depth - 0.3 * depth.max(), 0))


@pytest.mark.parametrize("row", rows(SPECTRA))
def test_layout_of_spectra(row, capsys):
    path = SPECTRA / row["file"]
    assert main(["inspect", str(path)]) == 2 * (row["kind"] == "refuse")
    if row["kind"] == "refuse":
        with pytest.raises(dm.DopplermapError, match=r"no spectrum|no wavelengths"):
            dm.read_template(path)
    elif row["kind"] == "template":
        template, series = dm.read_template(path), dm.SpectralSeries.read(SPECTRA / row["match"])
        assert template.meta["medium"] == row["medium"]
        assert centre(dm.LSD(template)(series)) == pytest.approx(17, abs=0.5)
    else:
        data = (dm.LineProfiles if row["kind"] == "profile" else dm.SpectralSeries).read(path)
        assert data.meta["frame"] == row["frame"]
        assert row["frame"] in capsys.readouterr().out
        if row["mjd_mid"] < 1e6:
            assert data.time[0].utc.mjd == pytest.approx(row["mjd_mid"], abs=1e-5)
            assert data.exposure[0].to_value(u.s) == pytest.approx(row["exposure"], abs=0.5)
        if row["kind"] == "light curve":
            flux = dm.LightCurve.read(path).flux.value
            assert flux / flux.mean() == pytest.approx(1 + 0.02 * np.sin(np.arange(6) * np.pi / 3), abs=0.002)
            return
        if row["kind"] == "spectrum":
            assert (len(data[0]), data.meta["medium"]) == (row["orders"], row["medium"])
            data = data.to_barycentric()
            assert data.meta["barycentric_velocity"][0] == pytest.approx(row["barycentric_correction"], abs=0.03)
            data = dm.LSD(dm.read_template(SPECTRA / row["match"]))(data.normalize())
        assert centre(data) == pytest.approx(17, abs=0.5)


OPTIONS = {
    "asassn_limit.csv": {"flux": "mag"},
    "cdips.fits": {"flux": "IRM1"},
    "empty_cells.tsv": {"time": 0, "flux": 1, "uncertainty": 2, "band": 4, "magnitudes": True},
    "mmag.dat": {"magnitudes": "mmag"},
    "lightkurve_to_csv.csv": {"time_format": "btjd"},
    "aavso_sparse_band.csv": {"band": "V"},
}


@pytest.mark.parametrize("row", rows(CURVES))
def test_layout_of_light_curves(row, capsys):
    curve = dm.LightCurve.read(CURVES / row["file"], **OPTIONS.get(row["file"], {}))
    flux = curve.flux.value
    assert (len(curve), ",".join(curve.bands) or "N/A", flux.argmax()) == (
        row["points"],
        row["bands"],
        row["brightest"],
    )
    assert curve.time[0].jd - 2400000.5 == pytest.approx(row["first_mjd"], abs=1e-5)
    assert np.ptp(flux) / np.median(flux) == pytest.approx(row["peak_to_peak"], rel=0.01)
    assert "uncertainty" not in curve.meta or row["file"] in ("mmag.dat", "one_row.fits", "k2sff_thrusters.csv")
    if row["file"] not in OPTIONS:
        assert main(["inspect", str(CURVES / row["file"])]) == 0
        assert "light curve (" in capsys.readouterr().out


def test_guesses_are_warned_of():
    with pytest.warns(dm.DopplermapWarning, match="millimagnitudes"):
        assert np.ptp(dm.LightCurve.read(CURVES / "mmag.dat", magnitudes=True).flux) < 0.05
    with pytest.warns(dm.DopplermapWarning, match="Band B has fewer"):
        dm.LightCurve.read(CURVES / "aavso_sparse_band.csv")
    with pytest.warns(dm.DopplermapWarning, match="does not state its medium, so"):
        dm.SpectralSeries.read(SPECTRA / "control_spectrum_optical.fits")
    with pytest.warns(dm.DopplermapWarning, match="hundredfold"):
        dm.LightCurve(np.arange(9) * u.h, 10.0 ** np.arange(9), 1)


def test_sectors_at_different_levels_keep_their_period():
    curve = dm.LightCurve.read(CURVES / "two_sectors.csv")
    for each in (curve, dm.LightCurve(curve.time, curve.flux, curve.uncertainty)):
        assert each.find_period().value == pytest.approx(2.7, rel=0.01)


def test_unlabelled_air_spectrum_still_pairs_with_an_air_mask():
    (order,) = dm.SpectralSeries.read(SPECTRA / "control_spectrum_optical.fits").orders[0]
    air = Order.clean(order.wavelength**2 / air_to_vacuum(order.wavelength), order.flux, order.sigma)
    for grid in (None, [-25, 60] * KMS):
        operator = dm.LSD(dm.read_template(SPECTRA / "donati_air.mask"), grid)
        with pytest.warns(dm.DopplermapWarning, match="assumed to be air"):
            assert centre(operator(dm.SpectralSeries([air], [0] * u.h))) == pytest.approx(17, abs=0.5)


def test_observers_motion_between_epochs_is_warned_of():
    one = dm.SpectralSeries.read(SPECTRA / "ucles.fits").normalize()
    series = dm.SpectralSeries(one.orders * 2, one.times[0] + [0, 40] * u.day, meta=one.meta)
    with pytest.warns(dm.DopplermapWarning, match="to_barycentric"):
        dm.LSD(dm.read_template(SPECTRA / "control_template_optical.fits"))(series)


def test_phoenix_model_without_its_wavelengths_is_refused(tmp_path):
    (tmp_path / "a" / "b").mkdir(parents=True)
    with pytest.raises(dm.DopplermapError, match="Download WAVE_PHOENIX"):
        dm.read_template(shutil.copy(next(SPECTRA.glob("lte*.fits")), tmp_path / "a" / "b"))


@pytest.mark.parametrize("name", ["batch_capitals.csv", "batch_title.csv"])
def test_batch_tables_as_people_save_them(name, tmp_path):
    (tmp_path / name).write_text((CURVES / name).read_text() + "Total,,5.184,,100\n")
    (row,) = read_rows(tmp_path / name)
    assert (row["name"], row["period"], row["inclination"]) == ("a", "5.184 h", "70 deg")


TEXTS = "vald_stellar_long.txt harps_G2.mas donati_air.mask libreesprit_pn.s lte058.0-4.5-0.0a+0.0.BT-Settl.spec.7"
TEXTS = [SPECTRA / name for name in TEXTS.split()] + [CURVES / name for name in ("mrt.txt", "batch_title.csv")]


@settings(max_examples=100, deadline=5000)
@given(
    st.sampled_from(TEXTS),
    st.lists(st.tuples(st.integers(0, 900), st.integers(0, 30), st.binary(max_size=4)), max_size=4),
)
def test_mangled_text_of_any_layout_yields_only_our_errors(tmp_path, source, edits):
    contents = bytearray(source.read_bytes()[:3000].rpartition(b"\n")[0])
    for start, length, replacement in edits:
        contents[start : start + length] = replacement
    (path := tmp_path / source.name).write_bytes(contents)
    for reader in (dm.read_template, dm.LightCurve.read, read_rows):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                assert reader(path) is not None
            except dm.DopplermapError as error:
                assert source.name in str(error)


def test_mask_with_a_missing_value_stays_a_mask_and_one_without_weights_is_refused(tmp_path):
    rows = [f"{5000 + 7 * k**1.5:.3f} {5000.04 + 7 * k**1.5:.3f} {0.3 if k else 'nan'}" for k in range(12)]
    (tmp_path / "a.txt").write_text("\n".join(rows))
    assert len(dm.read_template(tmp_path / "a.txt", "Angstrom")) == 11
    (tmp_path / "a.txt").write_text("\n".join(row[:-4] for row in rows))
    with pytest.raises(dm.DopplermapError, match="no column of weights"):
        dm.read_template(tmp_path / "a.txt")
