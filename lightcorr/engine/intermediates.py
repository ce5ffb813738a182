"""A run's intermediates: which it has, making those that it needs, and clearing out the rest."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import count
from typing import Any

from lightcorr.errors import InputError
from lightcorr.files.storage import storage
from lightcorr.lazy.fields import Field, Node, Survey, needed, walk
from lightcorr.lazy.runner import Runner
from lightcorr.lazy.tiling import default_tile
from lightcorr.store.reading import Product
from lightcorr.store.shelf import Shelf
from lightcorr.store.writing import Target, clear_stopped, write_stores


class Intermediates:
    """Those beneath `roots`. With a shelf that has no folder, there are none."""

    def __init__(self, shelf: Shelf, roots: Sequence[Node], tile: tuple[int, int] | None) -> None:
        self.shelf, self.roots = shelf, roots if shelf.folder else ()
        self.composites: dict[str, Target] = {}
        self.unchecked: set[str] = set()
        taken: set[str] = set()
        for node, _, _ in needed(self.roots, {}, into_surveys=True):
            if isinstance(node, Field) and node.intermediate and node.token not in self.composites:
                names = (node.intermediate + f"_{n}" * (n > 1) for n in count(1))
                taken.add(name := next(each for each in names if each not in taken))
                path = f"{shelf.folder}/{name}.zarr"
                shape = tile or default_tile([node], by_image=True)
                self.composites[node.token] = Target(node, path, name, shape, intermediate=True)

    def take_up(self, runner: Runner) -> None:
        """Have `runner` read the finished composites, and keep and reuse the fits."""
        for token, target in self.composites.items():
            if not self.shelf.afresh and (product := target.finished()):
                runner.stored[token] = product
                self.unchecked.add(token)
        for node in walk(self.roots):
            for survey in _surveys_of(node) if isinstance(node, Field) else ():
                if survey.worth_keeping and survey.token not in runner.fits:
                    # The field's token holds every option of the method.
                    runner.fits[survey.token] = self.shelf.result(survey.token, node.token)

    def begin(self) -> None:
        """For a run that holds the output's lock."""
        if self.shelf.folder and self.shelf.afresh:
            _remove(self._unused(set()))
        self.shelf.save()

    def make(self, nodes: Sequence[Node], runner: Runner) -> list[str]:
        """Store the composites that computing `nodes` would otherwise make from the downloads.

        Gives the parts that have served their turn, for `removing`.
        """
        self._drop_damaged(nodes, runner)
        passes: dict[object, list[Target]] = {}
        for target in self._to_do(nodes, runner):  # a layer's years share their resampling
            passes.setdefault((target.source.name, target.tile), []).append(target)
        for targets in passes.values():
            title = f"composites of {targets[0].source.name}"
            written = write_stores(targets, self.shelf.afresh, title)
            runner.stored |= {t.source.token: new for t, (new, _) in zip(targets, written)}
        return self._unused(self._parts_in_use(runner), ["parts"]) if passes else []

    def _parts_in_use(self, runner: Runner) -> set[str]:
        stored = {token: each for token, each in self.composites.items() if token in runner.stored}
        return {part.store.path for part in _parts(self.roots, stored)}

    def _drop_damaged(self, nodes: Sequence[Node], runner: Runner) -> None:
        """Read through the composites of earlier runs that `nodes` are about to use."""
        products = {t: each for t, each in runner.stored.items() if t not in self.composites}
        for node, _, _ in needed(nodes, products, into_surveys=True):
            if node.token in self.unchecked:
                self.unchecked.remove(node.token)
                product = runner.stored[node.token]
                if isinstance(product, Product) and product.faults(thorough=True):
                    del runner.stored[node.token]

    def finish(self, runner: Runner) -> dict[str, Any]:
        """Remove what no later run of this recipe can use, and describe what is left."""
        if (folder := self.shelf.folder) is None:
            return {}
        clear_stopped(folder)
        parts = self._parts_in_use(runner)
        _remove(self._unused(parts | self.shelf.in_use))
        files = storage(folder)
        size = 0
        for name in files.sizes(folder):
            with suppress(InputError):  # not a store, or a damaged one that this run did not need
                size += Product(f"{folder}/{name}").size
        size += sum(sum(files.sizes(path).values()) for path in (*parts, f"{folder}/results"))
        return {"path": folder, "bytes": size} if size else {}

    def outlook(self, runner: Runner) -> dict[str, Any]:
        """What the run would add, in bytes before compression. Some is gone when the run ends."""
        to_do = self._to_do(self.roots, runner)
        parts = _parts(self.roots, runner.stored)
        absent = [part for part in parts if self.shelf.afresh or not part.store.exists()]
        passing = {part.token for part in _parts([target.source for target in to_do], {})}
        return {
            "path": self.shelf.folder,
            "composites": [target.name for target in to_do],
            "kept_bytes": sum(4 * target.source.grid.window.cells for target in to_do)
            + sum(part.nbytes for part in absent if part.token not in passing),
            "passing_bytes": sum(part.nbytes for part in absent if part.token in passing),
        }

    def _to_do(self, nodes: Iterable[Node], runner: Runner) -> list[Target]:
        tokens = {node.token for node, _, _ in needed(nodes, runner.stored, into_surveys=True)}
        return [target for token, target in self.composites.items() if token in tokens]

    def _unused(self, paths: set[str], kinds: Sequence[str] = ("parts", "results")) -> list[str]:
        folders = [f"{self.shelf.folder}/{kind}" for kind in kinds]
        found = (f"{folder}/{name}" for folder in folders for name in storage(folder).sizes(folder))
        return [path for path in found if path not in paths]


def _remove(paths: Sequence[str]) -> None:
    for path in paths:
        storage(path).remove(path)


@contextmanager
def removing(paths: Sequence[str]) -> Iterator[None]:
    """Remove files while the block runs: soon, so that most never reach the disk, and beside the
    work, since a disk can take a second over it."""
    with ThreadPoolExecutor(1) as pool:
        removed = pool.submit(_remove, paths)
        yield
    removed.result()


def _parts(nodes: Iterable[Node], stop: Mapping[str, Any]) -> list[Any]:
    found = (
        part
        for node, years, _ in needed(nodes, stop, into_surveys=True)
        for part in node.parts_under(node.grid.window, years)
    )
    return list({part.token: part for part in found}.values())


def _surveys_of(node: Node) -> list[Survey[Any]]:
    return [each for survey in node.surveys for each in (survey, *_surveys_of(survey))]
