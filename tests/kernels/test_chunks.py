"""lightcorr's own Zstandard writer, read back by the Zstandard library."""

import numpy as np
import pytest
import zstandard

from lightcorr.geo.grid import Window
from lightcorr.kernels.chunks import packed_chunks
from lightcorr.kernels.zstd_codes import BLOCK_CELLS, codes
from lightcorr.lazy.coded import Coded
from lightcorr.store.shards import Layout, fill, pack_image, parse_index, shard_of


def packed(cells):
    """One row of cells, given by their bits, as a frame; checked to give them back."""
    image = np.array(cells, np.uint32).view(np.float32)[None]
    frame, (length,), _ = packed_chunks(
        image, None, np.zeros((1, 2), int), image.shape, True, codes()
    )
    assert length == len(frame)
    frame = frame[:-4]
    assert zstandard.decompress(frame.tobytes()) == image.tobytes()
    streamed = zstandard.ZstdDecompressor().decompressobj()
    assert streamed.decompress(frame.tobytes()) == image.tobytes() and streamed.eof
    return frame


def distinct(count):
    return 1 + np.arange(count) * 7919


@pytest.mark.parametrize("seed", range(40))
def test_any_mix_of_runs_repeats_and_noise_comes_back_bit_for_bit(seed):
    rng, stretches = np.random.default_rng(seed), [[1]]
    for _ in range(rng.integers(1, 12)):
        count, kinds = int(2 ** rng.uniform(0, 14)), int(2 ** rng.uniform(0, 16))
        values = rng.choice(rng.integers(0, 2**32, kinds), count)
        lengths = rng.geometric(rng.choice([1, 0.9, 0.5, 0.01]), count)
        stretches.append(values.repeat(lengths)[:50_000])
    packed(np.concatenate(stretches))


@pytest.mark.parametrize("power", range(16))
def test_lengths_and_distances_on_either_side_of_each_power_of_two(power):
    for count in range(max(2**power - 2, 1), 2**power + 3):
        packed([0] * count)
        packed([5] * count)
        packed(distinct(count))
        packed([*distinct(count), *[0] * 40])
        packed([3, *[0] * count, 3, *distinct(count), 4, 4])


def test_every_short_length_of_literals_and_of_a_match():
    cells = [[*(distinct(count) + 2**20 * count), *[0] * count] for count in range(1, 140)]
    assert len(packed(np.concatenate(cells))) < 0.55 * 4 * sum(map(len, cells))


@pytest.mark.parametrize("sequences", [126, 127, 128, 255, 256, 0x7EFF, 0x7F00, BLOCK_CELLS - 2])
def test_each_way_to_state_the_number_of_sequences(sequences):
    assert len(packed(np.resize([1, 2], sequences + 2))) < 2 * sequences


def test_noise_grows_by_its_headers_alone():
    cells = np.random.default_rng(0).integers(0, 2**32, 2 * BLOCK_CELLS + 5)
    assert len(packed(cells)) == 4 * len(cells) + 10 + 3 * 3


def test_lights_take_about_the_room_that_the_library_needs():
    rng = np.random.default_rng(1)
    dn = rng.integers(3, 64, 20_000).repeat(rng.geometric(0.7, 20_000))
    image = np.zeros(2**17, np.float32)
    for start, lit in zip(range(0, len(image), 64), np.array_split(dn, 2**11)):
        image[start : start + len(lit)] = lit * 1.07
    library = zstandard.ZstdCompressor(-1).compress(image.data)
    assert len(packed(image.view(np.uint32))) < len(library)


def test_chunks_are_cut_and_summed_and_those_with_no_data_left_out():
    image = np.zeros((5, 7), np.float32)
    image[:3, 3:6], image[3:, :3], image[4, 6] = np.nan, [[1, np.nan, 2], [4, 8, 8]], -0.0
    corners = np.array([(row, col) for row in (0, 3) for col in (0, 3, 6)])
    frames, lengths, total = packed_chunks(image, None, corners, (3, 3), True, codes())
    assert total == 23
    assert lengths[1] == 0
    whole = np.pad(image, ((0, 1), (0, 2)))
    for frame, (row, col) in zip(np.split(frames, np.cumsum(lengths)), corners):
        if (row, col) != (0, 3):
            cells = whole[row : row + 3, col : col + 3]
            assert zstandard.decompress(frame[:-4].tobytes()) == cells.tobytes()


