"""The join of DMSP to VIIRS, on simulated pairs whose truth is known."""

import dask
import numpy as np
import pytest
import xarray as xr
from support_harmonise import STEP, as_dn, cell_km, pair, seen_by_dmsp, stack, towns

import lightcorr as lc
from lightcorr.lazy import tiling
from lightcorr.methods.harmonise import footprint_fit, to_radiance


def figures(series):
    return lc.fitted(series)["harmonise"]


def r2(observed, modelled):
    observed, modelled = np.asarray(observed, float), np.asarray(modelled, float)
    return 1 - np.sum((observed - modelled) ** 2) / np.sum((observed - observed.mean()) ** 2)


@pytest.fixture(scope="module")
def plain():
    return pair()


@pytest.mark.parametrize(
    ("latitude", "planted"),
    [(1, (1.1, 0.9, -0.6)), (38, (1.9, -1.5, 1.2)), (68, (1.4, 0.7, -0.5))],
)
def test_a_planted_blur_and_shift_come_back_within_100_metres(latitude, planted):
    found = figures(
        lc.harmonise(*pair(latitude=latitude, **dict(zip(("blur", "north", "east"), planted))))
    )
    names = "blur_km", "shift_north_km", "shift_east_km"
    assert [found[name] for name in names] == pytest.approx(planted, abs=0.1)
    assert found["held_out"]["r2"] > 0.97
    # The planted curve gives DN 30 at 5 * (30 / 50) ** (1 / 0.9).
    curve = dict(zip(found["curve"]["dn"], found["curve"]["radiance"]))
    assert curve[30] == pytest.approx(2.83, rel=0.05)


def test_km_are_km_on_a_projected_grid():
    radiance = towns((120, 130))
    dn = as_dn(seen_by_dmsp(radiance, (0.75, 0.75), 1.5, 0.9, -0.5))
    place = {"y": 4.2e6 - 750 * np.arange(120), "x": 4.5e5 + 750 * np.arange(130)}
    lights, viirs = (
        xr.DataArray([image], {"year": [2013], **place}, attrs={"crs": "EPSG:32634"})
        for image in (dn, radiance)
    )
    with pytest.warns(lc.LightcorrWarning, match="2 cells hold 14% of the light"):
        found = figures(lc.harmonise(lights, viirs, viirs_from=2013))
    names = "blur_km", "shift_north_km", "shift_east_km"
    assert [found[name] for name in names] == pytest.approx([1.5, 0.9, -0.5], abs=0.1)


def test_the_series_keeps_dmsp_and_labels_its_years(plain):
    lights, viirs = plain
    series = lc.harmonise(lights.assign_coords(ceiling=("year", [70, 66, 63])), viirs)
    assert series.dims == lights.dims and series.year.values.tolist() == [*range(2011, 2016)]
    assert series.sensor.values.tolist() == ["DMSP"] * 3 + ["VIIRS"] * 2
    assert series.ceiling.values.tolist() == [70, 66, 63, 63, 63] and series[3:].max() == 63
    np.testing.assert_array_equal(series[:3], lights)
    assert "lightcorr's own" in series.attrs["citation"]
    assert lc.correct_series(series, "monotone").sensor.values[-1] == "VIIRS"


@pytest.mark.parametrize("carry", [True, False])
def test_a_fall_of_40_percent_after_the_join_is_kept(carry):
    later = np.where(np.arange(170) < 85, 0.6, 1).astype("float32")
    lights, viirs = pair(later=later)
    truth = as_dn(seen_by_dmsp(viirs.values[1], cell_km((150, 170), 38, STEP)))
    series = lc.harmonise(lights, viirs, carry=carry)
    for side, fell in ((np.s_[:, :80], True), (np.s_[:, 95:], False)):
        before, after = series.values[2][side].sum(), series.values[3][side].sum()
        assert after == pytest.approx(truth[side].sum(), rel=0.02)
        assert (after < 0.75 * before) == fell
    join, sums = figures(series)["join"], series.values.sum(axis=(1, 2), dtype=float)
    assert join["years"] == [2013, 2014] and join["step"] == pytest.approx(sums[3] / sums[2] - 1)
    assert join["ordinary_change"] == pytest.approx(np.mean(sums[1:3] / sums[:2] - 1))


