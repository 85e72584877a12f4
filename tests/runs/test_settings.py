import csv

import pytest
from hypothesis import given
from hypothesis import strategies as st

import dopplermap as dm
from dopplermap.io.readers.rows import read_rows
from dopplermap.runs import settings

BODY = ["fit", "--inclination", "70 deg", "--period", "5 h"]
WORDS = st.text(st.characters(categories=("L", "N", "P", "S"), include_characters=" "), min_size=1, max_size=12)


@given(
    name=WORDS, laws=st.lists(st.floats(-1, 1), min_size=1, max_size=4), jitter=st.booleans(), masks=st.integers(0, 2)
)
def test_any_runs_settings_come_back(tmp_path_factory, name, laws, jitter, masks):
    out = tmp_path_factory.mktemp("out").resolve()
    flags = [f"--name=x{name}", "--limb-darkening", *map(str, laws), "--jitter" if jitter else "--no-jitter"]
    flags += ["--mask", "1 um", "2 um"] * masks + ["--rv", "-3 km/s", "--light-curve", str(out / "a b [1].csv")]
    (out / "a b [1].csv").touch()
    first = settings.parse([*BODY, *flags, "--out", str(out)])
    settings.write(first, out)
    second = settings.parse(["fit", "--settings", str(out / "settings.toml"), "--out", str(out)])
    assert vars(second) | {"settings": None} == vars(first)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("period = 5 h", "not valid TOML"),
        ("periode = '5 h'", "'periode' is no setting"),
        ("jitter = 'perhaps'", "true or false"),
        ("mask = ['1 um']", "takes 2 values"),
        ("spectra = ['--overwrite']", "cannot be"),
        ("nlive = 1\n[fit]\nnlive = 2", "given twice"),
    ],
)
def test_bad_settings_name_the_file_and_the_cause(text, message, tmp_path):
    (tmp_path / "run.toml").write_text(text)
    with pytest.raises(dm.DopplermapError, match=f"run.toml.*{message}"):
        settings.parse([*BODY, "--out", "x", "--settings", str(tmp_path / "run.toml")])


@given(
    names=st.lists(WORDS, min_size=1, max_size=3),
    delimiter=st.sampled_from(",;\t"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_targets_read_alike_however_they_were_saved(tmp_path_factory, names, delimiter, encoding, newline):
    path, names = tmp_path_factory.mktemp("rows") / "targets.csv", [f"a{name}z" for name in names]
    with open(path, "w", encoding=encoding, newline="") as file:
        rows = [["Name", "Period (h)", "vsini"], *([name, "5.5" if delimiter == "," else "5,5", ""] for name in names)]
        csv.writer(file, delimiter=delimiter, lineterminator=newline).writerows(rows)
    assert read_rows(path) == [{"name": name, "period": "5.5 h"} for name in names]


def test_guessed_code_page_is_warned_of_and_a_whole_number_may_have_a_point(tmp_path):
    (path := tmp_path / "targets.csv").write_bytes("name,nlive\nBéta,500.0".encode("cp1252"))
    with pytest.warns(dm.DopplermapWarning, match="targets.csv is not UTF-8"):
        (row,) = read_rows(path)
    assert settings.as_words("fit", row, path) == {"name": ["--name=Béta"], "nlive": ["--nlive=500"]}
