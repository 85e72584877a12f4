"""Where each number sits in a parameter array: first the body as a whole, then one row for each feature."""

from .jit import Array, inline

(
    ENGINE,
    VSINI,
    INCLINATION,
    PERIOD,  # at the equator
    RV,
    BROADENING,  # Gaussian FWHM
    SHEAR,  # equatorial minus polar angular velocity
    LAW,  # how many limb-darkening coefficients there are: 1, 2 or 4
    LIMB,
    LIMB_2,
    LIMB_3,
    LIMB_4,
    AREA_FACTOR,
    SMOOTHING,
    PHOTOSPHERE,  # temperature in K
    WAVELENGTH,  # in microns; zero unless contrasts come from temperatures
    NOISE_SCALE,
    JITTER,
    GP_SIGMA,
    GP_TIMESCALE,
) = range(20)
BODY_SIZE = 20

(
    KIND,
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

CIRCLE, GAUSSIAN, ELLIPSE, BAND, WAVE = range(5)
EXACT, PUBLISHED = range(2)


@inline
def count_features(params: Array) -> int:
    """How many features a parameter array holds."""
    return (params.size - BODY_SIZE) // ROW_SIZE


@inline
def feature_row(params: Array, index: int) -> Array:
    """A view of one feature's numbers."""
    start = BODY_SIZE + index * ROW_SIZE
    return params[start : start + ROW_SIZE]
