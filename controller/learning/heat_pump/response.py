"""How commands turn into power, learned sample by sample from a prior."""

import numpy as np

from controller.learning.heat_pump.curve import RATING_C, RUNNING_LOAD
from drivers.series import Array
from drivers.vocabulary import Command

_MODULATIONS = np.linspace(0, 1, 21)
_LIFTS_K = np.arange(-3, 5.01, 0.5)
_USUAL_SAG_K, _SAG_QUANTILE, _SAG_STEP_K = 0.5, 0.99, 0.05


class _Draw:
    """The load while running, by modulation and outdoor temperature: ridge regression that forgets."""

    _PRIOR = np.array([0.0, 1.0, 0.0, 0.0])
    _FIRMNESS = np.diag([0.02, 0.02, 0.1, 1.0])
    _KEPT = 0.998

    def __init__(self) -> None:
        self._products, self._targets = np.zeros((4, 4)), np.zeros(4)
        self._weights: Array | None = self._PRIOR

    def add(self, modulation: float, outdoor_c: float, load: float) -> None:
        warmth = (outdoor_c - RATING_C) / 10
        terms = np.array([1 - modulation, modulation, modulation * (1 - modulation), modulation * warmth])
        self._products = self._KEPT * self._products + terms[:, None] * terms
        self._targets = self._KEPT * self._targets + terms * load
        self._weights = None

    def load(self, modulation: Array | float, outdoor_c: Array | float) -> Array:
        if self._weights is None:
            self._weights = np.linalg.solve(
                self._products + self._FIRMNESS, self._targets + self._FIRMNESS @ self._PRIOR
            )
        idle, full, bend, per_10k = self._weights.tolist()
        warmth = np.minimum(np.maximum((outdoor_c - RATING_C) / 10, -2.5), 1.0)
        load: Array = (1 - modulation) * (idle + bend * modulation) + modulation * (full + per_10k * warmth)
        return load


class Response:
    """Loads are powers over the nameplate's."""

    def __init__(self, power_kw: float) -> None:
        self._power_kw = power_kw
        self._draw = _Draw()
        self._lift_shares = np.clip((_LIFTS_K + 0.5) / 2, 0, 1)
        self._lift_counts = np.full(len(_LIFTS_K), 3.0)
        self._boost_starts = 1.0
        self._holds_c: dict[float, list[float]] = {}
        self._before: tuple[Command | None, float] = (None, 0.0)
        self._low_c = 0.0
        self._same_for = 0
        self.sag_k = _USUAL_SAG_K
        self._reached = False

    def observe(
        self, command: Command | None, load: float, room_c: float | None, outdoor_c: float, low_c: float
    ) -> None:
        """`low_c` is the comfort schedule's lower bound at the time."""
        last_command, last_load = self._before
        self._before = command, load
        self._same_for = self._same_for + 1 if (command, low_c) == (last_command, self._low_c) else 0
        self._low_c = low_c
        running, ran = load > RUNNING_LOAD, last_load > RUNNING_LOAD
        if command is not None and command.cooling:
            return
        if command is None or command.sg_ready == 2:
            if room_c is not None and self._same_for >= 3 and running != ran:
                self._holds_c[low_c] = [*self._holds_c.get(low_c, [])[-11:], room_c]
        elif command.setpoint_c is not None:
            if room_c is not None:
                self._observe_lift(command.setpoint_c - room_c, load, outdoor_c)
                self._observe_sag(command.setpoint_c - room_c, load, outdoor_c)
        elif command.sg_ready == 3 and self._same_for >= 3:
            self._boost_starts += (running - self._boost_starts) / 12
        if command is not None and running and ran:
            self._observe_draw(command, load, outdoor_c)

    def _observe_draw(self, command: Command, load: float, outdoor_c: float) -> None:
        if command.modulation:
            self._draw.add(command.modulation, outdoor_c, load)
        elif command.power_kw:
            asked = command.power_kw / self._power_kw
            if asked >= 0.95 * self.top_load(outdoor_c):
                # A unit that gave all that was asked may have more, or the estimate could only ever fall.
                self._draw.add(1.0, outdoor_c, min(1.0, 1.1 * load) if load > 0.97 * asked else load)
        elif command.on or (command.sg_ready or 0) >= self.boost_state():
            self._draw.add(1.0, outdoor_c, load)

    def _observe_lift(self, lift_k: float, load: float, outdoor_c: float) -> None:
        at = min(max(round((lift_k - _LIFTS_K[0]) * 2), 0), len(_LIFTS_K) - 1)
        self._lift_counts[at] = min(self._lift_counts[at] + 1, 100)
        share = min(1.0, load / float(self.top_load(outdoor_c))) if load > RUNNING_LOAD else 0.0
        self._lift_shares[at] += (share - self._lift_shares[at]) / self._lift_counts[at]
        if lift_k >= 2 and self._same_for and load > RUNNING_LOAD:
            self._draw.add(1.0, outdoor_c, load)

    def _observe_sag(self, short_k: float, load: float, outdoor_c: float) -> None:
        """A running quantile. A room that is still on its way up, or a unit at its limit, says nothing."""
        self._reached = self._same_for > 0 and (self._reached or short_k <= 0 or self._same_for >= 24)
        if self._reached and load < 0.9 * self.top_load(outdoor_c) and short_k > -1.0:
            step = _SAG_QUANTILE if short_k > self.sag_k else _SAG_QUANTILE - 1
            self.sag_k = min(max(self.sag_k + _SAG_STEP_K * step, 0.1), 2.0)

    def top_load(self, outdoor_c: Array | float) -> Array:
        return np.minimum(np.maximum(self._draw.load(1.0, outdoor_c), 0.15), 2.0)

    def idle_load(self) -> float:
        """What it draws at the least modulation: fan, pumps and the compressor at its slowest."""
        return max(0.0, float(self._draw.load(0.0, RATING_C)))

    def modulation_for(self, load: float, outdoor_c: float) -> float:
        if load <= 0:
            return 0.0
        if load >= 0.99 * self.top_load(outdoor_c):
            return 1.0
        loads = np.maximum.accumulate(self._draw.load(_MODULATIONS, outdoor_c)) + 1e-6 * _MODULATIONS
        return max(0.02, float(np.interp(load, loads, _MODULATIONS)))

    def setpoint_lift_k(self, share: float) -> float:
        rising = np.maximum.accumulate(self._lift_shares)
        falling = np.minimum.accumulate(self._lift_shares[::-1])[::-1]
        if share <= 0:
            return float(_LIFTS_K[max(0, int(np.sum(rising < 0.05)) - 3)])
        if share >= 0.99:
            return float(_LIFTS_K[min(len(_LIFTS_K) - 1, int(np.sum(falling < 0.9 * falling[-1])) + 1)])
        return float(np.interp(share, (rising + falling) / 2 + 1e-4 * _LIFTS_K, _LIFTS_K))

    def boost_state(self) -> int:
        return 3 if self._boost_starts > 0.5 else 4

    def own_hold_c(self, low_c: Array) -> Array | None:
        """The middle of the room temperatures at which the unit last started and stopped by itself.

        Its thermostat may follow the household's schedule, so each of the lower bounds is learned apart.
        """
        holds = {level: sum(seen) / len(seen) for level, seen in self._holds_c.items() if len(seen) >= 2}
        if not holds:
            return None
        hold_c: Array = np.minimum(low_c, min(holds.values()))
        for level, held_c in holds.items():
            hold_c[low_c == level] = held_c
        return hold_c
