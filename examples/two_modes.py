"""
A plant with two modes
======================

This plant turns its state by +60° if x₁ ≥ 0, and by −60° if x₁ < 0 (Bemporad and Morari, 1999).
One binary variable for each step says which mode holds. Of the 32 sequences of modes, the law keeps
those that are the cheapest somewhere. The plots show each region where it is the cheapest.
"""

import matplotlib.pyplot as plt
import numpy as np

import mpqp

STEPS, REACH, BIG = 5, 10, 30
MODES = [0.4 * np.array([[1, -s * 3**0.5], [s * 3**0.5, 1]]) for s in (-1, 1)]

# Each quantity is a row over the variables, the state now, and the number 1.
names = [f"{name}[{k}]" for k in range(STEPS) for name in ("mode", "u", "x1", "x2")]
n = len(names)
terms = np.eye(n + 3)
state, one = terms[n:-1], terms[-1]
rows, squares = [], []  # each row is at most zero
for mode, u, *following in terms[:n].reshape(STEPS, 4, -1):
    rows += [state[0] - REACH * mode, -state[0] - REACH * (one - mode), u - one, -u - one]
    for A, unused in zip(MODES, (mode, one - mode), strict=True):
        error = following - A @ state - np.outer([0, 1], u)
        rows += [*(error - BIG * unused), *(-error - BIG * unused)]
    state = np.array(following)
    rows += [*(state - REACH * one), *(-state - REACH * one)]
    squares += [u, *state]
rows, squares = np.array(rows), np.array(squares)[:, :n]

problem = mpqp.Problem(
    H=2 * squares.T @ squares,
    A=rows[:, :n], b=-rows[:, -1], B=-rows[:, n:-1], theta_min=-5, theta_max=5,
    binary=names[::4], variable_names=names, parameter_names=["x1", "x2"],
)  # fmt: skip
solution = mpqp.solve(problem)
sequences = {tuple(region.offset[::4]) for region in solution}
print(f"{len(solution)} regions, of {len(sequences)} sequences of modes")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
mpqp.plot(solution, ax=left)
mpqp.plot(solution, "law", variable="u[0]", ax=right)
plt.show()
