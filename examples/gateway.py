"""Stands in for the gateways and the control room of `explicit-aladin init DIR --live`.

Run it in DIR, beside the broker, the agent and the operator. It sends made-up readings and
forecasts once, and prints the set-points that come back.
"""

import json
import tomllib
from datetime import UTC, datetime
from pathlib import Path
from queue import SimpleQueue

from paho.mqtt.client import CallbackAPIVersion, Client

SITE = "aladin/sites/high-street"
ZONES = {f"office-{n}": ["south", "north"] for n in (1, 2, 3, 4)}
ZONES |= {f"shop-{n}": ["sales floor"] for n in (1, 2)}
broker = tomllib.loads(Path("agent.toml").read_text(encoding="utf-8"))["broker"]


def connect(user):
    client = Client(CallbackAPIVersion.VERSION2)
    client.username_pw_set(user, Path(f"passwords/{user}.txt").read_text().strip())
    client.connect(broker["host"], broker["port"])
    client.loop_start()
    return client


def send(client, topic, retain=False, **fields):
    message = {"version": 1, "time": datetime.now(UTC).isoformat(), **fields}
    client.publish(topic, json.dumps(message), qos=1, retain=retain).wait_for_publish(10)


def forecast(client, topic, values):
    """Send the same values for each of the next 24 hours."""
    hours = {name: [value] * 24 for name, value in values.items()}
    start = datetime.now(UTC).isoformat()
    send(client, topic, retain=True, start=start, step_minutes=60, values=hours)


owner, control_room, inbox = connect("high-street"), connect("grid"), SimpleQueue()
owner.on_message = lambda client, data, message: inbox.put(message)
owner.subscribe(f"{SITE}/buildings/+/setpoints")

for building, zones in ZONES.items():
    send(owner, f"{SITE}/buildings/{building}/readings", temperatures=dict.fromkeys(zones, 23.5))
forecast(owner, f"{SITE}/forecast", {"outdoor [°C]": 30, "sun [W/m²]": 800})
# This comes last, as the operator plans its first step as soon as it has a forecast.
grid = {"price [EUR/kWh]": 0.27, "voltage": 1.056, "other_load [kW]": 190}
forecast(control_room, "aladin/grid/forecast", grid)

print("Waiting for coordinated set-points. If this step has had its call, they come with the next.")
waiting = set(ZONES)
while waiting:
    message = inbox.get()
    building, setpoints = message.topic.split("/")[-2], json.loads(message.payload)
    print(f"{setpoints['time']} {building}: {setpoints['mode']}, cool to {setpoints['cooling']}")
    if setpoints["mode"] == "coordinated":
        waiting.discard(building)
owner.disconnect()
control_room.disconnect()
