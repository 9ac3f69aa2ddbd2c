"""
Proving a controller in closed loop
===================================

Bounding the states in the first two steps only gives a smaller problem. But is its law safe?
``certify`` proves that the loop always has an answer and that its cost falls, or else it returns a
state from which one step shows the failure.
"""

import warnings

import matplotlib.pyplot as plt

import mpqp

design = {
    "horizon": 8, "Q": 1, "R": 1, "terminal_cost": "lqr", "terminal_set": "lqr",
    "u_min": -1, "u_max": 1, "x_min": [-10, -4], "x_max": [10, 4],
    "state_names": ["position", "speed"],
}  # fmt: skip
choices = {"bounds in all steps": None, "bounds in steps 1 and 2": {"x": [1, 2]}}

_, axes = plt.subplots(1, 2, sharey=True, figsize=(8, 4), layout="constrained")
certificates = []
for ax, (title, steps) in zip(axes, choices.items(), strict=True):
    # The second design warns that it has no guarantee. The certificate tells whether it is safe.
    with warnings.catch_warnings(action="ignore"):
        mpc = mpqp.LinearMPC(([[1, 1], [0, 1]], [[0.5], [1]]), **design, bounded_steps=steps)
    law = mpqp.solve(mpc.problem)
    certificate = mpc.certify(law)
    certificates.append(certificate)
    print(f"With {title}:\n{certificate}\n")

    mpqp.plot(law, ax=ax)
    if not certificate.ok:
        ax.plot(*certificate.theta, "o", color="black")
        arrow = {"arrowstyle": "->", "linewidth": 2}
        ax.annotate("", certificate.next_theta, certificate.theta, arrowprops=arrow)
    ax.set_title(f"{title}: {'proved' if certificate.ok else 'refuted'}")

plt.show()
