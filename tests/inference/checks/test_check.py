import astropy.units as u
import numpy as np
import pytest
from common import KMS, PLAIN, fit, hours, only, spot, target
from matplotlib.figure import Figure

import dopplermap as dm
from dopplermap.inference.checks.refits import Change, other_templates, systematic_errors
from dopplermap.inference.checks.verdict import judge

QUICK = {"nlive": 30, "seed": 1, "jobs": 1}


def two_free():
    return only(target(spot(lat=30, radius=25)), "lon_0", "contrast_0")


def simulated(contrast, times=None, snr=60):
    truth = target(spot(-60, 30, 25, contrast), engine="grid")
    return dm.simulate.profiles(
        truth, hours(6) if times is None else times, np.linspace(-40, 40, 21) * KMS, snr=snr, seed=2
    )


@pytest.fixture(scope="module")
def checked(tmp_path_factory):
    store = tmp_path_factory.mktemp("store")
    return dm.check(two_free(), simulated(0.4), trials=10, injections=3, store=store, **QUICK), store


def test_real_spot_beats_the_null_trials_survives_the_refits_and_is_found_again(checked):
    found, _ = checked
    assert found.false_alarm_probability == found.false_alarm_resolution == 1 / 6
    assert sum(found.refits["kind"] == "epochs") == 6
    assert found.refits["log_bayes_factor"].min() > 5
    assert list(np.argsort(found.injections["log_bayes_factor"])) == list(np.argsort(found.injections["factor"]))
    assert found.residual_tests["p_value"].min() > 0.01
    assert found.verdict == "doubtful"
    assert found.sentences[0].endswith("but there were too few null trials to tell.")


def test_checks_are_stored_with_the_map(checked, tmp_path):
    found, _ = checked
    found.surface_map().write(tmp_path / "map.asdf")
    surface = dm.SurfaceMap.read(tmp_path / "map.asdf")
    assert surface.meta["check"]["sentences"] == found.sentences
    assert sum(len(line.get_xdata()) for line in surface.plot("check", figure=Figure()).axes[0].lines[:2]) == 10


def test_rerun_on_two_workers_does_only_what_is_missing_and_agrees(checked):
    found, store = checked
    files = sorted(store.glob("*.json"))
    for path in files[:3]:
        path.unlink()
    files[3].write_text("{damaged")
    stamps = [path.stat().st_mtime_ns for path in files[4:]]
    again = dm.check(two_free(), simulated(0.4), trials=10, injections=3, store=store, **QUICK | {"jobs": 2})
    assert [path.stat().st_mtime_ns for path in files[4:]] == stamps
    for name in ("null_trials", "refits", "injections"):
        # Freshly compiled kernels round differently from stored ones, which can act as another seed.
        logs = (getattr(each, name)["log_bayes_factor"] for each in (again, found))
        np.testing.assert_allclose(*logs, atol=0.4, rtol=0)


@pytest.mark.parametrize(("factor", "is_kept"), [(1 + 1e-14, True), (1 + 1e-5, False)])
def test_finished_trials_outlast_a_rounding_difference_but_not_other_data(factor, is_kept, tmp_path):
    # Kernels that have just been compiled round differently from those that a later run loads.
    profiles, counts = simulated(0.4), []
    for _ in range(2):
        dm.check(two_free(), profiles, trials=2, injections=1, store=tmp_path, **QUICK)
        counts.append(len(list(tmp_path.glob("*.json"))))
        profiles.values[2] *= factor
    assert counts[1] == counts[0] * (1 if is_kept else 2) > 0


def test_featureless_target_is_not_detected_and_a_short_run_is_warned_of():
    with pytest.warns(dm.DopplermapWarning, match="70% of the rotation is not observed"):
        found = dm.check(two_free(), simulated(0, hours(4, span=2)), trials=6, injections=0, **QUICK)
    assert found.verdict == "not detected"
    assert "phase coverage is poor: 70%" in " ".join(found.warnings)


@pytest.mark.filterwarnings("ignore:period is given")
def test_one_bad_epoch_is_named():
    profiles = simulated(0)
    profiles.values[2] = simulated(0.9).values[2]
    with pytest.warns(dm.DopplermapWarning, match="chi-square"):
        found = dm.check(two_free(), profiles, trials=2, injections=0, **QUICK | PLAIN)
    assert found.verdict == "doubtful"
    assert "it vanishes without epoch 2" in found.sentences[0]


