"""The rig's messages. A bad value spoils one reading, never the whole tick."""

import json
import math
from dataclasses import dataclass
from typing import Any

from controller.messages import Payload, Time, parse
from drivers.errors import InputError
from drivers.vocabulary import READING_FIELDS, Commands, Reading, Readings


class _Stamp(Payload):
    time: Time


@dataclass(frozen=True, slots=True)
class Tick:
    time: float
    stamp: str
    """The time as the rig wrote it."""
    readings: Readings

    def answer(self, commands: Commands) -> str:
        return json.dumps({"time": self.stamp, "commands": commands_json(commands)})


def commands_json(commands: Commands) -> dict[str, dict[str, float | str] | None]:
    return {name: None if command is None else command.to_json() for name, command in commands.items()}


def parse_tick(payload: bytes) -> Tick:
    time = parse(_Stamp, payload).time
    try:
        fields = json.loads(payload)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}") from error
    readings = fields.get("readings") or {}
    if not isinstance(readings, dict):
        raise InputError("readings: must be an object with a key for each device")
    return Tick(
        time,
        fields["time"],
        {name: _reading(each) for name, each in readings.items() if isinstance(each, dict)},
    )


def _reading(values: dict[str, Any]) -> Reading:
    given: dict[str, Any] = {
        key: _number(values[key]) for key in READING_FIELDS if values.get(key) is not None
    }
    given["closed"] = bool(values["closed"]) if values.get("closed") in (0, 1) else None
    return Reading(**given)


def _number(value: object) -> float:
    return (
        float(value)
        if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e12
        else math.nan
    )
