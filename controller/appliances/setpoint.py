"""Steering a room by its setpoint: the device's own thermostat follows the plan's temperature.

It holds a level more smoothly than a setpoint that chases the planned power, and each change may
wear the device's flash memory. So a setpoint is kept until the plan has clearly moved away from it.
"""

import math
from collections.abc import Callable

import numpy as np

from controller.appliances.base import Duty
from drivers.series import MINUTE

AHEAD_S, CALLED_AHEAD_S = 45 * MINUTE, 10 * MINUTE
HOLD_S = 30 * MINUTE
DEADBAND_K = 0.25
IDLE_SHARE = 0.02
NEAR_BOUND_K = 0.1
DEEPEST_K = 1.0  # under the band: the device's own thermostat still backs the plan up


class Setpoint:
    """Temperatures are multiplied by `sign`, so that cooling reads as heating."""

    def __init__(self, lift_k: Callable[[float], float]) -> None:
        """`lift_k` is how far past the room a setpoint must be for a share of full power."""
        self._lift_k = lift_k
        self._held: tuple[float, float] | None = None
        self._since = -math.inf

    def choose(self, duty: Duty, time: float, band: tuple[float, float], sag_k: float) -> float:
        """The device's thermostat lets the room fall by up to `sag_k` under its setpoint."""
        schedule, store = duty.schedule, duty.schedule.store
        sign = -1.0 if schedule.cooling else 1.0
        bound, far_bound = sorted(sign * each for each in band)
        room, floor = sign * duty.level, bound + sag_k
        share, clearance_k = _coming(duty, time, sign)
        if duty.pressed:
            wanted = room + self._lift_k(duty.share)
        elif share < IDLE_SHARE and (duty.called or clearance_k > NEAR_BOUND_K):
            wanted = min(room + self._lift_k(0.0), bound)
        else:
            planned = float(np.interp(time + HOLD_S / 2, duty.horizon.ends, store.level))
            wanted = max(sign * planned + self._lift_k(share), bound if duty.called else floor)
        highest = max(far_bound - sag_k, (bound + far_bound) / 2)  # it overshoots about as far as it sags
        wanted = min(max(wanted, bound - DEEPEST_K), highest)

        held = self._held[1] if self._held and self._held[0] == sign else None
        if held is not None and bound - DEEPEST_K <= held <= highest + 0.1:
            chilly = held < floor - 0.05 <= wanted and room < floor
            free = duty.pressed or duty.called or not 0 <= time - self._since < HOLD_S
            near = abs(wanted - held) < (DEADBAND_K / 2 if wanted == floor else DEADBAND_K)
            if not chilly and (near or not free):
                return sign * held
        self._held, self._since = (sign, round(wanted, 1)), time
        return sign * round(wanted, 1)


def _coming(duty: Duty, time: float, sign: float) -> tuple[float, float]:
    """The planned share of full power, and how far the plan stays from its bound."""
    schedule, store, horizon = duty.schedule, duty.schedule.store, duty.horizon
    hours = horizon.share_within(time, time + (CALLED_AHEAD_S if duty.called else AHEAD_S)) * horizon.hours
    clearance_k = sign * (store.level - (store.high if schedule.cooling else store.low))
    share = float(schedule.power_kw @ hours) / max(float(schedule.max_kw @ hours), 1e-9)
    return share, float(clearance_k[hours > 0].min(initial=np.inf))
