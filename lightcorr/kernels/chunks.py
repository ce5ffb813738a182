"""An image as a store's chunks, each a Zstandard frame (RFC 8878).

The Zstandard library searches byte by byte, and branches on what it finds. Lights are whole cells,
mostly equal to the one before, so this writer visits only the cells that differ from it, and looks
each up among the latest values without a branch. Any Zstandard reader opens the result.
"""

from typing import Any

import numpy as np

from lightcorr.kernels.intrinsics import (
    GROUP,
    copy_group,
    differing,
    get,
    list_bits,
    lowest_bit,
    put,
)
from lightcorr.kernels.jit import helper, inlined, kernel, summing_kernel
from lightcorr.kernels.lanes import LANES, prefetch
from lightcorr.kernels.zstd_codes import BLOCK_CELLS, FAR, LITERALS, STATE_BITS, STEPS, Codes

_HASH_BITS, _MIX = 11, np.uint32(0x9E3779B1)
_ROWS_AHEAD = 3  # a chunk's rows are too short for the processor to foresee
# Room for a block to outgrow its cells while it is tried: a sequence takes 4 bytes from them, and
# adds at most 10.
_SPARE = 6 * BLOCK_CELLS + 1024
# The magic number; a size of four bytes follows; and no match reaches beyond a block's length.
_FRAME = 0x38_80_FD2FB528
_RAW, _ONE_BYTE, _COMPRESSED = 0, 1, 2  # kinds of block
u64 = np.uint64


@inlined
def _note(found: np.ndarray, sequence: Any, literals: Any, match: Any) -> None:
    """The number of the block's literals up to a match, and the match's entry in `Codes`."""
    found[u64(2) * sequence], found[u64(2) * sequence + u64(1)] = literals, match


@inlined
def _repeat(until: Any, search: Any, found: np.ndarray) -> Any:
    """Any cells since the last that was visited equal it. Gives the next sequence's place.

    A `search` is that place, the number of literals, and the cell after the last one visited.
    """
    sequence, kept, after = search
    _note(found, sequence, kept, until - after)
    return sequence + u64(until != after)


@inlined
def _look_back(
    value: Any, distance: Any, known: Any, search: Any, found: Any, literals: Any
) -> Any:
    """A cell is a match if its value is `known` at that distance, or else a literal. Both are
    written, and one is counted. Gives the first two of the `search`."""
    sequence, kept = search
    _note(found, sequence, kept, u64(FAR) + distance)
    literals[kept] = value
    return sequence + u64(known), kept + u64(1) - u64(known)


@inlined
def _mark_changes(cells: np.ndarray, count: int, marks: np.ndarray) -> Any:
    """List the groups in which a cell differs from the one before: the first cell, and a bit for
    each. Gives their number. No step branches on the cells, since that would be hard to foresee."""
    groups = u64(0)
    for start in range(1, count, GROUP):
        changes, rest = differing(cells, u64(start)), count - start
        changes = changes if rest >= GROUP else changes & (u64(1) << u64(rest)) - u64(1)
        marks[groups, 0], marks[groups, 1] = start, changes
        groups += u64(changes != 0)
    return groups


@helper
def _find_matches(cells: np.ndarray, count: int, work: Any, literals: np.ndarray) -> Any:
    """The numbers of sequences and of literals in `count` cells. `found` gets the sequences, from
    its second place on. `latest` has values, and below each the cell that last held it."""
    (latest, found, marks), half = work, u64(32)
    latest[:], literals[0] = u64(cells[0]) << half, cells[0]
    sequence = kept = after = u64(1)
    for group in range(_mark_changes(cells, count, marks)):
        first, changes = marks[group, 0], marks[group, 1]
        # Where values seldom come again, as in an index, whole stretches are kept without a look.
        while changes and kept > u64(3) * sequence + u64(128):
            at, beyond = lowest_bit(changes), changes + (changes & (u64(0) - changes))
            length, at, changes = lowest_bit(beyond) - at, first + at, changes & beyond
            sequence = _repeat(at, (sequence, kept, after), found)
            source = u64(cells.ctypes.data) + u64(4) * at
            copy_group(u64(literals.ctypes.data) + u64(4) * kept, source)
            kept, after = kept + length, at + length
        while changes:
            at, changes = first + lowest_bit(changes), changes & changes - u64(1)
            value, search = cells[at], (_repeat(at, (sequence, kept, after), found), kept)
            own = u64(value) << half | at
            slot = u64(np.uint32(value * _MIX)) >> u64(32 - _HASH_BITS)
            distance, latest[slot], after = own - latest[slot], own, at + u64(1)
            known = distance < u64(BLOCK_CELLS)
            sequence, kept = _look_back(value, distance, known, search, found, literals)
    return np.int64(_repeat(u64(count), (sequence, kept, after), found)) - 1, np.int64(kept)