def test_light_curve_and_a_posterior_at_its_priors_edge():
    model = two_free()
    model.contrast_0.bounds = (0, 0.3)
    curve = dm.simulate.light_curve(target(spot(-60, 30, 25, 0.4)), hours(32), snr=300, seed=0)
    with pytest.warns(dm.DopplermapWarning, match="The fit is poor"):  # the bound keeps the spot too faint
        found = dm.check(model, curve, trials=4, injections=0, **QUICK)
    assert found.null_trials["log_bayes_factor"].max() < found.fit.log_bayes_factor
    assert "prior's edge in contrast_0" in " ".join(found.warnings)


def test_free_form_map_is_checked_by_its_evidence():
    profiles = simulated(0.5, hours(10), snr=100)
    found = dm.check(dm.invert(target(), profiles, pixels=400, resolution=10 * u.deg), profiles, injections=3, seed=1)
    assert found.verdict == "detected"
    assert len(found.refits) == 10
    assert list(np.argsort(found.injections["log_bayes_factor"])) == [0, 1, 2]
    assert len(found.surface_map().plot("check", figure=Figure()).axes) == 3


def test_jackknife_of_a_mean_gives_its_standard_error_and_only_the_excess_counts():
    values = np.random.default_rng(0).normal(0, 3, 20)
    done = [(Change("epochs", ""), {"offsets": [np.delete(values, k).mean() - values.mean()]}) for k in range(20)]
    done.append((Change("templates", ""), {"offsets": [-0.25]}))
    parts = systematic_errors(np.array([0.2]), np.zeros(1), done)
    excess = values.var(ddof=1) / 20 - 0.2**2
    assert parts["systematic"] ** 2 == pytest.approx(excess + 0.25**2)
    assert np.isnan(parts["orders"])


@pytest.mark.parametrize(
    ("bayes", "probability", "with_noise", "verdict"),
    [
        (30, 1 / 101, 20, "detected"),
        (30, 0.05, 20, "doubtful"),
        (30, 1 / 101, 3, "doubtful"),
        (4, 0.5, 1, "not detected"),
    ],
)
def test_verdicts(bayes, probability, with_noise, verdict):
    record = {"false_alarm_probability": probability, "false_alarm_resolution": 1 / 101, "errors": []}
    record |= {"null_trials": [{"log_bayes_factor": 0}], "injections": [], "residual_tests": []}
    record["refits"] = [{"kind": "noise", "change": "with the noise fitted", "log_bayes_factor": with_noise}]
    assert judge(record, bayes)["verdict"] == verdict


@pytest.mark.filterwarnings("ignore:period is given")
def test_correlated_noise_absorbs_random_bumps_and_keeps_a_real_spot():
    bumpy, rng = simulated(0, hours(10), snr=200), np.random.default_rng(1)
    for epoch in range(10):  # another surface in each epoch
        other = target([spot(rng.uniform(-80, 80), 20, 20, sign * 0.3) for sign in (1, -1)])
        bumpy.values[epoch] += other(0 * u.h, bumpy.velocity) - target()(0 * u.h, bumpy.velocity)
    with pytest.warns(dm.DopplermapWarning, match="chi-square"):
        assert fit(two_free(), bumpy, **PLAIN).log_bayes_factor > 5
    with pytest.warns(dm.DopplermapWarning, match="The fit is poor"):
        assert fit(two_free(), bumpy).log_bayes_factor < 5
    assert fit(two_free(), simulated(0.4, hours(10), snr=200), correlated_noise=True).log_bayes_factor > 10


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (spot, {}, "needs a RotatingTarget"),
        (two_free, {"trials": 1}, "trials"),
        (two_free, {"templates": [1]}, "spectra"),
    ],
)
def test_mistakes(model, options, message):
    with pytest.raises(dm.DopplermapError, match=message):
        dm.check(model(), simulated(0), **options)


def test_refit_with_another_template_keeps_the_operators_settings_and_logs_nothing(observed, caplog):
    _, template, series = observed
    host = dm.simulate.template([2.30, 2.32] * u.um, 20, seed=5)
    profiles = dm.LSD(template, contaminant=host)(series)
    with caplog.at_level("INFO", "dopplermap"):
        (change,) = other_templates([profiles], [template])
    assert not caplog.records
    np.testing.assert_allclose(change.replacements[0].uncertainty, profiles.uncertainty, rtol=1e-6)
    np.testing.assert_allclose(change.replacements[0].values.value, profiles.values.value, atol=1e-8)
