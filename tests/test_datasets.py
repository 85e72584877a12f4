import io
import itertools
import pickle
import shutil
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
from astropy.config import set_temp_cache
from numpy.testing import assert_allclose

import dopplermap as dm


@pytest.fixture
def server(real_data, tmp_path, monkeypatch):
    """Serves the upstream files: whole under /good, altered under /wrong, and in part under /cut.

    Under /429 and /503 it gives that answer twice before the file, and under /busy for ever.
    """
    refusals = {"429": iter([429] * 2), "503": iter([503] * 2), "busy": itertools.repeat(503)}

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            _, mode, name = self.path.split("/")
            if status := next(refusals.get(mode, iter([])), None):
                self.send_response(status)
                self.send_header("Retry-After", "0")
                self.end_headers()
                return
            contents = (real_data / "luhman16" / "upstream" / name).read_bytes()
            self.send_response(200)
            self.send_header("Content-Length", str(len(contents)))
            self.end_headers()
            self.wfile.write({"wrong": contents[::-1], "cut": contents[:5000]}.get(mode, contents))

        def log_message(self, *args):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as http, set_temp_cache(tmp_path):
        threading.Thread(target=http.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{http.server_port}"
        http.shutdown()


@pytest.mark.parametrize("star", "ab")
def test_download_matches_the_converted_files_and_is_cached(server, real_data, star):
    loaded = dm.datasets.load(f"luhman16{star}", mirror=f"{server}/good")
    converted = dm.SpectralSeries.read(real_data / "luhman16" / star / "epoch_*.fits")
    ours, theirs = loaded.series[5][2], converted[5][2]
    assert_allclose(ours.flux[~theirs.mask], theirs.flux[~theirs.mask], rtol=1e-6)
    assert np.nanmedian(ours.uncertainty.array / theirs.uncertainty.array) == pytest.approx(1, abs=0.1)
    assert np.abs((loaded.series.times - converted.times).sec).max() < 10
    assert_allclose(loaded.template.flux, dm.read_template(real_data / "luhman16" / star / "template.ecsv").flux)
    assert len(dm.datasets.load(f"luhman16{star}", mirror=f"{server}/cut").series) == 14


@pytest.mark.parametrize(("mode", "message"), [("wrong", "SHA-256"), ("cut", "path=FILE"), ("busy", "503")])
def test_bad_download_is_refused_and_not_kept(server, mode, message):
    with pytest.raises(dm.DopplermapError, match=message):
        dm.datasets.load("luhman16b", mirror=f"{server}/{mode}")
    assert len(dm.datasets.load("luhman16b", mirror=f"{server}/good").series) == 14


@pytest.mark.parametrize("status", [429, 503])
def test_download_tries_again_when_the_server_is_busy(server, status):
    assert len(dm.datasets.load("luhman16b", mirror=f"{server}/{status}").series) == 14


def test_local_copy_works_offline(real_data):
    path = real_data / "luhman16" / "upstream" / "CRIRES_W1049B_K_t1500g1000f8.pickle"
    assert dm.datasets.load("luhman16b", path).target.vsini.value == 26.1
    with pytest.raises(dm.DopplermapError, match="SHA-256"):
        dm.datasets.load("luhman16a", path)


def test_only_arrays_are_unpickled():
    with pytest.raises(dm.DopplermapError, match=r"builtins\.print"):
        dm.datasets.luhman._ArraysOnly(io.BytesIO(pickle.dumps(print))).load()


@pytest.mark.parametrize(
    ("name", "folder", "part", "size"),
    [
        ("lo_peg", "lo_peg", "profiles", 16),
        ("simp0136", "simp0136/nirspec", "series", 24),
        ("au_mic", "au_mic", "light_curve", 14422),
    ],
)
def test_text_data_sets_load_from_a_folder_and_a_changed_copy_is_refused(real_data, tmp_path, name, folder, part, size):
    assert len(getattr(dm.datasets.load(name, real_data / folder), part)) == size
    shutil.copytree(real_data / folder, tmp_path / "copy", copy_function=shutil.copyfile)
    changed = max([*tmp_path.glob("copy/*.dat"), *tmp_path.glob("copy/*.prof")])
    changed.write_bytes(changed.read_bytes()[:-100])
    with pytest.raises(dm.DopplermapError, match="SHA-256"):
        dm.datasets.load(name, tmp_path / "copy")