def test_carry_keeps_what_only_dmsp_sees_of_a_place():
    lights, viirs = pair(share=0.015)
    patch = np.s_[60:80, 60:80]
    lights.values[:, *patch] = np.minimum(lights.values[:, *patch] * 1.6, 63)
    patch = np.s_[64:76, 64:76]  # the misfit is smoothed over 3 km
    misses = {
        carry: abs(
            lc.harmonise(lights, viirs, carry=carry).values[3][patch].sum()
            / lights.values[2][patch].sum()
            - 1
        )
        for carry in (True, False)
    }
    assert misses[True] < 0.1 and misses[False] > 2 * misses[True]


def test_held_out_scores_are_those_of_fits_that_never_saw_the_blocks(plain):
    lights, viirs = plain
    scores = figures(lc.harmonise(lights, viirs))["held_out"]
    down, across = (round(scores["block_km"] / km) for km in cell_km((150, 170), 38, STEP))
    rows, cols = np.indices((150, 170))
    colour, model = (rows // down + cols // across) % 2 == 0, np.zeros((150, 170))
    for half in (colour, ~colour):
        spoilt = lights.where(half, 20)  # which a fit on that half must not notice
        region = lights[0].copy(data=half)
        with pytest.warns(lc.LightcorrWarning, match="held-out blocks"):
            fit = lc.harmonise(spoilt, viirs, viirs_from=2013, fit_region=region, carry=False)
        model[~half] = fit.sel(year=2013).values[~half]
    observed = lights.values[2]
    assert scores["r2"] == pytest.approx(r2(observed, model), abs=2e-4)
    assert scores["total_ratio"] == pytest.approx(model.sum() / observed.sum(), abs=2e-3)
    assert scores["lit_agreement"] == pytest.approx(
        np.mean((model > 0) == (observed > 0)), abs=2e-3
    )
    assert abs(scores["total_ratio"] - 1) < 0.01 and abs(scores["lit_area_ratio"] - 1) < 0.02


def test_later_years_may_leave_the_range_of_the_overlap_year():
    radiance = towns((100, 100), share=0.02) / 40 + 1.5  # neither dark nor saturated anywhere
    km = cell_km((100, 100), 38, STEP)
    lights = stack({2013: as_dn(seen_by_dmsp(radiance, km))})
    viirs = stack({2013: radiance, 2014: radiance / 4, 2015: radiance * 30, 2016: radiance * 0})
    dimmer, brighter, dark = lc.harmonise(lights, viirs, carry=False).values[1:]
    assert dimmer.min() > 0 and dimmer.max() < lights.min() and lights.max() < 50
    assert (brighter == 63).all() and not dark.any()


def test_radiance_is_sharper_than_any_curve_on_dn(plain):
    lights, viirs = plain
    series = lc.harmonise(lights, viirs, "radiance", viirs_from=2014)
    truth, sharp, dn = np.log1p(viirs.values[0]), np.log1p(series.values[2]), lights.values[2]
    levels = dn.astype(int)
    best_curve = (
        np.bincount(levels.ravel(), truth.ravel()) / np.maximum(np.bincount(levels.ravel()), 1)
    )[levels]
    assert r2(truth, sharp) > 0.8 > 0.7 > r2(truth, best_curve)
    assert not sharp[dn == 0].any() and np.mean(sharp > np.log1p(0.5)) < 0.5 * np.mean(dn > 0)
    np.testing.assert_array_equal(series[3:], viirs[1:])
    assert series.attrs["units"] == "nW/cm2/sr" and "ceiling" not in series.coords


def test_radiance_starts_viirs_with_its_first_whole_year(plain):
    lights, viirs = plain
    series = lc.harmonise(lights[1:], viirs.assign_coords(year=[2012, 2013, 2014]), "radiance")
    assert series.sensor.values.tolist() == ["DMSP", "VIIRS", "VIIRS"]


def test_the_blocks_of_the_deconvolution_leave_no_seams(plain, monkeypatch):
    lights, viirs = plain[0][2:], plain[1]
    whole = lc.harmonise(lights, viirs, "radiance", viirs_from=2014)[0]
    monkeypatch.setattr(to_radiance, "BLOCK", 64)
    cut = lc.harmonise(lights, viirs, "radiance", viirs_from=2014)[0]
    np.testing.assert_allclose(cut, whole, rtol=0.01, atol=0.02)


@pytest.mark.parametrize("to", ["dn", "radiance"])
def test_tiles_and_schedulers_change_nothing(to):
    lights, viirs = pair((90, 300), latitude=60)
    viirs[:, 20:30, 100:140] = lights[:, 50:55, 200:] = np.nan
    viirs[:, :, :70] = lights[:, :, :70] = 0
    lights, viirs = lights[2:], viirs[:2]
    whole = lc.harmonise(lights, viirs, to, viirs_from=2014)
    np.testing.assert_array_equal(np.isnan(whole), np.isnan([lights[0], viirs[1]]))
    with dask.config.set(scheduler="synchronous"):
        chunked = (each.chunk(lat=37, lon=61) for each in (lights, viirs))
        tiled = lc.harmonise(*chunked, to, viirs_from=2014)
        assert tiled.data.npartitions == 15
        np.testing.assert_array_equal(tiled, whole)


def test_sensors_that_disagree_about_a_change_draw_a_warning(plain):
    lights, viirs = plain
    both = stack({2012: viirs.values[0] * 0.95, 2013: viirs.values[0], 2014: viirs.values[0]})
    agreed = figures(lc.harmonise(lights, both))["shared_years"]
    assert agreed["years"] == [2012, 2013] and agreed["disagreement"] < 0.01
    assert agreed["dmsp_change"] == pytest.approx(
        float(lights[2].sum() / lights[1].sum()) - 1, abs=1e-5
    )
    both[0] *= 0.6
    with pytest.warns(lc.LightcorrWarning, match=r"disagree: from 2012 to 2013.*by \+[4-7]\d"):
        lc.harmonise(lights, both)


def test_without_a_shared_year_the_nearest_are_paired(plain):
    with pytest.warns(lc.LightcorrWarning, match="DMSP of 2013 to VIIRS of 2017"):
        series = lc.harmonise(plain[0], plain[1].assign_coords(year=[2017, 2018, 2019]))
    assert series.year.values.tolist() == [2011, 2012, 2013, 2017, 2018, 2019]


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda dn, v: (dn, v * np.nan), {}, "share no area"),
        (lambda dn, v: (dn * 0, v), {}, "too little light.* 0 cells are lit in DMSP"),
        (lambda dn, v: (dn, v * 0), {}, "check its units"),
        (lambda dn, v: (dn.where(dn.lon < 23.5, 0), v.where(v.lon > 23.6, 0)), {}, "0 in both"),
        (lambda dn, v: (dn, v * 1000), {}, "times as bright.*units"),
        (lambda dn, v: (dn, v * 1e-9), {}, "times as bright.*units"),
        (lambda dn, v: (dn, v.assign_coords(lon=v.lon + 9)), {}, "different grids"),
        (lambda dn, v: (dn, v.assign_attrs(kind="stable")), {}, "needs VIIRS radiance"),
        (lambda dn, v: (dn.assign_attrs(kind="viirs"), v), {}, "stable lights first"),
        (lambda dn, v: (dn.assign_coords(year=[2012, 2013, 2013]), v), {}, "merge_satellites"),
        (lambda dn, v: (dn, v[0].drop_vars("year")), {}, "the years of VIIRS"),
        (lambda dn, v: (dn, v), {"fit_year": 2005}, "fit_year is 2005"),
        (lambda dn, v: (dn, v), {"viirs_from": 2031}, "viirs_from is 2031"),
    ],
)
def test_pairs_that_cannot_be_joined_say_why(plain, spoil, options, message):
    with pytest.raises(lc.InputError, match=message):
        lc.harmonise(*spoil(*plain), **options)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda v: v * 10, "0.1 for Black Marble"),
        (lambda v: v.copy(data=v.values[:, ::-1]), "the fit is poor"),
        (lambda v: v[:1], "adds no year"),
        (lambda v: v.assign_attrs(method="reference"), "keeps its background"),
    ],
)
def test_doubtful_pairs_draw_a_warning(plain, spoil, message):
    with pytest.warns(lc.LightcorrWarning) as said:
        lc.harmonise(plain[0], spoil(plain[1]))
    assert any(message in str(each.message) for each in said)


