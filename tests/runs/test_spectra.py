import numpy as np
import pytest

import dopplermap as dm
from dopplermap.cli.main import main
from dopplermap.validation import sky, weather

BODY = ["--vsini", "26 km/s", "--period", "5 h", "--inclination", "70 deg", "--broadening", "6 km/s"]


def test_command_needs_neither_a_template_nor_clean_spectra(tmp_path, capsys):
    rng = np.random.default_rng(0)
    truth = dm.RotatingTarget(weather.cap(-60, 30, 30, 0.5), **weather.BODY)
    sharp = sky.sharp_spectra(truth, weather.template()[:2], weather.ONE_ROTATION)
    series = sky.observe_through(sharp, sky.transmissions(sharp, 0.6, rng), sky.Night.draw(14, rng), 80, rng)
    flags = ["detect", "--spectra", *sky.write_epochs(series, tmp_path), *BODY]
    saved = str(tmp_path / "learned.ecsv")

    assert main([*flags, "--save-template", saved, "--window", "-50 km/s", "45 km/s"]) == 0
    printed, warned = capsys.readouterr()
    assert not warned
    for words in ("divided out telluric", "velocities are relative", "from -50.0 to 45.0", "held each epoch's shift"):
        assert words in printed
    assert "surface is detected" in printed
    assert "in order 1" in printed
    assert "learned" in dm.read_template(saved).meta

    assert main([*flags, "--skip-cleaning", "tellurics", "--rv", "20 km/s"]) != 0
    assert "Leave --rv out" in capsys.readouterr().err


def test_evidence_that_rests_on_one_order_is_warned_of():
    spotted = weather.observe([weather.cap(-60, 30, 30, 0.5)], 100, 1)
    assert "in order 1" in repr(dm.detect(weather.featureless(), weather.deconvolve(spotted), trials=2))

    faulty = weather.observe([], 100, 1)
    for epoch, donor in zip(faulty.orders, spotted.orders, strict=True):
        epoch[1] = donor[1]
    with pytest.warns(dm.DopplermapWarning, match="rests on order 1 alone"):
        dm.detect(weather.featureless(), weather.deconvolve(faulty, clean=False), trials=2)
