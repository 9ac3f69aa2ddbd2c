"""
Holding a bound in every gust
=============================

A cart moves to a mark, and gusts that nobody measures push it on. The plain controller plans to
drive at the speed limit, so the first gust there takes the cart past it. Given the size of the
gusts, the controller leaves just enough room for the worst of them, and always has an answer.
"""

import matplotlib.pyplot as plt
import numpy as np

import mpqp

A, B = [[1, 1], [0, 1]], [[0.5], [1]]
gusts = np.random.default_rng(1).choice([-0.1, 0.1], 30)
design = {
    "horizon": 12, "Q": 1, "R": 1, "terminal_cost": "lqr", "terminal_set": "lqr", "tracking": True,
    "u_min": -1, "u_max": 1, "x_min": [-1, -1], "x_max": [10, 1],
    "state_names": ["position", "speed"],
}  # fmt: skip
# The plain law needs a wider range, or it would have no answer beyond the limit.
plain = mpqp.LinearMPC((A, B, [1, 0]), **design, ranges={"x": ([-1, -2], [10, 2])})
robust = mpqp.LinearMPC((A, B, [1, 0]), **design, B_w=B, w_min=-0.1, w_max=0.1)

_, (top, bottom) = plt.subplots(2, sharex=True, layout="constrained")
fastest = {}
for label, mpc, w in (("plain", plain, np.outer(gusts, B)), ("tightened", robust, gusts)):
    run = mpc.simulate(mpqp.solve(mpc.problem), [0, 0], len(gusts), reference=8, w=w)
    fastest[label] = run["speed"].max()
    top.plot(run["position"], label=label)
    bottom.plot(run["speed"])

top.set(ylabel="position [m]")
top.legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
bottom.axhline(1, color="k", linestyle=":")
bottom.set(xlabel="time [s]", ylabel="speed [m/s]")
plt.show()
