"""Writing fields to stores, tile by tile, so that a stop at any moment loses nothing.

A store is built in a hidden folder beside its place. Each task writes a shard and then a receipt
for it, and a later run skips the tiles whose shards match their receipts. Only a complete store
is moved into place.
"""

import heapq
import os
import re
import uuid
import weakref
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

from lightcorr.base import notices
from lightcorr.base.code import CODE
from lightcorr.base.digest import digest
from lightcorr.base.paths import is_url
from lightcorr.errors import InputError
from lightcorr.files.checksums import checksum, seal_holds, sealed
from lightcorr.files.disk import start_flushing
from lightcorr.files.lock import locked
from lightcorr.files.storage import file_checksum, read_json, storage, write_json
from lightcorr.geo.grid import Window
from lightcorr.lazy import census
from lightcorr.lazy.fields import Field, Survey, Tile, add_parts, walk
from lightcorr.lazy.graph import Report
from lightcorr.lazy.provenance import decode, describe
from lightcorr.lazy.runner import current_runner
from lightcorr.store.metadata import RECORD, RESERVED_NAMES, write_metadata
from lightcorr.store.reading import Product, root_attributes, staging_folder
from lightcorr.store.shards import Layout, Packed, pack_image, shard_of

Receipt = dict[str, Any]
LONGEST_NAME_BYTES = 240  # most disks allow 255, and a store's folders add their endings


@dataclass
class Target:
    """A field and the store that it goes to. `others` are tokens of other products beneath it.

    An `intermediate` is not flushed, since it is checked before it is used. One that is `left` when
    written, with nothing to read it soon, need not stay in the system's cache of files.
    """

    source: Field
    path: str
    name: str
    tile: tuple[int, int]
    others: Mapping[str, Any] = field(default_factory=dict)
    intermediate: bool = False
    left: bool = False

    def __post_init__(self) -> None:
        check_name(self.name)
        if not is_url(self.path):
            self.path = os.path.realpath(self.path)  # a link to a store stays a link

    @cached_property
    def fingerprint(self) -> str:
        return digest(self.source.token, self.name, CODE)

    @cached_property
    def layout(self) -> Layout:
        return Layout.of((len(self.source), *self.source.grid.shape), self.tile)

    @cached_property
    def work(self) -> str:
        """Named by its content, so a straggling task of another recipe cannot write into it."""
        return f"{staging_folder(self.path)}/{digest(self.fingerprint, self.layout)}"

    @cached_property
    def own_tokens(self) -> set[str]:
        return {node.token for node in walk([self.source], stop=self.others)}

    def shard_path(self, shard: str) -> str:
        return f"{self.work}/store/{self.name}/{shard}"

    def finished(self) -> Product | None:
        """The store at the path, if it is whole and is what this target would write."""
        try:
            product = Product(self.path)
        except InputError:
            return None
        current = product.fingerprint == self.fingerprint and not product.faults(thorough=False)
        return product if current else None

    def receipts(self) -> dict[str, Receipt]:
        """The tiles that an earlier run finished."""
        files = storage(self.path)
        present = files.sizes(f"{self.work}/store/{self.name}")
        found = {}
        for shard in files.sizes(f"{self.work}/receipts").keys() & present.keys():
            receipt = read_json(f"{self.work}/receipts/{shard}")
            if seal_holds(receipt) and receipt["checksum"] == file_checksum(self.shard_path(shard)):
                found[shard] = receipt
        return found

    def check_place(self) -> None:
        """Refuse to replace anything that lightcorr did not write."""
        files = storage(self.path)
        if not files.exists(self.path) or root_attributes(self.path) is not None:
            return
        if self.intermediate or files.exists(f"{self.path}/{self.name}/{RECORD}"):
            return  # one of ours, but damaged
        if is_url(self.path) and files.exists(staging_folder(self.path)):
            return  # a copy into place was cut short
        if files.sizes(self.path) or os.path.isfile(self.path):
            raise InputError(
                f"{self.path} exists and is not a lightcorr store, so it will not be replaced. "
                "Move it away, or choose another output."
            )


