"""Each per-cell kernel beside its NumPy version and a plain copy, and whether it vectorises."""

import re
import timeit
from functools import partial

import numba
import numpy as np
import zstandard

from benchmarks.harness import Bench, Claim, Result
from benchmarks.peers import job
from benchmarks.scenes import light_patterns, vegetation
from lightcorr.kernels import composite, indices, lights
from lightcorr.store.shards import Layout, pack_image

# Arithmetic on packed registers, in x86 and in ARM assembly.
PACKED = re.compile(r"\bv?(?:add|sub|mul|div|max|min|cmp\w*)p[sd]\b|\bf\w+\s+v\d+\.(?:4s|2d)")


def _three_year(series: np.ndarray) -> np.ndarray:
    out, carried = np.empty_like(series), np.zeros_like(series[0])
    for year, image in enumerate(series):
        lit_next = series[year + 1] > 0 if year + 1 < len(series) else True
        out[year] = carried = np.maximum(image, carried) * lit_next
    return out


def _bidirectional(series: np.ndarray) -> np.ndarray:
    return (np.fmax.accumulate(series) + np.fmin.accumulate(series[::-1])[::-1]) / 2


def _cases(rows: int) -> dict:
    """By name: the kernel, its arguments, and the same in NumPy."""
    rng = np.random.default_rng(0)
    stored = np.ascontiguousarray(vegetation()[:rows, :1024])
    v = np.where(stored == -3000, np.nan, stored * 1e-4).astype(np.float32)
    dn = rng.integers(-60, 64, v.shape).clip(0).astype(np.float32)
    t = 280 + 20 * v
    series = rng.integers(0, 64, (22, 8192)).astype(np.float32)

    def hsi() -> np.ndarray:
        n = np.minimum(dn / 63, 1)
        return np.where(v < 0, np.nan, ((1 - v) + n) / ((1 - n) + v + n * v))

    def lit(values: np.ndarray) -> np.ndarray:
        return np.where(dn == 0, 0, values)

    return {
        "scale and mask": (
            composite.decode,
            (stored, (1e-4, 0.0, -1e30, 1e30, -3000.0, np.nan), -1.0, 1.0),
            lambda: np.where(stored == -3000, np.nan, stored * np.float32(1e-4)),
        ),
        "monotone": (lights.monotone, (series,), partial(job.monotone, series)),
        "three-year": (lights.three_year, (series,), partial(_three_year, series)),
        "bidirectional": (lights.bidirectional, (series,), partial(_bidirectional, series)),
        "vanui": (
            indices.vanui,
            (dn, v, 63.0),
            lambda: lit((1 - v).clip(0) * np.minimum(dn / 63, 1)),
        ),
        "hsi": (indices.hsi, (dn, v, 63.0), hsi),
        "eantli": (indices.eantli, (dn, v, 63.0, np.float32(0.01)), partial(job.eantli, dn, v, 63)),
        "vtli": (
            indices.vtli,
            (dn, v, t, np.array([0.0, 63, 280, 300])),
            lambda: lit((1 - v).clip(0) * ((t - 280) / 20).clip(0, 1) * (dn / 63).clip(0, 1)),
        ),
    }


def _seconds(function: object, laps: int) -> float:
    return min(timeit.repeat(function, number=1, repeat=laps))


def run(bench: Bench) -> Result:
    np.empty(31 * 2**20, np.uint8)  # as a run does, so that neither side pays for page faults
    laps, claims, details = 2 if bench.quick else 60, [], {}
    for name, (kernel, arguments, plain) in _cases(32 if bench.quick else 512).items():
        result = kernel(*arguments)
        result = result[0] if isinstance(result, tuple) else result
        np.testing.assert_allclose(result, plain(), rtol=1e-4, atol=1e-6)
        ours, numpy, copy = (
            _seconds(f, laps) for f in (partial(kernel, *arguments), plain, result.copy)
        )
        # Cached code cannot be inspected, so the kernel is compiled again with its own options.
        fresh = numba.jit(**kernel.targetoptions)(kernel.py_func)
        fresh(*arguments)
        vectorised = bool(PACKED.search("".join(fresh.inspect_asm().values())))
        details[name] = {"seconds": ours, "numpy": numpy, "copy": copy, "vectorised": vectorised}
        form = "vectorised" if vectorised else "not vectorised"
        what = f"Kernel {name} ({form}; {ours / copy:.1f}× a copy's time): speed against NumPy"
        claims.append(Claim(what, numpy / ours))
    return Result(claims + _packing(bench, laps), {}, details)


def _packing(bench: Bench, laps: int) -> list[Claim]:
    """The store's own Zstandard writer, beside the library at its level -1."""
    *_, (_, dn) = light_patterns(bench)
    dn = job.lookup_table((0.1, 1.1, -0.002))[dn]
    green = np.resize(vegetation(), dn.shape) * np.float32(1e-4)
    layout, library, claims = Layout.of((1, *dn.shape), dn.shape), zstandard.ZstdCompressor(-1), []

    def by_library(image: np.ndarray) -> int:
        return sum(len(library.compress(image[each.slices].tobytes())) for each in layout.chunks)

    for name, image in (("lights", dn), ("EANTLI", job.eantli(dn, green, 63).astype("f4"))):
        size = len(pack_image(image, layout).content) / by_library(image)
        ours, theirs = partial(pack_image, image, layout), partial(by_library, image)
        what = f"Packing {name} ({size:.2f}× the bytes): speed against the Zstandard library"
        claims.append(Claim(what, _seconds(theirs, laps) / _seconds(ours, laps)))
    return claims
