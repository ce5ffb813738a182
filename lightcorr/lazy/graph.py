"""Fields and surveys as a dask graph: one task per tile, and a small tree per survey."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from operator import getitem
from typing import Any, Protocol, TypeVar

import numpy as np

from lightcorr.base import notices
from lightcorr.base.digest import digest
from lightcorr.errors import InputError
from lightcorr.geo.grid import Window
from lightcorr.lazy import census
from lightcorr.lazy.dask_input import Chunked
from lightcorr.lazy.fields import Field, Node, Once, Prepared, Survey, Tile, Years, needed, walk
from lightcorr.lazy.tiling import default_tile

T = TypeVar("T")
Key = Any
Report = tuple[Mapping[str, Any], list[str]]  # a survey's fitted values and warnings
MERGE_FAN_IN = 16
# By token, the fitted values of the latest surveys that ran here as part of users' arrays.
latest_fitted: deque[tuple[str, Mapping[str, Any]]] = deque(maxlen=256)


class Known(Once[T]):
    """A result that is already at hand, standing where a survey is expected."""

    worth_keeping = False

    def __init__(self, survey: Survey[T], result: T) -> None:
        self.grid, self.name, self.step = survey.grid, survey.name, survey.step
        self.origin, self.result = survey.token, result
        self._fitted = survey.fitted(result)

    def identity(self) -> Any:
        return self.origin

    def finish(self, total: Any, tile: Tile) -> T:
        return self.result

    def fitted(self, result: T) -> Mapping[str, Any]:
        return self._fitted


class KeptResult(Protocol):
    """Where a survey's result lasts from one run to the next."""

    def load(self) -> list[Any]:
        """The result in a list, or an empty one."""

    def save(self, result: Any) -> None: ...


@dataclass(frozen=True)
class Job:
    """What all tasks of one kind share. It is a node of the graph, so it is sent only once."""

    function: Callable[..., Any]
    subject: Any
    stored: Mapping[str, Field]
    watched: Sequence[Field] = ()  # the inputs that its tiles take a census of
    aloud_as: str | None = None  # its name, if its tiles pool that census and warn by themselves


@dataclass(frozen=True)
class _Place:
    """One task's window, and the names under which it gets other tasks' results."""

    window: Window | None
    names: Sequence[Any]
    argument: Any = None


@cache
def _warm_allocator() -> None:
    """Free one large block, after which glibc reuses memory for smaller ones.

    Otherwise it maps and faults in each image afresh, which takes a third of a sparse job's time.
    """
    np.empty(31 * 2**20, np.uint8)


def _run(job: Job, place: _Place, given: list[Any]) -> Any:
    _warm_allocator()
    tile = Tile(place.window, dict(zip(place.names, given)), job.stored)
    extra = () if place.argument is None else (place.argument,)
    tile.census = {source.token: {} for source in job.watched}
    result = job.function(job.subject, tile, *extra)
    if job.aloud_as and job.watched:
        census.hand_in(job.aloud_as, job.watched, tile)
    return result


def _measure(survey: Survey[Any], tile: Tile) -> Any:
    assert tile.window is not None
    return survey.measure(tile, tile.window)


def _with_riders(subject: tuple[Any, Any, list[Survey[Any]]], tile: Tile, *extra: Any) -> list[Any]:
    function, own, riders = subject
    return [function(own, tile, *extra), *(_measure(each, tile) for each in riders)]


def _survey_windows(survey: Survey[Any]) -> list[Window]:
    return survey.windows(survey.grid.window.tiles(default_tile([survey], by_image=True)))


def _merge(job: Job, parts: list[Any]) -> Any:
    return job.subject.merge(parts)


def _finish(survey: Survey[Any], tile: Tile) -> Any:
    try:
        return survey.finish(tile.given.get("total"), tile)
    except InputError as error:
        raise InputError(f"{survey.trial}{error}") if survey.trial else error from None


def _finish_and_save(subject: tuple[Survey[Any], KeptResult], tile: Tile) -> Any:
    survey, kept = subject
    result = _finish(survey, tile)
    kept.save(result)
    return result


def _only(subject: list[Any], tile: Tile) -> Any:
    return subject[0]


def _prepare(part: Prepared) -> None:
    _warm_allocator()
    part.make()


def _finish_aloud(survey: Survey[Any], tile: Tile) -> Any:
    result = _finish(survey, tile)
    if not survey.trial:
        latest_fitted.append((survey.token, survey.fitted(result)))
        for text in survey.warnings(result):
            notices.warn(text)
    return result


