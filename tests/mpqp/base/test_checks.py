from collections import deque

import numpy as np
import pytest
from sample_laws import law

import mpqp
from mpqp.base import checks

MASKED = np.ma.array([1.0, 2.0], mask=[False, True])


@pytest.mark.parametrize(
    "value",
    [MASKED, MASKED.astype(int), deque([MASKED]), ([MASKED],), [1, np.ma.masked], np.ma.masked],
)
def test_a_masked_entry_is_refused(value):
    with pytest.raises(mpqp.InputError, match="b contains a masked entry"):
        checks.numbers("b", value)


def test_a_masked_array_without_a_masked_entry_is_its_data():
    found = checks.numbers("b", np.ma.array([1.0, 2.0], mask=False))
    assert (type(found), found.tolist()) == (np.ndarray, [1, 2])


def test_a_law_does_not_use_what_lies_under_a_mask():
    solution = law("bounded")
    with pytest.raises(mpqp.InputError, match="theta contains a masked entry"):
        solution.evaluate(MASKED)
    assert np.isnan(solution.problem.cost(np.zeros(solution.problem.n_variables), MASKED))


@pytest.mark.parametrize("check", [checks.numbers, checks.positive, checks.count])
@pytest.mark.parametrize("digits", [400, 5000])
def test_a_huge_whole_number_is_refused_by_name(check, digits):
    with pytest.raises(mpqp.InputError, match=r"limit .* beyond ±1e308"):
        check("limit", -(10**digits))