def test_a_continent_with_regional_differences_is_recovered_without_seams():
    """1,800 km of cells of 1.9 km. From west to east the blur grows from 1.6 to 2.4 km, the shift
    turns from north to south, and the response halves. The middle has almost no light."""
    shape, step = (150, 960), 1 / 60
    km, east = cell_km(shape, 1.25, step), np.linspace(0, 1, shape[1])
    radiance = towns(shape, share=0.008)
    radiance[:, 400:560] *= np.random.default_rng(1).random((150, 160)) < 0.002
    share = np.clip((east - 0.3) / 0.4, 0, 1)

    def recorded(radiance):
        west, far = (
            seen_by_dmsp(radiance, km, 1.6, 1.0, -0.5),
            seen_by_dmsp(radiance, km, 2.4, -0.6, 0.5),
        )
        return as_dn((1 - share) * west + share * far, half=3.5 * 2**share)

    later, even = towns(shape, seed=5, share=0.008), np.full(shape, 3, "float32")
    lights = stack({2013: recorded(radiance)}, 1.25, step)
    viirs = stack({2013: radiance, 2014: later, 2015: even}, 1.25, step)
    series = lc.harmonise(lights, viirs, carry=False)
    ranges = figures(series)["ranges"]
    assert ranges["blur_km"] == pytest.approx([1.6, 2.4], abs=0.1)
    assert ranges["shift_north_km"] == pytest.approx([-0.6, 1.0], abs=0.1)
    assert ranges["shift_east_km"] == pytest.approx([-0.5, 0.5], abs=0.1)
    truth, model = recorded(later), series.values[1]  # other towns than were fitted on
    for part, within in ((np.s_[:, :250], 0.02), (np.s_[:, -250:], 0.02), (np.s_[:, 440:520], 0.1)):
        assert model[part].sum() == pytest.approx(truth[part].sum(), rel=within)
        assert r2(truth[part], model[part]) > 0.97
    # An even light shows the fit itself: 13 DN from end to end, with no step between two cells.
    level = series.values[2]
    np.testing.assert_allclose(level, recorded(even), atol=3)
    assert max(np.abs(np.diff(level, axis=axis)).max() for axis in (0, 1)) < 0.15


