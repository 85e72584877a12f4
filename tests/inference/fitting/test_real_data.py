"""Real observations against published values."""

import astropy.units as u
import numpy as np
import pytest
from common import KMS, PLAIN, fit, only, spot, target

import dopplermap as dm

STARS = {"b": (26.1, 5), "a": (17.6, 7)}


def luhman(folder, vsini, period, free=(), **options):
    profiles = dm.LSD(dm.read_template(folder / "template.ecsv"))(dm.SpectralSeries.read(folder / "epoch_*.fits"))
    body = {
        "vsini": vsini * KMS,
        "period": period * u.h,
        "inclination": 70 * u.deg,
        "fixed": dict.fromkeys(free, False),
    }
    return fit(target(spot(), **body), profiles, nlive=120, **options)


def test_a_free_vsini_makes_no_polar_cap_and_no_detection_of_the_control(real_data):
    spotted, control = (luhman(real_data / f"luhman16/{star}", *own, ["vsini"]) for star, own in STARS.items())
    assert abs(np.median(spotted.samples["lat_0"])) < 30 * u.deg
    assert np.median(spotted.samples["vsini"].value) == pytest.approx(26.1, abs=2.5)
    assert control.log_bayes_factor < 5


def test_best_model_heeds_the_mean_line(real_data):
    """The changes between epochs alone would put rv five sigma from where the mean line has it."""
    result = luhman(real_data / "luhman16/b", *STARS["b"], ["rv"])
    low, high = np.percentile(result.samples["rv"].value, [1, 99])
    assert low < result.model.rv.value < high


def test_a_weak_signal_is_not_smoothed_out_of_the_figure(real_data):
    (shown,) = luhman(real_data / "luhman16/a", *STARS["a"]).comparisons
    assert shown.observed.std() > 0.5 * np.median(shown.uncertainty) > 1e-3 * shown.mean.max()


def test_luhman_16b_has_the_published_spot_and_its_companion_far_less(real_data):
    spotted, control = (luhman(real_data / f"luhman16/{star}", *own, **PLAIN) for star, own in STARS.items())
    lon, _, radius, contrast = spotted.summary()["median"]
    assert lon == pytest.approx(-160.4, abs=9)  # three sigma of the difference from Plummer & Wang
    assert radius == pytest.approx(33, abs=7)  # Crossfield et al.
    assert contrast == pytest.approx(0.12, abs=0.06)
    assert spotted.log_bayes_factor > 20 > 10 > control.log_bayes_factor


def test_control_shows_a_false_spot_without_the_depth_and_shift_terms(real_data):
    assert luhman(real_data / "luhman16/a", 17.6, 7, nuisance=("level", "slope"), **PLAIN).log_bayes_factor > 50


def test_lo_peg_has_the_published_vsini_and_rv(real_data):
    line = dm.LocalLine(gaussian=4.0 * KMS, lorentzian=4.3 * KMS)
    profiles = dm.LineProfiles.read(real_data / "lo_peg/*.prof", real_data / "lo_peg/epochs.csv", local_line=line)
    body = {"inclination": 45 * u.deg, "period": 0.4232 * u.day, "limb_darkening": 0.66, "broadening": 4.6 * KMS}
    model = only(target(spot(0, 80, 26, 0.6), vsini=60 * KMS, **body), "lon_0", "contrast_0", "vsini", "rv")
    result = fit(model, profiles, nlive=30)
    vsini = result.samples["vsini"].value
    assert abs(np.median(vsini) - 67.7) < 2 * vsini.std() < 5
    assert np.median(result.samples["rv"].value) == pytest.approx(-19.8, abs=2)


@pytest.mark.filterwarnings("ignore:.*the sampler mixed poorly")  # its guide is near the limit
def test_two_spot_evidence_of_simp_0136_is_steady_from_seed_to_seed(real_data):
    columns = {"time": "MJDATE", "flux": "flux_corr", "uncertainty": "sigma_flux_corr"}
    curve = dm.LightCurve.read(real_data / "simp0136/cfht_yjhk.csv", **columns)[:111]
    model = dm.RotatingTarget([spot(), spot()], inclination=80 * u.deg, period=2.414 * u.h)
    for seed in (1, 2, 3):  # a run that misses the bright twin of the weaker spot is 2 too low
        result = fit(model, curve, nlive=500, seed=seed)
        # From 400,000 importance samples, of a proposal that pooled eight runs.
        assert result.log_evidence == pytest.approx(477.1, abs=min(3 * result.log_evidence_error, 1.0))


def test_periods_of_real_light_curves(real_data):
    tess = dm.LightCurve.read(real_data / "au_mic/tess_lc.dat", time_format="btjd").clip_flares(6 * u.h)
    assert dm.measure_rotation(tess.bin(1 * u.h)).period.to_value(u.day) == pytest.approx(4.8373, rel=0.01)
    assert tess.find_period().to_value(u.day) == pytest.approx(4.8373, rel=0.01)
    k2 = dm.LightCurve.read(real_data / "formats/ktwo211117077-c04_llc.fits")
    assert k2.find_period().to_value(u.day) == pytest.approx(3.006, rel=0.01)
    assert np.median(k2.exposure).to_value(u.min) == pytest.approx(29.4, abs=0.1)
