"""Names that every docstring example may use."""

import numpy as np
import pytest
import xarray as xr

import xwscore as xw


@pytest.fixture(autouse=True)
def _docstring_names(doctest_namespace: dict[str, object]) -> None:
    doctest_namespace.update(np=np, xr=xr, xw=xw)
