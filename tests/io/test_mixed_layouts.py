"""Every row of the table of mixed layouts."""

import os
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table

import dopplermap as dm
from dopplermap.cli.main import main
from dopplermap.exceptions import recording

FOLDER = Path(os.environ.get("DOPPLERMAP_DATA", Path(__file__).parents[3] / "shared" / "data")) / "layouts" / "mixed"
pytestmark = pytest.mark.usefixtures("real_data")

OPTIONS = {
    "specmatch_s_w_serr.fits": {"medium": "air"},
    "aavso_headerless.tsv": {"time": 0, "flux": 1, "uncertainty": 2, "magnitudes": True},
    "brite_offset_mmag.dat": {"magnitudes": "mmag", "time_format": "HJD - 2456000"},
    "asas3.txt": {"flux": "MAG_4"},
    "bring_raw_mag.fits": {"flux": "raw", "magnitudes": True},
    "tglc.fits": {"flux": "cal_psf_flux"},
    "gaia_epoch.csv": {"band": "G"},
}
REFUSALS = {"kast_string_bscale.fits": "BSCALE is the text '1'", "hst_reduced_bjd_typo.txt": "line 33 has the time"}
NO_UNIT = "without a unit"
NO_FRAME = "does not state its"
# Words of each warning that a file must give, in order. The other files must give none.
WARNINGS = {
    "carmenes_merged.fits": [NO_UNIT],
    "intensity_error.csv": [NO_FRAME],
    "apStar-standin.fits": ["holds 2 visits", NO_FRAME],
    "specmatch_s_w_serr.fits": [NO_UNIT],
    "espresso_two_columns.mas": ["assumed to have air"],
    "spextool.fits": [NO_FRAME],
    "uves_popler.fits": [NO_UNIT, "flux = row 0, uncertainty = row 1", NO_FRAME],
}


def rows(*kinds):
    table = Table.read(FOLDER / "expected.ecsv") if FOLDER.is_dir() else []
    chosen = [row for row in table if row["kind"] in kinds and row["file"] not in REFUSALS]
    return [pytest.param(dict(row), id=row["file"]) for row in chosen]


def read(reader, name):
    with recording(muted=True) as messages:
        data = reader(FOLDER / name, **OPTIONS.get(name, {}))
    expected = WARNINGS.get(name, [])
    assert len(messages) == len(expected), messages
    assert all(words in message for words, message in zip(expected, messages, strict=True))
    return data


def assert_range(microns, row):
    angstroms = 1e4 * np.array([microns.min(), microns.max()])
    assert angstroms == pytest.approx([row["wavelength_min"], row["wavelength_max"]], rel=1e-6)


@pytest.mark.parametrize("row", rows("spectrum"))
def test_spectrum(row):
    series = read(dm.SpectralSeries.read, row["file"])
    (orders,) = series.orders
    snr = np.concatenate([(order.flux / order.sigma)[order.good] for order in orders])
    assert (len(orders), snr.size) == (row["orders"], row["points"])
    assert np.median(snr) == pytest.approx(row["snr"], rel=0.01)
    assert_range(np.concatenate([order.wavelength for order in orders]), row)
    for name in ("medium", "frame"):
        if row[name] is not np.ma.masked:
            assert series.meta[name] == row[name]
    if np.isfinite(row["mjd_first"]):
        assert series.times[0].mjd == pytest.approx(row["mjd_first"], abs=1e-6)
        assert series.exposure[0].to_value(u.s) == pytest.approx(row["exposure"])


@pytest.mark.parametrize("row", rows("template", "mask"))
def test_template_or_mask(row):
    template = read(dm.read_template, row["file"])
    wavelength = template.wavelength if row["kind"] == "mask" else template.spectral_axis
    assert len(wavelength) == row["points"]
    assert_range(wavelength.to_value(u.um), row)
    if row["medium"] is np.ma.masked or row["kind"] == "mask":
        assert template.meta["medium_source"].startswith("assumed")


@pytest.mark.parametrize("row", rows("light curve"))
def test_light_curve(row):
    curve = read(dm.LightCurve.read, row["file"])
    flux = curve.flux.value
    assert len(curve) == row["points"]
    assert curve.time[[0, -1]].mjd == pytest.approx(
        [row["mjd_first"], row["mjd_last"]], abs=1e-5
    )  # ASAS has 5 decimals
    rounding = 1e-3 if row["file"] == "asas3.txt" else 1e-5  # of the magnitudes in the file
    assert np.ptp(flux) / np.median(flux) == pytest.approx(row["flux_range"], abs=rounding)


@pytest.mark.parametrize("name", REFUSALS)
def test_file_that_cannot_be_trusted_is_refused_with_the_cause(name, capsys):
    assert main(["inspect", str(FOLDER / name)]) == 2
    assert REFUSALS[name] in capsys.readouterr().err


def test_named_column_that_may_be_magnitudes_gets_a_question():
    with pytest.raises(dm.DopplermapError, match="fluxes or magnitudes"):
        dm.LightCurve.read(FOLDER / "bring_raw_mag.fits", flux="raw")


@pytest.mark.parametrize(
    ("name", "flags", "shown"),
    [
        ("aavso_headerless.tsv", ["--time-column", "0", "--flux-column", "1", "--magnitudes"], "light curve"),
        ("juliet_instrument.dat", ["--time-column", "0", "--flux-column", "1"], "uncertainty = col3"),
        ("brite_offset_mmag.dat", ["--millimagnitudes", "--time-format", "HJD - 2456000"], "2015-03-18"),
        ("uves_popler.fits", [], "spectrum"),
        ("uves_popler.fits", ["--spectrum-columns", "flux=0", "uncertainty=2"], "uncertainty = row 2"),
    ],
)
def test_inspect_honours_its_options_before_it_guesses(name, flags, shown, capsys):
    assert main(["inspect", str(FOLDER / name), *flags]) == 0
    assert shown in capsys.readouterr().out
