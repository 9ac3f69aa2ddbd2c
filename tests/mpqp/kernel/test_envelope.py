import numpy as np
import pytest

from mpqp.kernel.envelope import Envelope
from mpqp.location.costs import ties


def box(half_widths):
    sides = np.vstack([np.eye(len(half_widths)), -np.eye(len(half_widths))])
    return np.column_stack([sides, np.tile(half_widths, 2)])


@pytest.mark.parametrize("thickness", [1, 1e-8])
@pytest.mark.parametrize(("level", "leads"), [(-0.1, False), (0.1, True)])
def test_a_second_rival_decides_the_corners_that_the_first_leaves(thickness, level, leads):
    # The region costs 0. One rival beats that within a ball, and the other costs `level`.
    rows = np.vstack([box([2] * 5), box([2] * 5), box([1, 1, 1, 1, thickness])]).astype(float)
    forms = np.eye(6) * np.array([[1, 1, 1, 1, 1, -3.5], [0] * 5 + [level], [0] * 6])[:, None]
    envelope = Envelope(5, 10_000, 0)
    envelope.add(rows, np.arange(0, 31, 10), forms, ties(forms), np.zeros(3, np.int64))
    envelope.retain(0, [0, 1, 2])
    assert bool(envelope.lead(2, np.zeros(6))) == leads
