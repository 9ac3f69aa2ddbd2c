"""Linear model predictive control as a multiparametric program."""

from mpqp.mpc.certificate import Certificate
from mpqp.mpc.linear import LinearMPC
from mpqp.mpc.observer import Observer

__all__ = ["Certificate", "LinearMPC", "Observer"]
