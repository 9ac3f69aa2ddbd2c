"""The exceptions of both packages."""


class InputError(ValueError):
    """An argument or a file cannot be used. The message names it and the cause."""


class InfeasibleError(ValueError):
    """The problem has no solution at the parameter that was asked for."""
