"""A battery behind its inverter. Its own control is greedy: it brings the meter to zero while it can."""

from dataclasses import dataclass, field

from drivers.series import HOUR
from drivers.vocabulary import Command


@dataclass(slots=True)
class Battery:
    capacity_kwh: float
    max_power_kw: float
    min_soc: float = 0.1
    max_soc: float = 0.95
    efficiency: float = 0.95
    """Each way."""
    running_kw: float = 0.01
    """What the inverter loses whenever it converts."""
    soc: float = 0.5

    power_kw: float = field(default=0.0, init=False)
    charged_kwh: float = field(default=0.0, init=False)
    discharged_kwh: float = field(default=0.0, init=False)
    lost_kwh: float = field(default=0.0, init=False)

    @property
    def stored_kwh(self) -> float:
        return self.soc * self.capacity_kwh

    def step(self, command: Command | None, others_kw: float, seconds: float) -> float:
        """`others_kw` is what the meter would show without it. Returns its power, positive when charging."""
        hours, efficiency = seconds / HOUR, self.efficiency
        mode = command.mode if command else None
        power_kw = (command.power_kw or 0.0) if command and mode == "power" else -others_kw
        room_kw = (self.max_soc - self.soc) * self.capacity_kwh / hours / efficiency
        left_kw = (self.soc - self.min_soc) * self.capacity_kwh / hours * efficiency
        if power_kw > self.running_kw and room_kw > 1e-9 and mode != "no_charge":
            power_kw = min(power_kw, self.max_power_kw, room_kw + self.running_kw)
            stored_kw = (power_kw - self.running_kw) * efficiency
            self.charged_kwh += power_kw * hours
        elif power_kw < 0 and left_kw > self.running_kw and mode != "no_discharge":
            power_kw = -min(-power_kw, self.max_power_kw, left_kw - self.running_kw)
            stored_kw = (power_kw - self.running_kw) / efficiency
            self.discharged_kwh -= power_kw * hours
        else:
            power_kw = stored_kw = 0.0
        self.soc += stored_kw * hours / self.capacity_kwh
        self.lost_kwh += (power_kw - stored_kw) * hours
        self.power_kw = power_kw
        return power_kw
