"""Reads and writes named arrays and lists of strings as .npz, JSON and MATLAB .mat files."""

import json
import math
import struct
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import numpy as np

from mpqp.base.checks import Array
from mpqp.base.errors import InputError
from mpqp.base.files import PathLike, as_path, atomic
from mpqp.io.mat_structure import check_structure

Matrices: TypeAlias = dict[str, Array | list[str]]

_INFINITIES = {sign + word for sign in ("", "+", "-") for word in ("inf", "infinity")}
# What NumPy, SciPy and the decompressors raise between them when the bytes make no sense.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, struct.error, OSError, EOFError, ValueError, TypeError),
    *(LookupError, ArithmeticError, MemoryError, RuntimeError, UnboundLocalError),
)


def matrix_suffix(path: Path) -> str:
    """Return the suffix that says a file's format, or refuse the name."""
    if path.suffix.lower() not in (".npz", ".json", ".mat"):
        raise InputError(f"{path}: the name must end in .npz, .json or .mat")
    return path.suffix.lower()


def write_matrices(path: PathLike, fields: Mapping[str, Any], vectors: str = "column") -> None:
    """Write the fields that are neither None nor empty, atomically, for `read_matrices`.

    In a .mat file, a vector becomes a "column" or a "row".
    """
    suffix = matrix_suffix(as_path("path", path))
    arrays = {name: np.asarray(value) for name, value in fields.items() if value is not None}
    filled: dict[str, Any] = {name: values for name, values in arrays.items() if values.size}
    with atomic(path) as scratch, scratch.open("wb") as file:
        if suffix == ".npz":
            np.savez_compressed(file, **filled)
        elif suffix == ".json":
            _write_json(file, filled)
        else:
            _write_mat(file, filled, vectors)


def _write_json(file: BinaryIO, arrays: dict[str, Any]) -> None:
    """Put each row of a matrix on its own line, for people to read and edit."""
    lines = []
    for name, values in arrays.items():
        entries = values.astype(object)
        if values.dtype.kind == "f":
            # JSON has no number for infinity.
            entries[values == np.inf], entries[values == -np.inf] = "inf", "-inf"
        if values.ndim == 2:
            text = (
                "[\n" + ",\n".join(f"    {json.dumps(row)}" for row in entries.tolist()) + "\n  ]"
            )
        else:
            text = json.dumps(entries.tolist(), ensure_ascii=False)
        lines.append(f'  "{name}": {text}')
    # A lone surrogate, which UTF-8 lacks, becomes the escape that JSON has for it.
    file.write(("{\n" + ",\n".join(lines) + "\n}\n").encode(errors="backslashreplace"))


def _write_mat(file: BinaryIO, arrays: dict[str, Any], vectors: str) -> None:
    from scipy.io import savemat

    # Text becomes cell arrays, since a character matrix pads its rows.
    cells = {name: text.astype(object) for name, text in arrays.items() if text.dtype.kind == "U"}
    # Only a compressed variable has a checksum.
    savemat(file, arrays | cells, oned_as=vectors, do_compression=True)


def read_matrices(path: PathLike, max_megabytes: float = 1000) -> Matrices:
    """Return the file's numbers as float arrays and its text as lists of strings, by name.

    Shapes are kept as stored, so a MATLAB vector has two axes; sparse matrices become dense and one
    string becomes a list of one. A field of a struct or of a JSON object is named "outer/inner",
    unless that struct is all that the file holds. In JSON, "inf" and "-inf" are numbers, null in an
    array is NaN, and a field that is null is left out.

    Nothing is unpickled, and data that would unpack to more than `max_megabytes` is refused.
    """
    source = as_path("path", path)
    if not source.is_file():
        raise InputError(f"{source}: no such file")
    suffix = matrix_suffix(source)
    reader = {".npz": _npz, ".json": _json, ".mat": _mat}[suffix]
    limit = max_megabytes * 1e6
    try:
        if not source.stat().st_size:
            raise InputError("the file is empty")
        _check_size(source.stat().st_size, limit)
        fields = reader(source, limit)
        while len(fields) == 1 and isinstance(only := next(iter(fields.values())), dict):
            fields = only
        leaves = dict(_flatten(fields))
        _check_size(sum(8 * math.prod(leaf.shape) for leaf in leaves.values()), limit)
        return {name: _convert(name, leaf) for name, leaf in leaves.items()}
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except PermissionError:
        raise InputError(f"{source}: permission denied") from None
    except _DAMAGE as error:
        raise InputError(f"{source} is damaged, or is not a {suffix} file: {error}") from None


def _check_size(size: int, limit: float) -> None:
    if size > limit:
        raise InputError(f"the data takes more than the limit of {limit / 1e6:g} MB")