def test_a_region_with_ample_light_is_tested_in_every_fourth_band_of_rows(monkeypatch):
    lights, viirs = pair((300, 340))
    lights[:, 40:50, 20:60] = np.nan
    whole = lc.harmonise(lights, viirs)
    monkeypatch.setattr(footprint_fit, "TESTED_CELLS", 1000)
    monkeypatch.setattr(
        tiling, "_even", lambda length, most, multiple: 20 if length == 300 else 340
    )
    sampled = lc.harmonise(lights, viirs)
    scores, expected = (figures(each)["held_out"] for each in (sampled, whole))
    assert expected["cells"] == 300 * 340 - 400
    assert scores["cells"] == lights[2, np.arange(300) % 32 < 8].count()
    for name in ("r2", "lit_agreement", "total_ratio", "lit_area_ratio"):
        assert scores[name] == pytest.approx(expected[name], abs=0.005)
    np.testing.assert_allclose(sampled, whole, atol=1e-4)


def test_a_half_with_no_light_in_the_tested_bands_is_not_scored(plain, monkeypatch):
    monkeypatch.setattr(footprint_fit, "TESTED_CELLS", 1)
    region = plain[0][0].copy(data=np.indices((150, 170))[0] % 32 >= 8)
    with pytest.warns(lc.LightcorrWarning, match="to test the fit on held-out blocks"):
        assert figures(lc.harmonise(*plain, fit_region=region))["held_out"] is None