def check_name(name: str) -> str:
    if len(name) > 100 or len(name.encode(errors="replace")) > LONGEST_NAME_BYTES:
        raise InputError(
            f"The product name '{name[:30]}...' is too long for a folder's name. Shorten it to 100 "
            "Latin letters, or 60 of any script."
        )
    if not re.fullmatch(r"[^\W_][\w.\- ]*", name) or name in (*RESERVED_NAMES, "zarr.json"):
        raise InputError(
            f"A product cannot be named {name!r}. Start with a letter or digit, go on with those "
            f"or _ - . and avoid {', '.join(RESERVED_NAMES)}."
        )
    return name


def write_stores(
    targets: Sequence[Target], afresh: bool = False, title: str = ""
) -> list[tuple[Product, int]]:
    """Write targets that share a grid and a tile in one pass. Gives each its tiles computed."""
    for target in targets:
        target.check_place()
    with ExitStack() as locks:
        for target in targets:
            _prepare(target, locks, afresh)
        receipts = [target.receipts() for target in targets]
        runner = current_runner()
        graph = runner.graph()
        sources = [target.source for target in targets]
        run = f"write-{uuid.uuid4().hex}"  # a scheduler must never answer from its memory
        windows: dict[Any, Window] = {}
        wanted: dict[Any, list[int]] = {}
        for shard, window in targets[0].layout.tiles.items():
            if missing := [i for i, done in enumerate(receipts) if shard not in done]:
                key = (run, len(windows))
                windows[key], wanted[key] = window, missing
        graph.add_final_tiles(_write_tile, list(targets), sources, windows, wanted)
        levels = graph.add_once(f"{run}-levels", _ceilings, sources, graph.results_beneath(sources))
        reports = dict(zip(graph.surveys, graph.add_reports()))
        keys = [*windows, levels, *reports.values()]
        title = title or ", ".join(target.name for target in targets)
        results = dict(zip(keys, runner.execute(graph, keys, title)))
        for key, window in windows.items():
            for i, receipt in zip(wanted[key], results[key]):
                receipts[i][targets[0].layout.name(window)] = receipt
        findings = {token: results[key] for token, key in reports.items()}
        for target, done, ceilings in zip(targets, receipts, results[levels]):
            _commit(target, done, ceilings, findings, runner.stored)
            _remove_work(target.path)
    for target in targets:
        _remove_if_unused(staging_folder(target.path))
    return [
        (Product(target.path), sum(at in missing for missing in wanted.values()))
        for at, target in enumerate(targets)
    ]


def _prepare(target: Target, locks: ExitStack, afresh: bool) -> None:
    files, staging = storage(target.path), staging_folder(target.path)
    files.make_folder(staging)
    locks.enter_context(locked(f"{staging}/lock", target.path))
    _restore(target.path)
    for name in files.sizes(staging):
        if _is_work(name) and (afresh or f"{staging}/{name}" != target.work):
            files.remove(f"{staging}/{name}")
    files.make_folder(f"{target.work}/receipts")
    files.make_folder(f"{target.work}/store/{target.name}")


def _is_work(name: str) -> bool:
    return bool(re.fullmatch(r"[0-9a-f]{32}", name))


def clear_stopped(folder: str) -> None:
    """Clear away what stopped runs left beside the stores in `folder`, unless one is at work."""
    files = storage(folder)
    for name in files.sizes(folder):
        if match := re.fullmatch(r"\.(.+\.zarr)\.partial", name):
            tidy(f"{folder}/{match[1]}")


def tidy(path: str) -> None:
    """Clear away what a stopped run left beside a store that needs no successor."""
    staging = staging_folder(path)
    if storage(path).exists(staging):
        with suppress(InputError):  # another process is writing it
            with locked(f"{staging}/lock", path):
                _restore(path)
                _remove_work(path)
            _remove_if_unused(staging)


def _restore(path: str) -> None:
    """Put back a store whose replacement stopped between two renames."""
    files, previous = storage(path), f"{staging_folder(path)}/previous"
    if files.exists(previous) and not files.exists(path):
        files.publish(previous, path, "")


def _remove_work(path: str) -> None:
    files, staging = storage(path), staging_folder(path)
    for name in files.sizes(staging):
        if _is_work(name) or name == "previous":
            files.remove(f"{staging}/{name}")


def _remove_if_unused(staging: str) -> None:
    if set(storage(staging).sizes(staging)) <= {"lock"}:
        storage(staging).remove(staging)


