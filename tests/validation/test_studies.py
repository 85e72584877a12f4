"""A small case of each study."""

import pytest
from astropy.table import Table
from matplotlib.figure import Figure

import dopplermap as dm
from dopplermap.validation import campaigns
from dopplermap.validation.runner import load
from dopplermap.validation.study import where


@pytest.fixture
def small(tmp_path):
    def run(name, jobs=1, **settings):
        summary = dm.run_study(name, tmp_path, small=True, jobs=jobs, **settings)
        assert (tmp_path / "figure.png").stat().st_size > 5000
        return summary

    return run


def test_models_agree_as_published_in_parallel_and_a_rerun_does_only_what_is_missing(small, tmp_path):
    summary = small("models", jobs=2)
    assert where(summary, test="profile", engine="plummer-wang")["residual"][0] < 5e-5
    assert where(summary, test="light curve", engine="plummer-wang")["residual"][0] < 1e-5
    assert where(summary, test="linear law")["share_of_peak"].max() < 0.002
    lost, *kept = (tmp_path / "cases").glob("*.json")
    lost.unlink()
    stamps = [path.stat().st_mtime_ns for path in kept]
    assert list(small("models")["residual"]) == pytest.approx(list(summary["residual"]), rel=1e-4)
    assert [path.stat().st_mtime_ns for path in kept] == stamps
    with pytest.raises(FileExistsError):
        dm.run_study("models", tmp_path)


def test_karalidi_pair_is_retrieved_without_noise(small):
    summary = small("karalidi")
    assert min(summary["inside_without_noise"]) >= 3
    assert max(summary["lon_width"]) < 3


def test_widest_pair_of_the_resolution_grid_passes_with_the_exact_engine(small, tmp_path):
    row = where(small("resolution"), engine="exact")[0]
    drawn = dm.plotting.plot_resolution_grid(Table.read(tmp_path / "results.ecsv"), Figure())
    assert all(len(ax.patches) == 1 for ax in drawn.axes)
    assert (row["pass"], row["lon_width"] < 3) == (1, True)


def test_published_engine_is_biased_on_a_sphere_and_the_exact_one_is_not(small, tmp_path):
    small("bias")
    published, exact = Table.read(tmp_path / "results.ecsv")
    assert abs(exact["lat_bias"]) < 1 < 3 < abs(published["lat_bias"])
    assert exact["radius_ratio"] == pytest.approx(1, abs=0.03)


def test_wrong_line_depths_move_the_spot_a_little(small):
    assert 0 < small("template")["lat"][0] < 3


def test_evidence_and_bic_choose_two_spots(small):
    assert list(small("hst")[0]["evidence_picks_two", "bic_picks_two"]) == [1, 1]


def test_joint_fit_is_tighter_than_either_alone(small):
    errors = dict(small("joint").iterrows("fitted", "radius_error"))
    assert errors["joint"] < min(errors["profiles"], errors["light curve"])


def test_injected_shear_is_recovered(small):
    row = small("shear")[0]
    assert abs(row["shear"] - 0.5) < 4 * row["shear_error"] < 0.25


def test_luhman_16b_has_the_published_longitude_by_both_methods(small, real_data):
    assert list(small("luhman16", data=real_data / "luhman16")["lon"]) == pytest.approx([-160.4] * 2, abs=9)


def test_real_study_asks_for_its_data(small):
    with pytest.raises(dm.DopplermapError, match="--data"):
        small("luhman16")


def test_free_form_errors_hold_and_every_method_resembles_the_truth(small):
    summary = small("freeform", seeds=3)
    assert where(summary, surface="smooth and random")["coverage"][0] == pytest.approx(0.68, abs=0.12)
    assert min(summary["correlation"]) > 0.5


def test_every_method_finds_the_dark_region_of_luhman_16b(small, real_data):
    assert list(small("luhman16_maps", data=real_data / "luhman16")["darkest_lon"][1:]) == pytest.approx(
        [-165] * 3,
        abs=33,  # the published radius
    )


def test_intervals_cover_surfaces_drawn_from_the_prior(small):
    rows = where(small("calibration", seeds=8), likelihood="full")  # 64 intervals in all
    assert rows["inside_68"].mean() == pytest.approx(0.68, abs=0.2)
    assert rows["inside_95"].mean() > 0.84


def test_drifts_raise_false_alarms_only_without_their_nuisance_terms(small):
    alarms = dict(small("false_alarms", seeds=3).iterrows("nuisance", "false_alarms"))
    assert alarms["all four"] == 0 < alarms["continuum only"]


def test_evidence_agrees_with_quadrature(small):
    row = small("evidence", seeds=4)[0]
    assert abs(row["quadrature_change"]) < 0.2 * row["stated_error"]
    assert abs(row["mean_offset"]) < 3 * row["stated_error"] / 2


