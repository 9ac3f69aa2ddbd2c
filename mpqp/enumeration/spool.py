"""Bytes that grow at one end, and move to a temporary file once they would crowd the memory."""

import mmap
import tempfile
import weakref
from typing import IO, Any

# A million regions in eight parameters take gigabytes, which the walk writes once and never reads.
IN_MEMORY = 256_000_000


class Spool:
    """A buffer that is only ever cut short and appended to."""

    def __init__(self) -> None:
        self._memory = bytearray()
        self._file: IO[bytes] | None = None

    def write(self, position: int, data: Any) -> int:
        """Replace all from `position` on by the bytes of `data`, and return where they end."""
        if self._file is None and position + len(data) > IN_MEMORY:
            file = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as this object)
            weakref.finalize(self, file.close)
            file.write(self._memory)
            self._file, self._memory = file, bytearray()
        if self._file is None:
            self._memory[position:] = data
        else:
            self._file.seek(position)
            self._file.write(data)
        return position + len(data)

    def view(self, size: int) -> memoryview:
        """Return the first `size` bytes without a copy. Release them before the next write."""
        if self._file is None or size == 0:
            return memoryview(self._memory)[:size]
        self._file.flush()
        return memoryview(mmap.mmap(self._file.fileno(), size, access=mmap.ACCESS_READ))
