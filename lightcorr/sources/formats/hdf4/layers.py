"""The two-dimensional layers of an HDF4 file, read without the HDF4 library and its lock."""

import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lightcorr.files.tiff import ENCODING
from lightcorr.geo.grid import Window
from lightcorr.kernels.hdf4 import leading
from lightcorr.kernels.inflate import inflate, swap_pairs
from lightcorr.sources.formats.hdf4.elements import (
    CELLS,
    CHUNK,
    CHUNKED,
    COMPRESSED,
    DATA_GROUP,
    EXTERNAL,
    GROUP,
    LINKED,
    NUMBER_TYPE,
    SHAPE,
    SPECIAL,
    STREAM,
    TABLE_HEAD,
    Damaged,
    Elements,
    Group,
    TableHead,
    Unfamiliar,
)

TYPES = {
    3: "uint8",
    5: "float32",
    6: "float64",
    20: "int8",
    21: "uint8",
    22: "int16",
    23: "uint16",
    24: "int32",
    25: "uint32",
}
STRUCTURE = "StructMeta"  # how the names of HDF-EOS's attributes begin

_STORED = {code: np.dtype(name).newbyteorder(">") for code, name in TYPES.items()}
_NAMES = {_STORED[code]: name for code, name in TYPES.items()}
_LAYER_TAGS = {GROUP, TABLE_HEAD, CELLS, NUMBER_TYPE, SHAPE, DATA_GROUP}
_TEXT, _BIG_ENDIAN, _NO_CODER, _DEFLATE = 4, 1, 0, 4
_OTHER_CODERS = (1, 2, 3, 5, 7, 12)  # run lengths, n-bit, Huffman, szip, JPEG, IMCOMP
_DEFLATE_LIMIT = 1032  # no stream expands by more
_COMPRESSION = np.dtype(
    {
        "names": ["storage", "version", "length", "ref", "model", "coder"],
        "formats": [">u2", ">u2", ">u4", ">u2", ">u2", ">u2"],
    }
)
_CHUNKING = struct.Struct(">7xIIIIHH4xI4xII4xIII")
_CHUNK_RECORD = np.dtype([("row", ">u4"), ("col", ">u4"), ("tag", ">u2"), ("ref", ">u2")])


class Plane(NamedTuple):
    """All that is taken from a layer's header."""

    label: str
    shape: tuple[int, int]
    dtype: str
    block: tuple[int, int]
    attributes: tuple[tuple[str, Any], ...]


class Header(NamedTuple):
    structure: str
    planes: tuple[Plane, ...]


class _Layer(NamedTuple):
    shape: tuple[int, int]
    dtype: np.dtype
    ref: int  # of its cells; 0 if none were written
    storage: int  # 0 if they lie in the file as they are
    head: bytes  # the particulars of any other storage


class _Chunking(NamedTuple):
    shape: tuple[int, int]
    table: int
    fill: bytes
    compressed: bool


def read_header(elements: Elements) -> Header:
    root = _root(elements)
    planes: dict[str, Plane] = {}
    for group in _variables(elements, root):
        if group.name not in planes and (layer := _layer(elements, group)):
            if _bytes_written(elements, layer) not in (0, _bytes_of(layer.shape, layer.dtype)):
                raise Unfamiliar  # the library has a second record of the shape
            attributes = tuple(
                (head.name, _value(head, elements.table(ref, head)))
                for ref, head in _attributes(elements, group)
                if head.name in ENCODING
            )
            dtype, block = _NAMES[layer.dtype], _block(layer)
            planes[group.name] = Plane(group.name, layer.shape, dtype, block, attributes)
    parts = {
        head.name: elements.table(ref, head).partition(b"\0")[0].decode("latin-1")
        for ref, head in _attributes(elements, root)
        if head.name.startswith(STRUCTURE)
    }
    return Header("".join(parts[name] for name in sorted(parts)), tuple(planes.values()))


