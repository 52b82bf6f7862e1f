"""A rig as a stranger would write it, from the interface alone: it imports nothing of Hearthflex.

Usage: foreign_plant.py PORT HOURS. It prints what happened as JSON.
"""

import json
import queue
import sys
from datetime import datetime, timedelta

import paho.mqtt.client as mqtt

ROOT = "hearthflex/v1/home-1/"
START = datetime.fromisoformat("2024-01-10T11:00:00+01:00")
STEP_H = 1 / 12


def at(hours):
    return (START + timedelta(seconds=round(hours * 3600))).isoformat()


def main(port, hours):
    heard, answers = {}, queue.Queue()

    def on_message(_client, _data, message):
        name, text = message.topic.removeprefix(ROOT), message.payload.decode()
        if name in ("status", "rig/commands"):
            answers.put(text)
        else:
            heard.setdefault(name, []).append(json.loads(text))

    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.on_message = on_message
    client.connect("127.0.0.1", port)
    client.subscribe(
        [
            (ROOT + name, 1)
            for name in ("status", "rig/commands", "dr/reply", "dr/report", "flexibility", "state", "plan")
        ]
    )
    client.loop_start()
    assert answers.get(timeout=120) == "online"

    def send(name, payload):
        client.publish(ROOT + name, payload if isinstance(payload, str) else json.dumps(payload), qos=1)

    prices = [0.6 if 6 <= hour % 24 < 9 else 0.2 for hour in range(48)]
    slots = [
        {"start": at(h), "end": at(h + 1), "import_per_kwh": p, "export_per_kwh": 0.04}
        for h, p in enumerate(prices)
    ]
    send("prices", {"slots": slots[::-1], "unknown": 1})
    send("weather", {"points": [{"time": at(h), "temperature_c": 0, "ghi_w_m2": 0} for h in range(-1, 48)]})
    send("prices", "not JSON")

    air_c, mass_c, tank_c, soc, rows = 19.5, 19.5, 52.0, 0.3, []
    heat_kw = tank_kw = battery_kw = 0.0
    for step in range(round(hours / STEP_H)):
        now_h, grid_kw = step * STEP_H, 0.5 + heat_kw + tank_kw + battery_kw
        if step == 24:
            call = {
                "id": "c1",
                "kind": "reduce",
                "start": at(4),
                "end": at(5),
                "power_kw": 1,
                "penalty_per_kwh": 2,
            }
            for payload in (call, call, call | {"id": "c2", "power_kw": "much"}):
                send("dr/call", payload)
        readings = {
            "meter": {"power_kw": grid_kw},
            "room": {"temperature_c": round(air_c, 1)},
            "heat_pump": {"power_kw": heat_kw},
            "tank": {"temperature_c": round(tank_c, 1), "power_kw": tank_kw},
            "battery": {"soc": soc, "power_kw": battery_kw},
            "roof": {"power_kw": 0},
        }
        send("rig/tick", {"time": at(now_h), "readings": readings})
        answer = json.loads(answers.get(timeout=120))
        commands = answer["commands"]
        heat_kw, tank_kw = commands["heat_pump"]["power_kw"], 2.3 * commands["tank"]["on"]
        mode, need_kw = commands["battery"]["mode"], 0.5 + heat_kw + tank_kw
        battery_kw = {"auto": -need_kw, "no_charge": -need_kw, "no_discharge": 0}.get(
            mode, commands["battery"].get("power_kw")
        )
        battery_kw = max(battery_kw, -5, (0.1 - soc) * 9.5 / STEP_H)
        soc += battery_kw * STEP_H * (0.95 if battery_kw > 0 else 1 / 0.95) / 10
        to_mass_kw = 1.5 * (air_c - mass_c)
        air_c += STEP_H * (3 * heat_kw + 0.4 - 0.16 * air_c - to_mass_kw) / 2
        mass_c += STEP_H * to_mass_kw / 10
        tank_c += STEP_H * (tank_kw - 0.2) / 0.2326
        rows.append(
            {"sent": at(now_h), **answer, "hour": now_h, "grid_kw": need_kw + battery_kw, "air_c": air_c}
        )
    print(json.dumps({"rows": rows, "heard": heard}))


if __name__ == "__main__":
    main(int(sys.argv[1]), float(sys.argv[2]))
