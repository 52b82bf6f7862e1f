"""Shares a change of the grid power among the devices that have room for it: batteries first, then loads."""

from dataclasses import dataclass, replace

from controller.appliances.base import Appliance, Duty


@dataclass(slots=True)
class LoadLever:
    appliance: Appliance
    duty: Duty
    least_kw: float
    """What it draws at least while it runs."""
    most_kw: float
    may_stop: bool
    may_start: bool
    needed: bool
    """Its level is at the owner's bound."""
    full: bool

    @property
    def wilful(self) -> bool:
        """It takes only a setpoint or a signal, and chooses its own power."""
        return self.appliance.control in ("setpoint", "sg_ready")

    def press(self, change_kw: float) -> float:
        """Draws `change_kw` more, or the nearest that is at least as far; returns the change made."""
        before_kw = self.duty.power_kw
        after_kw = min(max(before_kw + change_kw, 0.0), self.most_kw)
        if after_kw < self.least_kw:
            after_kw = 0.0 if change_kw < 0 and (self.may_stop or not before_kw) else self.least_kw
        if after_kw and not before_kw and not self.may_start:
            return 0.0
        if after_kw != before_kw or change_kw < 0:
            self.duty = replace(self.duty, power_kw=after_kw, pressed=True)
        return after_kw - before_kw


@dataclass(slots=True)
class BatteryLever:
    name: str
    power_kw: float
    least_kw: float
    most_kw: float
    pressed: bool = False

    def press(self, change_kw: float) -> float:
        before_kw = self.power_kw
        self.power_kw, self.pressed = min(max(before_kw + change_kw, self.least_kw), self.most_kw), True
        return self.power_kw - before_kw


def lower_by(excess_kw: float, batteries: list[BatteryLever], loads: list[LoadLever]) -> None:
    devices: list[BatteryLever | LoadLever] = [*batteries, *loads]
    for device in devices:
        if excess_kw > 0.005:
            excess_kw += device.press(-excess_kw)


def share_limit(excess_kw: float, batteries: list[BatteryLever], loads: list[LoadLever]) -> None:
    """A limit is shared: batteries help first, then the loads that can modulate give way in proportion."""
    for battery in batteries:
        if excess_kw > 0.005:
            excess_kw += battery.press(-excess_kw)
    room_kw = [max(load.duty.power_kw - load.least_kw, 0.0) * (not load.wilful) for load in loads]
    if 0.005 < excess_kw <= sum(room_kw):
        for load, kw in zip(loads, room_kw, strict=True):
            if kw:
                load.press(-excess_kw * kw / sum(room_kw))
    else:
        lower_by(excess_kw, [], sorted(loads, key=lambda load: load.needed))


def raise_by(short_kw: float, room_kw: float, batteries: list[BatteryLever], loads: list[LoadLever]) -> None:
    devices: list[BatteryLever | LoadLever] = [*batteries, *loads]
    for device in devices:
        if short_kw > 0.005 and (isinstance(device, BatteryLever) or device.least_kw <= room_kw):
            change_kw = device.press(short_kw)
            short_kw, room_kw = short_kw - change_kw, room_kw - change_kw
