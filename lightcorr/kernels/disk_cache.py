"""Loading compiled kernels without starting numba's compiler.

Before it reads its cache, numba imports and registers all that it could ever compile. That takes
a quarter of a small job's time, and cached code needs none of it but the memory runtime. A kernel
that is not in the cache starts the compiler as usual. Hashing text would need more than the
runtime, so no kernel may do that. NumPy's reductions, such as `.sum()`, do work, but bring half of
the compiler and SciPy back with them; kernels write those as loops.
"""

from typing import Any

from numba.core.runtime import rtsys


def load_quickly(kernel: Any) -> None:
    """This changes only `kernel`, and nothing at all if numba keeps its cache some other way."""
    cache: Any = getattr(kernel, "_cache", None)
    if load := getattr(cache, "load_overload", None):
        cache.load_overload = lambda signature, context: load(signature, _Unrefreshed(context))


class _Unrefreshed:
    """A target context that takes itself for ready."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def refresh(self) -> None:
        rtsys.initialize(self._context)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)