def test_forecast_errors_are_those_of_a_recovery(small):
    summary = small("planning", seeds=3)
    given, smallest = where(summary, spot="as given")[0], where(summary, spot="smallest")[0]
    assert list(given["lon_ratio", "lat_ratio", "radius_ratio", "contrast_ratio"]) == pytest.approx([1] * 4, abs=0.35)
    assert given["log_bayes_factor"] == pytest.approx(given["forecast"], rel=0.25)
    assert -4 < smallest["log_bayes_factor"] < 15


def test_luhman_16b_gets_a_verdict_and_a_systematic_error(small, real_data):
    row = small("verdicts", data=real_data / "luhman16")[0]
    # The verdict follows the evidence, and the data beat every null trial.
    assert row["verdict"] in (("detected", "doubtful") if row["log_bayes_factor"] >= 5 else ("not detected",))
    assert row["false_alarm_probability"] <= 0.02
    assert row["log_bayes_factor"] == pytest.approx(6, abs=1.5)
    assert abs(row["lat"]) < 20
    assert row["lat_systematic"] > 0


def test_intervals_hold_a_spot_among_clouds_where_the_plain_fit_fails(small):
    summary = small("cloudy", seeds=5)
    assert summary["inside_95"].mean() >= 0.8 > summary["plain_inside_95"].mean()


def test_bad_nights_give_no_false_alarm_and_do_not_hide_clouds(small):
    summary = small("bad_nights", seeds=4)
    assert list(where(summary, surface="featureless")["reach_5"]) == [0, 0, 0]
    assert where(summary, surface="8% clouds")["detected"][0] >= 3  # the whole study misses 4 of 100


def test_no_mistake_is_silently_wrong_and_clean_data_give_no_warning(small):
    summary = small("mistakes")
    assert summary["wrong"].sum() == where(summary, mistake="none")["warned"][0] == 0
    assert summary["named"].sum() >= 2


def test_rotation_of_cloudy_targets_is_within_its_errors(small):
    summary = small("rotation", seeds=2)
    assert list(summary["runs"]) == [2] * 5
    assert summary["inside_95"].mean() >= 0.9


def test_many_spots_are_found_and_counted(small):
    assert list(small("many_spots")["right"]) == [1, 1]


def test_random_fields_are_within_their_errors_and_nulls_show_nothing(small):
    summary = small("fields", seeds=2)
    assert summary["inside_95"].mean() >= 0.75
    assert where(summary, line="weak field")["highest_null"].max() < 5


def test_two_clouds_are_told_apart_by_wavelength_and_a_ramp_gives_nothing(small):
    ramp, clouds = small("wavelengths", seeds=2)
    assert (ramp["reach_5"], clouds["reach_5"], clouds["patterns"]) == (0, 2, 2)
    assert min(clouds["lon_inside_95"], clouds["spectrum_inside_95"]) > 0.9


def test_changing_clouds_are_mapped_better_and_static_ones_are_not_said_to_change(small):
    changing, static = small("evolving")
    assert (changing["said_to_change"], changing["timescale_covered"], static["said_to_change"]) == (1, 1, 0)
    assert changing["evolving_correlation"] > changing["static_correlation"]


def test_second_template_removes_the_bias_of_the_contrast(small):
    one, two = small("spot_lines")
    assert abs(two["contrast"] - 0.4) < 0.02 < 0.1 < abs(one["contrast"] - 0.4)


@pytest.mark.slow
def test_spot_is_mapped_and_a_blank_target_is_not_with_no_template(small):
    values = dict(small("no_template").iterrows("quantity", "value"))
    assert values["featureless: share detected"] == 0
    # This night's spot can hardly be told from its clouds, so its intervals' widths say little.
    assert values["lon: inside 95%"] == values["vsini: inside 95%"] == 1


@pytest.mark.slow
def test_spot_is_recovered_under_host_light(small):
    assert sum(small("host_light")["inside_95"]) >= 3


@pytest.mark.slow
def test_spots_that_migrate_over_five_seasons_are_followed(small):
    latitude, share = small("migration")
    assert latitude["measured"] == 5
    assert latitude["within_two_errors"] >= 4
    assert abs(share["bias"]) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("kind", campaigns.KINDS)
def test_a_campaign_of_each_kind_is_not_confidently_wrong(kind):
    row = load("campaigns").run({"seed": 3, "kind": kind, "small": True})
    assert row["outcome"] == ("no answer" if kind == campaigns.UNKNOWN_BINARY else "right")
    assert ("--companion" in row["warnings"]) == (kind == campaigns.UNKNOWN_BINARY)


def test_period_of_a_changing_star_is_measured(small):
    (row,) = small("changing_periods")
    assert (row["with_period"], row["beyond_4_sigma"]) == (1, 0)
