"""What numba cannot say: work on a group of cells at once, and on the bits that mark them.

These take addresses, and check no bounds. LLVM turns them into the instructions of any processor.
"""

import ctypes
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import alloca_once_value, for_range

from lightcorr.kernels.jit import intrinsic, memory_at

GROUP = 64
_WORDS, _FLOATS = (ir.VectorType(each, GROUP) for each in (ir.IntType(32), ir.FloatType()))
_BITS = ir.IntType(GROUP)
NOT_ZERO, NOT_FINITE = 1, 2


def _load(builder: Any, address: Any, kind: Any) -> Any:
    return builder.load(builder.inttoptr(address, kind.as_pointer()), align=1)


def _store(builder: Any, address: Any, value: Any) -> None:
    builder.store(value, builder.inttoptr(address, value.type.as_pointer()), align=1)


def _offset(builder: Any, address: Any, size: int) -> Any:
    return builder.add(address, address.type(size))


def _marks(flags: np.ndarray) -> np.uint64:
    return np.packbits(flags, bitorder="little").view("<u8")[0]


def _plainly_weighed(
    target: Any, source: Any, step: Any, weights: Any, taps: Any, ramp: Any
) -> int:
    sums = np.zeros((2, GROUP), np.float32)
    for tap in range(int(taps)):
        cells = memory_at(int(source) + tap * int(step), "f4", GROUP)
        sums += memory_at(int(weights) + 8 * tap, "f4", 2)[:, None] * cells
    memory_at(target, "f4", GROUP)[:] = out = sums[0] + sums[1] * memory_at(ramp, "f4", GROUP)
    return NOT_ZERO * bool(out.any()) | NOT_FINITE * (not np.isfinite(out).all())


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


@intrinsic(lambda address: _marks(np.diff(memory_at(int(address) - 4, "u4", GROUP + 1)) != 0))
def differing(typing: Any, address: Any) -> Any:
    """A bit for each cell of a group whose bits differ from those of the cell before it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        own, before = (_load(builder, _offset(builder, values[0], n), _WORDS) for n in (0, -4))
        return builder.bitcast(builder.icmp_unsigned("!=", own, before), _BITS)

    return types.uint64(types.uint64), generate


@intrinsic(lambda address: _marks(memory_at(address, "f4", GROUP) > 0))
def positive(typing: Any, address: Any) -> Any:
    """A bit for each float32 of a group that is above 0."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        cells = _load(builder, values[0], _FLOATS)
        return builder.bitcast(builder.fcmp_ordered(">", cells, _FLOATS(None)), _BITS)

    return types.uint64(types.uint64), generate


@intrinsic(_plainly_weighed)
def weigh_groups(
    typing: Any, target: Any, source: Any, step: Any, weights: Any, taps: Any, ramp: Any
) -> Any:
    """Write Σ weight · group + ramp · Σ rise · group, over `taps` groups of float32 that lie
    `step` bytes apart. `weights` holds each tap's weight and rise. Gives flags for the sums."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target, source, step, weights, taps, ramp = values
        half = ir.VectorType(ir.FloatType(), GROUP // 2)  # whose sums stay in AVX2's registers
        lanes, seen = ir.VectorType(ir.IntType(32), half.count), ir.IntType(32)(0)

        def everywhere(address: Any) -> Any:
            one = builder.insert_element(
                half(None), _load(builder, address, half.element), taps.type(0)
            )
            return builder.shuffle_vector(one, one, lanes(None))

        for start in (0, 4 * half.count):
            level, rise = (alloca_once_value(builder, half(None)) for _ in range(2))
            with for_range(builder, taps) as loop:
                at = builder.add(_offset(builder, source, start), builder.mul(loop.index, step))
                pair = builder.add(weights, builder.mul(loop.index, taps.type(8)))
                cells = _load(builder, at, half)
                for total, place in ((level, pair), (rise, _offset(builder, pair, 4))):
                    term = builder.fmul(everywhere(place), cells)
                    builder.store(builder.fadd(builder.load(total), term), total)
            share = _load(builder, _offset(builder, ramp, start), half)
            sums = builder.fadd(builder.load(level), builder.fmul(builder.load(rise), share))
            _store(builder, _offset(builder, target, start), sums)
            for flag, tested in ((NOT_ZERO, sums), (NOT_FINITE, builder.fsub(sums, sums))):
                test = builder.fcmp_unordered("!=", tested, half(None))
                marks = builder.bitcast(test, ir.IntType(half.count))
                found = builder.icmp_unsigned("!=", marks, marks.type(0))
                seen = builder.or_(seen, builder.select(found, seen.type(flag), seen.type(0)))
        return seen

    return types.int32(*[types.uint64] * 6), generate