@pytest.mark.parametrize("satellites", [1, 2])
@pytest.mark.parametrize("seed", range(6))
def test_codes_are_stored_as_their_values(satellites, seed):
    rng, layout = np.random.default_rng(seed), Layout.of((1, 300, 700), (300, 700))
    table = rng.choice(rng.uniform(1, 63, 4**seed * 20), (256,) * satellites).astype("f4")
    table.flat[0], table.flat[-1] = 0, np.nan
    lengths = rng.geometric(rng.choice([1, 0.5, 0.02, 1e-4], 210_000, p=[0.7, 0.29, 0.0099, 1e-4]))
    images = [rng.integers(-99, 256, 210_000).clip(0).repeat(lengths) for _ in range(satellites)]
    images = [each[:210_000].astype("u1").reshape(300, 700) for each in images]
    for each in images:  # a chunk of noise, a dark one, and one with no data
        each[:150, :350] = rng.integers(0, 256, (150, 350))
        each[150:, :350], each[:150, 350:] = 255 * (seed % 2), 255 * (1 - seed % 2)
    coded, expected = Coded(tuple(images), table), table[tuple(images)]
    packed, found = pack_image(coded, layout), np.empty_like(expected)
    content, window = b"".join(shard_of([packed])), Window(0, 0, 300, 700)
    (index,) = parse_index(content[-layout.index_bytes :], layout)
    fill(found, window, layout, window, index, lambda start, size: content[start : start + size])
    np.testing.assert_array_equal(found, expected)
    np.testing.assert_array_equal(coded.values(), expected)
    assert packed.total == pytest.approx(np.nansum(expected, dtype=float), rel=1e-12)
    assert layout.chunk == (150, 350) and packed.sizes.count(0) == 1


def test_codes_whose_values_never_repeat_are_kept_as_they_are():
    table, keys = np.arange(2**16, dtype="f4").reshape(256, 256), np.arange(90).reshape(9, 10) * 701
    coded = Coded(tuple(each.astype("u1") for each in divmod(keys, 256)), table)
    frame = pack_image(coded, Layout.of((1, 9, 10), (9, 10))).content[:-4]
    assert zstandard.decompress(frame) == keys.astype("f4").tobytes() == frame[13:]


@pytest.mark.parametrize("edge", [1, 8, 64, 65, BLOCK_CELLS, 2 * BLOCK_CELLS])
@pytest.mark.parametrize("dark", [0, 1])
def test_a_code_is_matched_within_its_own_block_alone(edge, dark):
    table, width = np.arange(256, dtype="f4") * 1.5, 2 * BLOCK_CELLS + 70
    for at in range(max(edge - 2, 0), edge + 2):
        cells = np.resize(np.array([0, 0] if dark else [1, 2], "u1"), (2, width))
        cells[:, [0, at, at + 2, -1]] = 9
        frames, lengths, total = packed_chunks(
            None, ((cells, cells), table), np.array([(0, 0), (1, 0)]), (1, width), True, codes()
        )
        for frame, row in zip(np.split(frames, lengths[:1]), cells):
            assert zstandard.decompress(frame[:-4].tobytes()) == table[row].tobytes()
        assert total == 1.5 * cells.sum()


@pytest.mark.parametrize("satellites", [1, 2])
@pytest.mark.parametrize("size", [5, 16, 4096, 4096 + 37])
def test_a_lone_code_is_looked_up_wherever_it_lies(satellites, size):
    table = 1 + np.arange(256**satellites, dtype="f4").reshape((256,) * satellites)
    for at in {*range(min(size, 33)), *range(max(size - 60, 0), size)}:
        images = np.zeros((satellites, 1, size), "u1")
        images[at % 3 % satellites, 0, at] = 7
        np.testing.assert_array_equal(Coded(tuple(images), table).values(), table[tuple(images)])
