"""Seeded random districts of thermal RC buildings, with weather and a closed loop to run them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm

from explicit_aladin import Building, District

STEP_HOURS = 0.5
STEPS_PER_DAY = 48


def rc_building(rng, zones, name, direct, walls=1.0):
    """Return a building with an air and a mass node in each zone, and the map from weather to w.

    The weather is outdoor temperature, sun (0 to 1) and occupancy (0 to 1). With `direct`, an
    output is mostly the air temperature at the end of the step, so D is not zero. `walls`
    multiplies the conductances between zones.
    """
    size = rng.uniform(0.6, 2.5, zones)
    capacity = np.concatenate(
        [size * rng.uniform(1.0, 1.6, zones), size * rng.uniform(6, 12, zones)]
    )
    links = np.zeros((2 * zones, 2 * zones))
    for zone in range(zones):
        links[zone, zones + zone] = size[zone] * rng.uniform(1.0, 2.0)
        for other in {(zone + 1) % zones, rng.integers(zones)} - {zone}:
            links[zone, other] = walls * rng.uniform(0.05, 0.3)
    links += links.T
    envelope = np.concatenate([size * rng.uniform(0.15, 0.35, zones), np.zeros(zones)])
    flows = np.zeros((3 * zones + 3, 3 * zones + 3))
    flows[: 2 * zones, : 2 * zones] = links - np.diag(links.sum(axis=1) + envelope)
    flows[:zones, 2 * zones : 3 * zones] = -np.eye(zones)
    flows[: 2 * zones, -3] = envelope
    flows[:zones, -2:] = size[:, None] * rng.uniform(0.5, 2.5, (zones, 2))
    flows[: 2 * zones] /= capacity[:, None]
    A, B, E = np.split(expm(flows * STEP_HOURS)[: 2 * zones], [2 * zones, 3 * zones], axis=1)
    C = np.eye(zones, 2 * zones)
    building = Building(
        name=name, A=A, B=B, C=C, D=0.5 * C @ B * direct,
        Q=size * rng.uniform(0.2, 0.6), R=rng.uniform(0.005, 0.03) / size,
        y_ref=23.5, y_min=20.0, y_max=26.0, u_min=0.0, u_max=12 * size,
        F=np.full(zones, 1 / rng.uniform(2.7, 3.6)), G=-5e-5,
    )  # fmt: skip
    return building, E


@dataclass
class Site:
    """A random district with its weather. `surge` is the voltage's excursion at full sun."""

    district: District
    weather_maps: list
    surge: float | np.ndarray
    varying_price: bool
    noise: float
    seed: int

    def series(self, days, seed):
        rng = np.random.default_rng([self.seed, seed])
        hours = np.arange((days + 2) * STEPS_PER_DAY) * STEP_HOURS
        knots = np.arange(days + 3) * 24
        warmth = np.interp(hours, knots, rng.uniform(24, 31, days + 3))
        clear = np.interp(hours, knots, rng.uniform(0.75, 1, days + 3))
        sun = np.maximum(0, np.sin((hours - 6) * np.pi / 12)) * clear
        sun *= 1 - 0.05 * rng.random(len(hours))
        outdoor = warmth + 7 * np.sin((hours - 9) * np.pi / 12)
        occupied = 0.2 + 0.8 * ((hours % 24 >= 8) & (hours % 24 < 18))
        upward = np.all(self.surge > 0)
        # An upward surge leaves the band only at midday; a downward one is a peak of demand then.
        excursion = np.multiply.outer((3 * sun - 2) if upward else (sun - 1.5) / 2, self.surge)
        voltage = (1.05 if upward else 0.95) + excursion
        price = np.ones(len(hours))
        if self.varying_price:
            price += 0.6 * np.sin((hours - 12) * np.pi / 12) + 0.1 * rng.normal(size=len(hours))
        return np.column_stack([outdoor, sun, occupied]), voltage, price

    def run(self, step, steps, seed=0, first=0):
        """Call step(states, disturbances, voltage, price) in closed loop; yield data and plan."""
        district, N = self.district, self.district.horizon
        weather, voltage, price = self.series((first + steps) // STEPS_PER_DAY + 1, seed)
        rng = np.random.default_rng([self.seed, seed, 1])
        states = [rng.uniform(23, 24.5) + np.zeros(b.nx) for b in district.buildings]
        for k in range(first, first + steps):
            disturbances = [weather[k : k + N] @ E.T for E in self.weather_maps]
            data = states, disturbances, voltage[k : k + N], price[k : k + N]
            plan = step(*data)
            yield data, plan
            states = [
                b.A @ x + b.B @ u[0] + w[0] + self.noise * rng.normal(size=b.nx)
                for b, x, u, w in zip(
                    district.buildings, states, plan.inputs, disturbances, strict=True
                )
            ]


def random_site(
    seed, mix=((3, 1), (2, 2)), horizon=8, direct=False, limit="upper", varying_price=False,
    noise=0.0, severity=1.0, walls=1.0, **options,
):  # fmt: skip
    """`mix` lists (zones, count). A severity up to about 1 leaves the limit holdable."""
    rng = np.random.default_rng(seed)
    buildings, maps = [], []
    for zones, count in mix:
        model, E = rc_building(rng, zones, f"{zones} zones", direct, walls)
        for _ in range(count):
            own = {"G": -rng.uniform(1.5e-5, 7.2e-5), "y_ref": rng.uniform(23, 24)}
            buildings.append(replace(model, name=f"b{len(buildings)}", kind=model.name, **own))
            maps.append(E)
    reach = -sum(b.G * (b.F @ b.u_max).item() for b in buildings)
    surge = reach * severity * (0.6 if limit == "upper" else -1.0 / severity**2)
    return Site(District(buildings, horizon, **options), maps, surge, varying_price, noise, seed)


PAPER_MIX = ((18, 2), (5, 7), (3, 3))


def cost_driven(site, Q, R, heating=False):
    return replace(site, district=with_weights(site.district, Q, R, heating))


def with_weights(district, Q, R, heating):
    """Give all buildings weights so small that the price decides, and perhaps heating too."""
    buildings = []
    for b in district.buildings:
        both = {}
        if heating:
            both = {name: np.hstack([getattr(b, name), -getattr(b, name)]) for name in "BD"}
            both |= {"F": np.tile(b.F, 2), "u_min": 0, "u_max": np.tile(b.u_max, 2), "inputs": None}
        buildings.append(replace(b, Q=Q, R=R, **both))
    return replace(district, buildings=buildings)


def along_a_feeder(site, limits):
    """Spread the buildings along a line, whose voltage is limited at evenly spaced places.

    The sun feeds in all along the line, so the voltage rises most at its far end.
    """
    rng = np.random.default_rng([site.seed, 2])
    places, buses = rng.uniform(0.05, 1, len(site.district.buildings)), np.arange(1, limits + 1)
    G = -8e-4 / len(places) * np.minimum.outer(places, buses / limits)
    buildings = [replace(b, G=own) for b, own in zip(site.district.buildings, G, strict=True)]
    reach = -np.array([(b.F @ b.u_max).item() for b in buildings]) @ G
    district = replace(site.district, buildings=buildings, limits=None)
    return replace(site, district=district, surge=0.6 * reach)


def fuzzed(seed):
    """Return a site in which anything may be awkward: coupling, weights, bounds and limits."""
    rng = np.random.default_rng([seed, 3])
    mix = [(int(rng.choice([1, 1, 2, 3, 5, 8])), int(rng.integers(1, 5))) for _ in range(2)]
    site = random_site(
        seed, mix, horizon=int(rng.choice([2, 4, 8, 14, 24])), direct=rng.random() < 0.4,
        limit=rng.choice(["upper", "lower"]), varying_price=rng.random() < 0.7,
        noise=rng.choice([0, 0.02, 0.3]), severity=rng.choice([0.5, 1, 1, 2, 4]),
        walls=rng.choice([1, 1, 10, 100]), gives_way=rng.choice(["voltage", "voltage", "comfort"]),
    )  # fmt: skip
    Q = 10 ** rng.uniform(-4, 1)
    site = cost_driven(site, Q, Q * 10 ** rng.uniform(-3.5, 0), heating=rng.random() < 0.3)
    buildings = [
        replace(b, y_min=23 - width, y_max=23.5 + width, u_max=b.u_max * rng.choice([0.3, 1, 1, 5]))
        for b in site.district.buildings
        for width in [rng.choice([0, 1, 3, 3])]
    ]
    site = replace(site, district=replace(site.district, buildings=buildings))
    return along_a_feeder(site, int(rng.choice([2, 3, 8]))) if rng.random() < 0.3 else site


def small_and_awkward(seed, most_moves=4):
    """Return a `fuzzed` sort of site whose types have few moves, some of them in odd units."""
    rng = np.random.default_rng([seed, 4])
    zones, heating = [(1, False), (1, False), (1, True), (2, False)][rng.integers(4)]
    blocks = int(rng.integers(1, most_moves // (zones * (1 + heating)) + 1))
    horizon = blocks + int(rng.choice([0, 2, 5, 20]))
    ends = np.sort(rng.permutation(horizon - 1)[: blocks - 1]) + 1
    site = random_site(
        seed, [(zones, int(rng.integers(1, 6)))], horizon=horizon, direct=rng.random() < 0.4,
        limit=rng.choice(["upper", "lower"]), varying_price=rng.random() < 0.7,
        noise=rng.choice([0, 0.3, 1.5]), severity=rng.choice([0.5, 1, 1, 2, 4]),
        walls=rng.choice([1, 10]), gives_way=rng.choice(["voltage", "voltage", "comfort"]),
        blocking=np.diff([0, *ends, horizon]).tolist(),
    )  # fmt: skip
    Q, unit = 10 ** rng.uniform(-4, 1), rng.choice([1, 1, 1e-3, 1e2])
    site = cost_driven(site, Q, Q * 10 ** rng.uniform(-3.5, 0), heating)
    buildings = [
        replace(
            b, B=b.B * unit, D=b.D * unit, R=b.R * unit**2, F=b.F * unit, y_min=23 - below,
            y_max=23.5 + above, u_max=b.u_max * rng.choice([0.3, 1, 1, 1e9]) / unit,
        )
        for b in site.district.buildings
        for below, above in [rng.choice([0, 1, 3, 3, np.inf], 2)]
    ]  # fmt: skip
    return replace(site, district=replace(site.district, buildings=buildings))
