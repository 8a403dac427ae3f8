"""The loaders of the paper's data, from a folder and from a server on this machine."""

import functools
import http.server
import threading

import pytest
import xarray as xr

import xwscore as xw
from xwscore.tutorial import published

pooch = pytest.importorskip("pooch")
pytest.importorskip("rdata")


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    """Serves ``server.folder`` in place of the public host, with an empty cache."""
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        server.folder = tmp_path / "site" / published._FILES["gdp_mcmc.rda"][0]
        server.folder.mkdir(parents=True)
        monkeypatch.setattr(published, "_HOST", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("XWSCORE_DATA", raising=False)
        yield server
        server.shutdown()


def test_from_a_folder(shared, monkeypatch):
    monkeypatch.setenv("XWSCORE_DATA", str(shared / "paper"))
    obs, fcst = xw.tutorial.innsbruck()
    study = xr.load_dataset(shared / "paper/innsbruck.nc")
    xr.testing.assert_allclose(obs.sel(time=study.time) ** 0.5, study.obs)
    xr.testing.assert_allclose(fcst.sel(time=study.time) ** 0.5, study.fcst)


def test_a_download_is_kept(shared, server):
    served = server.folder / "gdp_mcmc.rda"
    served.write_bytes((shared / "paper/gdp_mcmc.rda").read_bytes())
    obs, fcst = xw.tutorial.gdp()
    assert fcst.sizes == {"time": 20, "member": 5000}
    assert obs.idxmin().dt.strftime("%Y-%m") == "2009-01"
    served.unlink()
    xr.testing.assert_identical(xw.tutorial.gdp()[1], fcst)


def test_another_file_is_refused(server, monkeypatch):
    (server.folder / "gdp_mcmc.rda").write_text("something else")
    with pytest.raises(ValueError, match="SHA256"):
        xw.tutorial.gdp()
    monkeypatch.setenv("XWSCORE_DATA", str(server.folder))
    with pytest.raises(ValueError, match="not the published file"):
        xw.tutorial.gdp()


def test_being_offline_says_what_to_do(server):
    server.shutdown()
    server.server_close()
    with pytest.raises(OSError, match=r"offline.*gdp_mcmc\.rda.*XWSCORE_DATA"):
        xw.tutorial.gdp()