def _flatten(fields: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in fields.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{name}/")
        elif value is not None:
            yield prefix + name, value if hasattr(value, "shape") else np.array(value, dtype=object)


def _convert(name: str, leaf: Any) -> Array | list[str]:
    values = np.asarray(leaf.toarray() if hasattr(leaf, "toarray") else leaf)
    if values.dtype.kind in "biuf":
        return values.astype(np.float64, order="C")
    if values.dtype.kind in "SU":
        # MATLAB pads the rows of a character matrix with spaces.
        texts = (text.decode() if isinstance(text, bytes) else str(text) for text in values.flat)
        return [text.rstrip(" ") for text in texts]
    if values.dtype.kind != "O":
        raise InputError(f"{name} must hold real numbers or text, not {values.dtype.name}")
    items = values.ravel().tolist()
    words = [item for item in items if isinstance(item, str) and item.lower() not in _INFINITIES]
    if words and all(isinstance(item, str) for item in items):
        return [str(item) for item in items]
    if words:
        raise InputError(f"{name} has the text {words[0][:40]!r} among its numbers")
    if not all(item is None or isinstance(item, int | float | str) for item in items):
        raise InputError(f"{name} must be a list of strings, or numbers in rows of equal length")
    try:
        return values.astype(np.float64)
    except OverflowError:
        raise InputError(f"{name} contains a whole number beyond ±1e308") from None


def _npz(source: Path, limit: float) -> dict[str, Any]:
    headers = np.lib.format
    fields, total = {}, 0
    with zipfile.ZipFile(source) as archive:
        for member in archive.namelist():
            name = member.removesuffix(".npy")
            with archive.open(member) as stream:
                if headers.read_magic(stream) == (1, 0):
                    shape, _, dtype = headers.read_array_header_1_0(stream)
                else:
                    shape, _, dtype = headers.read_array_header_2_0(stream)
                if dtype.hasobject:
                    raise InputError(
                        f"{name} holds pickled Python objects, which are never loaded: "
                        "save it as an array of numbers or of str, and leave out what is None"
                    )
                total += math.prod(shape) * max(dtype.itemsize, 8)
                _check_size(total, limit)
                stream.seek(0)
                fields[name] = headers.read_array(stream, allow_pickle=False)
    return fields


def _json(source: Path, limit: float) -> dict[str, Any]:
    # Two characters of text can become a Python number of 32 bytes.
    _check_size(16 * source.stat().st_size, limit)
    try:
        # Given bytes, the parser tells UTF-8, UTF-16 and UTF-32 apart and skips a byte-order mark.
        fields = json.loads(source.read_bytes(), object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}, column {error.colno}: {error.msg}") from None
    except UnicodeDecodeError:
        raise InputError("the text is not UTF-8 or UTF-16: save it as UTF-8") from None
    except RecursionError:
        raise InputError("its lists or objects are nested too deeply") from None
    except InputError:
        raise
    except ValueError:  # Python converts no more than 4,300 digits.
        raise InputError("it contains a whole number beyond ±1e308") from None
    if not isinstance(fields, dict):
        raise InputError('the file must hold one object of named arrays, such as {"A": [[1, 0]]}')
    return fields


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, value in pairs:
        if name in fields:
            raise InputError(f"{name} is given twice")
        fields[name] = value
    return fields


def _mat(source: Path, limit: float) -> dict[str, Any]:
    from scipy.io import matlab

    try:
        version, _ = matlab.matfile_version(source)
        if version == 2:
            raise InputError("MATLAB's v7.3 format is not read: save it with save(..., '-v7')")
        if version == 1:
            check_structure(source.read_bytes(), limit, lambda size: _check_size(size, limit))
        else:
            _check_size(sum(8 * math.prod(shape) for _, shape, _ in matlab.whosmat(source)), limit)
        variables = matlab.loadmat(source)
    except matlab.MatReadError as error:
        raise ValueError(error) from None
    return {
        name: _from_matlab(name, value)
        for name, value in variables.items()
        if not name.startswith("__")
    }


def _from_matlab(name: str, value: Any) -> Any:
    """Turn a struct into a dict, and a cell array of text into an array of strings."""
    if hasattr(value, "check_format"):
        # A sparse matrix writes wherever its indices point when it is made dense.
        value.check_format(full_check=True)
    if value is None or (value.dtype.kind != "O" and not value.dtype.names):
        return value
    if value.dtype.names:
        if value.size > 1:
            raise InputError(f"{name} is an array of {value.size} structs: save one of them")
        return {
            field: _from_matlab(f"{name}/{field}", record[field])
            for record in value.flat
            for field in value.dtype.names
        }
    # SciPy reads a struct with no fields as one None.
    cells = [cell for cell in value.flat if cell is not None]
    if not all(cell.dtype.kind == "U" and cell.size <= 1 for cell in cells):
        return {str(k): _from_matlab(f"{name}/{k}", cell) for k, cell in enumerate(cells, 1)}
    return np.array(["".join(cell.flat) for cell in cells]) if cells else np.zeros(0)
