"""The one place where numba's options are set.

Kernels are serial and release the GIL, because dask supplies the threads; numba's own parallelism
inside them would oversubscribe and can abort. Division follows NumPy and never raises. Nothing here
lets the compiler assume that there is no NaN.

numba's disk cache notices a change only in a kernel's own file, so kernels call only their
neighbours in the same module, `intrinsics` and `lanes`: after editing those, delete the cache.
"""

import ctypes
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numba.extending
import numpy as np

from lightcorr.kernels.disk_cache import load_quickly

F = TypeVar("F", bound=Callable[..., Any])
_UNCOMPILED = getattr(numba.config, "DISABLE_JIT", False)


def _compile(function: F, **options: Any) -> F:
    if _UNCOMPILED:  # whole numbers wrap around in compiled code, and nothing warns
        return np.errstate(all="ignore")(function)
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder is writable: compile in each process instead
        return numba.njit(**options)(function)
    load_quickly(compiled)
    return compiled


def kernel(function: F) -> F:
    return _compile(function)


def helper(function: F) -> F:
    """For kernels alone to call. With no way in from Python, it compiles and loads sooner."""
    return _compile(function, no_cpython_wrapper=True)


def inlined(function: F) -> F:
    """A `helper` that is too small, or called too often, to be worth a call.

    It does not count references, which is slow, so it must neither make nor return an array.
    """
    return _compile(function, no_cpython_wrapper=True, forceinline=True, _nrt=False)


def summing_kernel(function: F) -> F:
    """A kernel whose additions may be reordered, so that its sums vectorise. For tallies only."""
    return _compile(function, fastmath={"reassoc"})


def intrinsic(plain: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """A few machine instructions, for kernels to call without the first argument, `typing`.

    `plain` does the same in Python, for NUMBA_DISABLE_JIT.
    """
    return (lambda _: plain) if _UNCOMPILED else numba.extending.intrinsic


def memory_at(address: Any, dtype: Any, count: int = 1) -> np.ndarray:
    """For the plain forms of intrinsics."""
    size = count * np.dtype(dtype).itemsize
    return np.frombuffer((ctypes.c_char * size).from_address(int(address)), dtype)
