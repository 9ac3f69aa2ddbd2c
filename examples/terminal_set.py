"""
Where a stable controller has an answer
=======================================

The LQR's terminal cost and terminal set make the closed loop stable. But the law then exists only
for states that can reach that set within the horizon, so a longer horizon covers more of them.
The set itself is the orange one in the middle.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial import ConvexHull

import mpqp


def fill(points, **style):
    ax.fill(*points[ConvexHull(points).vertices].T, **style)


_, ax = plt.subplots(layout="constrained")
for horizon, shade in ((8, 0.2), (4, 0.45), (2, 0.7), (1, 0.95)):
    mpc = mpqp.LinearMPC(
        ([[1, 1], [0, 1]], [[0.5], [1]]), horizon=horizon, Q=1, R=1,
        terminal_cost="lqr", terminal_set="lqr", u_min=-1, u_max=1, x_min=[-25, -6], x_max=[25, 6],
    )  # fmt: skip
    law = mpqp.solve(mpc.problem)
    corners = np.vstack([mpqp.vertices(region)[0] for region in law])
    fill(corners, color=plt.cm.Blues(shade), label=f"horizon {horizon}: {len(law)} regions")

fill(mpqp.vertices(mpc.terminal_set)[0], color="orange", label="terminal set")
ax.set(xlabel="position [m]", ylabel="speed [m/s]")
ax.figure.legend(ncols=2, loc="outside upper center")
plt.show()
