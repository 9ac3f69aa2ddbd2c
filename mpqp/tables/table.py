"""Regions stored as active sets with their factors, for problems too large for dense laws."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from mpqp.base.checks import Array
from mpqp.base.errors import InputError
from mpqp.base.hdf5 import read_array, write_array
from mpqp.kernel.lookup import Index
from mpqp.kernel.solver import Solver
from mpqp.tables.active_sets import ActiveSets, row_keys
from mpqp.tables.gram import GramForm

# Read and verified when a table is opened.
_INDEX = {
    "key": "<u8",
    "checksum": "<u8",
    "first_row": "<i8",
    "first_entry": "<i8",
    "visits": "<i8",
    "row_key": "<u8",
}
# Mapped into memory. The kernel verifies a region's share when it first uses it.
_BODY = {"active": "<i4", "multiplier": "<f4", "factor": "<f8", "slope": "<f8"}


def stored_bytes(sets: ActiveSets, observed: int) -> NDArray[np.int64]:
    """Return the room that each active set would take in a table."""
    return 40 + 8 * observed**2 + 8 * sets.sizes + 4 * sets.sizes * (sets.sizes + 1)


@dataclass(frozen=True, eq=False)
class Table(ActiveSets):
    """Regions of one `GramForm`. The arrays are those of docs/tables.md."""

    checksum: NDArray[np.uint64]
    first_entry: NDArray[np.int64]
    row_key: NDArray[np.uint64]
    factor: Array
    slope: Array
    complete: bool

    @classmethod
    def build(
        cls, form: GramForm, sets: ActiveSets, observed: int = 0, complete: bool = False
    ) -> "Table":
        """Factor each active set. Slopes are kept for the form's last `observed` rows.

        A set whose rows are dependent to rounding is left out, and the table is then not complete.
        """
        rows, solver = len(form.K), Solver(form.K, form.rank)
        factor = np.empty((sets.sizes * (sets.sizes + 1) // 2).sum())
        slope = np.empty((len(sets), observed, observed))
        kept: list[int] = []
        first_entry = [0]
        for k, size in enumerate(sets.sizes):
            independent, packed, slope[len(kept)] = solver.factor(sets.dense(k, rows)[0], observed)
            if independent == size:
                factor[first_entry[-1] : first_entry[-1] + len(packed)] = packed
                first_entry.append(first_entry[-1] + len(packed))
                kept.append(k)
        table = cls(
            **vars(sets.take(np.array(kept, np.intp))),
            checksum=np.zeros(len(kept), np.uint64),
            first_entry=np.array(first_entry, np.int64),
            row_key=row_keys(rows),
            factor=factor[: first_entry[-1]],
            slope=slope[: len(kept)],
            complete=complete and len(kept) == len(sets),
        )
        table.checksum[:] = [table.index.checksum(region) for region in range(len(table))]
        return table

    @property
    def nbytes(self) -> int:
        return sum(getattr(self, name).nbytes for name in _INDEX | _BODY)

    @cached_property
    def index(self) -> Index:
        return Index(self)

    def write(self, group: h5py.Group) -> None:
        group.attrs["complete"] = int(self.complete)
        for name in _INDEX | _BODY:
            write_array(group, name, getattr(self, name))

    @classmethod
    def read(cls, group: h5py.Group, rows: int, observed: int, *, whole: bool = False) -> "Table":
        """Open a table for a form of the given size. With `whole`, read and verify all of it."""
        arrays = {
            name: np.asarray(read_array(group, name), dtype) for name, dtype in _INDEX.items()
        }
        for name, dtype in _BODY.items():
            mapped = None if whole else _mapped(group[name], dtype)
            arrays[name] = np.asarray(read_array(group, name), dtype) if mapped is None else mapped
        table = cls(**arrays, complete=bool(group.attrs["complete"]))
        if not table._is_consistent(rows, observed):
            raise InputError(f"{group.file.filename} is damaged: {group.name} is inconsistent")
        return table

    def _is_consistent(self, rows: int, observed: int) -> bool:
        """Whether the kernel, which trusts the offsets, will stay within the arrays."""
        count, sizes = len(self), self.sizes
        return bool(
            self.first_row.shape == self.first_entry.shape == (count + 1,)
            and self.key.shape == self.checksum.shape == self.visits.shape == (count,)
            and self.row_key.shape == (rows, 2)
            and self.slope.shape == (count, observed, observed)
            and self.first_row[0] == self.first_entry[0] == 0
            and ((sizes >= 0) & (sizes <= rows)).all()
            and np.array_equal(np.diff(self.first_entry), sizes * (sizes + 1) // 2)
            and self.active.shape == self.multiplier.shape == (self.first_row[-1],)
            and self.factor.shape == (self.first_entry[-1],)
        )


def _mapped(dataset: h5py.Dataset, dtype: str) -> NDArray[Any] | None:
    """Map a dataset into memory, unless a tool has since chunked, converted or misaligned it."""
    offset = dataset.id.get_offset()
    if offset is None or dataset.dtype != dtype or offset % dataset.dtype.itemsize:
        return None
    return np.asarray(np.memmap(dataset.file.filename, dtype, "r", offset, dataset.shape))
