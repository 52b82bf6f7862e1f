"""Site files for virtual devices."""

import json
import re
from pathlib import Path
from typing import Any

from controller.site import Site
from drivers.connection import RIG_PROFILE
from drivers.mqtt.link import BrokerSettings
from simulators.broker import HOST

FIRST_PORT = 5020


def with_virtual_devices(site: Site, broker: BrokerSettings) -> Site:
    """Each device of the rig becomes a Modbus server of its own, and each thermostat an MQTT device.

    The ports count up from 5020; `VirtualHome(..., move_all=True)` exchanges them for free ones.
    """
    devices = {}
    for index, (name, device) in enumerate(site.devices.items()):
        keys: dict[str, object] = {"profile": "virtual", "host": HOST, "port": FIRST_PORT + index}
        if device.kind == "thermostat":
            keys = {"profile": "virtual-thermostat", "topic": f"virtual/{site.site.id}/{name}"}
        devices[name] = device.model_copy(update=keys) if device.profile == RIG_PROFILE else device
    return site.model_copy(update={"devices": devices, "mqtt": broker})


def site_text(site: Site) -> str:
    """TOML that loads as the same site."""
    document = site.model_dump(by_alias=True, exclude_unset=True, exclude_none=True)
    for name, device in site.devices.items():
        document["devices"][name] = {"kind": device.kind} | document["devices"][name]
    tables = {key: table for key, table in document.items() if key != "devices"}
    tables |= {f"devices.{_key(name)}": table for name, table in document["devices"].items()}
    return "\n".join(
        "".join([f"[{header}]\n", *(f"{_key(key)} = {_value(value)}\n" for key, value in table.items())])
        for header, table in tables.items()
    )


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_value(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_value, value)) + "]"
    if isinstance(value, bool | int | float):
        return str(value).lower()
    return json.dumps(str(value.absolute() if isinstance(value, Path) else value), ensure_ascii=False)
