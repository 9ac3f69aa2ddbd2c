"""Calls an agent in C from Python."""

import ctypes
import os
import shlex
import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from explicit_aladin.embedded.design import Design
from mpqp.base.checks import Array
from mpqp.base.errors import InputError

Call = Callable[..., int]
"""Calls a C function by name. An array is passed as a pointer, and a float in single precision."""


class StatusError(ArithmeticError):
    """A function of the agent has returned a `status` other than OK."""

    def __init__(self, function: str, status: int) -> None:
        super().__init__(f"{function} returned {status}")
        self.status = status


def on_this_computer(source: Path) -> Call:
    """Compile the source into a library beside it."""
    try:
        named = shlex.split(os.environ.get("CC", ""))
    except ValueError as error:
        raise InputError(f"the variable CC is not a command: {error}") from None
    found = [own for own in (named, ["cc"], ["gcc"], ["clang"]) if own and shutil.which(own[0])]
    path, complaint = source.with_suffix(".so"), "there is none"
    # CC may well be a cross-compiler here, whose library cannot be loaded.
    for compiler in found:
        command = [*compiler, "-std=c99", "-O1", "-shared", "-fPIC", "-o", str(path), str(source)]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        try:
            library = ctypes.CDLL(str(path))
        except OSError as error:
            complaint = f"{compiler[0]} fails: {done.stderr.strip() or error}"
        else:
            return lambda name, *arguments: int(library[name](*map(_argument, arguments)))
    raise InputError(
        "checking the agent needs a C compiler for this computer. Install gcc or clang, or name "
        f"one in the variable CC ({complaint})"
    )


def _argument(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return ctypes.c_void_p(value.ctypes.data)
    return ctypes.c_float(value) if isinstance(value, float) else ctypes.c_long(value)


class CompiledAgent:
    """An agent's struct, whose members are its items, and the functions with the prefix `name`."""

    def __init__(self, design: Design, name: str, call: Call) -> None:
        self.design, self._name, self._call = design, name, call
        self.struct = np.zeros(1, design.struct)
        call(f"{name}_init", self.struct, 0)

    def __getitem__(self, member: str) -> Array:
        return np.array(self.struct[member][0], float)

    def __setitem__(self, member: str, values: ArrayLike) -> None:
        self.struct[member][0] = values

    def run(self, function: str, *arguments: Any) -> None:
        """Call a function with the struct and the arguments."""
        if status := self._call(f"{self._name}_{function}", self.struct, *arguments):
            raise StatusError(function, status)

    def give(self, function: str, values: ArrayLike) -> None:
        """Call estimate or advance."""
        self.run(function, np.array(values, np.float32))

    def respond(self, price: Array) -> None:
        rounded = price.astype(np.float32)
        self.run("respond", rounded, (price - rounded).astype(np.float32))

    def slope(self, nearby: bool = False) -> Array:
        W = np.zeros((self.design.district.horizon,) * 2, np.float32)
        self.run("slope", int(nearby), W)
        return W.astype(float)

    def move(self) -> Array:
        inputs = np.zeros(self.design.building.nu, np.float32)
        self.run("move", inputs)
        return inputs.astype(float)
