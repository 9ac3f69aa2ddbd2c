"""Paths, atomic writes and checksums."""

import hashlib
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mpqp.base.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


def as_path(name: str, value: PathLike) -> Path:
    """Return the argument called `name` as a path."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be the path of a file, not {type(value).__name__}")
    return Path(value)


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only once the block has ended without error."""
    target = as_path("path", path)
    if target.is_dir():
        raise InputError(f"{target} is a folder, not a file")
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".{target.name}.{secrets.token_hex(4)}.partial")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def digest(*arrays: ArrayLike) -> str:
    """Return the SHA-256 of the arrays' bytes in C order, as hexadecimal."""
    total = hashlib.sha256()
    for values in arrays:
        total.update(np.ascontiguousarray(values).reshape(-1).view(np.uint8).data)
    return total.hexdigest()