def _report(survey: Survey[Any], tile: Tile) -> Report:
    result = tile.result(survey)
    return ({}, []) if survey.trial else (survey.fitted(result), survey.warnings(result))


class Graph:
    """Tasks under construction. `stored` maps tokens to finished stores that replace them, and
    `fits` to the places where surveys' results are kept.

    With `aloud`, surveys warn from their own tasks: for a graph that the user will compute.
    """

    def __init__(
        self,
        stored: Mapping[str, Field] | None = None,
        fits: Mapping[str, KeptResult] | None = None,
        aloud: bool = False,
    ) -> None:
        self.fits = fits or {}
        self.finish = _finish_aloud if aloud else _finish
        self.census_aloud = aloud
        self.stored = dict(stored or {})
        self.tasks: dict[Key, Any] = {}
        self.arrays: dict[str, Any] = {}  # users' dask arrays that the tasks refer to
        self.surveys: dict[str, Survey[Any]] = {}
        self._results: dict[str, str] = {}  # the surveys' keys, by token
        self.counted: list[Key] = []  # the tasks that a progress bar counts

    def add_tiles(
        self,
        function: Callable[..., Any],
        subject: Any,
        reads: Sequence[Node],
        windows: Mapping[Key, Window],
        arguments: Mapping[Key, Any] | None = None,
        watch: bool = False,
        without: Container[str] = (),
    ) -> None:
        """Add `function(subject, tile[, argument])` under each key, for a tile of `reads`.

        With `watch`, the function finds a census of the inputs in its tile. It gets the results of
        the surveys beneath, but for the tokens in `without`.
        """
        if not windows:
            return
        name, aloud = next(iter(windows))[0], self.census_aloud
        watched = census.inputs_to_watch(reads, self.stored) if watch or aloud else ()
        job = job_key(name)
        self.tasks[job] = Job(function, subject, self.stored, watched, name if aloud else None)
        results, beneath = self.results_beneath(reads, without), list(needed(reads, self.stored))
        arrays = [(node, halo) for node, _, halo in beneath if isinstance(node, Chunked)]
        self.arrays |= {node.array_name: node.array for node, _ in arrays}
        for key, window in windows.items():
            chunks = [k for array, halo in arrays for k in array.keys_under(window.padded(halo))]
            parts = self._add_parts(beneath, window)
            place = _Place(window, [*results, *chunks], (arguments or {}).get(key))
            self.tasks[key] = self._task(job, place, [*results.values(), *chunks, *parts])
            self.counted.append(key)

    def add_final_tiles(
        self,
        function: Callable[..., Any],
        subject: Any,
        reads: Sequence[Node],
        windows: Mapping[Key, Window],
        arguments: Mapping[Key, Any],
    ) -> None:
        """`add_tiles` with a census, for a caller who asks for the surveys' reports as well.

        A survey that is only reported, and has these very windows, is measured in the same tasks.
        It finds there what the tile has kept, and its result is the same.
        """
        beneath = self._surveys_beneath(reads)
        self.results_beneath(reads, {each.token for each in beneath if each.only_reported})
        riders = [
            each
            for each in beneath
            if each.token not in self._results and not self._loaded(each)
            if windows and _survey_windows(each) == list(windows.values())
        ]
        if not riders:
            return self.add_tiles(function, subject, reads, windows, arguments, watch=True)
        shared = {key: (f"{key[0]}-measured", *key[1:]) for key in windows}
        self.add_tiles(
            _with_riders,
            (function, subject, riders),
            [*reads, *riders],
            {shared[key]: window for key, window in windows.items()},
            {shared[key]: argument for key, argument in arguments.items()},
            watch=True,
            without={each.token for each in riders},
        )
        self.tasks |= {key: (getitem, both, 0) for key, both in shared.items()}
        for place, survey in enumerate(riders, 1):
            name = digest(survey.token, next(iter(windows))[0])
            parts = {(f"measure-{name}", i): key for i, key in enumerate(shared.values())}
            self.tasks |= {part: (getitem, both, place) for part, both in parts.items()}
            self._add_job(f"measure-{name}", _measure, survey)
            self._add_result(survey, name, list(parts))

    def add_once(
        self,
        key: str,
        function: Callable[..., Any],
        subject: Any,
        results: Mapping[str, Key],
    ) -> str:
        """Add `function(subject, tile)`, for a tile that has `results` but no window."""
        job = self._add_job(key, function, subject)
        self.tasks[key] = self._task(job, _Place(None, list(results)), list(results.values()))
        return key

    def add_survey(self, survey: Survey[Any]) -> str:
        """Add a survey's tasks, and return the key of its result."""
        token = survey.token
        if token in self._results:
            return self._results[token]
        if found := self._loaded(survey):
            for beneath in walk([survey], self.stored):  # their fitted values are wanted too
                if beneath is not survey and isinstance(beneath, Survey) and beneath.worth_keeping:
                    self.add_survey(beneath)
            self.surveys[token] = survey
            self._results[token] = self.add_once(f"survey-{token}", _only, found, {})
            return self._results[token]
        windows = {(f"measure-{token}", i): each for i, each in enumerate(_survey_windows(survey))}
        self.add_tiles(_measure, survey, [survey], windows)
        return self._add_result(survey, token, list(windows))

    def _loaded(self, survey: Survey[Any]) -> list[Any]:
        kept = self.fits.get(survey.token)
        return kept.load() if kept else []

    def _add_result(self, survey: Survey[Any], name: str, parts: list[Key]) -> str:
        level = 0
        while len(parts) > 1:
            groups = [parts[i : i + MERGE_FAN_IN] for i in range(0, len(parts), MERGE_FAN_IN)]
            parts = [(f"merge-{name}", level, i) for i in range(len(groups))]
            for part, group in zip(parts, groups):
                self.tasks[part] = (_merge, job_key(f"measure-{name}"), group)
            level += 1
        results = self.results_beneath([survey]) | ({"total": parts[0]} if parts else {})
        self.surveys[survey.token] = survey
        self._results[survey.token] = key = f"survey-{name}"
        if kept := self.fits.get(survey.token):
            return self.add_once(key, _finish_and_save, (survey, kept), results)
        return self.add_once(key, self.finish, survey, results)

    def add_reports(self) -> list[Key]:
        """Add a task for each survey so far that gives its `Report`, and not its whole result."""
        return [
            self.add_once(f"report-{token}", _report, survey, {token: self.add_survey(survey)})
            for token, survey in self.surveys.items()
        ]

    def results_beneath(
        self, nodes: Sequence[Node], without: Container[str] = ()
    ) -> dict[str, Key]:
        """The keys of the surveys that `nodes` and their inputs use, by token."""
        surveys = self._surveys_beneath(nodes)
        return {each.token: self.add_survey(each) for each in surveys if each.token not in without}

    def _surveys_beneath(self, nodes: Sequence[Node]) -> list[Survey[Any]]:
        beneath = (node for node, _, _ in needed(nodes, self.stored))
        return list({each.token: each for node in beneath for each in node.surveys}.values())

    def _task(self, job: str, place: _Place, given: list[Key]) -> tuple[Any, ...]:
        """Dask fuses a task with a lone dependency in some graphs and not in others, and a cluster
        would then meet one key with two meanings. So each task has two at least."""
        if not given:
            given = [f"unfused-{digest(job)}"]
            self.tasks[given[0]] = 0
        return _run, job, place, given

    def _add_job(self, name: str, function: Callable[..., Any], subject: Any) -> str:
        self.tasks[job_key(name)] = Job(function, subject, self.stored)
        return job_key(name)

    def _add_parts(self, beneath: Sequence[tuple[Node, Years, int]], window: Window) -> list[Key]:
        keys: dict[Key, None] = {}
        for node, years, halo in beneath:
            for part in node.parts_under(window.padded(halo), years):
                key = f"part-{part.token}"
                keys[key] = None
                if key not in self.tasks:
                    self.tasks[key] = (partial(_prepare, part),)
                    self.counted.append(key)
        return list(keys)

    def with_arrays(self) -> dict[Key, Any]:
        """The tasks, together with those of users' arrays."""
        tasks: dict[Key, Any] = {}
        for array in self.arrays.values():
            tasks.update(array.__dask_graph__())
        return tasks | self.tasks


def job_key(name: str) -> str:
    return f"job-{digest(name)}"


def all_images(source: Field, tile: Tile) -> np.ndarray:
    assert tile.window is not None
    stack = np.empty((len(source), *tile.window.shape), np.float32)
    for index in range(len(source)):
        stack[index] = tile.read(source, tile.window, index)
    return stack


def only_image(source: Field, tile: Tile) -> np.ndarray:
    return all_images(source, tile)[0]
