"""Compressed strips and tiles, decoded without opening the file in GDAL.

Whatever is unusual gives None and is left to GDAL, which reads it or names the fault. Damaged
deflate raises zlib.error, since GDAL stops before the checksum of a block that comes out too long.
"""

import zlib
from collections.abc import Callable
from itertools import pairwise
from typing import BinaryIO

import numpy as np
import zstandard

from lightcorr.files.tiff import Blocks, Layout
from lightcorr.geo.grid import Window
from lightcorr.kernels.inflate import inflate
from lightcorr.kernels.tiff import add_along_rows, add_along_samples, expand_lzw

_BATCH_BYTES = 1 << 21
_LARGEST_BLOCK = 1 << 28
_AS_IS, _DIFFERENCES, _FLOAT_DIFFERENCES = 1, 2, 3


def read_blocks(
    stream: BinaryIO, layout: Layout, bands: range, window: Window
) -> np.ndarray | None:
    """The `bands`, from 0, as a stack. There is one, unless they are interleaved by pixel."""
    blocks, (height, width) = layout.blocks, layout.block
    if blocks is None or not _known(blocks):
        return None
    depth, plane = (layout.samples, 0) if layout.interleaved else (1, bands[0])
    down, across = -(-layout.height // height), -(-layout.width // width)
    size = height * width * depth * blocks.dtype.itemsize
    if size > _LARGEST_BLOCK or len(blocks.offsets) * depth != layout.samples * down * across:
        return None
    rows, cols = window.slices
    columns = np.arange(cols.start // width, -(-cols.stop // width))
    first, stop = rows.start // height, -(-rows.stop // height)
    edges = {*range(first, stop, max(_BATCH_BYTES // (size * len(columns)), 1)), stop}
    if stop == down and not layout.tiled and layout.height % height:
        edges.add(down - 1)  # the last strip is shorter
    values = np.empty((len(bands), *window.shape), blocks.dtype.newbyteorder("="))
    wanted = slice(bands.start - plane, bands.stop - plane)
    for start, end in pairwise(sorted(edges)):
        top = start * height
        tall = height if layout.tiled else min(height, layout.height - top)
        numbers = ((plane * down + np.arange(start, end))[:, None] * across + columns).ravel()
        if (cells := _decoded(stream, blocks, numbers, tall, width * depth, depth)) is None:
            return None
        cells = cells.reshape(end - start, len(columns), tall, width, depth)[..., wanted]
        cells = cells.transpose(4, 0, 2, 1, 3)  # band, row of blocks, row, column of blocks, column
        batch = Window(top, int(columns[0]) * width, (end - start) * tall, len(columns) * width)
        shared = batch.overlap(window) or batch
        target = values[(slice(None), *shared.within(window))]
        if shared == batch:  # which spares a copy
            target.reshape(cells.shape)[:] = cells
        else:
            target[:] = cells.reshape(-1, *batch.shape)[(slice(None), *shared.within(batch))]
    return values


def _known(blocks: Blocks) -> bool:
    # Writers disagree on the order of big-endian floats' bytes under their predictor.
    floats = blocks.dtype.kind == "f" and blocks.dtype.str.startswith("<")
    predictors = (_AS_IS, _DIFFERENCES, _FLOAT_DIFFERENCES) if floats else (_AS_IS, _DIFFERENCES)
    return blocks.compression in _CODECS and blocks.predictor in predictors


def _decoded(
    stream: BinaryIO, blocks: Blocks, numbers: np.ndarray, height: int, width: int, depth: int
) -> np.ndarray | None:
    offsets, lengths = (each[numbers].astype(np.int64) for each in (blocks.offsets, blocks.lengths))
    dtype = blocks.dtype
    size = height * width * dtype.itemsize
    if ((offsets <= 0) | (lengths <= 0) | (lengths > 2 * size + 1024)).any():
        return None  # a sparse block's value may be in a file beside this one
    ends = np.cumsum(lengths)
    starts, source = ends - lengths, np.empty(ends[-1], np.uint8)
    breaks = np.flatnonzero(offsets[1:] != (offsets + lengths)[:-1]) + 1
    for first, stop in pairwise([0, *breaks.tolist(), len(numbers)]):
        run = source[starts[first] : ends[stop - 1]]
        stream.seek(int(offsets[first]))
        if stream.readinto(run.data) != run.size:  # type: ignore[attr-defined]
            return None
    if (content := _CODECS[blocks.compression](source, starts, ends, size)) is None:
        return None
    rows = content.reshape(-1, width * dtype.itemsize)
    if blocks.predictor == _FLOAT_DIFFERENCES:
        _add_up(rows, depth)
        cells = np.empty_like(rows)
        for byte, plane in enumerate(reversed(np.split(rows, dtype.itemsize, axis=1))):
            cells[:, byte :: dtype.itemsize] = plane
        return cells.view(dtype)
    cells = rows.view(dtype).astype(dtype.newbyteorder("="), copy=False)
    if blocks.predictor == _DIFFERENCES:
        _add_up(cells.view(f"u{dtype.itemsize}"), depth)
    return cells


def _add_up(rows: np.ndarray, depth: int) -> None:
    """Undo a predictor, which takes each number from the one `depth` places after it."""
    if depth == 1:
        add_along_rows(rows)
    else:
        add_along_samples(rows, depth)


def _deflate(
    source: np.ndarray, starts: np.ndarray, ends: np.ndarray, size: int
) -> np.ndarray | None:
    out = np.empty((len(starts), size), np.uint8)
    if inflate(source, starts, ends, out):
        return out
    for start, end in zip(starts.tolist(), ends.tolist()):
        stream = zlib.decompressobj()
        for at in range(start, end, 4096):
            stream.decompress(source[at : min(at + 4096, end)].data)
        if not stream.eof:
            raise zlib.error("a compressed block breaks off")
    return None  # sound but of another size, as a padded last strip is


def _zstd(source: np.ndarray, starts: np.ndarray, ends: np.ndarray, size: int) -> np.ndarray | None:
    out, decompressor = np.empty((len(starts), size), np.uint8), zstandard.ZstdDecompressor()
    try:
        for start, end, row in zip(starts.tolist(), ends.tolist(), out):
            reader = decompressor.stream_reader(source[start:end].data)
            if reader.readinto(row.data) != size or reader.read(1):
                return None
    except zstandard.ZstdError:
        return None
    return out


_CODECS: dict[int, Callable[[np.ndarray, np.ndarray, np.ndarray, int], np.ndarray | None]] = {
    5: expand_lzw,
    8: _deflate,
    32946: _deflate,
    50000: _zstd,
}
