import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from common import KMS, PLAIN, fit, hours, only, spot, target
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from PIL import Image

from dopplermap import DopplermapError, LightCurve, SurfaceMap, compare_models, invert, plotting, simulate
from dopplermap.exceptions import recording
from dopplermap.plotting.findings import findings
from dopplermap.plotting.gallery import painters


def test_shadows_show_observed_model_and_their_difference(result):
    observed, model, residual = (
        ax.collections[0].get_array() for ax in plotting.plot_shadows(result, Figure()).axes[:3]
    )
    assert_allclose(observed - model, residual)
    assert residual.std() < 0.75 * observed.std()


def test_map_is_drawn_north_up():
    surface = SurfaceMap.from_target(target(spot(-60, 30, 10)))
    mesh = plotting.plot_map(surface, Figure().add_subplot(projection="mollweide")).collections[0]
    corners, dark = mesh.get_coordinates()[1:, 1:].reshape(-1, 2), 1 - mesh.get_array().ravel()
    assert_allclose(np.degrees(np.average(corners, 0, dark)), [-60, 30], atol=2)


def test_corner_keeps_a_longitude_at_the_seam_in_one_piece():
    lon = (np.random.default_rng(0).normal(180, 3, 2000) + 180) % 360 - 180
    figure = plotting.plot_corner(QTable({"lon_0": lon * u.deg}), {"lon_0": -179}, Figure())
    low, high = figure.axes[0].get_xlim()
    assert low < figure.axes[0].lines[0].get_xdata()[0] < high < low + 30


def test_globe_shows_a_spot_where_the_conventions_put_it():
    surface = SurfaceMap.from_target(target(spot(-60, 30, 8), inclination=90 * u.deg))
    dark = 1 - plotting.plot_globe(surface, Figure().add_subplot(), phase=0.25).images[0].get_array()
    axis = np.linspace(-1, 1, len(dark))
    centre = [np.average(axis, weights=dark.sum(axis=k)) for k in (0, 1)]
    assert_allclose(centre, [np.cos(np.pi / 6) * 0.5, 0.5], atol=0.02)


def test_data_draw_themselves(observed, profiles):
    assert len(observed[2].plot(figure=Figure(), epochs=3).axes[0].lines) == 3
    lines = profiles.plot(figure=Figure()).axes[0].lines
    assert_allclose(lines[0].get_ydata(), profiles.values.value[0])
    assert len(lines) == len(profiles)


def test_light_curve_has_a_band_disks_and_residuals_and_models_are_compared():
    curve = simulate.light_curve(target(spot(-60, 30, 20, 0.4)), hours(30), snr=300, seed=0)
    model = only(target(spot(lat=30)), "lon_0", "contrast_0")
    result = fit(model, curve, nlive=30)
    strip, top, bottom = result.plot("light_curve", figure=Figure(), disks=3).axes
    assert len(strip.child_axes) == 3
    assert "95% of the posterior" in top.get_legend_handles_labels()[1]
    assert bottom.lines[0].get_ydata().std() == pytest.approx(1 / 300, rel=0.35)
    with pytest.raises(DopplermapError, match="no line profiles"):
        result.plot("shadows")
    table = compare_models(model, curve, n_spots=range(2), nlive=30, seed=1)
    ax = plotting.plot_model_comparison(table, Figure().add_subplot())
    assert_allclose(ax.containers[0].lines[0].get_xdata().astype(float), table["delta_log_evidence"])


def test_model_over_the_spectra_leaves_only_the_noise(result, profiles):
    observed, model, residual, _ = plotting.plot_model_spectra(result, profiles, Figure(), epoch=3).axes[0].lines
    assert np.std(observed.get_ydata() - model.get_ydata()) == pytest.approx(1 / 40, rel=0.1)
    assert np.std(observed.get_ydata()) > 1.5 * np.std(residual.get_ydata())


def test_animation_moves(result, tmp_path):
    plotting.animate(result, Figure(), frames=3).save(tmp_path / "globe.gif", writer="pillow", dpi=30)
    with Image.open(tmp_path / "globe.gif") as image:
        assert image.n_frames == 3  # equal frames would be merged


def test_summary_is_rounded_to_its_errors_in_both_formats(result, tmp_path):
    result.write_summary(tmp_path / "summary.ecsv")
    result.write_summary(tmp_path / "summary.tex")
    for exact, row in zip(result.summary(), QTable.read(tmp_path / "summary.ecsv"), strict=True):
        assert 0 < abs(row["median"] - exact["median"]) < 0.06 * exact["minus"]
        assert f"& ${row['median']}".removesuffix(".0") in (tmp_path / "summary.tex").read_text()
    with pytest.raises(FileExistsError):
        result.write_summary(tmp_path / "summary.tex")


def mollweide():
    return Figure().add_subplot(projection="mollweide")


