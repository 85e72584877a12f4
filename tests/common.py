"""Short ways to make what many tests need."""

import astropy.units as u
import numpy as np

import dopplermap as dm

KMS = u.km / u.s
BODY = {"vsini": 30 * KMS, "inclination": 65 * u.deg, "period": 5 * u.h, "limb_darkening": 0.4, "broadening": 6 * KMS}


PLAIN = {"texture": False, "correlated_noise": False}  # the features are the whole surface, and the noise is white


def spot(lon=0, lat=0, radius=20, contrast=0.1, shape=dm.CircularSpot, **kwargs):
    return shape(lon * u.deg, lat * u.deg, radius * u.deg, contrast, **kwargs)


def target(surface=None, **kwargs):
    return dm.RotatingTarget(surface, **BODY | kwargs)


def only(model, *free):
    """The model with just these parameters free."""
    for name in model.param_names:
        getattr(model, name).fixed = name not in free
    return model


def fit(model, *data, nlive=60, seed=1, **options):
    fitter = dm.DynestyFitter(nlive, seed, **options)
    fitter(model, *data)
    return fitter.result


def assert_recovers(result, sigmas=4, **truths):
    """Each truth lies within so many of its posterior's standard deviations, and the data had a say."""
    for row in result.summary():
        if row["parameter"] in truths:
            miss = row["median"] - truths.pop(row["parameter"])
            miss = (miss + 180) % 360 - 180 if row["unit"] == "deg" else miss
            assert abs(miss) < sigmas * max(row["minus"], row["plus"]), row
            assert row["constrained"], row
    assert not truths


def hours(count, span=5):
    return np.linspace(0, span, count, endpoint=False) * u.h
