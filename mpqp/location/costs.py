"""What lookups need where binary variables make regions overlap, and the cheapest one counts."""

import numpy as np

from mpqp.base.checks import Array
from mpqp.partition import Frame, Partition
from mpqp.problem import Problem
from mpqp.tolerances import ACCURATE, CANCELLATION, TIE

# A cost's constant counts this little toward a tie. With x in Pa or kelvin it dwarfs all the rest.
_CONSTANT = 1e-3
# A tie is this much wider for each squared unit of y, so that rounding decides nothing far out.
_CURVED = 0.01


def cost_forms(problem: Problem, partition: Partition, frame: Frame) -> Array:
    """Return for each region the symmetric M for which its law costs z'Mz, with z = (y, 1).

    y is θ in the frame. The terms in θ alone are left out, as all regions share them.
    """
    lift = frame.lift
    laws = partition.laws @ lift
    linear = np.column_stack([problem.F, problem.f]) @ lift
    forms = laws.mT @ (problem.H @ laws / 2 + linear)
    return np.asarray((forms + forms.mT) / 2)


def ties(forms: Array) -> Array:
    """Return for each form the d for which Σ dₖzₖ² of its cost may be rounding."""
    entries = np.abs(forms)
    slopes, constants = entries[:, :-1].max(axis=2), entries[:, -1, -1]
    sizes = np.maximum(slopes.max(axis=1), _CONSTANT * constants)
    # Where a penalty or a big-M makes the slopes huge, the fixed costs must still count.
    near = np.clip(ACCURATE * constants, CANCELLATION * sizes, TIE * sizes)
    return np.column_stack([TIE * _CURVED * (slopes + ACCURATE * sizes[:, None]), near])


def evened(forms: Array) -> Array:
    """Make forms equal that differ only by rounding, so that a tie always goes the same way."""
    size = forms.shape[1]
    order = np.argsort(forms.reshape(-1, size**2) @ np.sqrt(np.arange(2, size**2 + 2)))
    roots = np.sqrt(ties(forms[order]))
    steps = np.abs(np.diff(forms[order], axis=0, prepend=np.inf))
    first = (steps > roots[:, None] * roots[..., None]).any(axis=(1, 2))
    return np.asarray(forms[order[first]][first.cumsum() - 1][np.argsort(order)])


def widened(partition: Partition, margins: Array) -> Partition:
    """Return the regions, each larger by its margin, so that a tree lists them wherever they touch.

    The optimum may jump at a facet, and a region may be flat.
    """
    halfspaces = partition.halfspaces.copy()
    halfspaces[:, -1] += np.repeat(margins, np.diff(partition.starts))
    return partition._replace(halfspaces=halfspaces)
