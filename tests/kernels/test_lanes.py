"""Lanes give what NumPy gives, on this processor and on one with no wide registers."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import numba, numpy as np
from lightcorr.kernels.lanes import *

@numba.njit
def worked(a, b, marks, table, places):
    x, y, at, out = load(a, 3), load_last(b, (1, 7)), load(places, 0), np.full((9, 16), -1, "f4")
    store(out, (0, 0), where((x > y) & ~load(marks, 0) | (x != x), 2 * x - y, x / 3 + 1))
    store(out, (1, 0), where(magnitude(x) <= 5, spaced(x, y, 1, 2), spaced(x, y, 1, 1)))
    store(out, (2, 0), as_floats((at * 3 >> 1 & 7) - 2) + with_bits(bits_of(y) & 0x7FFFFFFF))
    store(out, (3, 0), fused(filled(np.float32(0.5)), y, 4))
    for n, each in enumerate(load_fours(table, at, 2)):
        store(out, (4 + n, 0), each)
    store_last(out[:, :14], (8, 3), x)
    return out, [some(at == n) for n in range(40)]

rng = np.random.default_rng(0)
a, b, table = (rng.integers(-9, 9, shape).astype("f4") for shape in (19, (3, 20), 50))
a[8], marks, at = np.nan, rng.random(16) < 0.3, rng.permutation(40)[:16].astype("i4")
x, y = a[3:], np.pad(b[1, 7:], (0, 3))
expected = [
    np.where((x > y) & ~marks | np.isnan(x), 2 * x - y, x / 3 + 1),
    np.where(abs(x) <= 5, np.append(x, y)[1::2], np.append(x[1:], y[0])),
    at * 3 // 2 % 8 - 2 + abs(y),
    y / 2 + 4,
    *(table[at + n] for n in range(2, 6)),
    [-1] * 3 + [*x[:11]] + [-1] * 2,
]
out, found = worked(a, b, marks, table, at)
np.testing.assert_array_equal(out, expected)
assert found == [n in at for n in range(40)]
"""


@pytest.mark.parametrize(
    "settings", [{}, {"NUMBA_CPU_NAME": "generic"}, {"NUMBA_DISABLE_JIT": "1"}], ids=str
)
def test_lanes_work_like_arrays(settings):
    subprocess.run([sys.executable, "-c", SCRIPT], env=os.environ | settings, check=True)
