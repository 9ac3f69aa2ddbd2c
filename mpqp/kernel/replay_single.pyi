from typing import Any

from numpy.typing import NDArray

def replay(
    values: dict[str, NDArray[Any]],
    thetas: NDArray[Any],
    variables: int,
    slots: int | None,
    guesses: NDArray[Any],
) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any], NDArray[Any]]:
    """Return the result, x, the work and 1 + the side in each slot. Regions have no `slots`."""
