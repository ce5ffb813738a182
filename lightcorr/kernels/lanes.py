"""Sixteen neighbouring cells as one value, for loops that the compiler would not vectorise well.

Lanes hold floats, int32 or truth values. Arithmetic, comparisons and `&`, `|`, `~` work on them as
on NumPy's arrays, which is what they are under NUMBA_DISABLE_JIT; a number beside them takes their
type. Each lane is rounded as a lone number would be. Nothing checks bounds.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from lightcorr.kernels.jit import intrinsic
from lightcorr.kernels.lane_types import (
    FLOATS,
    INT,
    INTS,
    LANES,
    TRUTHS,
    Lanes,
    as_lanes,
    by_piece,
    common,
    everywhere,
    joined,
    picked,
    pieces,
    vector,
)

AHEAD = 32 * LANES  # cells to `prefetch`: rows that are read side by side come slowly otherwise


def empty_image(height: int, width: int) -> np.ndarray:
    """Of float32, starting on a line of the cache, since lanes that straddle two are slower."""
    room = np.empty(height * width + LANES, np.float32)
    start = -room.__array_interface__["data"][0] // 4 % LANES
    return room[start : start + height * width].reshape(height, width)


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [each.type for each in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _place(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any]:
    """For an array and an index: the cell's address, and how many its row has from there on."""
    kind, given = signature.args[:2]
    array = context.make_array(kind)(context, builder, values[0])
    many = isinstance(given, types.BaseTuple)
    parts = zip(cgutils.unpack_tuple(builder, values[1]), given) if many else [(values[1], given)]
    index = [context.cast(builder, *each, types.intp) for each in parts]
    address = cgutils.get_item_pointer(context, builder, kind, array, index)
    return address, builder.sub(builder.extract_value(array.shape, kind.ndim - 1), index[-1])


def _plain_place(array: np.ndarray, index: Any) -> np.ndarray:
    *rows, col = map(int, index if isinstance(index, tuple) else (index,))
    assert min((*rows, col)) >= 0
    return array[tuple(rows)][col : col + LANES]


def _whole(builder: Any, address: Any, count: int = LANES) -> Any:
    return builder.bitcast(address, ir.VectorType(address.type.pointee, count).as_pointer())


def _loaded(builder: Any, cells: Any, dtype: Any) -> Any:
    if dtype != types.boolean:
        return cells
    return by_piece(builder, lambda own: builder.icmp_unsigned("!=", own, own.type(None)), cells)


@intrinsic(lambda array, index: _plain_place(array, index).reshape(LANES).copy())
def load(typing: Any, array: Any, index: Any) -> Any:
    """The cells from `index` on, which must lie side by side."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, _ = _place(context, builder, signature, values)
        return _loaded(builder, builder.load(_whole(builder, address), align=1), array.dtype)

    return Lanes(array.dtype)(array, index), generate


@intrinsic(lambda array, index: np.pad(_plain_place(array, index), (0, LANES))[:LANES])
def load_last(typing: Any, array: Any, index: Any) -> Any:
    """`load` where the row may end before the lanes do. Those beyond it are 0."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, left = _place(context, builder, signature, values)
        whole = _whole(builder, address)
        with builder.if_else(builder.icmp_signed(">=", left, left.type(LANES)), True) as branches:
            with branches[0]:
                all_cells = builder.load(whole, align=1), builder.block
            with branches[1]:
                spare = cgutils.alloca_once(builder, whole.type.pointee, zfill=True)
                cgutils.memcpy(builder, builder.bitcast(spare, address.type), address, left)
                some_cells = builder.load(spare), builder.block
        cells = builder.phi(whole.type.pointee)
        cells.add_incoming(*all_cells)
        cells.add_incoming(*some_cells)
        return _loaded(builder, cells, array.dtype)

    return Lanes(array.dtype)(array, index), generate


@intrinsic(lambda array, index, lanes: np.copyto(_plain_place(array, index), lanes))
def store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address, _ = _place(context, builder, signature, values)
        builder.store(values[2], _whole(builder, address), align=1)

    return types.void(array, index, Lanes(array.dtype)), generate


