"""What a water heater or a pump really draws for its commands."""

from collections import deque
from statistics import median

import numpy as np

from controller.site import Load
from drivers.vocabulary import Command

_LEVELS = 10
_RUNNING_SHARE = 0.05  # of the nameplate: under it is standby


class Drive:
    """Learns only from the middle of a run, since its first and last samples are partial."""

    def __init__(self, device: Load) -> None:
        self._device = device
        self._run: deque[tuple[float, Command | None]] = deque(maxlen=3)
        self._full_kw: deque[float] = deque([device.max_power_kw], maxlen=25)
        self._levels: dict[int, tuple[float, float]] = {}
        self.max_power_kw = device.max_power_kw

    def is_running(self, power_kw: float) -> bool:
        return power_kw > _RUNNING_SHARE * self._device.max_power_kw

    def interrupt(self) -> None:
        self._run.clear()

    def observe(self, power_kw: float, command: Command | None) -> None:
        if not self.is_running(power_kw):
            self._run.clear()
            return
        self._run.append((power_kw, command))
        if len(self._run) < 3:
            return
        power_kw, command = self._run[1]
        level = self._level(command)
        if level is None:
            return
        # A sample's command held only for most of it, so the neighbours must have asked for much the same.
        if any(abs((self._level(other) or 0.0) - level) > 0.1 for _, other in self._run):
            return
        if level > 0.97:
            self._full_kw.append(power_kw)
            self.max_power_kw = median(self._full_kw)
        elif self._device.control == "modulation" and level > 0:
            key = int(level * _LEVELS)
            old_level, old_kw = self._levels.get(key, (level, power_kw))
            self._levels[key] = old_level + 0.2 * (level - old_level), old_kw + 0.2 * (power_kw - old_kw)

    def modulation_for(self, power_kw: float) -> float:
        points = [(0.0, 0.0), *sorted(self._levels.values()), (1.0, self.max_power_kw)]
        levels, powers_kw = np.array(points).T
        if power_kw <= 0 or power_kw >= self.max_power_kw:
            return float(power_kw > 0)
        return float(np.interp(power_kw, np.maximum.accumulate(powers_kw), levels))

    def _level(self, command: Command | None) -> float | None:
        """The share of full power that was asked for; None where the device chose it."""
        if self._device.control not in ("power", "modulation"):
            return 1.0
        if command is None:
            return None
        if command.power_kw is not None:
            return command.power_kw / self._device.max_power_kw
        return command.modulation
