"""Guards the text of an HDF5 file.

HDF5 keeps strings of variable length in global heaps, which have no checksum, and the library loops
for ever on a heap with a wrong length in it. Strings of fixed length would be safe, but h5py gives
those to users' programs as bytes. So each heap is checked before the library sees it, and each text
has a CRC-32 in a numeric attribute, which HDF5's own checksums cover.
"""

import io
import os
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py

# The layouts are those of the HDF5 File Format Specification, with addresses of 8 bytes.
_HEAP_SIGNATURE = b"GCOL\x01"
_HEAP = struct.Struct("<8xQ")  # the size, with this header
_STRING = struct.Struct("<H6xQ")  # the index, which is 0 for the free space, and the size
_REFERENCE = struct.Struct("<IQI")  # a string's size, its heap's address and its index


class HeapCheckingFile(io.FileIO):
    """A file for h5py to read, which raises OSError in place of handing over a damaged heap."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._size = os.fstat(self.fileno()).st_size

    def readinto(self, buffer: Any, /) -> int:
        start, count = self.tell(), super().readinto(buffer) or 0
        if bytes(memoryview(buffer)[: len(_HEAP_SIGNATURE)]) == _HEAP_SIGNATURE:
            self._strings(start)
            self.seek(start + count)
        return count

    def check_references(self, dataset: h5py.Dataset) -> None:
        """The library would set aside as much memory as a damaged reference asks for."""
        if (start := dataset.id.get_offset()) is None:
            return
        stored = self._at(start, dataset.id.get_storage_size())
        # A string that was never written has a reference of zeros.
        references = list(filter(any, _REFERENCE.iter_unpack(stored)))
        heaps = {heap: self._strings(heap) for heap in {heap for _, heap, _ in references}}
        if any(heaps[heap].get(index) != size for size, heap, index in references):
            raise OSError(f"{dataset.name} refers to text that is not there")

    def _strings(self, start: int) -> dict[int, int]:
        """Return the size of each string by its index, if they fill the heap exactly."""
        heap = self._at(start, *_HEAP.unpack(self._at(start, _HEAP.size)))
        place, sizes = _HEAP.size, {}
        while place + _STRING.size <= len(heap):
            index, size = _STRING.unpack_from(heap, place)
            if index in sizes or (index == 0 and place + size != len(heap)):
                raise OSError(f"the text at byte {start + place} has a wrong length or number")
            sizes[index] = size
            place += _STRING.size + -(-size // 8) * 8 if index else size
        if place > len(heap):
            raise OSError(f"the text at byte {start} has a wrong length")
        return sizes

    def _at(self, start: int, size: int) -> bytes:
        if start + size > self._size:
            raise OSError("some of its text lies beyond its end")
        self.seek(start)
        return self.read(size)


def members(file: h5py.File) -> list[h5py.HLObject]:
    """Return every group and dataset below the root."""
    names: list[str] = []
    file.visit(names.append)
    return [file[name] for name in names]


def add_checksums(node: h5py.HLObject) -> None:
    node.attrs.update(dict(_checksums(node)))


def verify_text(node: h5py.HLObject, raw: HeapCheckingFile) -> None:
    """Read all of a node's text through `raw`. Files of earlier releases have no CRC to compare."""
    if _holds_text(node):
        raw.check_references(node)
    for name, checksum in _checksums(node):
        if name in node.attrs and node.attrs[name] != checksum:
            raise OSError(
                f"the text of {node.name} fails its checksum {name}. If you edited that text, "
                "delete the checksum"
            )


def _checksums(node: h5py.HLObject) -> Iterator[tuple[str, int]]:
    for name in node.attrs:
        text = node.attrs[name]
        # A damaged digest fails the comparison that it is there for.
        if isinstance(text, str) and name != "sha256":
            yield f"{name}_crc32", zlib.crc32(text.encode(errors="surrogateescape"))
    if _holds_text(node):
        yield "crc32", zlib.crc32(b"\0".join(node[...].flat))


def _holds_text(node: h5py.HLObject) -> bool:
    text = isinstance(node, h5py.Dataset) and h5py.check_string_dtype(node.dtype)
    return bool(text and text.length is None)
