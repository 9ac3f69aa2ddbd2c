"""Random homes with devices: as a scenario, and as a CVXPY model that follows docs/devices.md.

The model shares no code with the product. It has no meter inputs, no target outputs and no costs
that add up to what is left in storage: it states each of those directly.
"""

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd

from explicit_aladin import Model, load_scenario

KEPT_HOURS, KWH_PER_K, HEAT_KW, BAND = 40, 6, 9, (20, 23)
COP = [[-7, 2.6], [7, 4.3]]
DEVICES = "house", "solar", "battery", "car", "tank"


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {toml(v)}" for k, v in value.items()) + "}"
    return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)


@dataclass
class Street:
    """`top` and each of `homes` are tables of a scenario. `series` has the columns they name."""

    top: dict
    homes: list
    series: pd.DataFrame

    @property
    def hours(self):
        return self.top["step_minutes"] / 60

    def scenario(self, folder):
        kept = np.exp(-self.hours / KEPT_HOURS)
        Model(
            A=kept, B=(1 - kept) * KEPT_HOURS / KWH_PER_K, C=1, E=[[1 - kept]], Q=0, R=0,
            u_max=HEAT_KW, disturbances=["outdoor"], zones=["room"], inputs=["heating"],
        ).save(folder / "house.json")  # fmt: skip
        keys = self.top | {"buildings": self.homes}
        (folder / "scenario.toml").write_text(
            "\n".join(f"{k} = {toml(v)}" for k, v in keys.items())
        )
        return load_scenario(folder, series={"street": self.series})

    def signal(self, given, steps):
        if isinstance(given, dict):
            return np.interp(self.signal(given["curve"], steps), *np.transpose(given["points"]))
        if isinstance(given, str):
            return self.series[given].to_numpy()[steps]
        return np.full(len(self.series), float(given))[steps]

    def prices(self, home, steps):
        bought = home.get("price", self.top["price"])
        sold = home.get("export_price", self.top.get("export_price", bought))
        return self.signal(bought, steps), self.signal(sold, steps)

    def bill(self, home, power):
        """Return what a home pays for its power from the first step on."""
        (bought, sold), times = self.prices(home, slice(len(power))), self.series.index
        peaks = pd.Series(power, times[: len(power)]).clip(lower=0).resample("MS").max()
        energy = self.hours * (bought @ power.clip(0) + sold @ power.clip(None, 0))
        return energy + home.get("demand_charge", 0) * peaks.sum()


