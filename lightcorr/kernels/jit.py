"""The one place where numba's options are set.

Kernels are serial and release the GIL, because dask supplies the threads; numba's own parallelism
inside them would oversubscribe and can abort. Division follows NumPy and never raises. Nothing here
lets the compiler assume that there is no NaN.

numba's disk cache notices a change only in a kernel's own file, so kernels call only their
neighbours in the same module, and `intrinsics`: after editing that, delete the cache.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numba.extending

from lightcorr.kernels.disk_cache import load_quickly

F = TypeVar("F", bound=Callable[..., Any])


def _compile(function: F, **options: Any) -> F:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder is writable: compile in each process instead
        return numba.njit(**options)(function)
    load_quickly(compiled)
    return compiled


def kernel(function: F) -> F:
    return _compile(function)


def summing_kernel(function: F) -> F:
    """A kernel whose additions may be reordered, so that its sums vectorise. For tallies only."""
    return _compile(function, fastmath={"reassoc"})


def intrinsic(function: Callable[..., Any]) -> Any:
    """A few machine instructions, for kernels to call without the first argument, `typing`."""
    return numba.extending.intrinsic(function)
