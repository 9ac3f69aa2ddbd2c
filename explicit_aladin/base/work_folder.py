"""The folder in which a run or a precompute keeps its work until its results are whole."""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from mpqp.base.errors import InputError

# What a write that was killed leaves behind.
SCRATCH = ".*.partial"


@contextmanager
def locked(folder: Path, command: str) -> Iterator[None]:
    """Create the folder, and keep a second `command` out of it. The lock ends with the process."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, and the results need a folder")
    folder.mkdir(parents=True, exist_ok=True)
    if sys.platform == "win32":
        yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network file systems have no locks
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"another {command} is writing to {folder}") from None
        yield
    finally:
        os.close(descriptor)


@dataclass
class WorkFolder:
    """Holds atomically written files, from which work that was cut short can go on.

    Only files that match the patterns below are ever deleted.

    Attributes:
        path: The folder.
        target: The folder that the results move to.
        title: What the work is called in messages.
        outputs: Patterns of the results, which are written anew after a restart.
        saved: Patterns of the files that show that there is work to resume.
        dependent: Patterns of files that mean nothing without those.
    """

    path: Path
    target: Path
    title: str
    outputs: tuple[str, ...]
    saved: tuple[str, ...]
    dependent: tuple[str, ...] = ()

    @property
    def has_work(self) -> bool:
        return bool(self.files(*self.saved))

    def files(self, *patterns: str) -> list[Path]:
        return [path for pattern in patterns for path in self.path.glob(pattern)]

    @contextmanager
    def opened(self, resume: bool) -> Iterator[None]:
        """Make the folder, and empty it unless resuming. Remove it once the block has succeeded."""
        # In this order, a kill during the deletion leaves no saved work without its dependents.
        everything = SCRATCH, *self.outputs, *self.saved, *self.dependent
        self.path.mkdir(exist_ok=True)
        self._delete(everything[:1] if resume and self.has_work else everything)
        try:
            yield
            self._delete(everything)
        finally:
            with suppress(OSError):
                self.path.rmdir()

    def publish(self, names: Sequence[str]) -> None:
        """Move whole results to `target`, in this order."""
        for name in names:
            (self.path / name).replace(self.target / name)

    def _delete(self, patterns: Sequence[str]) -> None:
        for path in self.files(*patterns):
            path.unlink(missing_ok=True)
