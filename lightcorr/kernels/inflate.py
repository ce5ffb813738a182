"""Many zlib streams inflated in one call, since threads that trade the GIL for each one crawl."""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from numba import types

from lightcorr.kernels.jit import intrinsic, kernel


def inflate(source: np.ndarray, starts: np.ndarray, ends: np.ndarray, out: np.ndarray) -> bool:
    """Row i of `out` from `source[starts[i]:ends[i]]`, all as bytes.

    False unless every stream fills its row exactly and matches its checksum.
    """
    if not len(starts) == len(ends) == len(out):
        raise ValueError("Each stream needs a start, an end and a row.")
    if ((starts < 0) | (ends <= starts) | (ends > source.size)).any():
        return False
    if (library := _libdeflate()) is None:
        return _inflate_in_turn(source, starts, ends, out)
    if not (state := library.libdeflate_alloc_decompressor()):
        raise MemoryError
    try:
        address = ctypes.cast(library.libdeflate_zlib_decompress, ctypes.c_void_p).value
        return _inflate_all(address, state, source, starts, ends, out)
    finally:
        library.libdeflate_free_decompressor(state)


@cache
def _libdeflate() -> ctypes.CDLL | None:
    """The C library inside the `deflate` package, on the platforms where it shows its functions."""
    try:
        from deflate import _deflate

        library = ctypes.PyDLL(_deflate.__file__)
        library.libdeflate_alloc_decompressor.restype = ctypes.c_void_p
        library.libdeflate_free_decompressor.argtypes = [ctypes.c_void_p]
        library.libdeflate_free_decompressor.restype = None
        return library if hasattr(library, "libdeflate_zlib_decompress") else None
    except (ImportError, OSError, AttributeError):
        return None


def _inflate_in_turn(
    source: np.ndarray, starts: np.ndarray, ends: np.ndarray, out: np.ndarray
) -> bool:
    from isal import isal_zlib
    from isal.igzip_lib import IsalError

    for start, end, row in zip(starts.tolist(), ends.tolist(), out):
        stream = isal_zlib.decompressobj()
        try:
            content = stream.decompress(source[start:end].data, row.size + 1)
        except IsalError:  # type: ignore[misc]
            return False
        if not stream.eof or len(content) != row.size:
            return False
        row[:] = np.frombuffer(content, np.uint8)
    return True


def _plain_call(address: int, *arguments: int) -> int:
    return ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * 6)(address)(*arguments, None)


@intrinsic(_plain_call)
def _decompress(
    typing: Any, address: Any, state: Any, source: Any, size: Any, out: Any, room: Any
) -> Any:
    """Call libdeflate_zlib_decompress. Its address is an argument, so the caller can be cached."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, length = types.voidptr, types.uintp
        takes = (pointer, pointer, length, pointer, length, pointer)
        declared = types.ExternalFunctionPointer(types.intc(*takes), get_pointer=int)
        function = builder.inttoptr(values[0], context.get_value_type(declared))
        given = [
            builder.inttoptr(value, context.get_value_type(kind)) if kind is pointer else value
            for kind, value in zip(takes, values[1:])
        ]
        # Given no place to report a length, it refuses a stream that leaves room over.
        return builder.call(function, [*given, context.get_constant_null(pointer)])

    return types.intc(*[types.uintp] * 6), generate


@kernel
def _inflate_all(
    address: Any, state: int, source: Any, starts: np.ndarray, ends: np.ndarray, out: Any
) -> bool:
    for i in range(len(out)):
        stream, row = source[starts[i] : ends[i]], out[i]
        if _decompress(address, state, stream.ctypes.data, stream.size, row.ctypes.data, row.size):
            return False
    return True


@kernel
def swap_pairs(values: np.ndarray) -> None:
    """Change the byte order of a flat uint16 array in place, which NumPy does not vectorise."""
    for i in range(values.size):
        values[i] = (values[i] >> 8) | (values[i] << 8)
