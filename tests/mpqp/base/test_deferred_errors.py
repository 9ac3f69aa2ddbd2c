import errno
import multiprocessing
import os
import signal
import sys

import h5py
import numpy as np
import pytest

from mpqp.base import deferred_errors
from mpqp.base.hdf5 import create_hdf5

resource = pytest.importorskip("resource", reason="needs POSIX processes")


def write(path, midway=lambda: None):
    """Write small arrays, strings and compressed chunks that HDF5 must read back to fill."""
    with create_hdf5(path, "test", 1) as file:
        for k in range(10):
            file.create_dataset(f"small/{k}", data=np.arange(50)).attrs["name"] = "x" * k
        midway()
        packed = file.create_dataset("packed", (9000,), float, fletcher32=True, rdcc_nbytes=1)
        for k in range(0, 9000, 300):
            packed[k : k + 300] = k


@pytest.mark.parametrize("most_kept", [20_000, 2**25])
def test_a_disk_that_fills_at_any_point_raises_one_error(tmp_path, capfd, monkeypatch, most_kept):
    monkeypatch.setattr(deferred_errors, "_MOST_KEPT", most_kept)
    path = tmp_path / "file.h5"
    write(path)
    earlier = path.read_bytes()

    def child():
        sys.unraisablehook = lambda _: os._exit(2)
        for size in range(0, len(earlier), 4001):
            resource.setrlimit(resource.RLIMIT_FSIZE, (size, len(earlier)))
            with pytest.raises(OSError, match=os.strerror(errno.EFBIG)):
                write(path)

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join()
    assert (process.exitcode, capfd.readouterr().err) == (0, "")
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == earlier
    with h5py.File(path) as file:
        assert np.array_equal(file["packed"], np.arange(9000) // 300 * 300)


def test_ctrl_c_while_writing_leaves_no_file(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path / "file.h5", lambda: signal.raise_signal(signal.SIGINT))
    assert list(tmp_path.iterdir()) == []
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
