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


@intrinsic(lambda kind, address: np.uint64(memory_at(address, kind)[0]))
def get(typing: Any, kind: Any, address: Any) -> Any:
    """Read an unsigned number of some `kind`, as a uint64."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        number = _load(builder, values[1], context.get_value_type(kind.dtype))
        return builder.zext(number, _BITS)

    return types.uint64(kind, types.uint64), generate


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


def _plain_bits(address: Any, bits: Any, first: Any) -> np.uint64:
    places = np.flatnonzero(np.unpackbits(np.array([bits], "<u8").view("u1"), bitorder="little"))
    memory_at(address, "u2", len(places))[:] = places + int(first)
    return np.uint64(len(places))


@intrinsic(_plain_bits)
def list_bits(typing: Any, address: Any, bits: Any, first: Any) -> Any:
    """Write the places of the set bits, counted from `first`, as uint16, and give their number.
    Up to `GROUP` are written."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, bits, first = values
        eight = ir.VectorType(ir.IntType(16), 8)
        by_byte = np.argsort(~np.arange(256)[:, None] >> np.arange(8) & 1, kind="stable")
        table = context.insert_const_bytes(builder.module, by_byte.astype("u2").tobytes())
        table, count = builder.bitcast(table, eight.as_pointer()), _BITS(0)
        start = builder.insert_element(eight(None), builder.trunc(first, eight.element), _BITS(0))
        start = builder.shuffle_vector(start, start, ir.VectorType(ir.IntType(32), 8)(None))
        for bit in range(0, GROUP, 8):
            byte = builder.and_(builder.lshr(bits, _BITS(bit)), _BITS(0xFF))
            own = builder.load(builder.gep(table, [byte]), align=1)
            place = builder.add(address, builder.add(count, count))
            _store(builder, place, builder.add(own, builder.add(start, eight([bit] * 8))))
            count = builder.add(count, builder.ctpop(byte))
        return count

    return types.uint64(types.uint64, types.uint64, types.uint64), generate


@intrinsic(lambda address: _marks(memory_at(address, "f4", GROUP) > 0))
def positive(typing: Any, address: Any) -> Any:
    """A bit for each float32 of a group that is above 0."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        cells = _load(builder, values[0], _FLOATS)
        return builder.bitcast(builder.fcmp_ordered(">", cells, _FLOATS(None)), _BITS)

    return types.uint64(types.uint64), generate
