import os
import pickle
from importlib import import_module

import dynesty
import numpy as np
import pytest
from common import fit, hours, only, spot, target
from dynesty import utils

import dopplermap as dm
from dopplermap.sampling.checkpoint import ALLOWED_CLASSES


def model():
    return only(target(spot(lat=30)), "lon_0", "contrast_0")


def curve(seed=0):
    return dm.simulate.light_curve(target(spot(-60, 30, 20, 0.4)), hours(20), snr=200, seed=seed)


@pytest.fixture
def interrupt(monkeypatch, tmp_path):
    """Runs a fit until Ctrl-C comes, just after one of its checkpoints."""

    def run(*arguments, after=40, **options):
        saves = iter(range(after))

        def is_time(_):
            if next(saves, None) is None:
                raise KeyboardInterrupt
            return True

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(utils.DelayTimer, "is_time", is_time)
            fit(*arguments, nlive=30, checkpoint=tmp_path, **options)

    return run


@pytest.mark.parametrize("dynamic", [False, True])
def test_resumed_fit_equals_an_unbroken_one(dynamic, interrupt, tmp_path):
    interrupt(model(), curve(), dynamic=dynamic)
    resumed = fit(model(), curve(), nlive=30, checkpoint=tmp_path, resume=True, dynamic=dynamic)
    whole = fit(model(), curve(), nlive=30, dynamic=dynamic)
    assert resumed.log_evidence == whole.log_evidence
    assert np.array_equal(resumed.samples["lon_0"], whole.samples["lon_0"])


@pytest.mark.parametrize("path", ["tie", "correlated", "texture"])
def test_every_other_path_resumes(path, interrupt, tmp_path):
    surface, data, options = model(), curve(), {"correlated_noise": True} if path == "correlated" else {}
    if path == "tie":
        surface.radius_0.tied, surface.radius_0.fixed = (lambda m: 20 * m.radius_0.unit), False
    elif path == "texture":
        data = dm.simulate.profiles(target(spot(-60, 30, 20, 0.4)), hours(6), snr=60, seed=0)
    else:
        only(surface, "lon_0")
        data = data[::3]
    interrupt(surface, data, after=20, **options)
    assert fit(surface, data, nlive=30, checkpoint=tmp_path, resume=True, **options).log_bayes_factor > 0


def test_checkpoint_made_with_another_guide_is_not_trusted(interrupt, monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        patch.setattr("dopplermap.sampling.guide._WIDE", 0.6)
        interrupt(model(), curve())
    resumed = fit(model(), curve(), nlive=30, checkpoint=tmp_path, resume=True)
    assert resumed.log_evidence == fit(model(), curve(), nlive=30).log_evidence


@pytest.mark.parametrize("dynamic", [False, True])
def test_resumed_fit_does_not_start_again(dynamic, interrupt, monkeypatch, tmp_path):
    interrupt(model(), curve(), dynamic=dynamic)
    monkeypatch.setattr("dopplermap.sampling.launch.Launch._start", None)
    assert fit(model(), curve(), nlive=30, checkpoint=tmp_path, resume=True, dynamic=dynamic).log_bayes_factor > 5


def test_plain_path_resumes_too(interrupt, tmp_path):
    from astropy.modeling.models import Linear1D

    line, x = Linear1D(bounds={"slope": (-5, 5), "intercept": (-5, 5)}), np.arange(9.0)
    interrupt(line, x, x + np.sin(9 * x), after=150)
    resumed = fit(line, x, x + np.sin(9 * x), nlive=30, checkpoint=tmp_path, resume=True)
    assert resumed.log_evidence == fit(line, x, x + np.sin(9 * x), nlive=30).log_evidence


@pytest.mark.parametrize(
    ("seed", "options", "message"),
    [
        (1, {}, "other data"),
        (0, {"nlive": 40}, "nlive was 30"),
        (0, {"seed": 2}, "seed was 1"),
        (0, {"resume": False}, "--resume"),
    ],
)
def test_checkpoint_of_another_run_is_refused_and_kept(seed, options, message, interrupt, tmp_path):
    interrupt(model(), curve(), after=2)
    before = (tmp_path / "sampling.pickle").read_bytes()
    with pytest.raises(dm.DopplermapError, match=message):
        fit(model(), curve(seed), **{"nlive": 30, "checkpoint": tmp_path, "resume": True} | options)
    assert (tmp_path / "sampling.pickle").read_bytes() == before


def test_checkpoint_cannot_run_code(interrupt, tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    interrupt(model(), curve(), after=2)
    (tmp_path / "sampling.pickle").write_bytes(pickle.dumps({"sampler": Trap()}))
    with pytest.raises(dm.DopplermapError, match="not a usable checkpoint"):
        fit(model(), curve(), nlive=30, checkpoint=tmp_path, resume=True)
    assert not (tmp_path / "made").exists()


def test_every_class_that_a_checkpoint_may_name_exists():
    """With the attributes that a resumed run is given, these are all that is used of dynesty's inner workings."""
    for module, names in ALLOWED_CLASSES.items():
        assert set(names.split()) <= set(dir(import_module(module)))
    sampler = dynesty.DynamicNestedSampler(np.sum, np.copy, 1)
    assert {"sampler", "batch_sampler", "pool", "mapper"} <= set(vars(sampler))
