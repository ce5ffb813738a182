"""Lazy rasters (`Field`), whole-region figures (`Survey`) and the `Tile` that evaluates them.

Every source and method is a field that can compute any window of one of its images from the
fields beneath it. One task evaluates a whole chain for one tile, so nothing is shuffled between
tasks, each input is read once, and a method can leave an input unread where it is dark.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any, Generic, Literal, NamedTuple, Protocol, TypeVar

import numpy as np

from lightcorr.base.digest import digest
from lightcorr.errors import InputError
from lightcorr.geo.grid import Grid, Window, framed

if TYPE_CHECKING:
    from lightcorr.lazy.coded import Coded


class LightsKind(NamedTuple):
    title: str
    units: str


# Only "stable" lights saturate. A "layer" and an "index" are not lights.
Kind = Literal["stable", "radcal", "viirs", "layer", "index"]
LIGHTS = {
    "stable": LightsKind("DMSP-OLS stable lights", "DN"),
    "radcal": LightsKind("Radiance-calibrated DMSP-OLS lights", "DN"),
    "viirs": LightsKind("VIIRS nighttime lights", "nW/cm2/sr"),
}
# A compressed strip is decoded whole; "rows" are uncompressed, and quickest to read in long runs.
FileLayout = Literal["compressed strips", "rows", "blocks"]
Composite = Literal["mean", "max", "monthly-max"]
RAW_CEILING = 63.0
NO_OBSERVATION = 255  # the DN of a cell that had no cloud-free night
Years = frozenset[int | None] | None  # some years, or None for all
T = TypeVar("T")


@dataclass(frozen=True)
class Step:
    """One line of a product's provenance. `parameters` holds only what JSON can."""

    method: str
    parameters: Mapping[str, Any] = field(default_factory=dict)
    citation: str = ""


class Prepared(Protocol):
    """Work that many tiles share, and that a graph therefore does before them."""

    @property
    def token(self) -> str: ...

    def make(self) -> None: ...


class Node:
    """What fields and surveys share. Nodes are pickled to workers and never change once built.

    A node lists in `inputs` every field that it reads, in `surveys` every survey whose result it
    uses, and in `halo` how many cells beyond its window it reads.
    """

    grid: Grid
    inputs: Sequence[Field] = ()
    surveys: Sequence[Survey[Any]] = ()
    halo: int = 0
    step: Step | None = None
    files: Sequence[str] = ()  # for provenance
    attributes: Mapping[str, Any] = {}  # the past that an array or a store brings along
    fit_tokens: Mapping[str, str] = {}  # by name, the fits that run with such an array's cells
    paths: Sequence[str] = ()  # what a worker must be able to see; `files` where this is empty

    def identity(self) -> Any:
        """Whatever else decides the result, beyond the class, step, grid, inputs and surveys."""
        return None

    def years_read(self, years: Years) -> Years:
        """The years of its inputs that its own `years` need. It only decides what is prepared."""
        return years

    def parts_under(self, window: Window, years: Years) -> Sequence[Prepared]:
        """The parts of files that it reads in `window`."""
        return ()

    @cached_property
    def trial(self) -> str:
        """Set above a field that is built only to be scored: the start of its surveys' errors.

        Such a node's step, fitted values and warnings stay out of the record.
        """
        return max((node.trial for node in (*self.inputs, *self.surveys)), default="")

    @cached_property
    def token(self) -> str:
        """Equal for nodes that give equal results; it decides what a rerun can reuse."""
        beneath = [node.token for node in (*self.inputs, *self.surveys)]
        parameters = self.step.parameters if self.step else None
        return digest(type(self).__qualname__, parameters, self.grid, self.identity(), beneath)


class Field(Node):
    """A stack of float32 images on a grid; NaN means no data.

    `years` has one entry per image, and is `(None,)` for an undated image. `satellites` is set
    until satellites are merged. `calibration` names what calibrated the lights, if anything did.
    A run stores a field that has `keep_as` under that name, before the fields that read it;
    one that is named as an `intermediate` is stored likewise, but out of the user's way.
    """

    name: str = "lights"
    years: Sequence[int | None]
    satellites: Sequence[str] | None = None
    kind: Kind = "layer"
    calibration: str | None = None
    units: str = "1"
    keep_as: str | None = None
    intermediate: str | None = None
    file_layout: FileLayout | None = None  # for a field that reads files
    passes_on = False  # most of its images are those of an input, so it is stored along with that
    holds_all_years = False  # of a tile, at once
    tile_shape: tuple[int, int] | None = None  # the tile that the user asked for on opening it
    # Set by an input that calls `tile.look`: the labels of images that its files cover in part.
    known_gaps: Sequence[str] | None = None

    def compute(self, tile: Tile, window: Window, index: int) -> np.ndarray:
        """Image `index` in `window`, which lies inside the grid. Call `tile.read`, not this."""
        raise NotImplementedError

    def coded(self, tile: Tile, window: Window, index: int) -> Coded | None:
        """The image as bytes and a table of their values, if that comes cheap. Use tile.coded."""
        return None

    def ceilings(self, tile: Tile) -> np.ndarray | None:
        """Each image's saturation level (float32), or None. Call `tile.ceilings`, not this."""
        return None

    def __len__(self) -> int:
        return len(self.years)

    def label(self, index: int) -> str:
        """An image's name in messages and tables: 'F182013', '2013' or the field's name."""
        year = self.years[index]
        satellite = self.satellites[index] if self.satellites else ""
        return f"{satellite}{year or ''}" or self.name


