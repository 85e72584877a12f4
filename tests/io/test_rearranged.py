"""A good file whose parts are renamed, reordered or dropped gives the same result, a warning or a clear error."""

from functools import cache

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import dopplermap as dm
from dopplermap.exceptions import recording

SPECTRA = [
    *(f"mixed/{name}.fits" for name in ("harpn_new_drs_S1D_A", "hpf_optimal", "hires_cps", "apogee_apvisit")),
    *(f"mixed/{name}.fits" for name in ("carmenes_merged", "iraf_four_bands", "spextool")),
    *(f"spectra/{name}.fits" for name in ("espresso_S2D_A", "phase3_espresso", "phase3_uves", "phase3_harps")),
    *(f"spectra/{name}.fits" for name in ("spirou_t", "hpf_goldilocks.spectra", "wcs_barycent", "espadons_i")),
]
CURVES = ["mixed/tasoc.fits", "light_curves/ztf_catflags.fits", "light_curves/cheops.fits"]
NEW_NAMES = ["DATA", "ARRAY2", "X1", "VALUES", "OTHER"]
STRUCTURE = ("SIMPLE", "XTENSION", "BITPIX", "NAXIS", "PCOUNT", "GCOUNT", "EXTEND", "TFIELDS", "TTYPE", "TFORM", "TDIM")
STRUCTURE += ("BSCALE", "BZERO", "TZERO", "TSCAL")  # without these, the numbers themselves are others
ACTIONS = ["rename", "move", "drop"]
EDITS = st.lists(
    st.tuples(st.sampled_from(["column", "extension", "keyword"]), st.sampled_from(ACTIONS), st.integers(0, 200)),
    min_size=1,
    max_size=3,
)


def edit_column(hdus, action, pick):
    tables = [index for index, hdu in enumerate(hdus) if not hdu.is_image]
    if not tables:
        return edit_extension(hdus, action, pick)
    hdu = hdus[tables[0]]
    columns = [fits.Column(c.name, c.format, c.unit, dim=c.dim, array=hdu.data[c.name]) for c in hdu.columns]
    column = columns.pop(pick % len(columns))
    if action == "rename":
        column.name = f"{NEW_NAMES[pick % len(NEW_NAMES)]}{'_' * sum(c.name.rstrip('_') in NEW_NAMES for c in columns)}"
    if action != "drop" or not columns:
        columns.insert(pick // 7 % (len(columns) + 1), column)
    hdus[tables[0]] = fits.BinTableHDU.from_columns(columns, hdu.header)
    return column.name if action == "drop" else None


def edit_extension(hdus, action, pick):
    if len(hdus) == 1:
        return edit_keyword(hdus, action, pick)
    hdu = hdus.pop(1 + pick % (len(hdus) - 1))
    if action == "rename":
        hdu.name = NEW_NAMES[pick % len(NEW_NAMES)]
    if action != "drop":
        hdus.insert(1 + pick // 7 % len(hdus), hdu)
    return f"{hdu.name} {hdu.header.get('BUNIT')}" if action == "drop" else None


def edit_keyword(hdus, action, pick):
    cards = [(hdu.header, key) for hdu in hdus for key in hdu.header if key and not key.startswith(STRUCTURE)]
    if not cards:
        return None
    header, keyword = cards[pick % len(cards)]
    value = header[keyword]
    del header[keyword]
    if action != "drop" and keyword not in ("COMMENT", "HISTORY"):
        name = f"KEY{pick}" if action == "rename" else keyword
        header[f"HIERARCH {name}" if len(name) > 8 else name] = value
    return None


def rearranged(source, edits, path):
    """Write the edited file, and say which columns and extensions it has lost."""
    editors = {"column": edit_column, "extension": edit_extension, "keyword": edit_keyword}
    with fits.open(source, memmap=False) as opened:
        hdus = [hdu.copy() for hdu in opened]
    lost = [editors[part](hdus, action, pick) for part, action, pick in edits]
    fits.HDUList(hdus).writeto(path, overwrite=True, output_verify="ignore")
    return " ".join(filter(None, lost)).lower()


def outcome(reader, path):
    with recording(muted=True) as messages:
        return reader(path), {message.replace(path.name, "") for message in messages}


unedited = cache(outcome)


def silent_change(reader, source, edits, path):
    """The results before and after, and what was lost; None if the reader spoke up."""
    before, known = unedited(reader, source)
    lost = rearranged(source, edits, path)
    try:
        after, messages = outcome(reader, path)
    except dm.DopplermapError as error:
        assert path.name in str(error)
        assert "damaged" not in str(error)
        return None
    return None if messages - known else (before, after, lost)


def assert_same_times(before, after):
    """A file that has lost its dates gives none, which no series or joint fit accepts. It never gives others.

    It may fall back on the start plus half the exposure, or change between barycentric and local dates if it says so.
    """
    if hasattr(after.time, "jd"):
        seconds = 30 if after.meta["barycentric_times"] == before.meta["barycentric_times"] else 600
        assert_allclose(after.time.jd, before.time.jd, rtol=0, atol=seconds / 86400)


@settings(max_examples=150)
@given(name=st.sampled_from(SPECTRA), edits=EDITS)
def test_rearranged_spectrum_is_never_misread_in_silence(real_data, tmp_path, name, edits):
    change = silent_change(dm.SpectralSeries.read, real_data / "layouts" / name, edits, tmp_path / "edited.fits")
    if change is None:
        return
    before, after, lost = change
    assert after.frame == before.frame
    assert_same_times(before, after)
    for old, new in zip(before.orders[0], after.orders[0], strict=True):
        assert_allclose(new.wavelength, old.wavelength, rtol=1e-6)
        # What a file no longer holds cannot be missed.
        if "blaze" not in lost:
            assert_allclose(new.flux[old.good], old.flux[old.good], rtol=1e-6)
        if not lost:
            assert np.array_equal(new.good, old.good)
        if new.sigma is not None or not (lost or old.sigma is None):
            assert_allclose(new.sigma[old.good], old.sigma[old.good], rtol=1e-6)


@settings(max_examples=40)
@given(name=st.sampled_from(CURVES), edits=EDITS)
def test_rearranged_light_curve_is_never_misread_in_silence(real_data, tmp_path, name, edits):
    change = silent_change(dm.LightCurve.read, real_data / "layouts" / name, edits, tmp_path / "edited.fits")
    if change is None:
        return
    before, after, lost = change
    if lost and len(after) > len(before):
        assert any(word in lost for word in ("flag", "status", "quality"))
        return
    assert_same_times(before, after)
    assert after.flux.value / np.median(after.flux.value) == pytest.approx(
        before.flux.value / np.median(before.flux.value), abs=1e-4
    )
    if not lost:
        assert_allclose(after.uncertainty / after.flux, before.uncertainty / before.flux, rtol=1e-3)
