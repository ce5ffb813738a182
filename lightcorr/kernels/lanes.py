"""Sixteen neighbouring cells as one value, for loops that the compiler would not vectorise well.

Lanes hold float32, int32 or truth values. Arithmetic, comparisons and `&`, `|`, `~` work on them as
on NumPy's arrays, which is what they are under NUMBA_DISABLE_JIT; a number beside them takes their
type. Each lane is rounded as a lone float32 would be, on any processor. Nothing checks bounds.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from lightcorr.kernels.jit import intrinsic

LANES = 16
AHEAD = 32 * LANES  # cells to `prefetch`: rows that are read side by side come slowly otherwise
_INT = ir.IntType(32)
_ELEMENTS = {types.float32: ir.FloatType(), types.int32: _INT, types.boolean: ir.IntType(1)}


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


_FLOATS, _INTS, _TRUTHS = map(_Lanes, _ELEMENTS)


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, _vector(kind))


def _vector(kind: _Lanes) -> Any:
    return ir.VectorType(_ELEMENTS[kind.dtype], LANES)


def _picked(builder: Any, first: Any, second: Any, places: Sequence[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INT, len(places))(list(places)))


def _everywhere(builder: Any, value: Any) -> Any:
    one = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, _INT(0))
    return _picked(builder, one, one, [0] * LANES)


def _as_lanes(context: Any, builder: Any, value: Any, given: Any, kind: _Lanes) -> Any:
    if isinstance(given, _Lanes):
        return value
    return _everywhere(builder, context.cast(builder, value, given, kind.dtype))


def _common(*given: Any) -> _Lanes | None:
    kinds = {each for each in given if not isinstance(each, types.Number | types.Boolean)}
    return kind if len(kinds) == 1 and isinstance(kind := kinds.pop(), _Lanes) else None


def _define(function: Any, of_floats: Any, of_others: Any, result: _Lanes | None = None) -> None:
    """Let an operator take lanes. The two make its instruction from a builder and two values."""

    @type_callable(function)
    def typed(context: Any) -> Any:
        return lambda first, second: (kind := _common(first, second)) and (result or kind)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = _common(*signature.args)
        assert kind
        both = (_as_lanes(context, builder, *each, kind) for each in zip(values, signature.args))
        return (of_floats if kind == _FLOATS else of_others)(builder, *both)

    for pair in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(function, *pair)(lower)


def _comparing(method: Any, sign: str) -> Callable[..., Any]:
    return lambda builder, first, second: method(builder, sign, first, second)


_B = ir.IRBuilder
_define(operator.add, _B.fadd, _B.add)
_define(operator.sub, _B.fsub, _B.sub)
_define(operator.mul, _B.fmul, _B.mul)
_define(operator.truediv, _B.fdiv, None)
_define(operator.and_, None, _B.and_)
_define(operator.or_, None, _B.or_)
_define(operator.rshift, None, _B.ashr)
for _name, _sign in {"lt": "<", "le": "<=", "eq": "==", "ne": "!=", "ge": ">=", "gt": ">"}.items():
    _floats = _comparing(_B.fcmp_unordered if _name == "ne" else _B.fcmp_ordered, _sign)
    _define(getattr(operator, _name), _floats, _comparing(_B.icmp_signed, _sign), _TRUTHS)


@type_callable(operator.invert)
def _type_invert(context: Any) -> Any:
    return lambda lanes: lanes if lanes == _TRUTHS else None


@lower_builtin(operator.invert, _Lanes)
def _invert(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.not_(values[0])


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
    return builder.icmp_unsigned("!=", cells, cells.type(None)) if dtype == types.boolean else cells


@intrinsic(lambda array, index: _plain_place(array, index).reshape(LANES).copy())
def load(typing: Any, array: Any, index: Any) -> Any:
    """The cells from `index` on, which must lie side by side."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, _ = _place(context, builder, signature, values)
        return _loaded(builder, builder.load(_whole(builder, address), align=1), array.dtype)

    return _Lanes(array.dtype)(array, index), generate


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

    return _Lanes(array.dtype)(array, index), generate


@intrinsic(lambda array, index, lanes: np.copyto(_plain_place(array, index), lanes))
def store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address, _ = _place(context, builder, signature, values)
        builder.store(values[2], _whole(builder, address), align=1)

    return types.void(array, index, _Lanes(array.dtype)), generate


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

    return types.void(array, index, _Lanes(array.dtype)), generate


