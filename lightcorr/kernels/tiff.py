"""TIFF's LZW and its horizontal predictor (TIFF 6.0, sections 13 and 14)."""

import ctypes
import sys
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from lightcorr.kernels.jit import intrinsic, kernel, memory_at

_CLEAR, _END, _CODES = 256, 257, 4096
_STRIDE = 16  # bytes are copied this many at a time, so buffers have as many to spare


def expand_lzw(
    source: np.ndarray, starts: np.ndarray, ends: np.ndarray, size: int
) -> np.ndarray | None:
    """A row of `size` bytes from each `source[starts[i]:ends[i]]`, or None if one is not that."""
    if len(starts) != len(ends) or ((starts < 0) | (ends <= starts) | (ends > source.size)).any():
        return None
    padded = np.concatenate([source, np.zeros(_STRIDE, np.uint8)])
    # With the single bytes in front, every code stands for an earlier stretch of the output.
    out = np.empty(_CLEAR + len(starts) * size + _STRIDE, np.uint8)
    out[:_CLEAR] = np.arange(_CLEAR)
    if not _expand_all(padded, starts, ends, size, out):
        return None
    return out[_CLEAR:-_STRIDE].reshape(len(starts), size)


@intrinsic(lambda target, source: ctypes.memmove(int(target), int(source), _STRIDE))
def _copy_stride(typing: Any, target: Any, source: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = ir.VectorType(ir.IntType(8), _STRIDE).as_pointer()
        to, origin = (builder.inttoptr(value, pointer) for value in values)
        builder.store(builder.load(origin, align=1), to, align=1)

    return types.void(types.intp, types.intp), generate


@intrinsic(lambda address: int(memory_at(address, ">u4")[0]))
def _four_bytes(typing: Any, address: Any) -> Any:
    """As a big-endian number."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = builder.load(builder.inttoptr(values[0], ir.IntType(32).as_pointer()), align=1)
        word = builder.bswap(word) if sys.byteorder == "little" else word
        return builder.zext(word, ir.IntType(64))

    return types.int64(types.intp), generate


@kernel
def _expand_all(source: Any, starts: np.ndarray, ends: np.ndarray, size: int, out: Any) -> bool:
    # Unsigned indices spare the test for negative ones, a large part of so short a loop.
    index = np.uintp
    places, lengths = np.arange(_CODES + 1), np.ones(_CODES + 1, np.int64)
    base, origin = np.intp(out.ctypes.data), np.intp(source.ctypes.data)
    for block in range(len(starts)):
        bit, last_bit = 8 * starts[block], 8 * ends[block]
        at = _CLEAR + block * size
        stop = at + size
        width, newest = 9, _END
        if source[starts[block]] != _CLEAR >> 1:  # as in the bit order of TIFF 5
            return False
        while at < stop:
            if bit + width > last_bit:
                return False
            bits: int = _four_bytes(origin + (bit >> 3))
            code = ((bits << (bit & 7)) & 0xFFFFFFFF) >> (32 - width)
            bit += width
            if code >> 1 == _CLEAR >> 1:
                if code == _END:
                    return False
                width, newest = 9, _END
                continue
            if code > newest:
                return False
            place, length = places[index(code)], lengths[index(code)]
            if at + length > stop:
                return False
            _copy_stride(base + at, base + place)
            if length > _STRIDE:
                for done in range(_STRIDE, length, _STRIDE):
                    _copy_stride(base + at + done, base + place + done)
            if code == newest:  # its last byte is the first that it has just written
                out[index(at + length - 1)] = out[index(place)]
            if newest < _CODES:
                newest += 1
                places[index(newest)], lengths[index(newest)] = at, length + 1
                if newest + 1 == 1 << width and width < 12:
                    width += 1
            at += length
    return True


@kernel
def add_along_rows(rows: np.ndarray) -> None:
    """Running sums of unsigned integers, in place and wrapping around."""
    for row in range(rows.shape[0]):
        total = rows[row, 0]
        for col in range(1, rows.shape[1]):
            total += rows[row, col]
            rows[row, col] = total


@kernel
def add_along_samples(rows: np.ndarray, depth: int) -> None:
    """`add_along_rows` for `depth` bands that are interleaved."""
    for row in rows:
        later, earlier = row[depth:], row[:-depth]
        for i in range(later.size):
            later[i] += earlier[i]
