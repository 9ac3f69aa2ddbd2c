from itertools import combinations

import numpy as np
import pytest

from mpqp.kernel.quadratic import negative_point


def least_value(form, rows):
    """Try the stationary point of every set of rows that are held as equalities."""
    p, values = len(form) - 1, [np.inf]
    for size in range(p + 1):
        for held in map(list, combinations(range(len(rows)), size)):
            A = rows[held, :p]
            system = np.block([[form[:p, :p], A.T], [A, np.zeros((size, size))]])
            z = np.append(np.linalg.lstsq(system, -np.append(form[:p, p], rows[held, p]))[0][:p], 1)
            if (rows @ z > -1e-10).all():
                values.append(z @ form @ z)
    return min(values)


@pytest.mark.parametrize("seed", range(40))
def test_the_sign_changes_at_the_least_value_of_all_faces(seed):
    random, p = np.random.default_rng(seed), 1 + seed % 4
    root = random.normal(size=(random.integers(p + 1), p + 1))
    form = root.T * random.choice([1, -1], len(root)) @ root
    form[p] = form[:, p] = random.normal(size=p + 1)
    normals = np.vstack([np.eye(p), -np.ones(p), random.normal(size=(3, p))])
    rows = np.column_stack([normals, random.uniform(0.2, 1, len(normals))])
    if seed % 5 == 0:
        rows[-1, p] = 0
        rows = np.vstack([rows, -rows[-1], rows[0]])
    form[p, p] -= least_value(form, rows) - 1e-7
    assert negative_point(form, rows, 0) is None
    form[p, p] -= 2e-7
    z = np.append(negative_point(form, rows, 0), 1)
    assert z @ form @ z < 0
    assert (rows @ z).min() > -1e-8


def test_unbounded_and_empty_sets_and_forms_that_touch_zero():
    quadrant, product = np.eye(2, 3), np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0.0]])
    assert negative_point(product, quadrant, 0) is None
    assert negative_point(0 * product, quadrant, 0) is None
    assert negative_point(product, quadrant[:1], 0).prod() < 0
    assert negative_point(np.diag([1, -1e-6, 1e3]), quadrant, 0)[1] > 3e4
    assert negative_point(-np.eye(3), np.array([[1, 0, -1], [-1, 0, 0.0]]), 0) is None
    assert negative_point(-1e-10 * np.eye(3), quadrant, 1e-9) is None
