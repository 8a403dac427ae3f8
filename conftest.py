"""Names that every docstring example may use, and a quicker interpreter for all tests."""

import gc

import numpy as np
import pytest
import xarray as xr

import xwscore as xw

# Importing and compiling make many objects and little garbage, so collect less often.
gc.set_threshold(50_000, 20, 100)


@pytest.fixture(autouse=True)
def _docstring_names(doctest_namespace: dict[str, object]) -> None:
    doctest_namespace.update(np=np, xr=xr, xw=xw)
