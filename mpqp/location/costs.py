"""What lookups need where binary variables make regions overlap, and the cheapest one counts."""

import numpy as np

from mpqp.base.checks import Array
from mpqp.partition import Frame, Partition
from mpqp.problem import Problem


def cost_forms(problem: Problem, partition: Partition, frame: Frame) -> Array:
    """Return for each region the symmetric M for which its law costs z'Mz, with z = (y, 1).

    y is θ in the frame. The terms in θ alone are left out, as all regions share them.
    """
    lift = frame.lift
    laws = partition.laws @ lift
    linear = np.column_stack([problem.F, problem.f]) @ lift
    forms = laws.mT @ (problem.H @ laws / 2 + linear)
    return np.asarray((forms + forms.mT) / 2)


def widened(partition: Partition, margins: Array) -> Partition:
    """Return the regions, each larger by its margin, so that a tree lists them wherever they touch.

    The optimum may jump at a facet, and a region may be flat.
    """
    halfspaces = partition.halfspaces.copy()
    halfspaces[:, -1] += np.repeat(margins, np.diff(partition.starts))
    return partition._replace(halfspaces=halfspaces)
