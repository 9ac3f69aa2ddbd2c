from typing import Any

from explicit_aladin.kernel.agents import Agents
from mpqp.base.checks import Array

# It offers all that `Agents` does, though the compiled classes share no code.
class LawAgents(Agents):
    def __init__(self, law: Any, G: Array, penalty: Array) -> None: ...
    def parameters_at(self, price: Array) -> Array: ...
