"""What numba cannot say: work on a group of cells at once, and on the bits that mark them.

These take addresses, and check no bounds. LLVM turns them into the instructions of any processor.
"""

import ctypes
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from lightcorr.kernels.jit import intrinsic, memory_at

GROUP = 64
_WORDS, _FLOATS = (ir.VectorType(each, GROUP) for each in (ir.IntType(32), ir.FloatType()))
_BITS = ir.IntType(GROUP)


def _load(builder: Any, address: Any, kind: Any) -> Any:
    return builder.load(builder.inttoptr(address, kind.as_pointer()), align=1)


def _store(builder: Any, address: Any, value: Any) -> None:
    builder.store(value, builder.inttoptr(address, value.type.as_pointer()), align=1)


def _marks(flags: np.ndarray) -> np.uint64:
    return np.packbits(flags, bitorder="little").view("<u8")[0]


@intrinsic(
    lambda number: np.uint64((int(number) ^ int(number) - 1).bit_length() - 1 if number else 64)
)
def lowest_bit(typing: Any, number: Any) -> Any:
    """64 if there is none."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return types.uint64(types.uint64), generate


@intrinsic(lambda number: np.uint64(int(number).bit_length() - 1))
def highest_bit(typing: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.xor(builder.ctlz(values[0], ir.IntType(1)(1)), values[0].type(63))

    return types.uint64(types.uint64), generate


@intrinsic(lambda address, number: memory_at(address, "u8").fill(number))
def put(typing: Any, address: Any, number: Any) -> Any:
    """Write eight bytes, of which the caller keeps as many as it needs."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        _store(builder, *values)

    return types.void(types.uint64, types.uint64), generate


@intrinsic(lambda target, source: ctypes.memmove(int(target), int(source), 4 * GROUP))
def copy_group(typing: Any, target: Any, source: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        _store(builder, values[0], _load(builder, values[1], _WORDS))

    return types.void(types.uint64, types.uint64), generate


@intrinsic(lambda cells, at: _marks(np.diff(cells[int(at) - 1 : int(at) + GROUP]) != 0))
def differing(typing: Any, cells: Any, at: Any) -> Any:
    """A bit for each whole number of the group at `at` that differs from the one before it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.gep(context.make_array(cells)(context, builder, values[0]).data, values[1:])
        kind = ir.VectorType(first.type.pointee, GROUP).as_pointer()
        own, before = (
            builder.load(builder.bitcast(builder.gep(first, [values[1].type(n)]), kind), align=1)
            for n in (0, -1)
        )
        return builder.bitcast(builder.icmp_unsigned("!=", own, before), _BITS)

    return types.uint64(cells, types.uint64), generate


@intrinsic(lambda address: _marks(memory_at(address, "f4", GROUP) > 0))
def positive(typing: Any, address: Any) -> Any:
    """A bit for each float32 of a group that is above 0."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        cells = _load(builder, values[0], _FLOATS)
        return builder.bitcast(builder.fcmp_ordered(">", cells, _FLOATS(None)), _BITS)

    return types.uint64(types.uint64), generate
