"""The direct HDF4 reader, against the cells that were written and against pyhdf."""

import shutil
import subprocess
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pytest
from pyhdf.SD import SD, SDC
from support_rasters import write_hdf4, write_modis

from lightcorr.errors import InputError
from lightcorr.files.file import File
from lightcorr.geo.grid import Window
from lightcorr.kernels import inflate
from lightcorr.sources.formats import hdf4
from lightcorr.sources.formats.hdf4 import library as hdf4_library

REAL = Path(__file__).parents[4] / "shared/data/modis"
SHAPE = (37, 53)
WHOLE = Window(0, 0, *SHAPE)
# hrepack's options, and the cells that are then decoded together
LAYOUTS = {
    "one stream": (None, SHAPE),
    "rows": (["-t", "*:GZIP 5", "-c", "*:1x53"], (1, 53)),
    "tiles": (["-t", "*:GZIP 5", "-c", "*:10x16"], (10, 16)),
    "columns": (["-t", "*:GZIP 5", "-c", "*:37x1"], (37, 1)),
    "plain tiles": (["-t", "*:NONE", "-c", "*:10x16"], (10, 16)),
    "plain": (["-t", "*:NONE"], (1, 1)),
}


def file_at(path):
    return File(str(path), "")


def layers_of(*dtypes, **attributes):
    random = np.random.default_rng(1)
    return {
        dtype: (random.integers(-3000, 9000, SHAPE).astype(dtype), attributes) for dtype in dtypes
    }


def granule(path, layers, options=None):
    if options is None:
        return write_modis(path, layers, (1, 9))
    if not shutil.which("hrepack"):
        pytest.skip("hrepack (Debian's hdf4-tools) is needed to write this layout")
    first = write_modis(path.with_suffix(".first"), layers, (1, 9))
    command = ["hrepack", "-i", first, "-o", path, "-m", "1", *options]
    subprocess.run(command, check=True, capture_output=True)
    return path


def windows(shape, count=12):
    random = np.random.default_rng(2)
    yield Window(0, 0, *shape)
    yield Window(shape[0] - 1, shape[1] - 1, 1, 1)
    for _ in range(count):
        (top, bottom), (left, right) = (np.sort(random.choice(n + 1, 2, False)) for n in shape)
        yield Window(top, left, bottom - top, right - left)


def assert_reads(path, name, cells):
    for window in windows(cells.shape):
        found = hdf4.read_window(file_at(path), name, window)
        assert found.dtype == cells.dtype and found.flags.c_contiguous and found.flags.writeable
        wanted = cells[window.row :, window.col :][: window.height, : window.width]
        np.testing.assert_array_equal(found, wanted)


def by_pyhdf(path):
    dataset = SD(str(path))
    layers = {name: dataset.select(name).get() for name in dataset.datasets()}
    dataset.end()
    return layers


@pytest.fixture
def no_library(monkeypatch):
    for name in ("read_cells", "read_header"):
        monkeypatch.setattr(hdf4_library, name, lambda *_: pytest.fail("pyhdf was needed"))


@pytest.fixture(params=["fastest", "portable"])
def either_platform(request, monkeypatch):
    if request.param == "portable":
        monkeypatch.delattr("os.pread", raising=False)
        monkeypatch.setattr(inflate, "_libdeflate", lambda: None)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_and_type_is_read_directly(tmp_path, layout, no_library, either_platform):
    options, block = LAYOUTS[layout]
    layers = layers_of("int8", "uint8", "int16", "uint16", "int32", "uint32", "float32", "float64")
    path = granule(tmp_path / "a.hdf", layers, options)
    bands = hdf4.read_bands(file_at(path))
    assert [(b.label, b.dtype, b.block) for b in bands] == [(n, n, block) for n in layers]
    for name, (cells, _) in layers.items():
        assert_reads(path, name, cells)


@pytest.mark.parametrize("coder", ["RLE", "HUFF 2"])
@pytest.mark.parametrize("chunks", [[], ["-c", "*:10x16"]])
def test_other_compression_goes_to_the_library(tmp_path, coder, chunks):
    layers = layers_of("int16")
    path = granule(tmp_path / "a.hdf", layers, ["-t", f"*:{coder}", *chunks])
    assert_reads(path, "int16", layers["int16"][0])


