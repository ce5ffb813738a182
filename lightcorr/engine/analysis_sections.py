"""The recipe's [zones], [gdp] and [evaluate]. Light to import: the recipe needs them at once."""

from typing import Any, Literal, Self

from pydantic import Field as Option
from pydantic import PositiveInt, field_validator, model_validator

from lightcorr.options import Crs, Options
from lightcorr.paths import UserPath
from lightcorr.sources.filters import WHERE_HELP, Where
from lightcorr.sources.text import Encoding


class ZoneOptions(Options):
    """How features become zones."""

    id: str = Option(description="The column that identifies a zone. Features with one id merge.")
    name: str | None = Option(None, description="A column of names, for tables and for the join.")
    coverage: Literal["fraction", "centre"] = Option(
        "fraction", description="A cell counts by the fraction covered, or whole by its centre."
    )
    levels: dict[str, str | PositiveInt] = Option(
        {},
        description="Coarser levels: a list of columns, or a table from each level's name to its "
        "column or to the number of leading characters of the id, such as `{ nuts2 = 4 }`.",
    )
    layer: str | None = Option(None, description="The layer, in a file that has several.")
    where: Where | None = Option(None, description=WHERE_HELP)
    crs: Crs | None = Option(None, description="The CRS, for a file that states none.")
    encoding: Encoding | None = Option(
        None, description="The text encoding, if it is not recognised."
    )

    @field_validator("coverage", mode="before")
    @classmethod
    def _either_spelling(cls, coverage: Any) -> Any:
        return "centre" if coverage == "center" else coverage

    @field_validator("levels", mode="before")
    @classmethod
    def _columns_name_themselves(cls, levels: Any) -> Any:
        levels = [levels] if isinstance(levels, str) else levels
        return {str(each): each for each in levels} if isinstance(levels, list | tuple) else levels


class ZonesSection(ZoneOptions):
    file: UserPath = Option(description="Polygons: a shapefile, GeoPackage, GeoJSON or the like.")
    parquet: bool = Option(False, description="Also write `zones.parquet`.")


class GdpOptions(Options):
    """Which columns of the statistics to spread, and how."""

    total: str | None = Option(
        None, description="The column of totals; by default the table's only column of values."
    )
    primary: str | None = Option(
        None, description="The primary industry, spread over all four classes of land."
    )
    farming: str | None = Option(None, description="Output that is spread over cropland.")
    forestry: str | None = Option(None, description="Output that is spread over forest.")
    husbandry: str | None = Option(None, description="Output that is spread over grassland.")
    fishery: str | None = Option(None, description="Output that is spread over water.")
    secondary: str | None = Option(
        None, description="Spread by lights, with `tertiary`; by default the rest of `total` is."
    )
    tertiary: str | None = Option(None, description="Spread by lights, with `secondary`.")
    outliers: Literal["auto", "none"] | tuple[str, ...] = Option(
        "auto", description="Zones left out of the fit: by the robust rule, none, or a list of ids."
    )
    outside: Literal["share", "keep"] = Option(
        "share",
        description="A zone that the raster's edge cuts places the share that its area inside "
        "has, or keeps its whole amount on that part.",
    )

    @field_validator("outliers", mode="before")
    @classmethod
    def _ids_are_text(cls, outliers: Any) -> Any:
        if isinstance(outliers, str | int) and outliers not in ("auto", "none"):
            outliers = [outliers]
        return tuple(map(str, outliers)) if isinstance(outliers, list | tuple | set) else outliers

    @model_validator(mode="after")
    def _nothing_counted_twice(self) -> Self:
        if self.total and (self.secondary or self.tertiary):
            raise ValueError(
                "give `total`, or `secondary` and `tertiary`, but not both: whatever of the total "
                "is not primary industry is spread by lights."
            )
        return self


class GdpSection(GdpOptions):
    product: str = Option("lights", description="The product that serves as the weight.")
    output: str = Option(
        "gdp", pattern=r"^\w[\w-]*$", description="The product's name, such as `electricity`."
    )
    per_km2: bool = Option(False, description="Also write the product `<output>_per_km2`.")


class EvaluateSection(Options):
    years: tuple[int, ...] | None = Option(
        None, description="The years to judge; by default those nearest to the reference's."
    )
    columns: tuple[str, ...] | None = Option(
        None, description="The statistics to regress on zonal sums; by default all."
    )
    group: str | None = Option(
        None, description="One of the zones' `levels`: each of its units gets its own regression."
    )
    urban: UserPath | None = Option(
        None,
        description="Urban polygons or a raster; by default the land cover's urban class.",
    )
    urban_codes: tuple[int, ...] = Option(
        (1,), min_length=1, description="The values that mean urban in that raster."
    )
    urban_step: float = Option(
        5, ge=0.1, le=50, description="The step between urban thresholds, in percent."
    )
    transects: int = Option(75, ge=0, description="Random transects through saturated cells.")
    seed: int = Option(0, ge=0, description="Seeds the choice of transects.")
    stages: bool = Option(
        True, description="Measure each stage of the chain, which reads the raw lights again."
    )
