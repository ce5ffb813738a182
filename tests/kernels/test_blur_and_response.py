"""The kernels of the join to VIIRS, against SciPy and plain NumPy."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.interpolate import RegularGridInterpolator

from lightcorr.geo.grid import Grid, Window
from lightcorr.kernels import blur, deconvolution, quantiles, response, scores, squares
from lightcorr.kernels.patches import blur_patches
from lightcorr.lazy.fields import Tile
from lightcorr.methods.fitting.local import Nodes
from lightcorr.methods.harmonise.blurs import Rows, Stencil, WideBlur, margin_for, widened

RANDOM = np.random.default_rng(0)
IMAGE = ((RANDOM.random((260, 500)) < 0.01) * RANDOM.lognormal(2, 1, (260, 500))).astype("f4")
IMAGE[:, 200:340] = 0
GRID = Grid("EPSG:4326", 10, 60 + 130 / 120, 1 / 120, 1 / 120, *IMAGE.shape)
KM = np.array([111.412, 55.800]) / 120  # at 60°, from the tables for WGS 84
ROW = Window(128, 71, 4, 350)


def test_a_shifted_blur_in_km_equals_scipys():
    margin = margin_for(GRID, 12)
    stencil = Stencil.of(GRID, Rows(ROW), lambda rows, cols: np.array([1.6, 0.8, -0.5]), margin)
    spectrum = ndimage.fourier_gaussian(np.fft.fft2(IMAGE), 1.6 / KM)
    expected = np.fft.ifft2(ndimage.fourier_shift(spectrum, (-0.8, -0.5) / KM)).real
    blurred = stencil(IMAGE[widened(ROW, margin).slices])
    np.testing.assert_allclose(blurred, expected[ROW.slices], atol=0.003 * blurred.max())


@pytest.mark.parametrize("top", [40, 45, 51])
def test_some_bands_of_a_blur_are_those_of_the_whole(top):
    def blurred(rows):
        def shape(rows, cols):
            return np.stack(np.broadcast_arrays(1 + rows / 200, cols / 400, -0.5), axis=-1)

        return Stencil.of(GRID, rows, shape, margin_for(GRID, 12))(IMAGE, GRID.window)

    some = Rows(Window(top, 9, 70, 300), 3)
    assert some.numbers.tolist() == [n for n in range(top, top + 70) if n % 24 < 8]
    np.testing.assert_array_equal(blurred(some), blurred(Rows(GRID.window))[some.numbers, 9:309])


def test_the_wide_blur_on_squares_is_close_to_scipys():
    wide = WideBlur(GRID, 8)
    given = widened(ROW, wide.margin)
    blurred = wide(Tile(), ROW, IMAGE[given.slices].copy(), given).refined(ROW)
    expected = ndimage.gaussian_filter(IMAGE, 8 / KM)[ROW.slices]
    assert wide.side == 4
    np.testing.assert_allclose(blurred, expected, atol=0.04 * expected.max())


@pytest.mark.parametrize("side", [1, 3, 4, 16, 17, 37])
def test_squares_are_refined_bilinearly_between_their_centres(side):
    values, corner = np.random.default_rng(side).random((7, 9), "f4"), (side + 1, 2 * side - 1)
    found = blur.refined(blur.Squares(values, corner, side, np.float32(0.5)), (3 * side, 5 * side))
    places = (np.indices(found.shape) + np.reshape(corner, (2, 1, 1)) + 0.5) / side - 0.5
    np.testing.assert_allclose(found, ndimage.map_coordinates(values, places, order=1) / 2, 1e-5)


@pytest.mark.parametrize("gaps", [0, 0.002, 0.6])
@pytest.mark.parametrize("width, phases", [(196, (0, 9)), (3, (7, 63)), (130, (3, 0))])
def test_weights_go_linearly_from_knot_to_knot_and_pass_over_gaps(gaps, width, phases):
    down, across = (RANDOM.random((4, 5, taps), "f4") / taps for taps in (3, 5))
    down[:, 1:3, 0] = across[:, :2, -1] = 0
    padded = RANDOM.random((22, width + 4), "f4")
    padded[:, 30:190] *= np.arange(22)[:, None] < 9
    missing = RANDOM.random(padded.shape) < gaps

    def at_cells(weights):
        knots, bands = np.arange(5) * blur.RUN - phases[1], (np.arange(20) + phases[0]) // blur.BAND
        between = RegularGridInterpolator([knots], weights[bands].swapaxes(0, 1))
        return between(np.arange(width + 4)).swapaxes(0, 1)

    def plain(image):
        lines = sum(at_cells(down)[..., tap] * image[tap : tap + 20] for tap in range(3))
        return sum(at_cells(across)[:, 2:-2, n] * lines[:, n : n + width] for n in range(5))

    expected = plain(padded * ~missing) / (1 - plain(missing))
    padded[missing] = RANDOM.choice([np.nan, np.inf], missing.sum())
    taps = [blur.taps_of(each) for each in (down, across)]

    def blurred(image, corner, glow=None):
        out, own = np.empty((20, width), "f4"), (phases[0], phases[1] + 2)
        blur.blur(image, corner, np.arange(20), *taps, own, glow, out)
        return out

    found = blurred(padded, (1, 2))
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-7)
    larger = np.pad(padded, ((9, 8), (35, 21)), constant_values=7)
    np.testing.assert_array_equal(blurred(larger, (10, 37)), found)

    own = padded[1:-1, 2:-2].copy()
    framed = np.pad(own, ((1, 1), (2, 2)), constant_values=np.nan)
    np.testing.assert_array_equal(blurred(own, (0, 0)), blurred(framed, (1, 2)))

    glow = blur.Squares(RANDOM.random((10, 70), "f4"), (4, 5), 3, np.float32(0.25))
    centres = [3 * np.arange(n) + 1 for n in glow.values.shape]
    wide = RegularGridInterpolator(centres, glow.values)(np.ix_(range(4, 24), range(5, 5 + width)))
    mixed = np.where(missing[1:-1, 2:-2], np.nan, 0.75 * expected + 0.25 * wide)
    np.testing.assert_allclose(blurred(padded, (1, 2), glow), mixed, rtol=1e-5)
    np.testing.assert_allclose(blur.refined(glow, (20, width)), 0.25 * wide, rtol=1e-5)


@pytest.mark.parametrize("side", [1, 2, 3, 4, 6, 8])
@pytest.mark.parametrize("corner", [(0, 0), (-5, -9), (3, 50), (0, -200)])
def test_squares_have_the_means_of_their_cells_and_the_shares_with_no_data(side, corner):
    image = RANDOM.random((17, 61), "f4")
    image[RANDOM.random(image.shape) < 0.02] = np.nan
    larger, (top, left) = np.pad(image, 200, constant_values=np.nan), np.add(corner, 200)
    cells = larger[top : top + 4 * side, left : left + 20 * side].reshape(4, side, 20, side)
    found = squares.coarsened(image, *corner, (4, 20), side)
    expected = [each.mean(axis=(1, 3)) for each in (np.nan_to_num(cells), np.isnan(cells))]
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    np.testing.assert_array_equal(squares.coarsened(larger, top, left, (4, 20), side), found)


def test_patches_are_blurred_as_by_scipy():
    patches, down, across = (RANDOM.random(shape, "f4") for shape in ((3, 20, 22), (3, 5), (3, 7)))
    down[1, :2] = across[2, 4:] = 0
    found = blur_patches(np.pad(patches[::-1], 3), np.array([5, 4, 3]), down, across)
    for patch, rows, cols, got in zip(patches, down, across, found):
        np.testing.assert_allclose(
            got, ndimage.correlate(patch, np.outer(rows, cols))[2:-2, 3:-3], rtol=1e-5
        )


def test_an_iteration_is_richardson_and_lucys():
    blurred, seen, estimate = RANDOM.random((3, 4, 5), "f4") + np.float32(0.5)
    high, ratios, ones = seen.copy(), np.zeros((6, 9), "f4"), np.ones((4, 5), "f4")
    high[0], high[1], seen[1] = np.inf, np.nan, np.nan
    deconvolution.corrections(blurred, ones * np.float32(0.9), ones / 10, seen, high, ratios)
    expected = seen / (0.9 * blurred + 0.1)
    expected[0], expected[1] = np.maximum(expected[0], 1), 1
    padded = np.pad(estimate, ((1, 1), (2, 2)))
    deconvolution.correct(padded, ratios[1:-1, 2:-2].copy())
    np.testing.assert_allclose(padded[1:-1, 2:-2], estimate * expected, rtol=1e-4)


def test_blended_tables_and_their_inverse():
    nodes, rows, cols = Nodes(GRID, 100, 200), np.arange(40, 190, 7), np.arange(90, 420, 11)
    gains = RANDOM.uniform(8, 14, (*nodes.shape, 1))
    tables = np.minimum(gains * response.EDGES**0.6, 63).astype("f4")
    between, places = (
        nodes.between(rows, cols),
        (np.clip(rows, 49.5, None)[:, None], np.clip(cols, 99.5, None)),
    )
    at = response.placed(tables, (2 / gains[..., 0]).astype("f4"), *between)
    dark = RegularGridInterpolator(nodes.centres, 2 / gains[..., 0])(places)
    seen = RANDOM.lognormal(0.5, 2, dark.shape).astype("f4")
    expected = RegularGridInterpolator(
        (*nodes.centres, response.EDGES.astype(float)), tables, bounds_error=False, fill_value=None
    )((*places, seen))
    response.to_dn(dn := seen.copy(), None, at)
    np.testing.assert_allclose(dn, expected * (seen > dark), rtol=1e-5)
    low, high = response.to_radiance(dn, at, 62.0)
    np.testing.assert_allclose(high[dn == 0], dark[dn == 0], rtol=1e-6)
    clear = (dn > 0) & (dn < 62)
    assert low[clear] == pytest.approx(seen[clear], rel=2e-3) and (high == low)[clear].all()
    assert np.isinf(high[dn >= 62]).all() and ((low <= seen) & (seen <= high))[~clear].all()
    observed = np.where(RANDOM.random(dn.shape) < 0.05, np.nan, RANDOM.permutation(dn))
    nearest = np.clip(seen, *response.to_radiance(observed, at, 62.0))
    response.misfit_ratios(ratios := seen.copy(), observed, at, 62.0)
    cushion = 2 * np.maximum(dark, 0.05)
    np.testing.assert_allclose(ratios, (nearest + cushion) / (seen + cushion), rtol=1e-6)
    response.to_dn(carried := seen.copy(), ratios, at)
    clear = (observed > 10) | np.isnan(observed)
    np.testing.assert_allclose(carried[clear], np.minimum(observed, 62)[clear], atol=1.01)


def test_histograms_equal_numpys():
    seen = (RANDOM.lognormal(-3, 7, (30, 150)) * RANDOM.choice([1, 1, 0, -1], (30, 150))).astype(
        "f4"
    )
    dn = RANDOM.uniform(-60, 70, seen.shape).clip(0).astype("f4")
    used, rows, cols = RANDOM.random(seen.shape) < 0.8, np.arange(30) // 20, np.arange(150) // 70
    seen[3:9, 40:90] = dn[5:20, 80:85] = np.nan
    found = quantiles.histograms(seen, dn, used, 61.5, rows, cols)
    used &= ~np.isnan(seen + dn)
    for row, col in np.ndindex(2, 3):
        own = used & (rows == row)[:, None] & (cols == col) & ((dn > 0) | (seen >= 2.0**-12))
        values = dn[own].clip(0, 61.5)
        levels = np.maximum(np.rint(values * 63 / 61.5).astype(int), values > 0)
        steps = np.bincount(np.searchsorted(response.EDGES[:-1], seen[own], "right"), None, 193)
        expected = [*steps, *np.bincount(levels, None, 64), *np.bincount(levels, values, 64)]
        np.testing.assert_allclose(found[row, col], expected)


def test_matching_quantiles_finds_a_planted_curve():
    seen = RANDOM.lognormal(0, 1.5, (300, 400)).astype("f4")
    dn = np.where(seen > 0.3, np.minimum(12 * seen**0.6, 63), 0).astype("f4")
    places = np.zeros(300, int), np.zeros(400, int)
    counts = quantiles.histograms(seen, dn, np.ones(seen.shape, bool), 63.0, *places)
    (table,), (dark,) = quantiles.matched(counts[0], 63.0, 0.6, 3.0)
    lit = response.EDGES > 0.35
    assert dark == pytest.approx(0.3, rel=0.01)
    np.testing.assert_allclose(table[lit], np.minimum(12 * response.EDGES[lit] ** 0.6, 63), 0.01)


def test_scores_equal_numpys():
    first, second = RANDOM.normal(0, 9, (2, 30, 150)).clip(0).astype("f4")
    first[RANDOM.random(first.shape) < 0.1] = np.nan
    scored, truth, guess = (
        (RANDOM.random(first.shape) < 0.7) & (first >= 0),
        *np.log1p([first, second]),
    )
    lit = first > 0, second > 0
    amounts = 1 + 0 * first, truth, truth**2, (truth - guess) ** 2, first, second
    expected = [each[scored].sum() for each in (*amounts, *lit, lit[0] != lit[1])]
    np.testing.assert_allclose(
        scores.agreement(first, second, truth, guess, scored), expected, 1e-5
    )
    sums = scores.block_sums(first, second, np.arange(30) // 10, np.arange(150) // 50)
    known = np.where(np.isnan(first), 0, [first, second]).reshape(2, 3, 10, 3, 50).sum(axis=(2, 4))
    np.testing.assert_allclose(sums, np.moveaxis(known, 0, -1), 1e-5)
