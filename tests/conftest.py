import hashlib
import os
import tempfile
from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# numba notices changes only to the file of a cached kernel, not to the helpers that it calls.
_package = Path(find_spec("dopplermap").origin).parent
_sources = sorted(
    [
        *_package.glob("geometry/*.py"),
        *_package.glob("engines/*.py"),
        *_package.glob("observations/*.py"),
        *_package.glob("linear/*.py"),
    ]
)
_digest = hashlib.sha256(b"".join(path.read_bytes() for path in _sources)).hexdigest()[:16]
os.environ.setdefault("NUMBA_CACHE_DIR", str(Path(tempfile.gettempdir()) / f"dopplermap-kernels-{_digest}"))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    folder = Path(os.environ.get("DOPPLERMAP_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        stop = pytest.fail if os.environ.get("DOPPLERMAP_REQUIRE_DATA") else pytest.skip
        stop(f"the real observations are not in {folder}; set DOPPLERMAP_DATA")
    return folder


@pytest.fixture(scope="session")
def observed():
    """A spotted target, its template, and its spectra by the grid engine."""
    import astropy.units as u
    from common import spot, target

    from dopplermap import simulate

    truth, template = (target(spot(-60, 30, 25, 0.4), engine="grid"), simulate.template([2.30, 2.32] * u.um, 100))
    times = simulate.schedule(5 * u.h, 0.5 * u.h)
    return truth, template, simulate.spectra(truth, template, times, snr=40, exposure=15 * u.min, seed=3)


@pytest.fixture(scope="session")
def profiles(observed):
    import dopplermap as dm

    return dm.LSD(observed[1])(observed[2])


@pytest.fixture(scope="session")
def result(profiles):
    from common import fit, spot, target

    return fit(target(spot()), profiles, nlive=120)


@pytest.fixture(scope="session")
def cube():
    """Maps of two clouds, at longitudes -100 and 50, by wavelength."""
    import numpy as np

    import dopplermap as dm
    from dopplermap.validation import weather
    from dopplermap.validation.studies.wavelengths import two_clouds

    return dm.invert_spectra(weather.featureless(), two_clouds([-100, 50], np.random.default_rng(0), 2.0)[0], seed=1)
