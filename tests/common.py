"""Short ways to make what many tests need."""

import os
import re
import subprocess
import sys
import textwrap
from pathlib import Path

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


ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^\.\. code-block:: (\w+)\n(?: +:class: (\S+)\n)?\n((?:    .*\n|\n)+)", re.MULTILINE)
# Keeps asdf from finding our extension.
HIDE = "import asdf; c = asdf.get_config(); c.remove_extension(package='dopplermap'); import warnings\n"
HIDE += "warnings.simplefilter('ignore', asdf.exceptions.AsdfWarning)\n"


def blocks(page, languages=("python", "sh")):
    found = BLOCK.findall(page.read_text())
    wanted = [(language, kind, code) for language, kind, code in found if kind != "setup" and "venv" not in code]
    return [(language, kind, textwrap.dedent(code)) for language, kind, code in wanted if language in languages]


def announced(page):
    """The phrases of the warnings that a page says its examples give."""
    return re.findall(r'warns that [^"]*"([^"]+)"', " ".join(page.read_text().split()))


def run_blocks(chosen, folder, env=(), expected=()):
    """The shell blocks one by one, and then the Python blocks as one session. Returns what they print.

    Any warning is an error, unless it holds one of the ``expected`` phrases.
    """
    commands = [["sh", "-e", "-c", code] for language, _, code in chosen if language == "sh"]
    session = [HIDE * (kind == "without-dopplermap") + code for language, kind, code in chosen if language == "python"]
    allowed = [f"import warnings; warnings.filterwarnings('ignore', {'.*' + words!r})" for words in expected]
    commands += [[sys.executable, "-W", "error", "-c", "\n".join(allowed + session)]] * bool(session)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env, printed = os.environ | {"PATH": path} | dict(env), ""
    for command in commands:
        done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
        unexpected = [line for line in done.stderr.splitlines() if not any(words in line for words in expected)]
        assert (done.returncode, unexpected) == (0, []), f"{command[-1]}\n{done.stderr}"
        printed += done.stdout
    return printed
