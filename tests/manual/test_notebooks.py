import json

import pytest

from tests.manual.notebooks import NOTEBOOKS, execute

each = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def outputs_of(notebook):
    return [output for cell in notebook["cells"] for output in cell.get("outputs", [])]


def has_pictures(notebook):
    return any("image/png" in output.get("data", {}) for output in outputs_of(notebook))


@each
def test_the_stored_outputs_have_pictures_and_no_warnings(path):
    notebook = json.loads(path.read_text(encoding="utf-8"))
    assert has_pictures(notebook)
    assert not [output for output in outputs_of(notebook) if output.get("name") == "stderr"]


@pytest.mark.manual
@each
def test_it_runs(path, request, monkeypatch):
    if "XWSCORE_DATA" in path.read_text(encoding="utf-8"):
        monkeypatch.setenv("XWSCORE_DATA", str(request.getfixturevalue("shared") / "paper"))
    assert has_pictures(execute(path))
