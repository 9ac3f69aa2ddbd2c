"""Multiparametric quadratic programming."""

from mpqp.base.errors import InfeasibleError, InputError
from mpqp.enumeration.driver import solve
from mpqp.export import Export, export_c
from mpqp.geometry import vertices
from mpqp.io.problem_files import read_problem, write_problem
from mpqp.loading import load
from mpqp.modelling import CvxpyModel, from_cvxpy
from mpqp.mpc import Certificate, LinearMPC, Observer
from mpqp.plots import plot
from mpqp.problem import Problem
from mpqp.region import Region
from mpqp.sampled import SampledSolution, sample
from mpqp.solution import MergedLaw, Solution, UnexploredError

__all__ = [
    "Certificate",
    "CvxpyModel",
    "Export",
    "InfeasibleError",
    "InputError",
    "LinearMPC",
    "MergedLaw",
    "Observer",
    "Problem",
    "Region",
    "SampledSolution",
    "Solution",
    "UnexploredError",
    "export_c",
    "from_cvxpy",
    "load",
    "plot",
    "read_problem",
    "sample",
    "solve",
    "vertices",
    "write_problem",
]
