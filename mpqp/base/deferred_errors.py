"""Keeps write errors away from HDF5, which crashes if one comes while it closes an object."""

import io
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

# After a failure, so much is kept in memory before the writer is stopped. The write that crosses
# this mark is bulk data, where HDF5 can take an error.
_MOST_KEPT = 32 * 2**20


class _DeferringFile(io.FileIO):
    """A file that notes its first failure, and from then on writes to memory."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self.failure: BaseException | None = None
        self._kept: list[tuple[int, bytes]] = []
        self._size = 0

    def write(self, data: Any, /) -> int:
        whole, start = memoryview(data).cast("B"), self.tell()
        try:
            rest = whole
            while rest and self.failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        if self.failure is not None:
            self._size += len(whole)
            if self._size - len(whole) <= _MOST_KEPT < self._size:
                raise self.failure
            self._kept.append((start, bytes(whole)))
            self.seek(start + len(whole))
        return len(whole)

    def readinto(self, buffer: Any, /) -> int:
        whole, start = memoryview(buffer).cast("B"), self.tell()
        count = super().readinto(whole) or 0
        whole[count:] = bytes(len(whole) - count)
        for place, data in self._kept:
            first, stop = max(place, start), min(place + len(data), start + len(whole))
            if first < stop:
                whole[first - start : stop - start] = data[first - place : stop - place]
        return len(whole)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0

    def interrupt(self, *_: Any) -> None:
        self.failure = self.failure or KeyboardInterrupt()


@contextmanager
def deferring_errors(path: Path) -> Iterator[io.FileIO]:
    """Yield a new file for h5py to write. A full disk or Ctrl-C is raised once the block ends."""
    in_main = threading.current_thread() is threading.main_thread()
    defers = in_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    with _DeferringFile(path) as file:
        try:
            if defers:
                signal.signal(signal.SIGINT, file.interrupt)
            yield file
        finally:
            if defers:
                signal.signal(signal.SIGINT, signal.default_int_handler)
            if file.failure is not None:
                raise file.failure from None