def _root(elements: Elements) -> Group:
    for ref in reversed(elements.refs(GROUP)):  # it is written last
        if (group := elements.group(ref)).role == "CDF0.0":
            return group
    if any(elements.group(ref).role == "Var0.0" for ref in elements.refs(GROUP)):
        raise Damaged("its list of layers is missing")
    raise Unfamiliar  # written through the interface that came before named layers


def _variables(elements: Elements, root: Group) -> Iterator[Group]:
    if not root.members.keys() <= {GROUP, TABLE_HEAD}:
        raise Damaged("its list of layers is garbled")
    for group in map(elements.group, root.members.get(GROUP, ())):
        if group.role == "Var0.0":
            yield group
        elif NUMBER_TYPE in group.members:
            raise Damaged("the header of a layer is garbled")


def _attributes(elements: Elements, group: Group) -> list[tuple[int, TableHead]]:
    heads = ((ref, elements.table_head(ref)) for ref in group.members.get(TABLE_HEAD, ()))
    return [(ref, head) for ref, head in heads if head.role == "Attr0.0"]


def _value(head: TableHead, content: bytes) -> Any:
    if head.types == (_TEXT,):
        return content.decode("latin-1")
    if len(head.types) != 1 or head.types[0] not in TYPES:
        raise Unfamiliar
    dtype = _STORED[head.types[0]]
    if not content or len(content) % dtype.itemsize:
        raise Damaged(f"its attribute {head.name} has the wrong length")
    # np.nan is the one NaN that compares equal inside a tuple.
    values = [each if each == each else np.nan for each in np.frombuffer(content, dtype).tolist()]
    return values[0] if len(values) == 1 else tuple(values)


def _layer(elements: Elements, group: Group) -> _Layer | None:
    """None unless it is a plane of numbers."""
    members = group.members
    if not all(tag in members for tag in (SHAPE, NUMBER_TYPE, DATA_GROUP)):
        if NUMBER_TYPE not in members or not members.keys() <= _LAYER_TAGS:
            raise Damaged(f"the header of {group.name} is garbled")
        raise Unfamiliar
    sizes = elements.read(SHAPE, members[SHAPE][0])
    (rank,) = struct.unpack_from(">H", sizes)
    _, code, bits, order = struct.unpack("4B", elements.read(NUMBER_TYPE, members[NUMBER_TYPE][0]))
    if len(sizes) != 6 + 8 * rank or (code in TYPES and bits != 8 * _STORED[code].itemsize):
        raise Damaged(f"the header of {group.name} contradicts itself")
    if rank != 2 or code == _TEXT:
        return None
    if order > 7:  # there are no more
        raise Damaged(f"{group.name} is in no known byte order")
    if code not in TYPES or (order != _BIG_ENDIAN and bits > 8):
        raise Unfamiliar
    shape, dtype = struct.unpack_from(">II", sizes, 2), _STORED[code]
    ref = members.get(CELLS, (0,))[0]
    listed = dict(struct.iter_unpack(">HH", elements.read(DATA_GROUP, members[DATA_GROUP][0])))
    if listed.get(CELLS, ref) != ref:
        raise Damaged(f"it gives two places for {group.name}")
    if not elements.has(CELLS | SPECIAL, ref):
        return _Layer(shape, dtype, ref, 0, b"")
    head = elements.read(CELLS | SPECIAL, ref)
    (storage,) = struct.unpack_from(">H", head)
    if storage == LINKED:  # rows can be added, so the shape above may be out of date
        raise Unfamiliar
    names_a_file = storage == EXTERNAL and int.from_bytes(head[10:14]) == len(head) - 14
    if storage not in (COMPRESSED, CHUNKED) and not names_a_file:
        raise Damaged(f"{group.name} is stored in no known way")
    return _Layer(shape, dtype, ref, storage, head)


def _bytes_of(shape: tuple[int, int], dtype: np.dtype) -> int:
    return shape[0] * shape[1] * dtype.itemsize


