"""Moving vectors between arrays of any layout and small tiles that stay in the cache."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from xwscore.kernels.compiled.compiler import as_routine
from xwscore.kernels.compiled.intrinsics.lanes import INT32, Lanes, as_lanes, indices, like, spread
from xwscore.kernels.compiled.tiles import WIDTH


class _Matrix:
    """A two-dimensional numba array, while code is generated."""

    def __init__(self, context: Any, builder: ir.IRBuilder, kind: Any, value: ir.Value) -> None:
        array = context.make_array(kind)(context, builder, value)
        self.builder, self.data = builder, array.data
        self.shape = cgutils.unpack_tuple(builder, array.shape)
        self.strides = cgutils.unpack_tuple(builder, array.strides)
        self.element, self.itemsize = context.get_value_type(kind.dtype), kind.dtype.bitwidth // 8
        self.vector = ir.VectorType(self.element, WIDTH)

    def pointer(self, row: ir.Value, column: ir.Value, kind: ir.Type) -> ir.Value:
        b = self.builder
        offset = b.add(b.mul(row, self.strides[0]), b.mul(column, self.strides[1]))
        start = b.bitcast(self.data, cgutils.voidptr_t)
        return b.bitcast(b.gep(start, [offset]), kind.as_pointer())

    def load(self, row: ir.Value, column: ir.Value) -> ir.Value:
        return self.builder.load(self.pointer(row, column, self.vector), align=self.itemsize)

    def store(self, row: ir.Value, column: ir.Value, value: ir.Value) -> None:
        self.builder.store(value, self.pointer(row, column, self.vector), align=self.itemsize)


@intrinsic
def load(typing: Any, array: Any, row: Any, column: Any) -> Any:
    """The vector that starts at an element. The caller sees to it that memory holds one there."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        return _Matrix(context, builder, array, values[0]).load(*values[1:])

    return Lanes(array.dtype)(array, types.intp, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    """The reverse of `load`, converting to the array's type."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> None:
        vector = as_lanes(context, builder, values[3], value, Lanes(array.dtype))
        _Matrix(context, builder, array, values[0]).store(values[1], values[2], vector)

    return types.void(array, types.intp, types.intp, value), generate


@intrinsic
def fetch(typing: Any, array: Any, start: Any, column: Any) -> Any:
    """``array[start : start + WIDTH, column]`` in any layout. Lanes past the end hold anything."""

    def generate(context: Any, b: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        matrix, start, column = _Matrix(context, b, array, values[0]), values[1], values[2]
        count, step = b.sub(matrix.shape[0], start), matrix.strides[0]
        whole = b.icmp_signed(">=", count, count.type(WIDTH))
        adjacent = b.and_(whole, b.icmp_signed("==", step, step.type(matrix.itemsize)))
        # Three layouts: adjacent values, one value for all (a stride of 0), or any other.
        result = cgutils.alloca_once(b, matrix.vector)
        lanes = cgutils.alloca_once(b, matrix.vector)
        with b.if_else(adjacent, likely=True) as (at_once, otherwise):
            with at_once:
                b.store(matrix.load(start, column), result)
            with otherwise, b.if_else(cgutils.is_null(b, step)) as (repeated, one_by_one):
                with repeated:
                    b.store(
                        spread(b, b.load(matrix.pointer(start, column, matrix.element))), result
                    )
                with one_by_one:
                    slots = b.bitcast(lanes, matrix.element.as_pointer())
                    with cgutils.for_range(b, b.select(whole, count.type(WIDTH), count)) as loop:
                        source = matrix.pointer(b.add(start, loop.index), column, matrix.element)
                        b.store(b.load(source), b.gep(slots, [loop.index]))
                    b.store(b.load(lanes), result)
        return b.load(result)

    return Lanes(array.dtype)(array, types.intp, types.intp), generate


@intrinsic
def address_of(typing: Any, array: Any, row: Any, column: Any) -> Any:
    """Where an element is, or would be if the array went on so far."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        matrix = _Matrix(context, builder, array, values[0])
        return matrix.pointer(values[1], values[2], ir.IntType(8))

    return types.voidptr(array, types.intp, types.intp), generate


def emit_prefetch(builder: ir.IRBuilder, pointer: ir.Value) -> None:
    """Ask for a cache line. It may lie outside any array, since nothing is read."""
    kind = ir.FunctionType(ir.VoidType(), [pointer.type, INT32, INT32, INT32])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    # For reading (0), into the second-level cache (2), as data (1).
    builder.call(function, [pointer, INT32(0), INT32(2), INT32(1)])


@intrinsic
def prefetch(typing: Any, address: Any) -> Any:
    """See `emit_prefetch`."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> None:
        emit_prefetch(builder, values[0])

    return types.void(address), generate


@intrinsic
def _transpose(typing: Any, source: Any, row: Any, column: Any, tile: Any, lane: Any) -> Any:
    """``tile[column + j, lane + i] = source[row + i, column + j]`` for a square of WIDTH."""

    def generate(context: Any, b: ir.IRBuilder, signature: Any, values: Any) -> None:
        matrix, target = (
            _Matrix(context, b, source, values[0]),
            _Matrix(context, b, tile, values[3]),
        )
        row, column, lane = values[1], values[2], values[4]
        rows = [matrix.load(b.add(row, row.type(i)), column) for i in range(WIDTH)]
        for step in (1 << level for level in range(WIDTH.bit_length() - 1)):
            # Swap the off-diagonal squares of this size.
            upper = indices([j + WIDTH - step if j & step else j for j in range(WIDTH)])
            lower = indices([j + WIDTH if j & step else j + step for j in range(WIDTH)])
            for i in range(WIDTH):
                if i & step:  # It is the second row of a pair.
                    continue
                pair = rows[i], rows[i + step]
                rows[i], rows[i + step] = (b.shuffle_vector(*pair, half) for half in (upper, lower))
        for j, vector in enumerate(rows):
            vector = as_lanes(context, b, vector, Lanes(source.dtype), Lanes(tile.dtype))
            target.store(b.add(column, column.type(j)), lane, vector)

    return types.void(source, types.intp, types.intp, tile, types.intp), generate


@as_routine
def stage(source: Any, start: int, tile: Any, lane: int, down: int | None, across: int) -> None:
    """Copy WIDTH rows of ``source`` into the lanes of ``tile``, one column to each of its rows.

    What lies ``down`` rows and ``across`` columns further on is prefetched for a later call,
    unless ``down`` is None.
    """
    rows, columns = source.shape
    if source.strides[1] == source.itemsize and columns >= WIDTH and start + WIDTH <= rows:
        for block in range(0, columns, WIDTH):
            # The last square overlaps the one before, rather than reading past the row's end.
            column = min(block, columns - WIDTH)
            if down is not None:
                for row in range(start, start + WIDTH):
                    prefetch(address_of(source, row + down, column + across))
            _transpose(source, start, column, tile, lane)
    else:
        for column in range(columns):
            if down is not None:
                prefetch(address_of(source, start + down, column + across))
            store(tile, column, lane, like(tile, fetch(source, start, column)))


@intrinsic
def contiguous(typing: Any, array: Any) -> Any:
    """An array that the caller knows to be C-contiguous, so that LLVM can vectorise plain loops."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        return values[0]

    return array.copy(layout="C")(array), generate
