"""Read the variables of NetCDF and Zarr files, masked and unpacked."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from xwscore.io.files import opened, reading
from xwscore.io.masking import loaded

__all__ = ["FileVariable", "open_variable", "opened"]


@dataclass(frozen=True)
class FileVariable:
    """One variable of a file. It holds no open file, and threads may read it at once."""

    path: str
    version: str
    name: str
    dims: tuple[Hashable, ...]
    shape: tuple[int, ...]
    step: float
    """The distance between neighbouring values if they are packed into integers, and else 0."""

    def read(
        self, selection: Mapping[Hashable, slice | np.ndarray], out: np.ndarray | None = None
    ) -> np.ndarray:
        """The values on ``dims``, at every combination of the selected positions."""
        key = {dim: wanted for dim, wanted in selection.items() if dim in self.dims}
        with opened(self.path, self.version) as data, reading(self.path):
            values = loaded(data.variables[self.name].isel(key)).values
        if out is None:
            return values
        out[...] = values
        return out


def open_variable(path: str, version: str, name: str) -> FileVariable:
    """A variable of the file whose `stamp` is ``version``."""
    with opened(path, version) as data:
        variable = data.variables[name]
    packed = np.dtype(variable.encoding.get("dtype", variable.dtype)).kind in "iu"
    step = abs(float(variable.encoding.get("scale_factor", 0))) if packed else 0.0
    return FileVariable(path, version, name, variable.dims, variable.shape, step)
