import sys

import pytest

from tests.report import studies
from tests.report.pages import Page
from xwscore.report import write_report


@pytest.fixture(scope="session")
def study():
    return studies.study()


@pytest.fixture
def report(tmp_path, monkeypatch):
    """Write Datasets to files and report on them: without matplotlib, unless it is asked for."""

    def write(scores, reference=None, pictures=False, **options):
        scores.to_netcdf(tmp_path / "scores.nc")
        if hasattr(reference, "to_netcdf"):
            reference.to_netcdf(reference := tmp_path / "reference.nc")
        if pictures:
            pytest.importorskip("matplotlib")
        else:
            monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
        output = tmp_path / "report.html"
        return Page(write_report(tmp_path / "scores.nc", output, reference=reference, **options))

    return write