@helper
def _list_changes(keys: np.ndarray, count: int, marks: np.ndarray, places: np.ndarray) -> Any:
    """Write where each run of equal keys starts, and then `count`. Gives the number of runs."""
    places[0], runs = 0, u64(1)
    for group in range(_mark_changes(keys, count, marks)):
        start, changes = marks[group, 0], marks[group, 1]
        runs += list_bits(u64(places.ctypes.data) + u64(2) * runs, changes, start)
    places[runs] = count
    return runs


@helper
def _find_coded(keys: np.ndarray, count: int, first: Any, work: Any, literals: np.ndarray) -> Any:
    """`_find_matches` for cells that are keys of a table. Their literals are keys too.

    `seen` has each key's number of cells so far, and below it where its latest run began, counted
    so that this block starts at `first`.
    """
    seen, found, marks, places = work
    sequence, kept, at = u64(1), u64(0), u64(0)
    for run in range(_list_changes(keys, count, marks, places)):
        key, end = keys[at], u64(places[run + u64(1)])
        distance = u64(np.uint32(first + at - seen[key]))
        seen[key] += distance + (end - at << u64(32))
        known = distance <= at
        sequence, kept = _look_back(key, distance, known, (sequence, kept), found, literals)
        sequence, at = _repeat(end, (sequence, kept, at + u64(1)), found), end
    return np.int64(sequence) - 1, np.int64(kept)


@inlined
def _amount(value: Any) -> Any:
    return np.float64(value if value == value else np.float32(0))


@helper
def _flushed(at: Any, held: Any, bits: Any) -> tuple[Any, Any, Any]:
    put(at, held)
    return at + (bits >> u64(3)), held >> (bits & u64(56)), bits & u64(7)


@inlined
def _with_extra(entry: Any, held: Any, bits: Any) -> tuple[Any, Any]:
    extra, count = get(np.uint32, entry + u64(4)) >> u64(8), get(np.uint8, entry + u64(4))
    return held | extra << bits, bits + count


@helper
def _write_sequences(first: Any, count: int, table: Any, at: Any) -> Any:
    """From the address `at`, last sequence first. Gives the address after them.

    The sequences and the codes' table come as addresses too, which leaves registers for the rest.
    """
    one, two, four, eight = u64(1), u64(2), u64(4), u64(8)
    literal_state = match_state = offset_state = held = bits = u64(0)
    place, steps, last = first + four * u64(count), table + u64(STEPS), True
    kept = get(np.uint16, place)
    while place != first:
        before, match = get(np.uint16, place - four), table + eight * get(np.uint16, place + two)
        cells, kept = kept - before, before
        literal = table + eight * (u64(LITERALS) + cells)
        moves = (
            steps + four * (get(np.uint16, match) + offset_state),
            steps + four * (get(np.uint16, match + two) + match_state),
            steps + four * (get(np.uint16, literal) + literal_state),
        )
        offset_state, match_state = get(np.uint8, moves[0]), get(np.uint8, moves[1])
        literal_state = get(np.uint8, moves[2])
        if not last:  # the reader stops there, so nothing leads on from it
            for move in moves:
                held |= get(np.uint8, move + one) << bits
                bits += get(np.uint8, move + two)
        if cells >= four:  # fewer have no extra bits, and more are rare in lights
            at, held, bits = _flushed(at, held, bits)
            held, bits = _with_extra(literal, held, bits)
        at, held, bits = _flushed(at, *_with_extra(match, held, bits))
        place, last = place - four, False
    for state in (match_state, offset_state, literal_state):
        held, bits = held | state << bits, bits + u64(STATE_BITS)
    return _flushed(at, held | one << bits, bits)[0] + one