def _bytes_written(elements: Elements, layer: _Layer) -> int:
    """Of a layer that is stored in one piece; 0 for any other."""
    if layer.storage == COMPRESSED:
        return int.from_bytes(layer.head[4:8])
    return elements.place(CELLS, layer.ref)[1] if layer.ref and not layer.storage else 0


def _block(layer: _Layer) -> tuple[int, int]:
    if layer.storage == CHUNKED:
        rows, cols = _chunking(layer).shape
        return min(rows, layer.shape[0]), min(cols, layer.shape[1])
    return layer.shape if layer.storage == COMPRESSED else (1, 1)


def _chunking(layer: _Layer) -> _Chunking:
    flags, _, cells, itemsize, _, table, rank, height, rows, width, cols, fill_bytes = (
        _CHUNKING.unpack_from(layer.head)
    )
    if (
        (rank, height, width) != (2, *layer.shape)
        or not itemsize == fill_bytes == layer.dtype.itemsize
        or not 0 < cells == rows * cols < 2**31 // itemsize
    ):
        raise Damaged("its chunks do not fit their layer")
    (fill,) = struct.unpack_from(f"{itemsize}s", layer.head, _CHUNKING.size)
    return _Chunking((rows, cols), table, fill, flags & 0xFF == COMPRESSED)


def read_cells(elements: Elements, label: str, window: Window) -> np.ndarray:
    groups = (group for group in _variables(elements, _root(elements)) if group.name == label)
    layer = next(filter(None, (_layer(elements, group) for group in groups)), None)
    row, col, height, width = map(int, (window.row, window.col, *window.shape))
    if layer is None or row + height > layer.shape[0] or col + width > layer.shape[1]:
        raise Damaged("it has changed since it was opened")
    if not layer.ref or layer.storage == EXTERNAL or min(height, width) < 1:
        raise Unfamiliar
    if layer.storage == CHUNKED:
        cells, row, col = _chunked(elements, layer, row, col, height, width)
    elif layer.storage == COMPRESSED:
        cells = _one_stream(elements, layer)
    else:
        cells, row = _plain(elements, layer, row, height), 0
    if cells.shape != (height, width):  # a view would keep the rest alive
        cells = cells[row : row + height, col : col + width].copy()
    return _native(cells)


def _native(cells: np.ndarray) -> np.ndarray:
    if cells.dtype.isnative:
        return cells
    if cells.itemsize == 2:
        swap_pairs(cells.reshape(-1).view(np.uint16))
    else:
        cells.byteswap(inplace=True)
    return cells.view(cells.dtype.newbyteorder("="))


def _plain(elements: Elements, layer: _Layer, row: int, height: int) -> np.ndarray:
    start, length = elements.place(CELLS, layer.ref)
    if length != _bytes_of(layer.shape, layer.dtype):  # written in part
        raise Unfamiliar
    cells = np.empty((height, layer.shape[1]), layer.dtype)
    elements.read_into(start + row * cells[0].nbytes, cells.view(np.uint8))
    return cells


def _one_stream(elements: Elements, layer: _Layer) -> np.ndarray:
    if len(layer.head) < _COMPRESSION.itemsize:
        raise Damaged("a header is cut short")
    heads = np.frombuffer(layer.head, _COMPRESSION, 1)
    if not (length := int(heads["length"][0])):
        if elements.places(STREAM, heads["ref"])[1].any():
            raise Damaged("a layer has the wrong length")
        raise Unfamiliar  # never written
    content = _inflated(elements, heads, length)
    if length != _bytes_of(layer.shape, layer.dtype):  # sound, but written in part
        raise Unfamiliar
    return content.view(layer.dtype).reshape(layer.shape)


