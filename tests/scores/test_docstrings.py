"""`help` on any score, weight or family stands alone."""

import inspect
import re

import pytest

import xwscore as xw
from xwscore.scores.registry import score_functions

PUBLIC = {
    **score_functions(),
    "over_patches": xw.over_patches,
    **{name: getattr(xw.weights, name) for name in xw.weights.__all__ if name != "Weight"},
    **{name: getattr(xw.dist, name) for name in xw.dist.__all__ if name != "Distribution"},
}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_is_whole(name):
    text, signature = inspect.getdoc(PUBLIC[name]), inspect.signature(PUBLIC[name])
    _, *parts = re.split(r"\n\n(\w+)\n-+\n", text)
    assert parts[::2] == ["Parameters", "Returns", "References", "Examples"]
    listed = re.findall(r"^\**(\w[\w, ]*?)(?: : .*)?$", parts[1], re.M)
    assert ", ".join(listed).split(", ") == list(signature.parameters)
    assert not re.search(r"(As in|those of) `", text)
    assert re.search(r"\(\d{4}\)", parts[5])
    assert signature.return_annotation not in ("Any", signature.empty)