@helper
def _write_block(
    count: int, numbers: tuple[int, int], last: bool, codes: Codes, found: Any, out: np.ndarray
) -> int:
    """Gives the block's length. Its literals are in place. If matches make it no shorter, it is
    left for the cells as they are."""
    start, kind, size, (sequences, kept) = u64(out.ctypes.data), _RAW, 4 * count, numbers
    if sequences:
        if sequences < 0x80:
            head, length = sequences, 1
        elif sequences < 0x7F00:
            head, length = 0x80 | sequences >> 8 | (sequences & 0xFF) << 8, 2
        else:
            head, length = 0xFF | (sequences - 0x7F00) << 8, 3
        at = 6 + 4 * kept
        put(start + u64(at), u64(head))
        for i in range(len(codes.description)):
            out[at + length + i] = codes.description[i]
        first = start + u64(at + length + len(codes.description))
        end = _write_sequences(
            u64(found.ctypes.data), sequences, u64(codes.table.ctypes.data), first
        )
        length = int(np.int64(end - start)) - 3
        if length < size:
            kind, size = _COMPRESSED, length
    heads = last | kind << 1 | size << 3 | (0b1100 | 4 * kept << 4) << 24  # and the literals'
    for i in range(3 if kind == _RAW else 6):
        out[i] = heads >> 8 * i & 0xFF
    return 3 + size


@inlined
def _inside(image: np.ndarray, top: int, left: int, shape: tuple[int, int]) -> tuple[int, int]:
    return max(min(shape[0], image.shape[0] - top), 0), max(min(shape[1], image.shape[1] - left), 0)


@summing_kernel
def _take(image: np.ndarray, top: int, left: int, out: np.ndarray) -> tuple[float, bool, bool]:
    """Copy a chunk, with 0 past the image's edge. Its sum, and whether all is 0, or all NaN."""
    height, width = _inside(image, top, left, out.shape)
    bits, seen = image.view(np.uint32), np.uint32(0)
    for row in range(height):
        for col in range(u64(left), u64(left + width)):
            seen |= bits[top + row, col]
        if seen:
            break
    if not seen:
        return 0.0, True, False
    total, any_valid = 0.0, False
    for row in range(height):
        amount = 0.0
        for col in range(left, left + width, LANES):
            prefetch(image, (top + row + _ROWS_AHEAD, col))
        for col in range(u64(width)):
            out[row, col] = value = image[top + row, col + u64(left)]
            amount += _amount(value)
        for col in range(width, out.shape[1]):
            out[row, col] = 0
        total += amount
        for col in range(0 if any_valid else width):
            any_valid |= out[row, col] == out[row, col]
    out[height:] = 0
    return total, False, not any_valid


@helper
def _take_keys(
    images: Any, table: np.ndarray, top: int, left: int, out: np.ndarray
) -> tuple[bool, bool]:
    """Likewise for the places in `table` of two images of codes."""
    (height, width), (first, second) = _inside(images[0], top, left, out.shape), images
    scale, seen, any_valid = np.uint16(256 * (len(table) > 256)), np.uint16(0), False
    for row in range(height):
        for col in range(left, left + width, 4 * LANES):
            prefetch(first, (top + row + 2 * _ROWS_AHEAD, col))
            prefetch(second, (top + row + 2 * _ROWS_AHEAD, col))
        for col in range(u64(width)):
            high, low = first[top + row, col + u64(left)], second[top + row, col + u64(left)]
            out[row, col] = key = np.uint16(high * scale + low)
            seen = np.uint16(seen | key)
        for col in range(width, out.shape[1]):
            out[row, col] = 0
        for col in range(0 if any_valid else width):
            any_valid |= table[out[row, col]] == table[out[row, col]]
    out[height:] = 0
    return not seen, bool(seen) and not any_valid


