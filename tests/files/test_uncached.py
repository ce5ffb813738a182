"""Large stores that a run leaves alone are written past the system's cache, where it can do so."""

import errno
import os
import sys

import numpy as np
import pytest
from support import write_tif

import lightcorr as lc
from lightcorr.files import disk

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux is asked for it")


@pytest.fixture
def asked(monkeypatch):
    """The flags of each write, which then goes ahead as on any system."""
    flags, write = [], os.pwritev
    monkeypatch.setattr(disk, "UNCACHED_FROM", 1)
    monkeypatch.setattr(os, "pwritev", lambda *given: flags.append(given[3]) or write(*given[:3]))
    return flags


@pytest.mark.parametrize("answer", ["as it is", "unknown flag", "later failure", "short write"])
def test_the_file_is_whole_whatever_the_system_says(tmp_path, monkeypatch, answer):
    write = os.pwritev

    def answered(descriptor, pieces, start, flags):
        if answer == "unknown flag" or (answer == "later failure" and start):
            raise OSError(errno.EOPNOTSUPP, "")
        if answer == "short write":
            return write(descriptor, [b"".join(pieces)[:-1]], start)
        return write(descriptor, pieces, start, flags)

    monkeypatch.setattr(os, "pwritev", answered)
    pieces = [np.random.default_rng(size).bytes(size) for size in (5, disk.UNCACHED_FROM, 0, 70)]
    disk.Disk().write(str(tmp_path / "file"), pieces, cached=False)
    assert (tmp_path / "file").read_bytes() == b"".join(pieces)


@pytest.mark.parametrize("formats", [[], ["geotiff"]])
def test_a_store_that_the_run_reads_again_stays_in_the_cache(tmp_path, asked, formats):
    dn = np.arange(60, dtype="uint8").reshape(6, 10)
    inputs = {"lights": write_tif(tmp_path / "F182013.tif", dn)}
    recipe = {"output": tmp_path / "out", "inputs": inputs, "calibrate": {"method": "none"}}
    done = lc.run(recipe | {"formats": formats}, progress=False)
    assert set(asked) == (set() if formats else {0x80})
    np.testing.assert_array_equal(lc.open_product(done.products["lights"])[0], dn)
