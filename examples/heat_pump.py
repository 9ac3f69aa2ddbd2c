"""
A heat pump with a least run time
=================================

The heat pump is on or off. Left to itself, the controller switches it in most quarters of an hour.
With least times of an hour on and half an hour off, it starts far less often, and the room's
temperature swings more. One more parameter of the law tells how long the pump must stay as it is.
"""

import matplotlib.pyplot as plt
import numpy as np

import mpqp

hours = np.arange(96) / 4
outside = 3 - 4 * np.cos(2 * np.pi * (hours - 4) / 24)
room = ([[-1 / 20]], [[0.6, 1 / 20]])  # in hours, from kW and the outside temperature

_, axes = plt.subplots(3, sharex=True, height_ratios=[3, 1, 1], layout="constrained")
starts = {}
for k, (on, off, label) in enumerate([(1, 1, "no least times"), (4, 2, "1 h on, ½ h off")]):
    mpc = mpqp.LinearMPC(
        room, continuous=True, sample_time=0.25, horizon=8, Q=1, terminal_cost=1, u_min=0, u_max=3,
        binary=["heat"], min_on_steps=on, min_off_steps=off, binary_steps=6,
        disturbances=["outside"], operating_point={"x": 21, "u": [1.5, 3]},
        ranges={"x": (17, 25), "disturbance": (-10, 15)},
        state_names=["room"], input_names=["heat", "outside"],
    )  # fmt: skip
    day = mpc.simulate(mpqp.solve(mpc.problem), 20, len(hours), disturbance=outside)
    starts[on] = (day["heat"].diff() > 1).sum()
    axes[0].plot(hours, day["room"], label=f"{label}: {starts[on]} starts")
    axes[1 + k].fill_between(hours, day["heat"], step="post", color=f"C{k}", linewidth=0)
    axes[1 + k].set(ylabel="heat [kW]")

axes[0].set(ylabel="room [°C]")
axes[0].legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
axes[2].set(xlabel="time [h]")
plt.show()