def test_cells_in_another_file_go_to_the_library(tmp_path):
    cells = layers_of("int16")["int16"][0]
    dataset = SD(str(tmp_path / "a.hdf"), SDC.WRITE | SDC.CREATE)
    layer = dataset.create("a", SDC.INT16, SHAPE)
    layer.setexternalfile(str(tmp_path / "cells"), 0)
    layer[:] = cells
    layer.endaccess()
    dataset.end()
    assert_reads(tmp_path / "a.hdf", "a", cells)


def test_unwritten_and_growing_layers_match_pyhdf(tmp_path):
    dataset = SD(str(tmp_path / "a.hdf"), SDC.WRITE | SDC.CREATE)
    for name in ("empty", "empty deflated", "part", "growing"):
        layer = dataset.create(name, SDC.INT16, (0, 53) if name == "growing" else SHAPE)
        layer.setfillvalue(-7)
        if "deflated" in name:
            layer.setcompress(SDC.COMP_DEFLATE, 1)
        if "empty" not in name:
            layer[0:5] = layers_of("int16")["int16"][0][:5]
        layer.endaccess()
    dataset.end()
    for name, cells in by_pyhdf(tmp_path / "a.hdf").items():
        assert_reads(tmp_path / "a.hdf", name, cells)


@pytest.mark.parametrize("layout", ["one stream", "rows"])
def test_streams_that_outgrew_their_place_are_followed(tmp_path, layout, no_library):
    zeros = np.zeros(SHAPE, "int16")
    path = granule(tmp_path / "a.hdf", {"a": (zeros, {}), "b": (zeros, {})}, LAYOUTS[layout][0])
    cells = layers_of("int16")["int16"][0]
    cells[::3] = 0
    dataset = SD(str(path), SDC.WRITE)
    layer = dataset.select("a")
    layer[:] = cells
    layer.endaccess()
    dataset.end()
    with hdf4._opened(file_at(path)) as elements:
        assert elements.refs(0x4000 | 40)
    assert_reads(path, "a", cells)
    assert_reads(path, "b", zeros)


def test_chunks_that_were_never_written_hold_the_fill_value(tmp_path, no_library):
    path = granule(tmp_path / "a.hdf", layers_of("int16", _FillValue=-3000), LAYOUTS["tiles"][0])
    # pyhdf cannot write chunks, so the last 6 of 16 are struck from the table.
    content = bytearray(path.read_bytes())
    with hdf4._opened(file_at(path)) as elements:
        (ref,) = (r for r in elements.refs(1962) if "CHK_TBL" in elements.table_head(r).name)
        content[elements.place(1962, ref)[0] + 5] = 10
        content[elements.place(0x4000 | 1963, ref)[0] + 5] = 10 * 12
    path.write_bytes(content)
    cells = by_pyhdf(path)["int16"]
    assert np.ptp(cells[30:]) == 0 < np.ptp(cells[:20])
    assert_reads(path, "int16", cells)


def test_a_window_decodes_only_its_chunks(tmp_path, monkeypatch):
    path = granule(tmp_path / "a.hdf", layers_of("int16"), LAYOUTS["tiles"][0])
    counts, real = [], inflate.inflate
    monkeypatch.setattr(hdf4.layers, "inflate", lambda *a: counts.append(len(a[1])) or real(*a))
    hdf4.read_window(file_at(path), "int16", Window(9, 16, 2, 16))
    assert counts == [2]


def test_files_of_one_tile_keep_their_own_encoding_and_layout(tmp_path):
    usual = {"scale_factor": 10000.0, "add_offset": 0.0, "_FillValue": -3000, "units": "EVI"}
    changes = [{}, {"scale_factor": 0.5}, {"add_offset": 2.0}, {"_FillValue": -1}, {"units": "K"}]
    for i, change in enumerate(changes):
        given = usual | change
        file = file_at(granule(tmp_path / f"{i}.hdf", layers_of("int16", **given)))
        (band,) = hdf4.read_bands(file)
        assert (band.scale, band.offset, *band.nodata, band.units) == tuple(given.values())
        assert hdf4._header(file) == hdf4_library.read_header(file)
    rows = granule(tmp_path / "rows.hdf", layers_of("int16", **usual), LAYOUTS["rows"][0])
    assert hdf4.read_bands(file_at(rows))[0].block == (1, 53)


