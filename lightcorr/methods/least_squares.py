"""Least squares from sums of products, which add up over tiles."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

# Below this, a variance is rounding noise and terms cannot be told apart.
SINGULAR = 1e-12


@dataclass(frozen=True)
class Fit:
    """`r2` is the squared correlation of the fitted and the observed values.

    `r2_uncentred` is given for a fit through the origin: 1 − Σ residual² / Σ observed².
    """

    coefficients: tuple[float, ...]
    r2: float
    r2_uncentred: float | None


def product_sums(*terms: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """The sums of products of every pair of (1, *terms, observed), in float64."""
    columns = np.array([np.ones(observed.size), *terms, observed], np.float64)
    return np.einsum("in,jn->ij", columns, columns)  # BLAS sums depend on its number of threads


def solve(sums: np.ndarray, terms: Sequence[int]) -> Fit | None:
    """Regress the observed values on some of the terms, of which 0 is the constant.

    None where the values do not decide the coefficients.
    """
    chosen = list(terms)
    normal, moments = sums[np.ix_(chosen, chosen)], sums[chosen, -1]
    scale = np.sqrt(np.diag(normal))
    if not scale.all():
        return None
    scaled = normal / np.outer(scale, scale)
    if np.linalg.eigvalsh(scaled)[0] < SINGULAR:
        return None
    coefficients = np.linalg.solve(scaled, moments / scale) / scale
    cells, observed, observed_squares = sums[0, 0], sums[0, -1], sums[-1, -1]
    # In least squares, Σ fitted² equals Σ fitted · observed.
    fitted, fitted_squares = coefficients @ sums[0, chosen], coefficients @ moments
    covariance = fitted_squares - fitted * observed / cells
    fitted_spread = fitted_squares - fitted**2 / cells
    observed_spread = observed_squares - observed**2 / cells
    flat = min(fitted_spread, observed_spread) <= SINGULAR * observed_squares
    return Fit(
        tuple(coefficients.tolist()),
        0.0 if flat else min(float(covariance**2 / (fitted_spread * observed_spread)), 1.0),
        None if 0 in chosen else min(float(fitted_squares / (observed_squares or 1)), 1.0),
    )
