"""From a command to the profile's action, standing in for the battery modes that a device lacks."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field

from drivers.devices.binding import Binding
from drivers.vocabulary import Command

IDLE_KW = 0.02
# Between these two an emulated mode stays as it is, so that a passing cloud costs no write.
LET_GO_KW = 0.3
HOLD_KW = -0.1


@dataclass(frozen=True, slots=True)
class Order:
    action: str
    variables: dict[str, float] = field(default_factory=dict)


def choose(binding: Binding, command: Command, surplus_kw: float | None, holding: bool) -> Order | None:
    """None leaves the device to itself. `surplus_kw` is what the site would export with the battery idle."""
    numbers = [value for value in command.to_json().values() if not isinstance(value, str)]
    if not all(map(math.isfinite, numbers)):
        return None
    if binding.way == "battery":
        return _battery(binding.actions, command, surplus_kw, holding)
    order = _plain(binding, command)
    if order is None or order.action not in binding.actions:
        return None
    knows_cooling = any("cooling" in formula.names for formula in binding.actions[order.action].values())
    if command.cooling and order.action == "setpoint" and not knows_cooling:
        return None  # a cooling target written to the heating setpoint would heat
    return Order(order.action, order.variables | {"cooling": float(bool(command.cooling))})


def _plain(binding: Binding, command: Command) -> Order | None:
    match binding.way:
        case "switch" if command.on is not None:
            return Order("on" if command.on else "off")
        case "sg_ready" if command.sg_ready is not None:
            return Order(f"sg_ready_{command.sg_ready}")
        case "power" if command.power_kw is not None:
            return Order("power", {"power_kw": command.power_kw})
        case "modulation" if command.modulation is not None:
            return Order("modulation", {"modulation": command.modulation})
        case "setpoint" if command.setpoint_c is not None:
            return Order("setpoint", {"setpoint_c": command.setpoint_c})
        case "pv" if command.limit_kw is not None:
            if command.limit_kw < binding.constants.get("peak_kw", math.inf):
                return Order("limit", {"limit_kw": command.limit_kw})
    return None


def _battery(has: Collection[str], command: Command, surplus_kw: float | None, holding: bool) -> Order | None:
    mode = command.mode
    if mode == "power" and command.power_kw is not None:
        if abs(command.power_kw) < IDLE_KW:
            return _hold(has, surplus_kw)
        action = "charge" if command.power_kw > 0 else "discharge"
        if action in has:
            return Order(action, {"power_kw": abs(command.power_kw)})
        mode = "no_discharge" if command.power_kw > 0 else "no_charge"
    if mode not in ("no_charge", "no_discharge"):
        return None
    if mode in has:
        return Order(mode)
    if surplus_kw is not None:
        allowed_kw = surplus_kw if mode == "no_discharge" else -surplus_kw
        if allowed_kw > (LET_GO_KW if holding else HOLD_KW):
            return None
    return _hold(set(has) - {"no_charge", "no_discharge"}, surplus_kw)


def _hold(has: Collection[str], surplus_kw: float | None) -> Order | None:
    block = "no_charge" if (surplus_kw or 0.0) > 0 else "no_discharge"
    action = next((each for each in ("hold", "charge", "discharge", block) if each in has), None)
    return Order(action, {"power_kw": 0.0}) if action else None
