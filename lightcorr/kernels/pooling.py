"""Sums over neighbouring nodes. Not by BLAS, whose threads spin beside dask's and reorder them."""

from typing import Any

import numpy as np

from lightcorr.kernels.jit import inlined, kernel
from lightcorr.kernels.lanes import LANES, filled, load, load_last, some, store, store_last


@inlined
def _pool(values: np.ndarray, weights: np.ndarray, reach: int, node: int) -> Any:
    total = filled(0.0)
    for other in range(max(node - reach + 1, 0), min(node + reach, len(values))):
        total = total + weights[np.uint64(abs(node - other))] * load(values, (other, 0))
    return total


@inlined
def _reach(weights: np.ndarray) -> int:
    reach = len(weights)
    while reach and not weights[reach - 1]:
        reach -= 1
    return reach


@kernel
def around(values: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.ndarray:
    """For each node of `values[row, col, statistic]`, the sum of all. They weigh `across[row]` by
    how many columns away they lie, and `down` by how many rows."""
    rows, cols, size = values.shape
    out, line, along = (
        np.zeros(values.shape),
        np.empty((cols, LANES)),
        np.empty((cols, rows, LANES)),
    )
    for first in range(0, size, LANES):  # so many statistics of all nodes stay in the cache
        held = filled(False)
        for row in range(rows):
            for col in range(cols):
                own = load_last(values, (row, col, first))
                store(line, (col, 0), own)
                held = held | (own != 0)
            weights = across[row]
            reach = _reach(weights) if some(held) else 0
            for col in range(cols):
                store(along, (col, row, 0), _pool(line, weights, reach, col))
        reach = _reach(down)
        for col in range(cols if some(held) else 0):
            column = along[col]
            for row in range(rows):
                store_last(out, (row, col, first), _pool(column, down, reach, row))
    return out
