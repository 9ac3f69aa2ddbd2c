"""Further designs in physical units for export.py: each problem, and how many moves it applies."""

import numpy as np

import mpqp

INF = np.inf


def crane():
    """A gantry crane: trolley position and speed, swing angle and rate. Tracking, soft swing."""
    plant = (
        [[0, 1, 0, 0], [0, -0.1, 2.45, 0], [0, 0, 0, 1], [0, 0.02, -2.45, 0]],
        [[0], [1e-3], [0], [-2e-4]],
    )
    return mpqp.LinearMPC(
        (*plant, [[1, 0, 0, 0], [0, 0, 1, 0]]),
        continuous=True,
        sample_time=0.4,
        horizon=16,
        blocking=[1, 1, 2, 4, 8],
        Q=[1, 50],
        R=1e-7,
        R_rate=1e-7,
        tracking=[0],
        u_min=-1500,
        u_max=1500,
        y_min=[-INF, -0.08],
        y_max=[INF, 0.08],
        soft={"y": 1e5},
        bounded_steps={"y": [1, 2, 4, 6, 9, 12]},
        ranges={"x": ([-10, -2, -0.15, -0.2], [10, 2, 0.15, 0.2]), "reference": (-8, 8)},
    ).problem, 1


def lift():
    """A lift with hard bounds and a terminal set."""
    limit = np.array([3, 1.6, 0.9])
    return mpqp.LinearMPC(
        (np.diag([1, 1], 1), [[0], [0], [1]]),
        continuous=True,
        sample_time=0.4,
        horizon=7,
        Q=[10, 1, 0.1],
        R=0.1,
        terminal_cost="lqr",
        terminal_set="lqr",
        u_min=-1.2,
        u_max=1.2,
        x_min=-limit,
        x_max=limit,
    ).problem, 1


def docking():
    """A spacecraft's approach, which must end at rest at the port: four equalities."""
    w, N = 1.1e-3, 5
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [3 * w**2, 0, 0, 2 * w], [0, 0, -2 * w, 0]]
    return mpqp.LinearMPC(
        (A, np.eye(4, 2, -2) / 400),
        continuous=True,
        sample_time=30,
        horizon=N,
        Q=[1, 1, 100, 100],
        R=20,
        u_min=-10,
        u_max=10,
        terminal_set=(np.vstack([np.eye(4), -np.eye(4)]), np.zeros(8)),
        ranges={"x": ([-100, -100, -1, -1], [100, 100, 1, 1])},
    ).problem, 2


def maglev():
    """A magnetic bearing in metres and amperes: unstable, and scaled over twelve decades."""
    plant = [[0, 1, 0], [4e4, 0, 25], [0, 0, -400]], [[0], [0], [100]], [[1, 0, 0]]
    return mpqp.LinearMPC(
        plant,
        continuous=True,
        sample_time=5e-4,
        horizon=8,
        blocking=[1, 1, 2, 4],
        Q=1e9,
        R=1e-3,
        terminal_cost="lqr",
        u_min=-48,
        u_max=48,
        x_min=[-3e-4, -INF, -5],
        x_max=[3e-4, INF, 5],
        bounded_steps={"x": [1, 2, 4, 8]},
        ranges={"x": ([-3e-4, -0.1, -5], [3e-4, 0.1, 5])},
    ).problem, 1


def boiler():
    """Steam pressure in Pa and a drum's level, around an operating point, with offsets."""
    plant = [[-0.004, 0], [2e-9, -1e-4]], [[2e-4, -150], [0, 4e-4]], np.eye(2)
    return mpqp.LinearMPC(
        plant,
        continuous=True,
        sample_time=10,
        horizon=20,
        blocking=[1, 3, 16],
        Q=[1e-9, 400],
        R_rate=[1e-13, 0.1],
        tracking=True,
        offset_free=True,
        u_min=[2e6, 0],
        u_max=[12e6, 8],
        du_min=[-5e5, -1],
        du_max=[5e5, 1],
        y_max=[4.3e6, INF],
        soft={"y": 1e-6},
        bounded_steps={"y": [2, 5, 10, 20]},
        operating_point={"x": [4e6, 1], "u": [7e6, 4], "y": [4e6, 1]},
        ranges={
            "x": ([3.6e6, 0.7], [4.4e6, 1.3]),
            "reference": ([3.8e6, 0.9], [4.2e6, 1.1]),
            "offset": ([-5e4, -0.05], [5e4, 0.05]),
        },
    ).problem, 2


