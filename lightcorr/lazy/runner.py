"""Running surveys and small fields now, wherever the current run sends its graphs."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lightcorr.base import notices
from lightcorr.base.context import set_to
from lightcorr.lazy.fields import Field, Once, Survey, Tile, walk
from lightcorr.lazy.graph import Graph, KeptResult, Key, Known, Report, all_images
from lightcorr.lazy.tiling import default_tile


def _on_configured_scheduler(graph: Graph, keys: list[Key], title: str) -> list[Any]:
    import dask.threaded
    from dask.base import get_scheduler

    # Asking imports distributed, which is slow, and cannot hold a Client if it is not loaded yet.
    chosen = "distributed" in sys.modules or dask.config.get("scheduler", None)
    get = (get_scheduler() if chosen else None) or dask.threaded.get
    return list(get(graph.with_arrays(), keys))


@dataclass
class Runner:
    """Where graphs run, and which fields can be read from stores instead of being computed.

    `fits` says where surveys' results are kept, by token.
    """

    execute: Callable[[Graph, list[Key], str], list[Any]] = _on_configured_scheduler
    stored: dict[str, Field] = field(default_factory=dict)
    fits: dict[str, KeptResult] = field(default_factory=dict)

    def graph(self) -> Graph:
        return Graph(self.stored, self.fits)


_runner: ContextVar[Runner | None] = ContextVar("runner", default=None)


def current_runner() -> Runner:
    return _runner.get() or Runner()


def running_on(runner: Runner) -> AbstractContextManager[None]:
    return set_to(_runner, runner)


def evaluate(*surveys: Survey[Any], title: str = "measuring") -> list[Any]:
    """Run surveys now and return their results. Their warnings are passed on to the user."""
    runner = current_runner()
    graph = runner.graph()
    graph.census_aloud = _runner.get() is None  # a run takes its census as it writes
    keys = [graph.add_survey(survey) for survey in surveys]
    results = runner.execute(graph, [*keys, *graph.add_reports()], title)
    _pass_on(graph, results[len(keys) :])
    return results[: len(keys)]


def in_memory(source: Field, fitted: dict[str, Any] | None = None) -> np.ndarray:
    """A small field, whole, computed on this process's threads. Fitted values go into `fitted`."""
    import dask.threaded

    tiles = source.grid.window.tiles(default_tile([source]))
    windows = {(f"whole-{source.token}", i): window for i, window in enumerate(tiles)}
    graph = Graph()
    graph.add_tiles(all_images, source, [source], windows)
    wanted: Any = [list(windows), graph.add_reports()]
    blocks, reports = dask.threaded.get(graph.with_arrays(), wanted)
    found = _pass_on(graph, reports)
    if fitted is not None:
        fitted.update(found)
    stack = np.empty((len(source), *source.grid.shape), np.float32)
    for window, block in zip(tiles, blocks):
        stack[(slice(None), *window.slices)] = block
    return stack


def _pass_on(graph: Graph, reports: Sequence[Report]) -> dict[str, Any]:
    """Tell the user the warnings of a graph's surveys, and return their fitted values by name."""
    for _, warnings in reports:
        for text in warnings:
            notices.warn(text)
    return {s.name: values for s, (values, _) in zip(graph.surveys.values(), reports) if values}


def findings(source: Field) -> dict[str, Any]:
    """The fitted values of all surveys beneath a field, by name. This runs those surveys."""
    runner = current_runner()
    graph = runner.graph()
    graph.results_beneath([source])
    reports = runner.execute(graph, graph.add_reports(), "fitting") if graph.surveys else []
    return _pass_on(graph, reports)


class _Ceilings(Once[np.ndarray | None]):
    def __init__(self, source: Field) -> None:
        self.grid, self.inputs = source.grid, (source,)

    def finish(self, total: Any, tile: Tile) -> np.ndarray | None:
        return tile.ceilings(self.inputs[0])


class _NotRun(Exception):
    """A survey's result was asked for, and the survey has yet to run."""


class _AtHand(dict[str, Any]):
    def __missing__(self, token: str) -> Any:
        raise _NotRun


def ceilings_of(source: Field) -> np.ndarray | None:
    """A field's ceilings. Nothing is computed unless they rest on a fit that has yet to run."""
    known = _AtHand({node.token: node.result for node in walk([source]) if isinstance(node, Known)})
    try:
        return Tile(given=known, stored=current_runner().stored).ceilings(source)
    except _NotRun:
        return evaluate(_Ceilings(source), title="fitting")[0]
