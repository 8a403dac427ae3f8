"""Reports in a real browser, on a desk and on a phone."""

import os
import sys

import numpy as np
import pytest
import xarray as xr

from tests.report import browser
from tests.report.pages import Page
from xwscore.report import write_report

WIDTHS = (1280, 800, 390)
MARKUP = '<b>bold</b><img src=x><script>alert("x")</script>'
UNBROKEN = "Ensemble_" * 9


def awkward(study):
    """Long names, names with markup, and more leads and regions than fit across."""
    crps = study.tp_crps.isel(system=[0, 2, 3], lead=0, region=0, drop=True)
    leads = xr.DataArray(np.ones(17), {"lead": np.arange(6, 103, 6).astype("m8[h]")})
    regions = xr.DataArray(np.ones(2), {"region": [MARKUP, UNBROKEN]})
    names = [MARKUP, UNBROKEN, "climate"]
    wide = (1e5 * crps * leads * regions).assign_coords(system=names).assign_attrs(crps.attrs)
    few = (
        wide.isel(lead=slice(5)).rename(lead="step").assign_attrs(xwscore_variable_long_name=MARKUP)
    )
    return xr.Dataset({"wide": wide, MARKUP: few}, attrs=study.attrs)


@pytest.fixture(scope="module")
def reports(study, tmp_path_factory):
    if browser.find_chromium() is None:
        if os.environ.get("XWSCORE_REQUIRE_SHARED") == "1":
            pytest.fail("chromium is not on PATH")
        pytest.skip("chromium is not on PATH")
    pytest.importorskip("matplotlib")
    folder = tmp_path_factory.mktemp("layout")
    paths = {name: folder / f"{name}.html" for name in ("study", "awkward", "broken")}
    write_report(study.isel(system=[0, 3], lead=[0]), paths["study"])
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "matplotlib.figure", None)
        write_report(awkward(study), paths["awkward"], title=MARKUP)
    paths["broken"].write_text(
        '<div style="overflow: auto"><table><tr><td style="min-width: 2000px">wide</table></div>'
        '<p>one</p><p style="margin-top: -2em">on another</p>'
    )
    found = browser.inspect(paths.values(), WIDTHS)
    return {name: (path, {w: found[path, w] for w in WIDTHS}) for name, path in paths.items()}


pytestmark = [
    pytest.mark.slow,
    pytest.mark.xdist_group("browser"),
    pytest.mark.parametrize("width", WIDTHS),
]


@pytest.mark.parametrize("name", ["study", "awkward"])
def test_nothing_is_clipped_or_overlaps(reports, name, width):
    path, found = reports[name]
    assert found[width]["clipped"] == []
    assert found[width]["overlaps"] == []
    assert found[width]["broken"] == []
    assert found[width]["cells"] == sum("data-column" in attrs for _, attrs in Page(path).tags) > 0


def test_markup_stays_text(reports, width):
    found = reports["awkward"][1][width]
    assert not {"b", "img", "script"} & set(found["tags"])
    assert found["text"].startswith(MARKUP)
    assert f"{MARKUP} against climate" in found["text"]


def test_the_check_itself_finds_faults(reports, width):
    found = reports["broken"][1][width]
    assert found["clipped"]
    assert found["overlaps"] == [["one", "on another"]]
