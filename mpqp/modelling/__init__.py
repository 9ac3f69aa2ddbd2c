"""Problems that are written in CVXPY."""

from mpqp.modelling.model import CvxpyModel, from_cvxpy

__all__ = ["CvxpyModel", "from_cvxpy"]