class Derived(Field):
    """A field with the images, labels and ceilings of `source`, unless a subclass sets others."""

    def __init__(self, source: Field, *others: Field) -> None:
        require_one_grid(source, *others)
        self.source = source
        self.inputs = (source, *others)
        self.grid, self.name, self.units = source.grid, source.name, source.units
        self.years, self.satellites = source.years, source.satellites
        self.kind, self.calibration = source.kind, source.calibration

    def ceilings(self, tile: Tile) -> np.ndarray | None:
        return tile.ceilings(self.source) if self.kind == "stable" else None


class Selection(Derived):
    """Some images of a field, in any order, with repeats allowed."""

    def __init__(self, source: Field, indices: Sequence[int]) -> None:
        super().__init__(source)
        self.indices = [int(index) for index in indices]
        self.years = [source.years[index] for index in indices]
        self.satellites = source.satellites and [source.satellites[index] for index in indices]

    def identity(self) -> Any:
        return self.indices

    def years_read(self, years: Years) -> Years:
        return among(self.years, years)

    def compute(self, tile: Tile, window: Window, index: int) -> np.ndarray:
        return tile.read(self.source, window, self.indices[index])

    def coded(self, tile: Tile, window: Window, index: int) -> Coded | None:
        return tile.coded(self.source, window, self.indices[index])

    def ceilings(self, tile: Tile) -> np.ndarray | None:
        ceilings = super().ceilings(tile)
        return None if ceilings is None else ceilings[self.indices]


def among(own: Iterable[int | None], years: Years) -> Years:
    """Those of `own` that are among `years`; all of them if none is, as for a borrowed year."""
    whole = frozenset(own)
    return whole & (years or whole) or whole


def select(source: Field, indices: Iterable[int]) -> Field:
    chosen = list(indices)
    return source if chosen == list(range(len(source))) else Selection(source, chosen)


class Stack(Field):
    """Single `images` as one field, so that each can be stored and reused by itself."""

    def __init__(self, images: Sequence[Field]) -> None:
        first = images[0]
        self.inputs, self.years = images, [image.years[0] for image in images]
        self.grid, self.name, self.units = first.grid, first.name, first.units
        self.kind, self.calibration = first.kind, first.calibration

    def years_read(self, years: Years) -> Years:
        return among(self.years, years)

    def compute(self, tile: Tile, window: Window, index: int) -> np.ndarray:
        image = self.inputs[index]  # not through `tile.read`, which would hold on to every year
        return tile.stored.get(image.token, image).compute(tile, window, 0)


class Survey(Node, Generic[T]):
    """A figure over the whole region: measure each tile, merge the parts, finish.

    Surveys cut the grid their own way, whatever tile the user asks for, and merge in a fixed
    order. Floating-point sums therefore come out the same, bit for bit, in every run.
    """

    name: str = "survey"
    worth_keeping = True  # whether a run stores its result, if a product rests on it
    only_reported = False  # no cell depends on it, so it may be measured as the cells are stored

    def windows(self, tiles: list[Window]) -> list[Window]:
        """The tiles to measure. With none, `finish` gets None: a task that just runs once."""
        return tiles

    def measure(self, tile: Tile, window: Window) -> Any:
        raise NotImplementedError

    def merge(self, parts: list[Any]) -> Any:
        """Several parts as one. It is applied again to its own results."""
        return reduce(add_parts, parts)

    def finish(self, total: Any, tile: Tile) -> T:
        """The result. May raise InputError. `tile` gives other surveys' results and ceilings."""
        return total

    def fitted(self, result: T) -> Mapping[str, Any]:
        """What `run.json` and the stores record under this survey's name; JSON values only."""
        return {}

    def warnings(self, result: T) -> list[str]:
        return []


class Once(Survey[T]):
    """A survey with no tiles: `finish` runs once, and gets None for the total."""

    def windows(self, tiles: list[Window]) -> list[Window]:
        return []


def add_parts(first: Any, second: Any) -> Any:
    """Sum numbers and arrays, join lists, and do so inside tuples and dicts. None is nothing."""
    if first is None or second is None:
        return second if first is None else first
    if isinstance(first, tuple):
        return tuple(map(add_parts, first, second))
    if isinstance(first, dict):
        return {key: add_parts(first.get(key), second.get(key)) for key in first | second}
    return first + second


