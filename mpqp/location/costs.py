"""What lookups need where binary variables make regions overlap, and the cheapest one counts."""

import numpy as np

from mpqp.base.checks import Array
from mpqp.location.accuracy import distances
from mpqp.partition import Frame, Partition
from mpqp.problem import Problem
from mpqp.tolerances import LOCATED


def cost_forms(problem: Problem, partition: Partition, frame: Frame) -> Array:
    """Return for each region the symmetric M for which its law costs z'Mz, with z = (y, 1).

    y is θ in the frame. The terms in θ alone are left out, as all regions share them.
    """
    lift = frame.lift
    laws = partition.laws @ lift
    linear = np.column_stack([problem.F, problem.f]) @ lift
    forms = laws.mT @ (problem.H @ laws / 2 + linear)
    return np.asarray((forms + forms.mT) / 2)


def widened(partition: Partition, frame: Frame) -> Partition:
    """Return the regions a trace larger, so that a search tree lists them in each cell they touch.

    The optimum may jump at a facet, and a region may be flat.
    """
    halfspaces = partition.halfspaces.copy()
    reach = np.repeat(1 + distances(frame, partition.centers), np.diff(partition.starts))
    halfspaces[:, -1] += 2 * LOCATED * reach
    return partition._replace(halfspaces=halfspaces)
