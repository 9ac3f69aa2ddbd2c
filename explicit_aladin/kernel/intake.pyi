from collections.abc import Sequence
from typing import Any

from mpqp.base.checks import Array

def gather(items: Sequence[Any], numbers: list[int], out: Array) -> list[int]: ...