def _write_tile(targets: list[Target], tile: Tile, wanted: list[int]) -> list[Receipt]:
    window = tile.window
    assert window is not None
    chosen = [targets[i] for i in wanted]
    images: list[list[Packed]] = [[] for _ in chosen]
    receipts: list[Receipt] = [{} for _ in chosen]
    latest: weakref.ref[Any] | None = None
    # Year by year across the products, so that each image is used while it is at hand.
    for at, index in _by_year(chosen):
        target = chosen[at]
        image = tile.coded(target.source, window, index) or tile.read(target.source, window, index)
        if not latest or latest() is not image:  # which one product may pass on from another
            latest, packed = weakref.ref(image), pack_image(image, target.layout)
        del image  # so that the next can have its memory
        images[at].append(packed)
        if len(images[at]) == len(target.source):
            receipts[at], images[at] = _write_shard(target, window, images[at]), []
            if target.intermediate:  # a year's composite, which no other reads
                tile.forget(target.source, window)
    for target, receipt in zip(chosen, receipts):
        for (token, name), amounts in tile.counts.items():
            if token in target.own_tokens:
                receipt["counts"][name] = {str(y or 0): float(each) for y, each in amounts.items()}
        receipt["census"] = {t: seen for t, seen in tile.census.items() if t in target.own_tokens}
        write_json(f"{target.work}/receipts/{target.layout.name(window)}", sealed(receipt))
    return receipts


def _write_shard(target: Target, window: Window, images: list[Packed]) -> Receipt:
    content, path = shard_of(images), target.shard_path(target.layout.name(window))
    storage(target.path).write(path, content, f"{target.work}/receipts", cached=not target.left)
    if not target.intermediate and os.path.isdir(target.path):  # it will replace a store
        start_flushing(path)
    sums = {str(year or 0): each.total for year, each in zip(target.source.years, images)}
    return {"size": sum(map(len, content)), "checksum": checksum(content), "counts": {"sum": sums}}


def _by_year(targets: list[Target]) -> list[tuple[int, int]]:
    """(target, image) in order of year, with each target's images in their own order."""
    steps = [
        [(year or 0, at, index) for index, year in enumerate(target.source.years)]
        for at, target in enumerate(targets)
    ]
    return [(at, index) for _, at, index in heapq.merge(*steps)]


def _ceilings(sources: list[Field], tile: Tile) -> list[list[float] | None]:
    return [None if (each := tile.ceilings(s)) is None else each.tolist() for s in sources]


def _commit(
    target: Target,
    receipts: Mapping[str, Receipt],
    ceilings: list[float] | None,
    findings: Mapping[str, Report],
    stored: Mapping[str, Field],
) -> None:
    source, layout = target.source, target.layout
    fitted: dict[str, Any] = {}
    warnings: list[str] = []
    for node in walk([source]):
        if node.token in stored:
            fitted |= decode(getattr(stored[node.token], "attributes", {}), "fitted", {})
        elif isinstance(node, Survey) and node.token in findings:
            values, cautions = findings[node.token]
            fitted |= {node.name: values} if values else {}
            warnings += cautions if node.token in target.own_tokens else []
    taken = [receipts[shard]["census"] for shard in layout.tiles]
    warnings += census.doubts(census.inputs_to_watch([source], stored), taken)
    counts: dict[str, dict[str, float]] = {}
    for shard in layout.tiles:
        counts = add_parts(counts, receipts[shard]["counts"])
    record = {
        "fingerprint": target.fingerprint,
        "grid": asdict(source.grid),
        "years": list(source.years),
        "ceilings": ceilings,
        "shard": layout.shard,
        "chunk": layout.chunk,
        "shards": {s: [receipts[s]["size"], receipts[s]["checksum"]] for s in layout.tiles},
        "counts": {name: dict(sorted(amounts.items())) for name, amounts in counts.items()},
        "warnings": warnings,
    }
    folder, files = f"{target.work}/store", storage(target.path)
    attributes = describe(source, fitted, ceilings)
    record["metadata"] = write_metadata(
        folder, target.name, source.grid, layout, source.years, ceilings, attributes
    )
    write_json(f"{folder}/{target.name}/{RECORD}", sealed(record))
    target.check_place()
    aside = f"{staging_folder(target.path)}/previous"
    files.publish(folder, target.path, aside, durable=not target.intermediate)
    for text in warnings:
        notices.warn(text)
