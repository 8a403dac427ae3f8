"""How a file stores a variable's numbers, and how a selection of them is read piece by piece."""

from __future__ import annotations

import io
import itertools
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO, NamedTuple, Protocol

import numpy as np

from xwscore.io import buffers
from xwscore.io.files import unchanged_file

SLAB = 2**18
"""How many values are worked on at a time, so that they stay in the processor's cache."""

# Reading this many unwanted bytes takes about as long as one more read from Python.
_GAP = 2**16

# A variable of one dimension up to this length may prove to be a coordinate, such as the
# stations' heights, and costs less to read with the header than in a second visit.
_SHORT = 2**16

MOST_LABELS = 250_000_000
"""The largest coordinate or dimension. A global grid of 1.5 km has fewer points."""

Piece = tuple[tuple[slice, ...], np.ndarray | None]
"""A part of a selection, and the stored numbers there, or None if they were never written."""


@dataclass
class StoredVariable:
    """What a file's header says of a variable."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    attrs: dict[str, Any]
    chunks: tuple[int, ...] | None = None
    """The shape that is decoded as one, or None if any part can be read alone."""
    is_label: bool = False
    """Whether it is a coordinate or its bounds, and so no field of values."""
    values: np.ndarray | None = None
    """The stored numbers, if they were read with the header."""
    is_netcdf: bool = True
    """Whether the netCDF library wrote it, which has fill values for what is never written."""
    doubt: tuple[Any, str] | None = None
    """A stored number that could be a value or a flag, and the warning to give where it is met."""

    @property
    def belongs_to_header(self) -> bool:
        """Whether its values are worth reading whenever the header is."""
        short = len(self.shape) <= 1 and math.prod(self.shape) <= _SHORT
        return short or self.is_label or self.dtype.kind not in "biuf"


@dataclass
class Inventory:
    """The variables and the global attributes of a file."""

    variables: dict[str, StoredVariable]
    attrs: dict[str, Any]

    def __post_init__(self) -> None:
        named = set(str(self.attrs.get("coordinates", "")).split())
        for variable in self.variables.values():
            named.update(variable.dims)
            for key in ("coordinates", "bounds", "climatology"):
                named.update(str(variable.attrs.get(key, "")).split())
        for name, variable in self.variables.items():
            variable.is_label = name in named
            loaded = math.prod(variable.shape) if variable.belongs_to_header else 0
            # A header can claim any size, and labels and positions are held in memory.
            if (size := max((loaded, *variable.shape))) > MOST_LABELS:
                raise ValueError(
                    f"its {name!r} claims {size:,} values, and a coordinate or a dimension can "
                    f"have {MOST_LABELS:,} at most"
                )

    @property
    def has_fields(self) -> bool:
        """Whether there is anything besides coordinates."""
        return not all(variable.is_label for variable in self.variables.values())


class Storage(Protocol):
    """The stored numbers of one variable. It holds no open file, and threads may share it."""

    def pieces(self, positions: Sequence[np.ndarray], out: np.ndarray) -> Iterator[Piece]:
        """The pieces of a selection, given by ascending, distinct positions along each axis.

        A piece is valid until the next is asked for. It may have been read straight into its own
        part of ``out``, which has the shape of the selection; else it must not be changed.
        """


class Span(NamedTuple):
    """The selected positions that one read covers along one axis."""

    origin: int
    """Where the read begins in the variable."""
    length: int
    """From the origin up to and including the last selected position."""
    where: slice
    """Their place in the selection."""
    inside: slice | np.ndarray
    """Their distances from the origin."""

    @property
    def size(self) -> int:
        """How many they are."""
        return self.where.stop - self.where.start


def spans(positions: np.ndarray, origins: np.ndarray) -> list[Span]:
    """Ascending positions, in groups that share an origin."""
    edges = [0, *(np.flatnonzero(origins[1:] != origins[:-1]) + 1).tolist(), positions.size]
    found = []
    for first, stop in itertools.pairwise(edges):
        origin = int(origins[first])
        low, high = int(positions[first]) - origin, int(positions[stop - 1]) - origin + 1
        inside = slice(low, high) if high - low == stop - first else positions[first:stop] - origin
        found.append(Span(origin, high, slice(first, stop), inside))
    return found


def tight_spans(positions: np.ndarray, groups: np.ndarray) -> list[Span]:
    """`spans` that begin at the first position of each of the ascending ``groups``."""
    return spans(positions, positions[np.searchsorted(groups, groups)])


def part_of(array: np.ndarray, slices: Sequence[slice]) -> np.ndarray:
    """A view of an array, even of one without axes, where plain indexing would give a number."""
    key: Any = (*slices, ...)
    return array[key]


def select(values: np.ndarray, box: Sequence[Span]) -> np.ndarray:
    """The selected ones among values that begin at the origins of a box."""
    values = part_of(
        values, [s.inside if isinstance(s.inside, slice) else slice(None) for s in box]
    )
    for axis, span in enumerate(box):
        if not isinstance(span.inside, slice):
            values = values.take(span.inside, axis)
    return values


def place_of(box: Sequence[Span]) -> tuple[slice, ...]:
    """The part of the selection that a box holds."""
    return tuple(span.where for span in box)


def target_in(
    out: np.ndarray, box: Sequence[Span], shape: tuple[int, ...], dtype: np.dtype
) -> np.ndarray | None:
    """The part of ``out`` for a box, if stored numbers of this shape can be read into it."""
    target = part_of(out, place_of(box))
    fits = target.shape == shape and target.dtype == dtype and target.flags.c_contiguous
    return target if fits else None


def as_bytes(array: np.ndarray) -> np.ndarray:
    """The memory of a contiguous array."""
    return array.reshape(-1).view(np.uint8)


def read_bytes(
    file: BinaryIO | io.RawIOBase, offset: int, size: int, out: np.ndarray | None = None
) -> np.ndarray:
    """Exactly ``size`` bytes of an unbuffered file, read without the GIL."""
    data = buffers.empty((size,), np.uint8) if out is None else as_bytes(out)
    done = 0
    while done < size:
        count = _read_at(file, offset + done, data.data[done:])
        if not count:
            raise EOFError(f"it is truncated, to fewer than {offset + size:,} bytes")
        done += count
    return data


def _read_at(file: Any, offset: int, memory: memoryview) -> int:
    # One call of the system in place of two. Each gives up the GIL, and waits to get it back.
    if hasattr(os, "preadv"):
        return os.preadv(file.fileno(), [memory], offset)
    file.seek(offset)
    return int(file.readinto(memory))


def c_strides(shape: Sequence[int], itemsize: int) -> tuple[int, ...]:
    """The bytes between neighbours along each axis, if the last varies fastest."""
    return tuple(itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape)))


@dataclass(frozen=True, kw_only=True)
class Contiguous:
    """Numbers that lie in a file as they would in memory."""

    path: str
    version: str
    dtype: np.dtype
    offset: int
    strides: tuple[int, ...]

    def pieces(self, positions: Sequence[np.ndarray], out: np.ndarray) -> Iterator[Piece]:
        """See `Storage.pieces`."""
        with unchanged_file(self.path, self.version) as file:
            yield from self.pieces_of(file, positions, out)

    def pieces_of(
        self, file: BinaryIO, positions: Sequence[np.ndarray], out: np.ndarray
    ) -> Iterator[Piece]:
        """`pieces`, from the file once it is open."""
        for box in itertools.product(*self._spans(positions)):
            shape = tuple(span.length for span in box)
            first, size = self.offset, self.dtype.itemsize
            for span, stride in zip(box, self.strides, strict=True):
                first += span.origin * stride
                size += (span.length - 1) * stride
            target = target_in(out, box, shape, self.dtype)
            if target is not None and target.nbytes == size:
                read_bytes(file, first, size, target)
                yield place_of(box), target
            else:
                data = read_bytes(file, first, size)
                yield (
                    place_of(box),
                    select(np.ndarray(shape, self.dtype, data, 0, self.strides), box),
                )

    def _spans(self, positions: Sequence[np.ndarray]) -> list[list[Span]]:
        """Along each axis, the positions that lie close enough together to be read at once."""
        by_axis = []
        covered = self.dtype.itemsize  # The bytes of the longest read along the later axes.
        joins = True
        for wanted, stride in zip(positions[::-1], self.strides[::-1], strict=True):
            groups = wanted
            if joins and wanted.size > 1:
                length = max(SLAB * self.dtype.itemsize // stride, 1)
                apart = np.diff(wanted, prepend=wanted[0]) * stride - covered > _GAP
                groups = np.cumsum(apart) + (wanted - wanted[0]) // length
            along = tight_spans(wanted, groups)
            covered += (max(span.length for span in along) - 1) * stride
            # Once an axis is cut, a read along an earlier one would cover the other parts too.
            joins = joins and len(along) == 1
            by_axis.append(along)
        return by_axis[::-1]


def everywhere(shape: Sequence[int]) -> list[np.ndarray]:
    """The positions that select a whole variable."""
    return [np.arange(size) for size in shape]


def positions_of(
    variable: StoredVariable, selection: Mapping[Any, slice | np.ndarray]
) -> list[np.ndarray]:
    """The selected positions along each axis. A dimension that is not named is taken whole."""
    return [
        np.arange(size)[selection.get(dim, slice(None))]
        for dim, size in zip(variable.dims, variable.shape, strict=True)
    ]
