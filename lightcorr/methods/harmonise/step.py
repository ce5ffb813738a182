"""The step that joins DMSP to VIIRS, lightcorr's own."""

from typing import Any, Literal

import numpy as np
from pydantic import Field as Option

from lightcorr.base import notices
from lightcorr.base.citations import OWN_METHOD
from lightcorr.base.layers import VIIRS_FLOOR
from lightcorr.base.options import Options
from lightcorr.errors import InputError, year_ranges
from lightcorr.geo.grid import Window
from lightcorr.lazy.coded import Coded
from lightcorr.lazy.fields import Derived, Field, Step, Survey, Tile
from lightcorr.methods.declarations import ChainStep, Context, Need
from lightcorr.methods.harmonise.evidence import Evidence, Figures, in_words
from lightcorr.methods.harmonise.footprint_fit import FootprintFit
from lightcorr.methods.harmonise.joined import Joined
from lightcorr.methods.harmonise.pair import Pair, dated, pair_up, whole_years
from lightcorr.methods.harmonise.patches import FirstLook
from lightcorr.methods.harmonise.response import ResponseFit
from lightcorr.methods.harmonise.to_dn import AsDn
from lightcorr.methods.harmonise.to_radiance import AsRadiance

SENTENCES = {
    "dn": "From {viirs_from} on, the series was continued with VIIRS radiance, which was blurred, "
    "shifted and matched by quantiles to the lights of {fit_year}, by lightcorr's own method.",
    "radiance": "The years before {viirs_from} were deconvolved into VIIRS radiance, by "
    "lightcorr's own method, fitted to the lights of {fit_year}; their change over time is not "
    "validated.",
}


class HarmoniseOptions(Options):
    to: Literal["dn", "radiance"] = Option(
        "dn", description="VIIRS's years become DN, or DMSP's years become radiance."
    )
    viirs_from: int | None = Option(
        None,
        description="The first year taken from VIIRS. By default the year after DMSP's last for "
        "`dn`, and VIIRS's first whole year for `radiance`.",
    )
    fit_year: int | None = Option(
        None, description="The year to fit in. By default the latest that both sensors have."
    )
    fit_region: Any = Option(
        None, description="Where to fit: bounds or a polygon file. By default, everywhere."
    )
    carry: bool = Option(
        True, description="For `dn`: carry the overlap year's local misfit into VIIRS's years."
    )
    floor: float = Option(
        VIIRS_FLOOR, ge=0, description="VIIRS pixels below this, in nW/cm²/sr, are dark."
    )


class Harmonised(Derived):
    """The joined series, which is not had without its evidence."""

    def __init__(
        self, series: Joined, evidence: Survey[Figures], step: Step, *checks: Survey[Any]
    ) -> None:
        super().__init__(series)
        self.surveys, self.step = (evidence, *checks), step

    def compute(self, tile: Tile, window: Window, index: int) -> np.ndarray:
        return tile.read(self.source, window, index)

    def coded(self, tile: Tile, window: Window, index: int) -> Coded | None:
        return tile.coded(self.source, window, index)


def harmonise(lights: Field, options: HarmoniseOptions, context: Context) -> Field:
    settled = context.settled
    masks = [] if options.fit_region is None else [*context.regions(options.fit_region).values()]
    pair = pair_up(lights, context.layers["viirs"], masks, options.fit_year)
    first = _first_from_viirs(pair, options)
    found = settled(FirstLook(pair))
    footprints = settled(FootprintFit(pair, found))
    responses = settled(ResponseFit(pair, footprints))
    series: Joined
    if options.to == "dn":
        series = AsDn(pair, responses, first, options.carry)
    else:
        series = AsRadiance(pair, responses, first)
    _name_missing_years(series, options)
    step = DECLARATION.step(
        to=options.to,
        viirs_from=first,
        fit_year=pair.years[0],
        fit_region=[mask.token for mask in masks] or None,
        carry=options.carry,
    )
    return Harmonised(series, settled(Evidence(series)), step, found)


def _first_from_viirs(pair: Pair, options: HarmoniseOptions) -> int:
    ours, theirs, first = dated(pair.lights), dated(pair.viirs), options.viirs_from
    if first is None:
        return ours[-1] + 1 if options.to == "dn" else (whole_years(pair.viirs) or theirs)[0]
    if (
        not min(ours[0], theirs[0]) <= first <= max(ours[-1], theirs[-1]) + 1
        or theirs[-1] < first <= ours[0]
    ):
        raise InputError(
            f"harmonise: viirs_from is {first}, but the lights cover {year_ranges(ours)}, and "
            f"VIIRS {year_ranges(theirs)}. Give one of VIIRS's years, or leave it out."
        )
    return first


def _name_missing_years(series: Joined, options: HarmoniseOptions) -> None:
    first = series.viirs_from
    if lost := [
        year for year in dated(series.source) if year >= first and year not in series.after
    ]:
        notices.warn(
            f"harmonise leaves out {year_ranges(lost)}: the years from {first} on are taken from "
            "VIIRS, which lacks them. Add them, or raise viirs_from."
        )
    elif not series.after and options.viirs_from is None:
        notices.warn(
            f"harmonise adds no year: VIIRS has none from {first} on. Add later years of VIIRS, "
            "or lower viirs_from to see a shared year modelled."
        )


DECLARATION: ChainStep = ChainStep(
    name="harmonise",
    order=35,
    stage="harmonised",
    title="Joined to VIIRS",
    section="harmonise",
    options=HarmoniseOptions,
    needs=lambda options: {"viirs": Need("viirs", settings={"floor": options.floor})},
    build=harmonise,
    sentence=lambda step: SENTENCES[step.parameters["to"]].format(**step.parameters),
    citation=OWN_METHOD,
    product=True,
    continues=lambda options: options.to == "dn",
    findings=in_words,
)
