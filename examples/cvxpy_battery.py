"""
A battery written in CVXPY
==========================

A home battery plans six hours ahead, for any stored energy and any evening price. The problem is
written once in CVXPY, and its law then answers without a solver.
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import mpqp

load = np.array([1.0, 1.0, 2.0, 4.0, 5.0, 3.0])  # kW; the last three hours are the evening
charge = cp.Variable(6, name="charge")  # kW
stored = cp.Parameter(name="stored")  # kWh
evening_price = cp.Parameter(name="evening_price")

energy, bought = stored + cp.cumsum(charge), load + charge
bill = 0.25 * cp.sum(bought[:3]) + evening_price * cp.sum(bought[3:])
wear = 0.02 * cp.norm1(charge) + 0.02 * cp.sum_squares(charge)
problem = cp.Problem(
    cp.Minimize(bill + wear), [cp.abs(charge) <= 3, bought >= 0, energy >= 0, energy <= 10]
)

model = mpqp.from_cvxpy(problem, ranges={"stored": (0, 10), "evening_price": (0.1, 0.6)})
law = mpqp.solve(model.problem)

theta = model.theta(stored=2, evening_price=0.45)
plan = model.values(law.evaluate(theta))
stored.value, evening_price.value = 2, 0.45
print(f"the law: {plan['charge'].round(2)} kW, at a cost of {law.value(theta):.4f}")
cost = problem.solve(cp.CLARABEL)
print(f"CVXPY:   {charge.value.round(2)} kW, at a cost of {cost:.4f}")

mpqp.plot(law, "law", variable="charge[0]")
plt.show()
