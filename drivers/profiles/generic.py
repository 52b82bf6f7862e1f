"""The `mqtt` profile: the topics and JSON paths stand in the site file, and become a profile here."""

from typing import Any

from pydantic import ValidationError

from drivers.connection import Connection, TopicCommand, TopicReading
from drivers.errors import InputError
from drivers.profiles.format import ACTIONS, OWNER, Profile
from drivers.settings import describe, suggest
from drivers.vocabulary import READING_FIELDS, Kind

NEEDED_READINGS: dict[Kind, tuple[str, ...]] = {
    "meter": ("power_kw",),
    "thermostat": ("temperature_c",),
    "heat_pump": ("power_kw",),
    "water_heater": ("temperature_c", "power_kw"),
    "pump": ("level_m", "power_kw"),
    "battery": ("soc", "power_kw"),
    "pv": ("power_kw",),
    "contact": ("closed",),
}
_OPTIONAL_READINGS = {"heat_pump": ("outdoor_c", "flow_c", "heat_kw"), "pump": ("outflow_l_s",)}


def generic_profile(device: Connection) -> Profile:
    """Without `readings`, the topic carries a JSON object with the readings' own names."""
    needed = NEEDED_READINGS[device.kind]
    readings = dict(device.readings)
    plain = not readings and device.topic is not None
    if plain:
        readings = {n: TopicReading(path=n) for n in (*needed, *_OPTIONAL_READINGS.get(device.kind, ()))}
    points: dict[str, dict[str, Any]] = {}
    for name, reading in readings.items():
        if name not in READING_FIELDS:
            raise InputError(f"readings: unknown reading {name!r}; {suggest(name, list(READING_FIELDS))}")
        if not (reading.topic or device.topic):
            raise InputError(f"readings.{name}: topic is missing")
        if reading.scale == 0:
            raise InputError(f"readings.{name}: scale must not be 0")
        points[f"read_{name}"] = reading.model_dump() | {"topic": reading.topic or device.topic}
        if plain and len(readings) == 1:
            points[f"read_{name}"]["also"] = [{"topic": device.topic}]
    if not points and device.command is None:
        raise InputError("topic is missing")
    role: dict[str, Any] = {"kinds": device.kind, "readings": {name: f"read_{name}" for name in readings}}
    if device.command:
        points["command"], role["commands"] = _command(device, device.command)
    elif device.control:
        raise InputError("control needs a command table that says where to send it")
    table = {"format": 1, "title": "MQTT device", "points": points, "roles": [role]}
    try:
        return Profile.model_validate(table | {"mqtt": {"topic": device.topic or ""}})
    except ValidationError as error:
        raise InputError(describe(error).replace("points.", "")) from error


def _command(device: Connection, command: TopicCommand) -> tuple[dict[str, Any], dict[str, Any]]:
    way = device.control or device.kind
    if way not in ACTIONS:
        raise InputError("command needs control")
    if command.scale == 0:
        raise InputError("command: scale must not be 0")
    point: dict[str, Any] = {
        "set_topic": command.topic,
        "set_payload": command.payload,
        "topic": command.state_topic,
        "path": command.state_path,
        "volatile": command.volatile,
        "keepalive_s": command.keepalive_s,
        "writes_per_day": command.writes_per_day,
        "release": command.release,
    }
    if command.release is None:
        point["release"] = {"switch": 1, "sg_ready": 2}.get(way, OWNER if command.state_topic else None)
    if point["release"] is None:
        raise InputError("command: give release, or a state_topic from which the owner's value is read")
    if way == "switch":
        point["words"] = {command.on: 1, command.off: 0}
        return point, {"on": {"command": 1}, "off": {"command": 0}}
    if way == "sg_ready":
        return point, {action: {"command": int(action[-1])} for action in ACTIONS[way]}
    return point, {
        action: {"command": f"{variable} * {-command.scale if action == 'discharge' else command.scale}"}
        for action, variable in ACTIONS[way].items()
        if variable
    }
