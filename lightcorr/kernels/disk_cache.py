"""Loading compiled kernels without starting numba's compiler.

Before it reads its cache, numba imports and registers all that it could ever compile. That takes
a quarter of a small job's time, and cached code needs none of it but the memory runtime. A kernel
that is not in the cache starts the compiler as usual. Hashing text would need more than the
runtime, so no kernel may do that. NumPy's reductions, such as `.sum()`, do work, but bring half of
the compiler and SciPy back with them; kernels write those as loops.

Beside the machine code lies its bitcode, which serves only to compile another kernel that calls
this one. It is slower to read than all the rest, so it is left until then.
"""

from functools import cache, partial
from typing import Any

from llvmlite import binding
from numba.core import codegen
from numba.core.runtime import rtsys

_LINKS_ON_DEMAND = hasattr(codegen.JITCodeLibrary, "_get_module_for_linking")


def load_quickly(kernel: Any) -> None:
    """This changes only `kernel`, and nothing at all if numba keeps its cache some other way."""
    kept: Any = getattr(kernel, "_cache", None)
    if load := getattr(kept, "load_overload", None):
        kept.load_overload = lambda signature, context: load(signature, _Unrefreshed(context))


class _StandIn:
    def __init__(self, real: Any) -> None:
        self._real = real

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)


class _Unrefreshed(_StandIn):
    """A target context that takes itself for ready."""

    def refresh(self) -> None:
        rtsys.initialize(self._real)

    def codegen(self) -> Any:
        return _MachineCodeOnly(self._real.codegen())


class _MachineCodeOnly(_StandIn):
    def unserialize_library(self, state: Any) -> Any:
        engine = getattr(self._real, "_engine", None)
        match state:
            case name, "object", (bytes(code), bytes(bitcode)) if engine and _LINKS_ON_DEMAND:
                library = self._real.unserialize_library((name, "object", (code, _no_bitcode())))
                library._get_module_for_linking = cache(partial(binding.parse_bitcode, bitcode))
                # numba would look in the bitcode to see whether there is such a function.
                library.get_pointer_to_function = lambda symbol: (
                    engine.get_function_address(symbol) if symbol.encode() + b"\0" in code else 0
                )
                return library
        return self._real.unserialize_library(state)


@cache
def _no_bitcode() -> bytes:
    return binding.parse_assembly("").as_bitcode()