class Tile:
    """One task's view of the fields: it remembers each field's latest image.

    Work through the images in order, across all fields, and nothing is computed twice. Arrays that
    it returns are shared, so never write into them.
    """

    def __init__(
        self,
        window: Window | None = None,
        given: Mapping[Any, Any] | None = None,
        stored: Mapping[str, Field] | None = None,
    ) -> None:
        self.window = window
        self.given = {} if given is None else given  # surveys' results, and users' arrays' chunks
        self.stored = stored or {}  # finished stores that stand in for fields, by token
        self.counts: dict[tuple[str, str], dict[int | None, float]] = {}
        self.census: dict[str, dict[str, list[float]]] = {}  # by token, of the inputs watched
        self._latest: dict[tuple[str, Window], tuple[int, np.ndarray]] = {}
        self._latest_coded: dict[str, tuple[int, Coded | None]] = {}
        self._kept: dict[Any, Any] = {}

    def read(self, source: Field, window: Window, index: int) -> np.ndarray:
        """Image `index` of `source` as contiguous float32, with NaN beyond the grid."""
        key = (source.token, window)
        latest = self._latest.pop(key, None)
        if latest is None or latest[0] != index:
            del latest  # freed first, so that the next image can reuse its memory
            latest = index, self._compute(self.stored.get(source.token, source), window, index)
        self._latest[key] = latest
        return latest[1]

    def forget(self, source: Field, window: Window) -> None:
        self._latest.pop((source.token, window), None)

    def _compute(self, source: Field, window: Window, index: int) -> np.ndarray:
        inside = window.overlap(source.grid.window)
        if inside == window:
            return np.require(source.compute(self, window, index), np.float32, ["C", "W"])
        if inside is None:
            return np.full(window.shape, np.nan, np.float32)
        place = inside.within(window), window.shape
        if (coded := source.coded(self, inside, index)) and (coded := coded.padded(*place)):
            return coded.values()
        return framed(np.asarray(source.compute(self, inside, index), np.float32), *place, np.nan)

    def coded(self, source: Field, window: Window, index: int) -> Coded | None:
        actual = self.stored.get(source.token, source)
        if window != self.window:
            return actual.coded(self, window, index)
        latest = self._latest_coded.get(source.token)
        if latest is None or latest[0] != index:
            latest = self._latest_coded[source.token] = index, actual.coded(self, window, index)
        return latest[1]

    def ceilings(self, source: Field) -> np.ndarray | None:
        actual = self.stored.get(source.token, source)
        return self.keep(("ceilings", source.token), lambda: actual.ceilings(self))

    def result(self, survey: Survey[T]) -> T:
        return self.given[survey.token]

    def keep(self, key: Any, make: Callable[[], T]) -> T:
        """`make()`, worked out once in this task."""
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]

    def look(self, source: Field, window: Window, index: int, cells: np.ndarray) -> None:
        """Enter an input's values, or its DN as bytes, in the census if it is being watched."""
        seen, own = self.census.get(source.token), self.window
        if seen is not None and str(index) not in seen and own and window.overlap(own) == own:
            from lightcorr.kernels.census import tally

            seen[str(index)] = tally(np.ascontiguousarray(cells[own.within(window)]))

    def count(self, source: Field, window: Window, index: int, **amounts: float) -> None:
        """Record amounts that are summed over tiles and reported per year with the product."""
        if window == self.window:  # a halo would count cells twice
            for name, amount in amounts.items():
                self.counts.setdefault((source.token, name), {})[source.years[index]] = amount


def walk(nodes: Iterable[Node], stop: Mapping[str, Any] | None = None) -> Iterator[Node]:
    """Each distinct node once, after those beneath it, leaving out the tokens in `stop`."""
    seen = set(stop or ())

    def visit(node: Node) -> Iterator[Node]:
        if node.token not in seen:
            seen.add(node.token)
            for beneath in (*node.inputs, *node.surveys):
                yield from visit(beneath)
            yield node

    for node in nodes:
        yield from visit(node)


def needed(
    nodes: Iterable[Node], stop: Mapping[str, Any], into_surveys: bool = False
) -> Iterator[tuple[Node, Years, int]]:
    """The nodes that a tile of `nodes` reads, each with the years and the halo that are read.

    A node comes again wherever more of it is read. The tokens in `stop` are left out.
    """
    reach: dict[tuple[str, Years], int] = {}

    def visit(node: Node, years: Years, halo: int) -> Iterator[tuple[Node, Years, int]]:
        if node.token in stop or reach.get((node.token, years), -1) >= halo:
            return
        reach[node.token, years] = halo
        yield node, years, halo
        for survey in node.surveys if into_surveys else ():
            yield from visit(survey, None, 0)
        wanted = node.years_read(years)
        for source in node.inputs:
            if not (wanted and isinstance(node, Stack) and wanted.isdisjoint(source.years)):
                yield from visit(source, wanted, halo + node.halo)

    for node in nodes:
        yield from visit(node, None, 0)


def require_one_grid(first: Field, *others: Field) -> None:
    for other in others:
        if not first.grid.matches(other.grid):
            raise InputError(
                f"'{first.name}' and '{other.name}' are on different grids: {first.grid}, against "
                f"{other.grid}. Put one on the other's grid, with open_layer(..., like=lights)."
            )
