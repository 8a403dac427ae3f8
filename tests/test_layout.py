"""What keeps the code easy to find a way in, beyond the layers that import-linter holds."""

import graphlib
import re
from collections import Counter
from pathlib import Path

import pytest

import xwscore


def test_no_modules_import_each_other_in_a_circle():
    graph = pytest.importorskip("grimp").build_graph("xwscore", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    # A circle raises an error that names its modules.
    assert set(graphlib.TopologicalSorter(imports).static_order()) == set(graph.modules)


def test_each_class_name_has_one_meaning():
    sources = (path.read_text("utf-8") for path in Path(xwscore.__file__).parent.rglob("*.py"))
    names = Counter(name for text in sources for name in re.findall(r"(?m)^class (\w+)", text))
    assert [name for name, count in names.items() if count > 1] == []
