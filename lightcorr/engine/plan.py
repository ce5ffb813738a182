"""Which stores a run writes, in which passes, and what it can reuse."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from lightcorr.base.paths import require_folder_name
from lightcorr.engine.chain import Chain
from lightcorr.engine.intermediates import Intermediates
from lightcorr.engine.outputs import Outputs, earlier_record
from lightcorr.errors import InputError
from lightcorr.lazy.fields import Field, Survey, walk
from lightcorr.lazy.runner import Runner
from lightcorr.lazy.tiling import default_tile, tile_shape
from lightcorr.recipe.schema import Recipe
from lightcorr.store.reading import Product
from lightcorr.store.shelf import FOLDER, Shelf, keeping_on
from lightcorr.store.writing import Target

if TYPE_CHECKING:
    from lightcorr.engine.tabulating.tables import Analysis

# What the interpreter and its libraries take before any tile does.
BASE_MEMORY = 300e6


@dataclass
class Plan:
    """`passes` are groups of stores that one set of tasks writes together."""

    recipe: Recipe
    chain: Chain
    analysis: Analysis | None
    passes: list[list[Target]]
    intermediates: Intermediates

    @property
    def targets(self) -> list[Target]:
        return [target for targets in self.passes for target in targets]

    def reusable(self, outputs: Outputs) -> dict[str, Product]:
        found = {target.name: outputs.finished_store(target) for target in self.targets}
        return {name: product for name, product in found.items() if product is not None}

    @property
    def input_paths(self) -> list[str]:
        nodes = walk(target.source for target in self.targets)
        return sorted({path for node in nodes for path in node.paths or node.files})

    def outlook(self, force: bool, workers: int) -> dict[str, Any]:
        """What a run would do, for --dry-run. Memory and disk are estimates."""
        output = self.recipe.output
        reusable = self.reusable(Outputs(output, earlier_record(output), force))
        products = {}
        for number, targets in enumerate(self.passes, 1):
            for target in targets:
                tiles = len(target.layout.tiles)
                done = tiles if target.name in reusable else 0 if force else len(target.receipts())
                products[target.name] = {
                    "status": "reuse" if target.name in reusable else "resume" if done else "build",
                    "path": target.path,
                    "pass": number,
                    "years": list(target.source.years),
                    "tile": list(target.layout.shard),
                    "tiles": tiles,
                    "tiles_to_do": tiles - done,
                    "uncompressed_bytes": 4 * len(target.source) * self.chain.grid.window.cells,
                }
        cells = max(t.layout.shard[0] * t.layout.shard[1] for t in self.targets)
        # A series before and after its rule, and some images in flight.
        images = 2 * len(self.chain.products["lights"]) + 16
        runner = Runner(
            stored={t.source.token: t.source for t in self.targets if t.name in reusable}
        )
        self.intermediates.take_up(runner)
        return {
            "products": products,
            "intermediates": self.intermediates.outlook(runner),
            "memory_bytes": BASE_MEMORY + workers * 4 * cells * images,
        }


def shelf_of(recipe: Recipe, force: bool = False) -> Shelf:
    if not recipe.compute.intermediates:
        return Shelf(sparing=True)
    return Shelf(f"{recipe.output}/{FOLDER}", afresh=force)


def make_plan(recipe: Recipe, name: str, force: bool = False) -> Plan:
    with keeping_on(shelf := shelf_of(recipe, force)):
        return _plan(recipe, name, shelf)


def _plan(recipe: Recipe, name: str, shelf: Shelf) -> Plan:
    if os.path.isfile(recipe.output):
        raise InputError(f"The output {recipe.output} is a file. Name a folder instead.")
    require_folder_name(
        recipe.output, "it gets Zarr stores, and with --format also GeoTIFF or NetCDF files"
    )
    for folder in (f"{recipe.output}/{each}" for each in recipe.formats):
        if os.path.isfile(folder):
            raise InputError(f"{folder} is a file, where the run makes a folder. Move it away.")
    chain = Chain(recipe, name)
    analysis = None
    if chain.reference or any((recipe.zones, recipe.statistics, recipe.gdp, recipe.evaluate)):
        from lightcorr.engine.tabulating.tables import plan_analysis

        analysis = plan_analysis(recipe, chain)
        for product, source in analysis.products.items():
            if chain.products.get(product) is not source:
                chain.add_product(product, source)
    chain.check_unused()
    products = _with_intermediates(chain.products)
    passes = []
    tokens = {source.token: source for source in products.values()}
    groups, read_later = _group(products), bool(analysis or recipe.formats or recipe.report)
    for names in groups:
        tile = tile_shape(recipe.compute.tile) or default_tile(
            (products[each] for each in names), by_image=True
        )
        passes.append(
            [
                Target(
                    products[each],
                    f"{recipe.output}/{each}.zarr",
                    each,
                    tile,
                    {token: None for token in tokens if token != products[each].token},
                    left=names is groups[-1] and not read_later,
                )
                for each in names
            ]
        )
    roots = [*products.values(), *(analysis.layers if analysis else ())]
    intermediates = Intermediates(shelf, roots, tile_shape(recipe.compute.tile))
    plan = Plan(recipe, chain, analysis, passes, intermediates)
    for target in plan.targets:
        target.check_place()
    return plan


def _with_intermediates(products: Mapping[str, Field]) -> dict[str, Field]:
    everything = dict(products)
    named = {source.token for source in products.values()}
    for node in walk(products.values()):
        if isinstance(node, Field) and node.keep_as and node.token not in named:
            name, number = node.keep_as, 1
            while name in everything:
                number += 1
                name = f"{node.keep_as}_{number}"
            everything[name] = node
    return everything


def _group(products: Mapping[str, Field]) -> list[list[str]]:
    """Products by pass.

    A product joins the pass of those beneath it if it needs only their cells in its own tile. One
    that looks around or surveys first waits, and then reads their stores.
    """
    tokens = {source.token for source in products.values()}
    level: dict[str, int] = {}
    for node in walk(products.values()):
        if node.token not in tokens:
            continue
        own = list(walk([node], stop=level))
        looks_around = any(each.halo or isinstance(each, Survey) for each in own)
        looks_around &= not any(isinstance(each, Field) and each.passes_on for each in own)
        beneath = [below for each in own for below in each.inputs if below.token in level]
        level[node.token] = max(
            (level[below.token] + (looks_around or bool(below.keep_as)) for below in beneath),
            default=0,
        )
    return [
        [name for name, source in products.items() if level[source.token] == number]
        for number in sorted(set(level.values()))
    ]
