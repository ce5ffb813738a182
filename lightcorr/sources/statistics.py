"""Statistics by zone and year, as a recipe or a Python call gives them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field as Option
from pydantic import field_validator

from lightcorr.options import Options
from lightcorr.paths import UserPath
from lightcorr.sources.filters import WHERE_HELP, Where
from lightcorr.sources.text import Encoding

if TYPE_CHECKING:
    import pandas as pd


class StatisticsInput(Options):
    """A table by zone: long (a year column) or wide (years as columns)."""

    file: UserPath = Option(description="A CSV, xls or xlsx file.")
    id: str = Option(min_length=1, description="The column that holds the zones' ids.")
    name: str | None = Option(None, description="The column of zone names; found by its header.")
    year: str | int | None = Option(
        None, description="The column of years, or the year of a table that has none."
    )
    values: tuple[str, ...] | None = Option(
        None, min_length=1, description="The columns to read; by default all that hold numbers."
    )
    quantity: str = Option(
        "value", min_length=1, description="The name for what columns headed by a year hold."
    )
    where: Where | None = Option(None, description=WHERE_HELP)
    sheet: str | int | None = Option(None, description="A workbook's sheet: a name, or 1, 2, ...")
    encoding: Encoding | None = Option(None, description="The text encoding; found if left out.")
    decimal: Literal[".", ","] | None = Option(
        None, description="The decimal mark, where the numbers leave it in doubt."
    )

    @field_validator("values", mode="before")
    @classmethod
    def _one_or_many(cls, values: Any) -> Any:
        return [values] if isinstance(values, str) else values


def read_statistics(spec: StatisticsInput) -> pd.DataFrame:
    """One row per zone and year.

    The columns are `id` (text), `name` if the table has names, `year` (Int64, missing in a table
    without years) and a float64 column per quantity, under its own header. Columns headed by a
    bare year become one, named `spec.quantity`; `gdp_2012` and `gdp_2013` become `gdp`.
    """
    from lightcorr.sources.statistics_layout import tidy_statistics

    return tidy_statistics(spec)
