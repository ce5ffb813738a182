"""How much of an image has data, and how much light."""

import numpy as np

from lightcorr.kernels.jit import kernel, summing_kernel

_RUN = 1024  # so many bytes add up within the four 16-bit lanes of one number
ENOUGH_LIT = 64


def tally(cells: np.ndarray) -> list[float]:
    """The number of cells, of those with data and of those above 0, and their sum.

    Bytes are DN, with 255 for no data. Those above 0 are counted only up to `ENOUGH_LIT`.
    """
    count = _tally_codes if cells.dtype == np.uint8 else tally_values
    valid, lit, total = count(cells.ravel())
    return [float(each) for each in (cells.size, valid, min(lit, ENOUGH_LIT), total)]


@kernel
def _tally_codes(codes: np.ndarray) -> tuple[int, int, int]:
    """Eight cells at a time, wherever none can be missing and enough are known to be lit."""
    words = codes[: codes.size // 8 * 8].view(np.uint64)
    even, high = np.uint64(0x00FF00FF00FF00FF), np.uint64(0x8080808080808080)
    missing = lit = total = 0
    for start in range(0, codes.size, _RUN):
        run, packed = codes[start : start + _RUN], words[start // 8 : (start + _RUN) // 8]
        seen = lanes = np.uint64(0)
        for i in range(packed.size):
            seen |= packed[i]
            lanes += (packed[i] & even) + ((packed[i] >> np.uint64(8)) & even)
        for shift in range(0, 64, 16):
            total += np.int64(np.uint16(lanes >> np.uint64(shift))).item()
        for i in range(8 * packed.size, run.size):
            total += np.int64(run[i]).item()
        if run.size < _RUN or seen & high or (seen and lit < ENOUGH_LIT):
            gaps = above = np.uint16(0)
            for i in range(run.size):
                gaps = np.uint16(gaps + np.uint16(run[i] == 255))
                above = np.uint16(above + np.uint16(run[i] != 0))
            missing, lit = (
                missing + np.int64(gaps).item(),
                lit + np.int64(above).item() - np.int64(gaps).item(),
            )
    return codes.size - missing, lit, total - 255 * missing


@summing_kernel
def tally_values(values: np.ndarray) -> tuple[int, int, float]:
    """The number of those with data and of those above 0, and the sum of the latter."""
    valid, lit, total = 0, 0, 0.0
    for start in range(0, values.size, _RUN):
        run = values[start : start + _RUN]
        known, above, amount = np.int32(0), np.int32(0), np.float32(0)
        for i in range(run.size):
            known = np.int32(known + np.int32(run[i] == run[i]))
            above = np.int32(above + np.int32(run[i] > 0))
            amount += run[i] if run[i] > 0 else np.float32(0)
        valid, lit, total = (
            valid + np.int64(known).item(),
            lit + np.int64(above).item(),
            total + float(amount),
        )
    return valid, lit, total