@kernel
def packed_chunks(
    image: np.ndarray | None,
    coded: tuple[tuple[np.ndarray, np.ndarray], np.ndarray] | None,
    corners: np.ndarray,
    shape: tuple[int, int],
    gaps: bool,
    codes: Codes,
) -> tuple[np.ndarray, np.ndarray, float]:
    """The chunks at `corners` in a row, their lengths, and the sum of their cells.

    In place of `image` there may be two images of codes and their table, which starts with 0:
    `table[256 * first + second]`, or `table[second]` if it is that short. Each frame is followed by
    four bytes for a checksum. With `gaps`, a chunk that is all NaN is left out.
    """
    cells = shape[0] * shape[1]
    buffer = np.empty(cells + GROUP, np.float32)  # a group may start at the last cell
    words, keys = buffer.view(np.uint32), buffer.view(np.uint16)
    out = np.empty(len(corners) * (4 * cells + 3 * (cells // BLOCK_CELLS) + 17) + _SPARE, np.uint8)
    found, lengths = np.empty(2 * BLOCK_CELLS + 4, np.uint16), np.zeros(len(corners), np.int64)
    found[0] = 0  # the literals before the first sequence's
    marks, total, at = np.empty((BLOCK_CELLS // GROUP + 1, 2), u64), 0.0, 0
    if image is not None:
        work = np.empty(2**_HASH_BITS, u64), found, marks
    if coded is not None:
        table, seen = coded[1].view(np.uint32), np.zeros(len(coded[1]), u64)
        lists = seen, found, marks, np.empty(BLOCK_CELLS + GROUP, np.uint16)
    for n in range(len(corners)):
        top, left, start = corners[n, 0], corners[n, 1], at
        if image is not None:
            amount, dark, missing = _take(image, top, left, buffer[:cells].reshape(shape))
            total += amount
        if coded is not None:
            dark, missing = _take_keys(coded[0], coded[1], top, left, keys[:cells].reshape(shape))
        if missing and gaps:
            continue
        put(u64(out.ctypes.data) + u64(at), u64(_FRAME))
        put(u64(out.ctypes.data) + u64(at + 6), u64(4 * cells))
        at += 10
        for first in range(0, cells, BLOCK_CELLS):
            count = min(BLOCK_CELLS, cells - first)
            last = first + count == cells
            if dark:
                put(u64(out.ctypes.data) + u64(at), u64(last | _ONE_BYTE << 1 | 4 * count << 3))
                at += 4
                continue
            literals = out[at + 6 : at + 10 + 4 * count].view(np.uint32)
            if image is not None:
                numbers = _find_matches(words[first:], count, work, literals)
            if coded is not None:
                place = u64(1 + n * cells + first)
                numbers = _find_coded(keys[first:], count, place, lists, literals)
                for i in range(numbers[1]):
                    literals[i] = table[literals[i]]
            length = _write_block(count, numbers, last, codes, found, out[at:])
            if length == 3 + 4 * count:
                plain = out[at + 3 : at + length]
                if image is not None:
                    for i in range(0, count, GROUP):
                        source = u64(words.ctypes.data) + u64(4 * (first + i))
                        copy_group(u64(plain.ctypes.data) + u64(4 * i), source)
                if coded is not None:
                    for i in range(count):
                        plain[4 * i : 4 * i + 4].view(np.float32)[0] = coded[1][keys[first + i]]
            at += length
        at += 4
        lengths[n] = at - start
    if coded is not None:
        for key in range(len(seen)):
            if seen[key]:
                total += (seen[key] >> u64(32)) * _amount(coded[1][key])
    content = np.empty(at, np.uint8)  # since `out` is many times as large
    for i in range(at):
        content[i] = out[i]
    return content, lengths, total