@pytest.mark.parametrize(("centre", "place"), [(None, -10), (100 * u.deg, 70), (-170 * u.deg, -20)])
def test_map_is_centred_so_that_a_spot_on_the_seam_is_whole(centre, place):
    ax = plotting.plot_map(SurfaceMap.from_target(target(spot(170, 30, 20))), mollweide(), centre=centre)
    mesh = ax.collections[0]
    corners = np.degrees(mesh.get_coordinates()[1:, 1:, 0].ravel())
    assert np.average(corners, weights=1 - mesh.get_array().ravel()) == pytest.approx(place, abs=2)
    labels = [label.get_text() for label in ax.get_xticklabels()]
    assert np.degrees(ax.get_xticks()[labels.index("180\u00b0")]) == pytest.approx(place + 10)


def test_profiles_are_drawn_as_observed_so_that_a_wrong_mean_line_shows(profiles):
    with recording(muted=True):
        result = fit(only(target(spot(-60, 30, 25), vsini=24 * KMS), "contrast_0"), profiles, nlive=20, **PLAIN)
    lines = plotting.plot_profiles(result, Figure()).axes[0].lines
    observed = lines[0].get_ydata()
    assert_allclose(observed, profiles.values.value[0])
    mean, model_mean = (line.get_ydata() for line in lines[-2:])
    assert np.abs(mean - model_mean).max() > 0.15 * np.ptp(mean)


def test_profiles_are_drawn_with_each_epochs_fitted_shift_depth_and_level():
    truth = target(spot(-60, 30, 25, 0.4))
    velocity = np.arange(-45, 46, 1.5)
    profiles = simulate.profiles(truth, hours(8), velocity * KMS, snr=300, seed=1)
    for row, sign in zip(profiles.values.value, [1, -1] * 4, strict=True):
        row[:] = (1 + 0.05 * sign) * np.interp(velocity + 0.3 * sign, velocity, row) + 3e-4 * sign
    with recording(muted=True):
        surface = invert(target(), profiles, pixels=400, resolution=10 * u.deg, seed=1)
    rows = np.array([line.get_ydata() for line in plotting.plot_profiles(surface, Figure()).axes[0].lines[:16]])
    assert np.std(rows[:8] - rows[8:]) < 1.5 * np.median(profiles.uncertainty.value)


@pytest.mark.parametrize(
    ("meta", "log_bayes_factor", "expected"),
    [
        ({"detection": {"verdict": "not detected"}}, -3, {"not detected"}),
        ({}, -3, {"not detected"}),
        ({"detection": {"verdict": "not detected"}}, 30, {"rotation not detected"}),
        ({"detection": {"verdict": "doubtful"}, "judgement": {"is_sound": False}}, 30, {"poor fit"}),
        ({"detection": {"verdict": "detected"}}, 30, set()),
    ],
)
def test_map_figures_carry_the_verdict(meta, log_bayes_factor, expected):
    surface = SurfaceMap(np.ones((10, 20)), target=target(), log_bayes_factor=log_bayes_factor, meta=meta)
    for ax in (
        plotting.plot_map(surface, Figure().add_subplot(projection="mollweide")),
        plotting.plot_longitudes(surface, Figure().add_subplot()),
        plotting.plot_globe(surface, Figure().add_subplot()),
        plotting.plot_globes(surface, Figure(), phases=[0]).axes[0],
    ):
        assert {text.get_text() for text in ax.texts} - {"phase 0"} == expected


def test_noise_is_not_stretched_over_the_colour_scale():
    brightness = np.random.default_rng(0).normal(1, 0.001, (10, 20))
    draws = QTable({"brightness": np.random.default_rng(1).normal(brightness, 0.02, (30, 10, 20))})
    for known in ({"log_bayes_factor": -3}, {"samples": draws}):
        surface = SurfaceMap(brightness, uncertainty=np.full(brightness.shape, 0.02), **known)
        mesh = plotting.plot_map(surface, Figure().add_subplot(projection="mollweide")).collections[0]
        assert mesh.get_clim() == pytest.approx((0.96, 1.04), abs=0.003)


def test_light_curve_alone_is_drawn_against_longitude_and_its_latitudes_are_marked(result):
    times = hours(60)
    flux = 1 + 0.01 * np.cos(2 * np.pi * (times.value / 5 - 0.25)) + np.random.default_rng(0).normal(0, 1e-3, 60)
    surface = invert(target(), LightCurve(times, flux, np.full(60, 1e-3)), pixels=600, resolution=6 * u.deg, seed=1)
    assert next(iter(painters([surface]))) == "longitudes"
    ax = plotting.plot_longitudes(surface, Figure().add_subplot(), centre=0 * u.deg)
    lon, brightness = ax.lines[0].get_data()
    assert np.angle(brightness @ np.exp(1j * np.radians(lon)), deg=True) == pytest.approx(-90, abs=5)
    assert len(ax.collections) == 2
    for later in (surface, surface.at(1 * u.h)):
        assert "latitudes are those of the prior" in plotting.plot_map(later, mollweide()).get_xlabel()
    assert "latitude" not in " ".join(sentence for sentence in findings(surface) if "darkest" in sentence)

    assert plotting.plot_map(result, mollweide()).get_xlabel() == "longitude"
    assert "longitudes" not in painters([result.surface_map(resolution=30 * u.deg)])
