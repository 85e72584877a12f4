"""Where each number sits in a parameter array: first the body as a whole, then one row for each feature.

Nothing outside the engines reads that array. Other rooms name a parameter by its role.
"""

from .jit import Array, inline

(
    ENGINE,
    VSINI,
    INCLINATION,
    PERIOD,  # at the equator
    RV,
    BROADENING,  # Gaussian FWHM
    SHEAR,  # equatorial minus polar angular velocity
    OBLATENESS,
    GRAVITY_DARKENING,
    FLATTENED_FLUX,  # of the featureless disk, over a sphere's; zero for a sphere
    LAW,  # how many limb-darkening coefficients there are: 1, 2 or 4
    LIMB,
    LIMB_2,
    LIMB_3,
    LIMB_4,
    AREA_FACTOR,
    SMOOTHING,
    PHOTOSPHERE,  # temperature in K
    WAVELENGTH,  # in microns; zero unless contrasts come from temperatures
) = range(19)
BODY_SIZE = 19

(
    KIND,  # one of `kinds`
    LON,  # a wave's phase
    LAT,
    RADIUS,  # a band's or wave's full width
    CONTRAST,
    AXIS_RATIO,
    ANGLE,
    WAVENUMBER,
    DRIFT,
    PEAK_TIME,
    LIFETIME,  # zero for a feature that does not change
    TEMPERATURE,
) = range(12)
ROW_SIZE = 12

# The values of ENGINE.
EXACT = 0
PUBLISHED = 1

# The slot of each role.
BODY_SLOTS = {
    "vsini": VSINI,
    "inclination": INCLINATION,
    "period": PERIOD,
    "rv": RV,
    "broadening": BROADENING,
    "shear": SHEAR,
    "oblateness": OBLATENESS,
    "gravity_darkening": GRAVITY_DARKENING,
    "temperature": PHOTOSPHERE,
    "limb_darkening": LIMB,
    "limb_darkening_1": LIMB,
    "limb_darkening_2": LIMB_2,
    "limb_darkening_3": LIMB_3,
    "limb_darkening_4": LIMB_4,
}
FEATURE_SLOTS = {
    "lon": LON,
    "phase": LON,
    "lat": LAT,
    "radius": RADIUS,
    "width": RADIUS,
    "contrast": CONTRAST,
    "axis_ratio": AXIS_RATIO,
    "angle": ANGLE,
    "wavenumber": WAVENUMBER,
    "drift": DRIFT,
    "peak_time": PEAK_TIME,
    "lifetime": LIFETIME,
    "temperature": TEMPERATURE,
}


@inline
def count_features(params: Array) -> int:
    """How many features a parameter array holds."""
    return (params.size - BODY_SIZE) // ROW_SIZE


@inline
def feature_row(params: Array, index: int) -> Array:
    """A view of one feature's numbers."""
    start = BODY_SIZE + index * ROW_SIZE
    return params[start : start + ROW_SIZE]