def street(count, seed, minutes=60, horizon=24, days=1, start="2026-03-10", shares=None, kw=None):
    """Each home has each of `DEVICES` with its share. The transformer carries `kw` for each."""
    rng, shares = np.random.default_rng(seed), dict.fromkeys(DEVICES, 0.6) | (shares or {})
    times = pd.date_range(start, periods=days * 1440 // minutes + horizon, freq=f"{minutes}min")
    hour, day = (times.hour + times.minute / 60).to_numpy(), (times - times[0]).days.to_numpy()
    hourly = rng.normal(0, 0.02, 24 * (day[-1] + 1))[24 * day + hour.astype(int)]
    sun = np.sin((hour - 6) * np.pi / 12).clip(0) * rng.uniform(0.2, 1, day[-1] + 1)[day]
    evening = np.exp(-(((hour - 19) / 2.5) ** 2))
    spot = 0.24 + 0.15 * evening - 0.1 * sun + hourly + rng.normal(0, 0.02, day[-1] + 1)[day]
    columns = {"outdoor": 3 + 5 * np.cos((hour - 15) * np.pi / 12), "spot": spot.clip(0.09)}
    homes = []
    for i in range(count):
        has = {name: rng.random() < share for name, share in shares.items()}
        columns[f"load{i}"] = (0.3 + evening) * rng.uniform(0.5, 1.5, len(times))
        home = {"name": f"home{i}", "load": f"load{i}"}
        if has["house"]:
            home |= {"model": "house.json", "y_ref": 21, "y_min": BAND[0], "y_max": BAND[1]}
            home["cop"] = {"curve": "outdoor", "points": COP}
        if has["solar"]:
            columns[f"roof{i}"] = sun * rng.uniform(4, 10)
            home["solar"] = {"power": f"roof{i}"}
        if has["battery"]:
            home["battery"] = {"capacity": int(rng.integers(5, 15)), "power": 5}
            home["battery"] |= {"efficiency": 0.95, "wear": 0.02}
        if has["car"]:
            leaves, back = rng.integers(6, 9), rng.integers(15, 20)
            away = (hour >= leaves) & (hour < back)
            columns[f"parked{i}"] = 1.0 - away
            columns[f"trips{i}"] = away * rng.uniform(5, 20, day[-1] + 1)[day] / (back - leaves)
            home["car"] = {"capacity": 60, "power": 11, "efficiency": 0.9, "initial": 50}
            home["car"] |= {"home": f"parked{i}", "driving": f"trips{i}"}
        if has["tank"]:
            columns[f"taps{i}"] = np.isin(hour // 1, [7, rng.integers(18, 23)]) * rng.uniform(2, 4)
            home["tank"] = {"capacity": 10, "power": 2, "cop": 2.5, "draw": f"taps{i}"}
        homes.append(home)
    limit = {"name": "transformer", "quantity": "power", "max": (kw or 100) * count}
    top = {"step_minutes": minutes, "horizon": horizon, "price": "spot", "export_price": 0.08}
    top |= {"run": {"start": start, "days": days}, "limits": [limit | {"min": -limit["max"]}]}
    return Street(top, homes, pd.DataFrame(columns, times))


class Home:
    """One home over some `steps`, from the `levels` of its room and stores, by their names.

    Attributes:
        inputs: The variables, by the product's names.
        cost: Its bill and its wear.
        left, worth: Each store's kWh at the end, and the kWh of electricity that they stand for.
    """

    def __init__(self, street, home, steps, levels, peak=0):
        import cvxpy as cp

        h, N = street.hours, steps.stop - steps.start
        self.wear_to_come = 0
        self.inputs, self.rules, self.left, self.worth, self._states = {}, [], {}, 0, []

        def signal(given):
            return street.signal(given, steps)

        def variable(name, most):
            u = self.inputs[name] = cp.Variable(N)
            self.rules += [u >= 0, u <= most]
            return u

        def course(first, kept, added):
            """Return the state after each step."""
            x = cp.Variable(N)
            self.rules.append(x == kept * cp.hstack([first, x[:-1]]) + added)
            self._states.append((x, first, kept, added))
            return x

        def drawn_upon(name, own, kept, added, drawn, due):
            x = course(levels[name], kept, added - drawn)
            self.rules += [x + drawn <= own["capacity"], x[due > 0] >= (due - drawn)[due > 0]]
            self.left[name] = x[-1]

        power, self.cost = cp.Constant(signal(home["load"])), 0
        if "model" in home:
            kept, heat = np.exp(-h / KEPT_HOURS), variable("heating", HEAT_KW)
            gained = (1 - kept) * (signal("outdoor") + heat * KEPT_HOURS / KWH_PER_K)
            room = course(levels["room"], kept, gained)
            self.rules += [room[:-1] >= BAND[0], room[:-1] <= BAND[1]]
            power += heat / signal(home["cop"])
        if "solar" in home:
            power -= variable("solar", signal(home["solar"]["power"]))
        if own := home.get("battery"):
            up, down = (variable(f"battery {n}charging", own["power"]) for n in ("", "dis"))
            x = course(
                levels["battery"], 1, h * (own["efficiency"] * up - down / own["efficiency"])
            )
            self.rules += [x >= 0, x <= own["capacity"]]
            self.cost += h * own["wear"] * cp.sum(down)
            power, self.left["battery"], self.worth = power + up - down, x[-1], self.worth + x[-1]
            self.wear_to_come = own["wear"] * own["efficiency"] / 2 * x[-1]
        if own := home.get("car"):
            parked, driving = (street.signal(own[key], slice(-1)) for key in ("home", "driving"))
            leaves, target = np.diff(parked, append=1) < 0, own.get("target", own["capacity"])
            up = variable("car charging", own["power"] * parked[steps])
            due = leaves[steps] * target
            drawn_upon("car", own, 1, h * own["efficiency"] * up, h * driving[steps], due)
            # Full power must be enough for the first departure beyond the horizon.
            gains = h * (own["efficiency"] * own["power"] * parked - driving)[steps.stop :]
            for gain in np.cumsum(gains)[leaves[steps.stop :]][:1]:
                self.rules.append(self.left["car"] + gain >= target)
            power, self.worth = power + up, self.worth + self.left["car"] / own["efficiency"]
        if own := home.get("tank"):
            heat, drawn = (
                variable("tank heating", own["power"] * own["cop"]),
                h * signal(own["draw"]),
            )
            drawn_upon("tank", own, 0.99**h, h * heat, drawn, drawn)
            power, self.worth = (
                power + heat / own["cop"],
                self.worth + self.left["tank"] / own["cop"],
            )
        bought, sold = street.prices(home, steps)
        sold = sold if home.keys() & {"solar", "battery"} else bought
        self.power, self.stored_price = power, np.mean(bought + sold) / 2
        self.cost += h * bought @ power
        if (bought > sold).any():
            self.cost += h * (bought - sold) @ cp.neg(power)
        if "demand_charge" in home:
            self.cost += home["demand_charge"] * cp.pos(cp.max(power) - peak)

    def follow(self, names, inputs):
        """Give the variables the values that follow from a plan's inputs."""
        for name, u in self.inputs.items():
            u.value = inputs[:, names.index(name)]
        for x, level, kept, added in self._states:
            x.value = np.array([level := kept * level + step for step in added.value])


def levels_of(group, state):
    """Name a building's state as `Home` takes it."""
    names = (zone.removesuffix(" [kWh]") for zone in group.model.zones)
    return dict(zip(names, group.model.C @ state, strict=True))


def problem(street, homes, valued=True):
    """Return the district's problem. If `valued`, what is left in storage lowers its cost."""
    import cvxpy as cp

    total, [limit] = sum(home.power for home in homes), street.top["limits"]
    rules = [total >= limit["min"], total <= limit["max"], *(r for own in homes for r in own.rules)]
    worth = sum(home.stored_price * home.worth - home.wear_to_come for home in homes)
    cost = sum(home.cost for home in homes) - valued * worth
    return cp.Problem(cp.Minimize(cost), rules)
