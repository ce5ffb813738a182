"""The kernels of co-registration against plain NumPy and SciPy."""

import numpy as np
import pytest
from scipy import ndimage

from lightcorr.kernels import matching
from lightcorr.kernels.neighbourhoods import gaussian_weights
from lightcorr.methods.calibration.coregistration import BLUR_HALO, BROAD, FINE, _detail, _Template

SHAPES = [(1, 1), (13, 31), (30, 200), (7, 257)]


def patchy(rng, shape):
    noise = ndimage.gaussian_filter(rng.normal(size=shape), (1, 8))
    return (noise >= np.quantile(noise, 0.7)) | (rng.random(shape) < 0.005)


@pytest.mark.parametrize("shape", SHAPES)
def test_lagged_sums(shape):
    rng = np.random.default_rng(0)
    cells, detail = patchy(rng, shape), rng.normal(size=shape).astype("f4")
    cells[2:4] = cells[15:26] = False
    image = rng.normal(size=np.add(shape, 8)).astype("f4")
    template = _Template.of(detail, cells)
    lagged = np.lib.stride_tricks.sliding_window_view(image.astype(float), shape)[:, :, cells]
    products = matching.lagged_products(template.weights, template.spans, image)
    np.testing.assert_allclose(products, lagged @ detail[cells], atol=1e-4)
    np.testing.assert_allclose(matching.lagged_squares(template.runs, image), (lagged**2).sum(2))


@pytest.mark.parametrize("shape", SHAPES)
def test_detail_passes_over_gaps(shape):
    rng = np.random.default_rng(1)
    image = rng.uniform(0, 63, np.add(shape, 2 * BLUR_HALO)).astype("f4")
    image[rng.random(image.shape) < 0.003] = image[8:22, 20:40] = np.nan

    def mean(sigma):
        taps = gaussian_weights(sigma, BLUR_HALO).astype(float)
        parts = np.nan_to_num(image).astype(float), 1.0 * ~np.isnan(image)
        total, mass = (ndimage.correlate(part, np.outer(taps, taps)) for part in parts)
        with np.errstate(invalid="ignore"):
            return (total / mass)[BLUR_HALO:-BLUR_HALO, BLUR_HALO:-BLUR_HALO]

    wanted = patchy(rng, shape)
    found = _detail(image, shape, matching.spans_of(wanted))
    expected = np.nan_to_num(mean(FINE) - mean(BROAD))
    np.testing.assert_allclose(found[wanted], expected[wanted], atol=1e-4)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    "down, across", [([0.2, 0.8, 0], [0, 0.7, 0.3]), ([0, 1, 0], [0.5, 0.5, 0])]
)
def test_resample(shape, down, across):
    rng = np.random.default_rng(2)
    size = tuple(np.add(shape, 10))
    image = np.where(patchy(rng, size), np.minimum(rng.uniform(1, 80, size), 63), 0).astype("f4")
    image[rng.random(size) < 0.03] = np.nan
    own, moved = image.astype(float), np.roll(image, (-1, 3), (0, 1)).astype(float)
    parts = np.nan_to_num(moved), 1.0 * (moved > 0)
    total, mass = (ndimage.correlate(part, np.outer(down, across)) for part in parts)
    expected = np.where((moved > 0) & (moved < 63), total / np.maximum(mass, 1e-9), moved)
    expected = np.where(np.isnan(own + moved), own, expected)[5:-5, 5:-5]
    expected -= 0.1 * expected * (1 - expected / 63)
    found = matching.resample(image, 5, (1, -3), np.array([down, across], float), 63.0, 0.1)
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize("ceiling", [63.0, np.inf])
def test_gain_and_slack(ceiling):
    padded, moved = (
        np.random.default_rng(n).uniform(-60, 70, (20, 90)).astype("f4") for n in (0, 1)
    )
    moved[::3, ::7] = padded[::4, ::5] = np.nan
    moved = moved[2:-2, 2:-2].copy()
    lit, before = (each[each > 0].astype(float) for each in (moved, padded[2:-2, 2:-2]))
    expected = lit.sum() - before.sum(), (lit * (1 - lit / ceiling)).clip(0).sum()
    assert matching.gain_and_slack(moved, padded, ceiling) == pytest.approx(expected)
