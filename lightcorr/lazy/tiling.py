"""How a grid is cut into tiles."""

from collections.abc import Iterable, Sequence
from numbers import Integral

from lightcorr.errors import InputError
from lightcorr.lazy.fields import Field, Node, walk

# 22 years of float32 in a tile this size take 46 MB, and one image stays within a core's cache.
TILE_CELLS = 2**19
TILE_WIDTH = 1024
LONG_ROW = 8192
LARGEST_FACTOR, FEWEST_TILES = 6, 12


def default_tile(nodes: Iterable[Node], by_image: bool = False) -> tuple[int, int]:
    """The tile's height and width for working on `nodes`, from their grid and files alone.

    A task that goes `by_image`, and gives no stack of them, can afford a larger tile.
    """
    nodes = list(nodes)
    grid = nodes[0].grid
    beneath = list(walk(nodes))
    halo = max(node.halo for node in beneath)
    fields = [node for node in beneath if isinstance(node, Field)]
    layouts = {node.file_layout for node in fields} - {None}
    width = min(grid.width, LONG_ROW if layouts == {"rows"} else TILE_WIDTH)
    if "compressed strips" in layouts:
        width = grid.width
    cells, most = TILE_CELLS, TILE_CELLS
    if by_image:  # as far as that leaves tiles for many cores
        factor = 2 if any(node.holds_all_years for node in fields) else LARGEST_FACTOR
        most = min(max(grid.window.cells // FEWEST_TILES, cells), factor * cells)
    if cells // width < max(8 * halo, 1):  # so flat that its halo would outweigh it
        if layouts == {"rows"} and most >= 2 * cells:  # short runs of rows are slow to read
            cells = min(16 * halo * width, most)
            width = min(width, max(cells // (4 * halo), TILE_WIDTH))
        else:
            width = min(grid.width, TILE_WIDTH)
    height = max(cells // width, 4 * halo)
    if "blocks" in layouts and width == TILE_WIDTH:
        # Multiples of the usual block sizes, so that none is decoded twice.
        return height, width * min(most // TILE_CELLS, 2)
    return _even(grid.height, height, 8), _even(grid.width, width, 64)


def tile_shape(tile: int | Sequence[int] | None) -> tuple[int, int] | None:
    """Rows and columns from what a user gave."""
    if tile is None:
        return None
    rows, cols = (tile, tile) if isinstance(tile, Integral) else tile  # type: ignore[misc]
    if min(rows, cols) < 1:
        raise InputError(f"A tile cannot be {tile}. Give its side in cells, such as 1024.")
    return int(rows), int(cols)


def asked_tile(nodes: Iterable[Node]) -> tuple[int, int] | None:
    """The tile that the user asked for on opening one of the fields beneath `nodes`."""
    return next((n.tile_shape for n in walk(nodes) if isinstance(n, Field) and n.tile_shape), None)


def _even(length: int, most: int, multiple: int) -> int:
    """The step that cuts `length` into about equal parts of about `most`, so none is a sliver.

    A long step is a round number, which a store can cut into equal chunks.
    """
    step = -(-length // -(-length // most))
    return step if step == length or step <= 256 else -(-step // multiple) * multiple
