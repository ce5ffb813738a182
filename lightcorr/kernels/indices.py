"""The indices that take one cell at a time. Arithmetic is float64; images are float32."""

import numpy as np

from lightcorr.kernels.jit import helper, kernel


@helper
def _share(dn: float, ceiling: float) -> float:
    """N = min(DN / C, 1), keeping NaN."""
    share = np.float64(dn) / ceiling
    return 1.0 if share > 1 else share


@helper
def _where_lit(dn: float, value: float) -> float:
    """`value` where lit, 0 where dark, and NaN where the lights are."""
    return 0.0 if dn <= 0 else (value if dn > 0 else np.nan)


@kernel
def normalised_lights(lights: np.ndarray, ceiling: float) -> np.ndarray:
    out = np.empty_like(lights)
    dn, flat = lights.ravel(), out.ravel()
    for i in range(flat.size):
        flat[i] = _share(dn[i], ceiling)
    return out


@kernel
def vanui(lights: np.ndarray, ndvi: np.ndarray, ceiling: float) -> np.ndarray:
    out = np.empty_like(lights)
    dn, green, flat = lights.ravel(), ndvi.ravel(), out.ravel()
    for i in range(flat.size):
        v = np.float64(green[i])
        flat[i] = _where_lit(dn[i], 0.0 if v < 0 else (1 - v) * _share(dn[i], ceiling))
    return out


@kernel
def hsi(lights: np.ndarray, ndvi: np.ndarray, ceiling: float) -> np.ndarray:
    out = np.empty_like(lights)
    dn, green, flat = lights.ravel(), ndvi.ravel(), out.ravel()
    for i in range(flat.size):
        v, n = np.float64(green[i]), _share(dn[i], ceiling)
        below = (1 - n) + v + n * v
        flat[i] = np.nan if (v < 0) | (below == 0) else ((1 - v) + n) / below
    return out


@kernel
def eantli(lights: np.ndarray, evi: np.ndarray, ceiling: float, least: np.float32) -> np.ndarray:
    out = np.empty_like(lights)
    dn, green, flat = lights.ravel(), evi.ravel(), out.ravel()
    for i in range(flat.size):
        d = _share(dn[i], ceiling) - np.float64(green[i])
        value = (1 + d) / (1 - d) * dn[i]
        flat[i] = _where_lit(dn[i], np.nan if (green[i] < least) | (d >= 1) else value)
    return out


@kernel
def fill_from_neighbours(padded: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Give each wanted NaN cell the mean of its valid 8 neighbours. `padded` has a halo of 1."""
    out = padded[1:-1, 1:-1].copy()
    for row in range(out.shape[0]):
        for col in range(out.shape[1]):
            if wanted[row, col] and np.isnan(out[row, col]):
                total, count = 0.0, 0
                for i in range(row, row + 3):
                    for j in range(col, col + 3):
                        if not np.isnan(padded[i, j]):
                            total += padded[i, j]
                            count += 1
                if count:
                    out[row, col] = total / count
    return out


@helper
def _rescale(value: float, low: float, high: float) -> float:
    share = (np.float64(value) - low) / (high - low)
    return 0.0 if share < 0 else (1.0 if share > 1 else share)


@kernel
def vtli(lights: np.ndarray, ndvi: np.ndarray, lst: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """`bounds` holds the lights' low and high, then the temperature's."""
    out = np.empty_like(lights)
    dn, green, warmth, flat = lights.ravel(), ndvi.ravel(), lst.ravel(), out.ravel()
    dimmest, brightest, coldest, warmest = bounds[0], bounds[1], bounds[2], bounds[3]
    for i in range(flat.size):
        v = np.float64(green[i])
        scaled = _rescale(warmth[i], coldest, warmest) * _rescale(dn[i], dimmest, brightest)
        flat[i] = _where_lit(dn[i], (0.0 if v < 0 else 1 - v) * scaled)
    return out


@kernel
def evi(nir: np.ndarray, red: np.ndarray, blue: np.ndarray) -> np.ndarray:
    out = np.empty_like(nir)
    n, r, b, flat = nir.ravel(), red.ravel(), blue.ravel(), out.ravel()
    for i in range(flat.size):
        below = np.float64(n[i]) + 6.0 * r[i] - 7.5 * b[i] + 1
        flat[i] = np.nan if below == 0 else 2.5 * (np.float64(n[i]) - r[i]) / below
    return out
