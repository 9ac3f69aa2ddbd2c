"""Finds EnergyPlus, and the buildings and weather files that come with it."""

from importlib.util import find_spec
from pathlib import Path

from explicit_aladin.base.names import suggestion
from mpqp.base.errors import InputError

_FOLDERS = {".idf": "model", ".epw": "weather"}
_INSTALL = 'install the extra with pip install ".[energyplus]" in the clone'


def require_energyplus() -> Path:
    """Return the folder of EnergyPlus's package."""
    spec = find_spec("pyenergyplus")
    if spec is None or spec.origin is None:
        raise InputError(f"this needs EnergyPlus: {_INSTALL}")
    return Path(spec.origin).parent


def own_or_shipped(name: Path, beside: Path = Path()) -> Path:
    """Return the user's file, or for a bare name that is none of theirs, EnergyPlus's."""
    path = beside / name
    if path.exists() or len(name.parts) > 1 or path.suffix.lower() not in _FOLDERS:
        return path
    try:
        folder = require_energyplus() / "data" / _FOLDERS[path.suffix.lower()]
    except InputError:
        raise InputError(f"{path}: no such file. If it comes with EnergyPlus, {_INSTALL}") from None
    if not (folder / path.name).is_file():
        known = [*path.parent.glob(f"*{path.suffix}"), *sorted(folder.iterdir())]
        hint = suggestion(path.name, (other.name for other in known), listed=0)
        raise InputError(f"{path}: no such file, and EnergyPlus ships none of that name{hint}")
    return folder / path.name
