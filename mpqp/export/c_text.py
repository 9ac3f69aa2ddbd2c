"""Writes numbers and tables as C, and a source file with its header."""

import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpqp.base.errors import InputError
from mpqp.base.files import PathLike, as_path, atomic

_INDICES_A_LINE = 12
_SIGNATURE = "written by mpqp"


def write(package: str, stem: str, files: tuple[Path, Path], facts: dict[str, Any]) -> None:
    """Fill the package's templates STEM.c.jinja and STEM.h.jinja. Write both files or neither.

    Each template's first line must say "written by mpqp", by which `targets` knows an export.
    """
    import jinja2

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(package, "."),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    with ExitStack() as both:
        for target in files:
            text = templates.get_template(f"{stem}{target.suffix}.jinja").render(facts)
            both.enter_context(atomic(target)).write_text(text, encoding="ascii")


def targets(path: PathLike) -> tuple[Path, Path]:
    """Return the paths of NAME.c and NAME.h, if nothing but an earlier export is in their way."""
    source = as_path("path", path)
    if source.suffix != ".c" or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", source.stem):
        raise InputError(
            f"the path must end in NAME.c, where NAME starts with a letter and has only letters, "
            f"digits and _, as it names the C function; {source.name!r} does not"
        )
    if source.stem.lower() in ("float", "stdint"):
        raise InputError(f"{source.stem}.h would hide a standard header: choose another name")
    both = source, source.with_suffix(".h")
    for target in both:
        if target.is_file():
            with target.open(encoding="latin-1") as file:
                first_line = file.readline().lower()
            if first_line and _SIGNATURE not in first_line:
                raise InputError(f"{target} exists and is not an export: move or delete it first")
    return both


def harmless(name: str) -> str:
    """Keep only characters that cannot end a comment, splice a line or start a trigraph."""
    return re.sub(r"[^A-Za-z0-9_ .,+\-()\[\]]", "_", name)


def literal(value: np.floating[Any]) -> str:
    """Return the shortest digits that read back to the same number of its type."""
    return str(value) + ("f" if value.dtype == np.float32 else "")


def table(name: str, values: NDArray[Any], prefix: str) -> dict[str, str]:
    """Return the name, type, shape and body of an array of reals or of unsigned integers."""
    c_type = f"{prefix}_real"
    if values.ndim == 2:
        lines = ["{" + ", ".join(map(literal, row)) + "}" for row in values]
    elif values.dtype.kind == "f":
        lines = [", ".join(map(literal, values))]
    else:
        c_type = f"uint_least{8 * values.itemsize}_t"
        words = list(map(str, values.tolist()))
        starts = range(0, len(words), _INDICES_A_LINE)
        lines = [", ".join(words[start : start + _INDICES_A_LINE]) for start in starts]
    return {
        "name": name,
        "type": c_type,
        "shape": "".join(f"[{length}]" for length in values.shape),
        "body": "    " + ",\n    ".join(lines),
    }
