"""Seeded random districts whose limits are often out of reach, and in which all else is awkward.

Models are thermal, oscillating or integrating. Q may be singular and R tiny, powers have either
sign, and bounds may be scheduled, closed or infinite. Limits differ in scale, and may be dependent.
"""

from dataclasses import dataclass

import numpy as np
from rc_districts import rc_building

from explicit_aladin import Building, District

SET_POINT = 21.0


def _dynamics(rng):
    """Return A, B, C, D and F."""
    kind = rng.choice(["thermal", "thermal", "oscillator", "integrator"])
    if kind == "thermal":
        b, _ = rc_building(rng, int(rng.choice([1, 1, 2, 4])), kind, direct=rng.random() < 0.3)
        return b.A, -b.B * 10 ** rng.uniform(-2, 0), b.C, -b.D * rng.choice([0.01, 1]), b.F
    nx, nu = rng.integers(2 if kind == "oscillator" else 1, 5), rng.integers(1, 6)
    ny = rng.integers(1, min(nx, 3) + 1)
    if kind == "oscillator":
        A = np.linalg.qr(rng.normal(size=(nx, nx)))[0] * rng.choice([rng.uniform(0.9, 1), 1])
    else:
        A = np.eye(nx) + np.eye(nx, k=1) * rng.choice([0, 0.1])
    D = 0.1 * rng.normal(size=(ny, nu)) * (rng.random() < 0.3)
    return A, 0.2 * rng.normal(size=(nx, nu)), rng.normal(size=(ny, nx)), D, rng.normal(size=nu)


def _weight(rng, size, rank):
    """Return a multiple of the identity, or a full matrix of that rank."""
    if rank == size and rng.random() < 0.6:
        return np.eye(size)
    root = rng.normal(size=(size, rank))
    return root @ root.T / size + 0.01 * np.eye(size) * (rank == size)


def _building(rng, name, G):
    A, B, C, D, F = _dynamics(rng)
    (ny, nu), width = D.shape, rng.uniform(1, 2.5)
    below, above = np.where(rng.random((2, ny)) < 0.15, np.inf, width)
    return Building(
        name=name, A=A, B=B, C=C, D=D, F=F, G=G,
        Q=10 ** rng.uniform(-3, 0.5) * _weight(rng, ny, rng.choice([ny, ny, ny, ny - 1, 0])),
        R=10 ** rng.uniform(-7, -1) * _weight(rng, nu, nu),
        y_ref=SET_POINT, y_min=SET_POINT - below, y_max=SET_POINT + above,
        u_min=0.0, u_max=rng.uniform(5, 20, nu), physical=False,
    )  # fmt: skip


def _sensitivities(rng, buildings, limits):
    """Return G, in which some buildings miss a limit and a limit may be a multiple of another."""
    G = rng.uniform(0.1, 1, (buildings, limits)) * (rng.random((buildings, limits)) < 0.8)
    G[rng.integers(buildings), ~G.any(axis=0)] = 1
    G *= rng.choice([-1, 1], limits) * 10 ** rng.uniform(-6, 1, limits)
    if limits > 1 and rng.random() < 0.4:
        G[:, 1] = G[:, 0] * rng.choice([1, -1, 2, -2.5])
    return G


@dataclass
class Overloaded:
    """A district, and the `severity` by which its forecasts stray, as a share of its reach."""

    district: District
    reach: np.ndarray
    severity: float
    seed: int

    def run(self, step, steps):
        """Call `step` with keywords in closed loop, and yield those and the plan."""
        district, N = self.district, self.district.horizon
        rng, length = np.random.default_rng([self.seed, 8]), steps + N
        states, pushes, lows, highs, usual = [], [], [], [], []
        for b in district.buildings:
            # The disturbances hold the outputs near the set-point under some usual input.
            u = b.u_max * rng.uniform(0.1, 0.6, b.nu)
            x = np.linalg.lstsq(b.C, SET_POINT - b.D @ u)[0]
            stray = rng.normal(size=(length, b.nu)) * b.u_max * rng.choice([0.05, 0.2])
            states.append(x)
            pushes.append(x - b.A @ x - (u + stray) @ b.B.T)
            usual.append(b.F[0] @ u)
            closed = rng.random((length, b.nu)) < rng.choice([0, 0, 0.2])
            held = b.u_max * rng.uniform(-0.1, 0.7, closed.shape).clip(0)
            lows.append(np.where(closed, held, b.u_min))
            highs.append(np.where(closed, held, b.u_max))
        phases = rng.uniform(0, 2 * np.pi, len(self.reach))
        swing = np.sin(np.arange(length)[:, None] * rng.uniform(0.2, 0.8) + phases)
        swing += 0.2 * rng.normal(size=swing.shape)
        voltage = 1 - usual @ district.G + self.severity * self.reach * swing
        price = 10 ** rng.uniform(-2, 1) * (rng.choice([0, 1]) + 0.3 * rng.normal(size=length))
        for k in range(steps):
            series = {"disturbances": pushes, "u_min": lows, "u_max": highs}
            data = {name: [own[k : k + N] for own in each] for name, each in series.items()}
            data |= {"states": states, "voltage": voltage[k : k + N], "price": price[k : k + N]}
            plan = step(**data)
            yield data, plan
            moves = zip(district.buildings, states, plan.inputs, pushes, strict=True)
            states = [b.A @ x + b.B @ u[0] + w[k] for b, x, u, w in moves]


def overloaded(seed, gives_way="voltage"):
    """Return a district of up to eight buildings under up to five limits."""
    rng = np.random.default_rng([seed, 7])
    G = _sensitivities(rng, rng.integers(1, 9), rng.integers(1, 6))
    buildings = [_building(rng, f"b{i}", own) for i, own in enumerate(G)]
    reach = np.array([np.abs(b.F[0]) @ b.u_max for b in buildings]) @ np.abs(G)
    width = reach * rng.uniform(0.02, 0.3, len(reach))
    sides = rng.choice(3, len(reach), p=[0.7, 0.15, 0.15])
    v_min, v_max = np.where(sides == 1, -np.inf, 1 - width), np.where(sides == 2, np.inf, 1 + width)
    horizon = int(rng.choice([4, 8, 12, 24]))
    district = District(buildings, horizon, v_min, v_max, gives_way=gives_way)
    return Overloaded(district, reach, rng.choice([0.15, 0.3, 0.6]), seed)