@intrinsic(lambda array, index: None)
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Ask for cells that will soon be loaded. The index may lie beyond the array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = builder.bitcast(_place(context, builder, signature, values)[0], cgutils.voidptr_t)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _INT(0), _INT(3), _INT(1))

    return types.void(array, index), generate


@intrinsic(lambda table, places: tuple(table[places + n] for n in range(4)))
def load_fours(typing: Any, table: Any, places: Any) -> Any:
    """Each lane's four entries of a flat table, from its place on. Quicker than four gathers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = context.make_array(table)(context, builder, values[0]).data

        def joined(lanes: range) -> Any:
            if len(lanes) > 1:
                halves = joined(lanes[: len(lanes) // 2]), joined(lanes[len(lanes) // 2 :])
                return _picked(builder, *halves, range(4 * len(lanes)))
            place = builder.zext(builder.extract_element(values[1], _INT(lanes[0])), cgutils.intp_t)
            return builder.load(_whole(builder, builder.gep(first, [place]), 4), align=1)

        def mixed(one: Any, other: Any, order: Sequence[int]) -> Any:
            return _picked(builder, one, other, [n + i for n in range(0, LANES, 4) for i in order])

        # Squares of four by four are turned over, as every processor can do in few steps.
        a, b, c, d = (joined(range(n, LANES, 4)) for n in range(4))
        turned = [
            mixed(mixed(a, b, zipped), mixed(c, d, zipped), (n, n + 1, LANES + n, LANES + n + 1))
            for zipped in ((0, LANES, 1, LANES + 1), (2, LANES + 2, 3, LANES + 3))
            for n in (0, 2)
        ]
        return context.make_tuple(builder, signature.return_type, turned)

    return types.UniTuple(_Lanes(table.dtype), 4)(table, _INTS), generate


@intrinsic(lambda number: np.full(LANES, number))
def filled(typing: Any, number: Any) -> Any:
    """With a float32, an int32 or a truth value."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _everywhere(builder, values[0])

    return _Lanes(types.unliteral(number))(number), generate


@intrinsic(np.where)
def where(typing: Any, truths: Any, first: Any, second: Any) -> Any:
    kind = _common(first, second)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        assert kind
        both = zip(values[1:], signature.args[1:])
        return builder.select(values[0], *(_as_lanes(context, builder, *e, kind) for e in both))

    return kind and (kind(_TRUTHS, first, second), generate)


def _converting(given: _Lanes, result: Any, convert: Callable[[Any, Any], Any]) -> Any:
    return result(given), lambda context, builder, signature, values: convert(builder, values[0])


@intrinsic(lambda truths: truths.any())
def some(typing: Any, truths: Any) -> Any:
    """Whether any lane is true."""
    marks = ir.IntType(LANES)

    def convert(builder: Any, lanes: Any) -> Any:
        return builder.icmp_unsigned("!=", builder.bitcast(lanes, marks), marks(0))

    return _converting(_TRUTHS, types.boolean, convert)


@intrinsic(np.abs)
def magnitude(typing: Any, floats: Any) -> Any:
    name = f"llvm.fabs.v{LANES}f32"
    return _converting(_FLOATS, _FLOATS, lambda builder, v: _call(builder, name, v.type, v))


@intrinsic(lambda floats: floats.view(np.int32))
def bits_of(typing: Any, floats: Any) -> Any:
    return _converting(_FLOATS, _INTS, lambda builder, v: builder.bitcast(v, _vector(_INTS)))


@intrinsic(lambda ints: ints.view(np.float32))
def with_bits(typing: Any, ints: Any) -> Any:
    return _converting(_INTS, _FLOATS, lambda builder, v: builder.bitcast(v, _vector(_FLOATS)))


@intrinsic(lambda ints: ints.astype(np.float32))
def as_floats(typing: Any, ints: Any) -> Any:
    return _converting(_INTS, _FLOATS, lambda builder, v: builder.sitofp(v, _vector(_FLOATS)))


@intrinsic(lambda first, second, start, step: np.append(first, second)[start::step][:LANES])
def spaced(typing: Any, first: Any, second: Any, start: Any, step: Any) -> Any:
    """Every `step`th lane of the two in a row, from `start` on. Both numbers are constants."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = range(start.literal_value, 2 * LANES, step.literal_value)
        return _picked(builder, values[0], values[1], places[:LANES])

    known = all(isinstance(each, types.IntegerLiteral) for each in (start, step))
    return (first(first, first, start, step), generate) if known else None
