"""numba's type for `lanes`, and its operators."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 16
INT = ir.IntType(32)
_ELEMENTS = {types.float32: ir.FloatType(), types.float64: ir.DoubleType(), types.int32: INT}
# Truth values come in pieces as wide as a register, or LLVM would keep packing them into bytes.
_FEATURES = getattr(config, "CPU_FEATURES", None) or codegen.get_host_cpu_features()
_PIECE = 16 if "+avx512f" in _FEATURES else 8 if "+avx" in _FEATURES else 4


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


FLOATS, INTS, TRUTHS = map(Lanes, (types.float32, types.int32, types.boolean))


def vector(kind: Lanes) -> Any:
    if kind == TRUTHS:
        return ir.ArrayType(ir.VectorType(ir.IntType(1), _PIECE), LANES // _PIECE)
    return ir.VectorType(_ELEMENTS[kind.dtype], LANES)


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, vector(kind))


def picked(builder: Any, first: Any, second: Any, places: Sequence[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(INT, len(places))(list(places)))


def everywhere(builder: Any, value: Any) -> Any:
    one = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, INT(0))
    return picked(builder, one, one, [0] * LANES)


def pieces(builder: Any, lanes: Any) -> list[Any]:
    if isinstance(lanes.type, ir.ArrayType):
        return cgutils.unpack_tuple(builder, lanes)
    return [picked(builder, lanes, lanes, range(n, n + _PIECE)) for n in range(0, LANES, _PIECE)]


def joined(builder: Any, parts: list[Any]) -> Any:
    if parts[0].type.element == ir.IntType(1):
        return cgutils.pack_array(builder, parts)
    while len(parts) > 1:
        both = range(2 * parts[0].type.count)
        parts = [picked(builder, *pair, both) for pair in zip(parts[::2], parts[1::2])]
    return parts[0]


def by_piece(builder: Any, make: Callable[..., Any], *lanes: Any) -> Any:
    return joined(builder, [make(*each) for each in zip(*(pieces(builder, v) for v in lanes))])


def as_lanes(context: Any, builder: Any, value: Any, given: Any, kind: Lanes) -> Any:
    if isinstance(given, Lanes):
        return value
    return everywhere(builder, context.cast(builder, value, given, kind.dtype))


def common(*given: Any) -> Lanes | None:
    """The one type of lanes among these, if the others are numbers."""
    kinds = {each for each in given if not isinstance(each, types.Number)}
    return kind if len(kinds) == 1 and isinstance(kind := kinds.pop(), Lanes) else None


def _define(function: Any, of_floats: str, of_others: str, *sign: str) -> None:
    """Let an operator take lanes, by the names of its instructions. With a `sign`, it compares."""

    @type_callable(function)
    def typed(context: Any) -> Any:
        return lambda first, second: (kind := common(first, second)) and (TRUTHS if sign else kind)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = common(*signature.args)
        assert kind
        both = [as_lanes(context, builder, *each, kind) for each in zip(values, signature.args)]
        make = getattr(builder, of_floats if isinstance(kind.dtype, types.Float) else of_others)
        if signature.return_type == TRUTHS:
            return by_piece(builder, lambda *pair: make(*sign, *pair), *both)
        return make(*both)

    for pair in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(function, *pair)(lower)


_define(operator.add, "fadd", "add")
_define(operator.sub, "fsub", "sub")
_define(operator.mul, "fmul", "mul")
_define(operator.truediv, "fdiv", "")
_define(operator.and_, "", "and_")
_define(operator.or_, "", "or_")
_define(operator.rshift, "", "ashr")
_define(operator.ne, "fcmp_unordered", "icmp_signed", "!=")
for _name, _sign in {"lt": "<", "le": "<=", "eq": "==", "ge": ">=", "gt": ">"}.items():
    _define(getattr(operator, _name), "fcmp_ordered", "icmp_signed", _sign)


@type_callable(operator.invert)
def _type_invert(context: Any) -> Any:
    return lambda lanes: lanes if lanes == TRUTHS else None


@lower_builtin(operator.invert, Lanes)
def _invert(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return by_piece(builder, builder.not_, values[0])