def _chunked(
    elements: Elements, layer: _Layer, row: int, col: int, height: int, width: int
) -> tuple[np.ndarray, int, int]:
    """The chunks under a window as one array, and the window's first row and column in it."""
    chunking = _chunking(layer)
    rows, cols = chunking.shape
    records = _chunk_table(elements, layer, chunking)
    top, left = row // rows, col // cols
    down, across = -(-(row + height) // rows) - top, -(-(col + width) // cols) - left
    y, x = records["row"].astype(np.int64) - top, records["col"].astype(np.int64) - left
    touched = np.flatnonzero((y >= 0) & (y < down) & (x >= 0) & (x < across))
    slots = (y * across + x)[touched]
    refs = records["ref"][touched[np.argsort(slots, kind="stable")]]
    size = _bytes_of(chunking.shape, layer.dtype)
    chunks = _chunks(elements, refs, size, chunking.compressed).view(layer.dtype)
    if len(chunks) < down * across:
        fill = np.frombuffer(chunking.fill, layer.dtype)[0]
        written, chunks = chunks, np.full((down * across, rows * cols), fill, layer.dtype)
        chunks[np.sort(slots)] = written
    laid_out = chunks.reshape(down, across, rows, cols).swapaxes(1, 2)
    cells = np.ascontiguousarray(laid_out).reshape(down * rows, across * cols)
    return cells, row - top * rows, col - left * cols


def _chunk_table(elements: Elements, layer: _Layer, chunking: _Chunking) -> np.ndarray:
    head = elements.table_head(chunking.table)
    if head.record_bytes != _CHUNK_RECORD.itemsize:
        raise Damaged("its table of chunks is garbled")
    # The name ends with the numbers of the layer and of the table itself.
    if not head.name.endswith(f"_{layer.ref}_{TABLE_HEAD}_{chunking.table}"):
        raise Damaged("its table of chunks belongs to another layer")
    records = np.frombuffer(elements.table(chunking.table, head), _CHUNK_RECORD)
    down, across = (-(-whole // part) for whole, part in zip(layer.shape, chunking.shape))
    if (
        ((records["row"] >= down) | (records["col"] >= across) | (records["tag"] != CHUNK)).any()
        or _repeats(records["row"].astype(np.int64) * across + records["col"])
        or _repeats(records["ref"].astype(np.int64))
    ):
        raise Damaged("its table of chunks is garbled")
    return records


def _repeats(numbers: np.ndarray) -> bool:
    ordered = np.sort(numbers)
    return bool((ordered[1:] == ordered[:-1]).any())


def _chunks(elements: Elements, refs: np.ndarray, size: int, compressed: bool) -> np.ndarray:
    """A row of bytes for each chunk."""
    if not len(refs):
        return np.empty((0, size), np.uint8)
    if not compressed:
        return _leading(elements, CHUNK, refs, size)
    heads = _leading(elements, CHUNK | SPECIAL, refs, _COMPRESSION.itemsize)
    return _inflated(elements, heads.view(_COMPRESSION)[:, 0], size)


def _leading(elements: Elements, tag: int, refs: np.ndarray, size: int) -> np.ndarray:
    """The first `size` bytes of each element."""
    content, starts, ends = elements.gather(tag, refs)
    if (ends - starts < size).any():
        raise Damaged("a chunk is cut short")
    return leading(content, starts, size)


def _inflated(elements: Elements, heads: np.ndarray, size: int) -> np.ndarray:
    coder = heads["coder"][0]
    if (
        (heads["storage"] != COMPRESSED) | (heads["coder"] != coder) | (heads["model"] != 0)
    ).any() or coder not in (_NO_CODER, _DEFLATE, *_OTHER_CODERS):
        raise Damaged("it is compressed in no known way")
    if coder == _NO_CODER:
        return _leading(elements, STREAM, heads["ref"], size)
    if coder != _DEFLATE:
        raise Unfamiliar
    content, starts, ends = elements.gather(STREAM, heads["ref"])
    if ((heads["length"] != size) | ((ends - starts) * _DEFLATE_LIMIT < size)).any():
        raise Damaged("its compressed cells have the wrong length")
    out = np.empty((len(heads), size), np.uint8)
    if not inflate(content, starts, ends, out):
        raise Damaged("its compressed cells fail their check")
    return out