@pytest.mark.parametrize("layout", ["one stream", "rows", "tiles"])
def test_damage_gives_a_message_or_the_right_cells(tmp_path, layout):
    layers = layers_of("int16", "int8")
    path = granule(tmp_path / "a.hdf", layers, LAYOUTS[layout][0])
    sound, random, refused = path.read_bytes(), np.random.default_rng(3), 0
    for position in random.integers(4, len(sound) - 1, 150).tolist():
        flipped = bytearray(sound)
        flipped[position] ^= 0xFF
        path.write_bytes(flipped)
        try:
            for name, (cells, _) in layers.items():
                np.testing.assert_array_equal(hdf4.read_window(file_at(path), name, WHOLE), cells)
        except InputError as error:
            assert "a.hdf is damaged" in str(error)
            refused += 1
        path.write_bytes(sound[:position])
        with pytest.raises(InputError, match=r"a\.hdf is damaged"):
            hdf4.read_bands(file_at(path))
    assert refused > 30


@pytest.mark.parametrize(
    "layout, tag, position, bit",
    [("tiles", 1962, 5, 16), ("one stream", 0x4000 | 702, 1, 1), ("one stream", 1965, -12, 1)],
    ids=["no chunks listed", "stored in another file", "not a layer"],
)
def test_a_bit_that_leaves_a_plausible_header_is_noticed(tmp_path, layout, tag, position, bit):
    path = granule(tmp_path / "a.hdf", layers_of("int16"), LAYOUTS[layout][0])
    content = bytearray(path.read_bytes())
    with hdf4._opened(file_at(path)) as elements:
        mark = {1962: b"CHK_TBL", 1965: b"Var0.0"}.get(tag, b"")
        (ref,) = (ref for ref in elements.refs(tag) if mark in elements.read(tag, ref))
        start, length = elements.place(tag, ref)
    content[start + position % length] ^= bit
    path.write_bytes(content)
    with pytest.raises(InputError, match="is damaged"):
        (band,) = hdf4.read_bands(file_at(path))
        hdf4.read_window(file_at(path), band.key, WHOLE)


def test_streams_must_match_their_checksum_and_length(either_platform):
    def accepts(stream, size, beyond=0):
        source, out = np.frombuffer(bytearray(stream), np.uint8), np.zeros((1, size), np.uint8)
        return inflate.inflate(source, np.array([0]), np.array([len(stream) + beyond]), out)

    stream = zlib.compress(bytes(range(100)))
    assert accepts(stream, 100) and accepts(stream + b"left over", 100)
    assert not accepts(stream[:-1] + bytes([stream[-1] ^ 1]), 100)
    assert not accepts(stream[:-2], 100)
    assert not accepts(stream, 99) and not accepts(stream, 101)
    assert not accepts(stream, 100, beyond=1)


def test_a_replaced_file_is_noticed(tmp_path):
    path = write_hdf4(tmp_path / "a.hdf", layers_of("int16"))
    for name, window in (("other", WHOLE), ("int16", Window(1, 0, *SHAPE))):
        with pytest.raises(InputError, match="has changed since it was opened"):
            hdf4.read_window(file_at(path), name, window)


@pytest.mark.parametrize(
    "product, block", [("MOD11A1", (1200, 1200)), ("MOD11B2", (1, 200)), ("MOD13A2", (1, 1))]
)
def test_real_granules_match_pyhdf(tmp_path, product, block, request):
    if (path := next(REAL.glob(f"{product}*.hdf*"), None)) is None:
        pytest.skip("the real granules are not here")
    if path.suffix == ".zip":
        with zipfile.ZipFile(path) as archive:
            path = archive.extract(archive.namelist()[0], tmp_path)
    reference = hdf4_library.read_header(file_at(path))
    request.getfixturevalue("no_library")
    planes = tuple(plane._replace(block=block) for plane in reference.planes)
    assert hdf4._header(file_at(path)) == reference._replace(planes=planes)
    for name, cells in by_pyhdf(path).items():
        assert_reads(path, name, cells)
