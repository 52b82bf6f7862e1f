"""SG Ready's rules, and where the few blocks that they allow are best spent."""

import numpy as np

from controller.memory import RunTimer
from controller.outlook import PriceOutlook
from controller.planner.horizon import Horizon
from controller.planner.obligations import Obligations
from controller.planner.plan import Mask
from drivers.series import DAY, HOUR, MINUTE, Array

BLOCK, NORMAL, START = 1, 2, 4
HOLD_S = 10 * MINUTE
LONGEST_BLOCK_S = 2 * HOUR
BLOCKS_PER_DAY = 3
_WORTH_BLOCKING = 0.05  # above the horizon's mean price, as a share of it
_RECOVERY_S = 2 * HOUR


def may_block(timer: RunTimer, time: float) -> bool:
    """Whether a block may go on, or begin, at `time`."""
    if timer.signal == BLOCK:
        return time - timer.signal_since < LONGEST_BLOCK_S
    return time >= timer.next_block_at and sum(time - at <= DAY for at in timer.blocks) < BLOCKS_PER_DAY


def choose_blocks(horizon: Horizon, prices: PriceOutlook, obligations: Obligations, timer: RunTimer) -> Mask:
    """Calls first, then the dearest two hours, each at least a block's length from the next."""
    size = float(np.abs(prices.import_per_kwh) @ horizon.hours / horizon.hours.sum()) or 1.0
    worth = (prices.import_per_kwh - prices.import_per_kwh @ horizon.hours / horizon.hours.sum()) / size
    for bound in (*obligations.bounds, obligations.probe):
        if bound and bound.sign > 0:
            worth[bound.power_kw.on(horizon)[0]] += 10.0
    gain = np.maximum(worth - _WORTH_BLOCKING, 0.0)
    total = np.append(0.0, np.cumsum(gain * horizon.hours))
    firsts = horizon.edges[:-1]
    value = (np.interp(firsts + LONGEST_BLOCK_S, horizon.edges, total) - total[:-1]) * (gain > 0)

    starts = [start for start in timer.blocks if horizon.now - start < DAY]
    running = [timer.signal_since] if timer.signal == BLOCK else []
    chosen = list(running)
    for step in np.argsort(-value, kind="stable")[: np.count_nonzero(value)].tolist():
        start = float(firsts[step])
        near = [other for other in starts if abs(start - other) < DAY]
        if start < timer.next_block_at or any(abs(start - other) < 2 * LONGEST_BLOCK_S for other in chosen):
            continue
        days = ([other for other in (*near, start) if 0 <= other - first < DAY] for first in (*near, start))
        if all(len(day) <= BLOCKS_PER_DAY for day in days):
            starts.append(start)
            chosen.append(start)
    blocked = np.zeros(len(horizon), dtype=bool)
    for start in chosen:
        blocked |= (horizon.middles > start) & (horizon.middles < start + LONGEST_BLOCK_S)
    return blocked


def held_floor(horizon: Horizon, low: Array, own_hold: Array, blocked: Mask, level: float) -> Array:
    """Outside a block the device's own thermostat holds its level, which it regains some time after one."""
    last_free = np.maximum.accumulate(np.where(blocked, horizon.ends, -np.inf))
    regained = np.minimum((horizon.ends - last_free) / _RECOVERY_S, 1.0)
    from_now = np.minimum((horizon.ends - horizon.now) / _RECOVERY_S, 1.0)
    hold = np.minimum(own_hold, level + from_now * (own_hold - level))
    floor: Array = low + regained * np.maximum(hold - low, 0.0)
    return floor