@intrinsic(lambda array, index, lanes: np.copyto(o := _plain_place(array, index), lanes[: len(o)]))
def store_last(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """`store` where the row may end before the lanes do."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address, left = _place(context, builder, signature, values)
        with builder.if_else(builder.icmp_signed(">=", left, left.type(LANES)), True) as branches:
            with branches[0]:
                builder.store(values[2], _whole(builder, address), align=1)
            with branches[1]:
                spare = cgutils.alloca_once_value(builder, values[2])
                cgutils.memcpy(builder, address, builder.bitcast(spare, address.type), left)

    return types.void(array, index, Lanes(array.dtype)), generate


@intrinsic(lambda array, index: None)
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Ask for cells that will soon be loaded. The index may lie beyond the array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = builder.bitcast(_place(context, builder, signature, values)[0], cgutils.voidptr_t)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, INT(0), INT(3), INT(1))

    return types.void(array, index), generate


@intrinsic(lambda table, places, skip: tuple(table[places + skip + n] for n in range(4)))
def load_fours(typing: Any, table: Any, places: Any, skip: Any) -> Any:
    """Four entries of a flat table for each lane, from `skip` after its place on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.gep(context.make_array(table)(context, builder, values[0]).data, values[2:])

        def four(lane: int) -> Any:
            place = builder.zext(builder.extract_element(values[1], INT(lane)), cgutils.intp_t)
            return builder.load(_whole(builder, builder.gep(first, [place]), 4), align=1)

        def mixed(one: Any, other: Any, order: Sequence[int]) -> Any:
            return picked(builder, one, other, [n + i for n in range(0, LANES, 4) for i in order])

        # Squares of four by four are turned over, as every processor can do in few steps.
        a, b, c, d = (
            joined(builder, [four(lane) for lane in range(n, LANES, 4)]) for n in range(4)
        )
        turned = [
            mixed(mixed(a, b, zipped), mixed(c, d, zipped), (n, n + 1, LANES + n, LANES + n + 1))
            for zipped in ((0, LANES, 1, LANES + 1), (2, LANES + 2, 3, LANES + 3))
            for n in (0, 2)
        ]
        return context.make_tuple(builder, signature.return_type, turned)

    return types.UniTuple(Lanes(table.dtype), 4)(table, INTS, types.intp), generate


@intrinsic(lambda number: np.full(LANES, number))
def filled(typing: Any, number: Any) -> Any:
    """With a number, whose type they take."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return by_piece(builder, lambda own: own, everywhere(builder, values[0]))

    return Lanes(types.unliteral(number))(number), generate


@intrinsic(np.where)
def where(typing: Any, truths: Any, first: Any, second: Any) -> Any:
    kind = common(first, second)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        assert kind
        both = (as_lanes(context, builder, *e, kind) for e in zip(values[1:], signature.args[1:]))
        return by_piece(builder, builder.select, values[0], *both)

    return kind and (kind(TRUTHS, first, second), generate)


def _converting(given: Lanes, result: Any, convert: Callable[[Any, Any], Any]) -> Any:
    return result(given), lambda context, builder, signature, values: convert(builder, values[0])


@intrinsic(lambda truths: truths.any())
def some(typing: Any, truths: Any) -> Any:
    """Whether any lane is true."""

    def convert(builder: Any, lanes: Any) -> Any:
        either = reduce(builder.or_, pieces(builder, lanes))
        marks = builder.bitcast(either, ir.IntType(either.type.count))
        return builder.icmp_unsigned("!=", marks, marks.type(0))

    return _converting(TRUTHS, types.boolean, convert)


@intrinsic(lambda factor, lanes, term: (np.float64(factor) * lanes + term).astype(np.float32))
def fused(typing: Any, factor: Any, lanes: Any, term: Any) -> Any:
    """`factor * lanes + term` in one step, and rounded once, on any processor since about 2013."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        three = (as_lanes(context, builder, *each, FLOATS) for each in zip(values, signature.args))
        return _call(builder, f"llvm.fmuladd.v{LANES}f32", vector(FLOATS), *three)

    return FLOATS(factor, FLOATS, term), generate


@intrinsic(np.abs)
def magnitude(typing: Any, floats: Any) -> Any:
    name = f"llvm.fabs.v{LANES}f32"
    return _converting(FLOATS, FLOATS, lambda builder, v: _call(builder, name, v.type, v))


@intrinsic(lambda floats: floats.view(np.int32))
def bits_of(typing: Any, floats: Any) -> Any:
    return _converting(FLOATS, INTS, lambda builder, v: builder.bitcast(v, vector(INTS)))


@intrinsic(lambda ints: ints.view(np.float32))
def with_bits(typing: Any, ints: Any) -> Any:
    return _converting(INTS, FLOATS, lambda builder, v: builder.bitcast(v, vector(FLOATS)))


@intrinsic(lambda ints: ints.astype(np.float32))
def as_floats(typing: Any, ints: Any) -> Any:
    return _converting(INTS, FLOATS, lambda builder, v: builder.sitofp(v, vector(FLOATS)))


@intrinsic(lambda first, second, start, step: np.append(first, second)[start::step][:LANES])
def spaced(typing: Any, first: Any, second: Any, start: Any, step: Any) -> Any:
    """Every `step`th lane of the two in a row, from `start` on. Both numbers are constants."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = range(start.literal_value, 2 * LANES, step.literal_value)
        return picked(builder, values[0], values[1], places[:LANES])

    known = all(isinstance(each, types.IntegerLiteral) for each in (start, step))
    return (first(first, first, start, step), generate) if known else None
