"""Text as people save it gives the clean file's result, or a message."""

import re
import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.time import Time
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import dopplermap as dm

MJD, FLUX = 60000.25 + np.arange(8) / 64, 1 + np.sin(np.arange(8)) / 50
ROWS = [f"{t:.6f},{f:.8e},0.002" for t, f in zip(MJD, FLUX, strict=True)]
CLEAN = "mjd,flux,flux_err\n" + "\n".join(ROWS) + "\n"


def with_times(name, times):
    return f"{name},flux,flux_err\n" + "\n".join(f"{t},{f},0.002" for t, f in zip(times, FLUX, strict=True))


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": ("# S\u00e3o Paulo\n" + CLEAN).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "space after commas": CLEAN.replace(",", ", "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted": re.sub(r"([^,\n]+)", r'"\1"', CLEAN),
    "upper case": CLEAN.upper(),
    "wide letters and ligatures": CLEAN.replace("mjd", "\uff2d\uff2a\uff24").replace("fl", "\ufb02"),
    "title": "Light curve of SIMP 0136, night 1\n\n" + CLEAN,
    "commented header": "# made in 2024\n# " + CLEAN.replace(",", " "),
    "comments": CLEAN.replace("0.002\n", "0.002\n# cloud\n", 2),
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "footer": CLEAN + "end of data\n",
    "joined files": CLEAN.replace(ROWS[4], "mjd,flux,flux_err\n" + ROWS[4]),
    "fortran": re.sub(r"(\d)e([+-])", r"\1D\2", CLEAN),
    "no header": "\n".join(ROWS),
    "missing value": CLEAN + "60001.0,,0.002\n60001.1,NaN,0.002\n",
    "row of units": CLEAN.replace("flux_err\n", "flux_err\nd,,\n"),
    "astroimagej": CLEAN.replace("flux,flux_err", "rel_flux_T1,rel_flux_err_T1"),
    "title as wide as the table": "a,b,c\n" + CLEAN.replace("mjd", "t"),
    "jd": with_times("JD", MJD + 2400000.5),
    "offset in the name": with_times("JD - 2460000", MJD - 59999.5),
    "iso": with_times("date", Time(MJD, format="mjd").iso),
}


def read(folder, contents, **kwargs):
    path = folder / "curve.txt"
    path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
    return dm.LightCurve.read(path, **kwargs)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(form, tmp_path):
    curve = read(tmp_path, FORMS[form])
    assert_allclose(curve.time.utc.mjd, MJD, rtol=0, atol=1e-7)
    assert_allclose(curve.flux, FLUX, rtol=1e-8)
    assert_allclose(curve.uncertainty, 0.002)


def test_barycentric_and_elapsed_times_are_told_apart(tmp_path):
    tess = read(tmp_path, with_times("BTJD", MJD - 56999.5))
    assert (tess.time.scale, tess.time[0].mjd) == ("tdb", pytest.approx(MJD[0], abs=1e-8))
    assert read(tmp_path, with_times("time (h)", np.arange(8))).time[3] == 3 * u.h
    with pytest.warns(dm.DopplermapWarning, match="taken as days"):
        assert read(tmp_path, with_times("time", 1325 + np.arange(8))).time[3] == 3 * u.day


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (CLEAN.replace(ROWS[3], "60000.3,1.0"), "line 5 has 2 values"),
        (CLEAN.replace(ROWS[0], "60000.2,1.0"), "line 2 has 2 values"),
        (CLEAN.replace(ROWS[3], "60000.3,1.0x,0.002"), "line 5 has '1.0x'"),
        (CLEAN.replace("flux,", "signal,"), "no column is known as the flux"),
        (with_times("date", ["01/02/2024 10:00"] * 8), "is not a date"),
        ("no numbers here\n", "no table of numbers"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\1\2", "neither text|no table"),
        ("1 " * 60_000, "line of more than"),
    ],
    ids=range(8),
)
def test_ambiguous_or_damaged_text_names_the_file_and_the_cause(contents, message, tmp_path):
    with pytest.raises(dm.DopplermapError, match=rf"curve\.txt.*({message})"):
        read(tmp_path, contents)


def test_spreadsheet_dates_are_not_taken_for_mjd(tmp_path):
    with pytest.warns(dm.DopplermapWarning, match="taken as days"):
        assert read(tmp_path, with_times("date", 45323 + np.arange(8))).meta["time_offset"] == 45323


def test_magnitudes_and_named_columns(tmp_path):
    rows = "\n".join(f"{t},{14 - 2.5 * np.log10(f)},0.002,V" for t, f in zip(MJD, FLUX, strict=True))
    for header, names in (
        ("MJD,Vmag,e_Vmag,Filter", {}),
        ("a,b,c,d", {"time": "a", "flux": 1, "uncertainty": "C", "band": "d", "magnitudes": True}),
    ):
        curve = read(tmp_path, f"{header}\n{rows}", **names)
        assert_allclose(curve.flux / curve.flux[0], FLUX / FLUX[0])
        assert_allclose(curve.uncertainty / curve.flux, 0.002 * 0.921, rtol=1e-3)
        assert curve.bands == ("V",)


@settings(max_examples=150)
@given(
    st.sampled_from(list(FORMS)),
    st.lists(st.tuples(st.integers(0, 400), st.integers(0, 30), st.binary(max_size=4)), max_size=4),
)
def test_mangled_text_yields_only_our_errors(tmp_path, form, edits):
    contents = bytearray(FORMS[form] if isinstance(FORMS[form], bytes) else FORMS[form].encode())
    for start, length, replacement in edits:
        contents[start : start + length] = replacement
    (tmp_path / "file").write_bytes(contents)
    for reader in (
        dm.LightCurve.read,
        dm.SpectralSeries.read,
        dm.LineProfiles.read,
        dm.read_template,
        dm.SurfaceMap.read,
    ):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                assert reader(tmp_path / "file") is not None
            except dm.DopplermapError as error:
                assert str(error)
