"""
A dead time and a shared fuse
=============================

Two heaters warm a tank. The cheap one is at the far end of a pipe, so its heat arrives three
minutes late. The controller bridges that time with the costly heater in the tank, and then hands
over. Together they must stay within a fuse of 4 kW.
"""

import matplotlib.pyplot as plt
import numpy as np

import mpqp

mpc = mpqp.LinearMPC(
    ([[0.9]], [[0.5, 0.5]]), horizon=6, blocking=[1, 1, 4], Q=1, R=[0.05, 2], terminal_cost="lqr",
    tracking=True, u_min=0, u_max=3, delay_steps={"far": 3}, constraints=(0, [1, 1], 4),
    ranges={"x": (0, 20), "reference": (0, 15)}, state_names=["rise"], input_names=["far", "near"],
)  # fmt: skip
run = mpc.simulate(mpqp.solve(mpc.problem), 0, 35, reference=np.repeat([0, 12], [3, 32]))

_, (top, bottom) = plt.subplots(2, sharex=True, layout="constrained")
top.plot(run["rise"], color="crimson", label="tank")
top.step(run.index, run["y0_ref"], "k:", where="post", label="reference")
top.set(ylabel="temperature rise [K]")
top.legend()
bottom.stackplot(run.index, run["far"], run["near"], step="post", labels=["far", "near"])
bottom.axhline(4, color="k", linestyle=":", label="fuse")
bottom.set(xlabel="time [min]", ylabel="heating [kW]", ylim=(0, 5))
bottom.legend(ncols=3, loc="upper right")
plt.show()