def tanks():
    """Four coupled tanks, whose overflow has a linear penalty alone: H is singular."""
    A = np.diag([-1 / 62, -1 / 90, -1 / 23, -1 / 30]) + np.diag([1 / 23, 1 / 30], 2)
    B = [[0.083, 0], [0, 0.063], [0, 0.048], [0.031, 0]]
    return mpqp.LinearMPC(
        (A, B, np.eye(2, 4)),
        continuous=True,
        sample_time=5,
        horizon=12,
        blocking=[2, 10],
        Q=1,
        R=0.05,
        tracking=True,
        u_min=-3,
        u_max=3,
        y_min=-5,
        y_max=5,
        soft_linear={"y": 200},
        bounded_steps={"y": [1, 3, 6, 12]},
        ranges={"x": (-6, 6), "reference": (-5.5, 5.5)},
    ).problem, 2


def dispatch():
    """Four generators with ramp limits and costs in EUR/MWh meet a demand: a linear program."""
    eye, ramps, most = np.eye(4), [30, 40, 60, 100], [300, 200, 150, 100]
    return mpqp.Problem(
        f=[22, 35, 58, 110],
        A=np.vstack([eye, -eye, eye, -eye, [[1, 1, 0, 0]]]),
        b=[*most, 0, 0, 0, 0, *ramps, *ramps, 420],
        B=np.vstack([np.zeros((8, 5)), np.eye(4, 5), -np.eye(4, 5), np.zeros((1, 5))]),
        A_eq=np.ones((1, 4)),
        B_eq=np.eye(1, 5, 4),
        theta_min=0,
        theta_max=[*most, 750],
    ), 4


def masses():
    """Four masses on springs with two forces: too many regions to enumerate."""
    springs = 40 * (np.eye(4, k=1) + np.eye(4, k=-1) - 2 * np.eye(4)) / 5
    A = np.block([[np.zeros((4, 4)), np.eye(4)], [springs, -0.1 * np.eye(4)]])
    limit = [0.2] * 4 + [INF] * 4
    return mpqp.LinearMPC(
        (A, np.eye(8)[:, [4, 7]] / 5),
        continuous=True,
        sample_time=0.15,
        horizon=7,
        Q=[100] * 4 + [1] * 4,
        R=0.01,
        terminal_cost="lqr",
        u_min=-8,
        u_max=8,
        x_min=np.negative(limit),
        x_max=limit,
        soft={"x": 1e4},
        bounded_steps={"x": [2, 4, 7]},
        ranges={"x": ([-0.25] * 4 + [-0.6] * 4, [0.25] * 4 + [0.6] * 4)},
    ).problem, 2


def lane():
    """A car keeps its lane at 25 m/s: offset, heading, side speed and yaw rate. Soft lane edges."""
    A = [[0, 25, 1, 0], [0, 0, 0, 1], [0, 0, -5.3, -24.2], [0, 0, 0.45, -5.9]]
    return mpqp.LinearMPC(
        (A, [[0], [0], [63], [38]], [[1, 0, 0, 0]]),
        continuous=True,
        sample_time=0.05,
        horizon=20,
        blocking=[1, 1, 2, 4, 12],
        Q=1,
        R=10,
        R_rate=200,
        u_min=-0.1,
        u_max=0.1,
        du_min=-0.015,
        du_max=0.015,
        y_min=-0.8,
        y_max=0.8,
        soft={"y": 1e3},
        bounded_steps={"y": [4, 8, 14, 20]},
        ranges={"x": ([-1, -0.06, -1, -0.3], [1, 0.06, 1, 0.3])},
    ).problem, 1


def currents():
    """The d and q currents of a synchronous motor at 10 kHz, with hard limits."""
    plant = [[-250, 900], [-400, -167]], np.diag([1 / 1.2e-3, 1 / 1.8e-3]), np.eye(2)
    return mpqp.LinearMPC(
        plant,
        continuous=True,
        sample_time=1e-4,
        horizon=3,
        Q=1,
        R_rate=0.01,
        tracking=True,
        u_min=-34,
        u_max=34,
        y_min=-20,
        y_max=20,
        ranges={"x": (-21, 21), "reference": (-20, 20)},
    ).problem, 2


def pendulum():
    """A pendulum upright on a cart with a short track: unstable, with hard bounds."""
    A = [[0, 1, 0, 0], [0, -0.2, -2, 0], [0, 0, 0, 1], [0, 0.4, 23.6, 0]]
    return mpqp.LinearMPC(
        (A, [[0], [1], [0], [-2]]),
        continuous=True,
        sample_time=0.06,
        horizon=8,
        Q=[10, 1, 50, 1],
        R=0.05,
        terminal_cost="lqr",
        u_min=-12,
        u_max=12,
        x_min=[-0.5, -INF, -0.3, -INF],
        x_max=[0.5, INF, 0.3, INF],
        bounded_steps={"x": [2, 4, 6, 8]},
        ranges={"x": ([-0.5, -1.5, -0.3, -2], [0.5, 1.5, 0.3, 2])},
    ).problem, 1


_ALL = crane, lift, docking, maglev, boiler, tanks, dispatch, masses, lane, currents, pendulum
DESIGNS = {make.__name__: make for make in _ALL}
