"""A Kalman filter for the hidden temperatures and a drifting heat gain; it also scores its forecasts."""

import numpy as np

from controller.learning.house.network import AIR, EMITTER, REFERENCE_C, modes_of, settled_nodes
from controller.learning.parameters import Values
from controller.sample import SAMPLE_S
from drivers.series import HOUR, Array

SCORED_LEADS_H = 6
_STEP_H = SAMPLE_S / HOUR
_STEPS_AN_HOUR = round(1 / _STEP_H)
_LONGEST_GAP_S = 6 * HOUR  # beyond it the past says less than the room's reading does
_ERROR_MEMORY_H = 48
_SURPRISE = 4.0  # standard deviations
_LEANING = 0.75  # the last hour's mean miss, in standard deviations; by chance it is about 0.2
_LOOSE_DRIFT_K = 4.0  # in an hour, as a multiple of the heat loss


class Tracker:
    """Column 0 of the state is the estimate. The others are its copies from each of the last hours, which
    have run on without readings: their errors are those of forecasts over one hour, two hours and so on.
    """

    def __init__(self, values: Values, order: int, sensor_k: float, errors_k: Array) -> None:
        self._values, self._order = values, order
        self.modes = modes = modes_of(values, order)
        self._transition, self._noise, self._reading = (part[0] for part in modes.stepped(_STEP_H))
        held = modes.held(_STEP_H)[0]
        self._from_heat = np.append(held * modes.from_heat[0], 0)
        self._from_surroundings = np.pad(held[:, None] * modes.from_surroundings[0], ((0, 1), (0, 0)))
        self._air = np.append(modes.from_nodes[0, :, AIR], 0)
        self._sensor_k2 = sensor_k**2
        self._surprise_k2 = sensor_k**2 + 0.01
        self._errors_k2 = errors_k**2
        self._lean = 0.0
        self._loose_kw2 = float(_LOOSE_DRIFT_K * values["loss_kw_per_k"][0]) ** 2 * _STEP_H
        self._states = np.zeros((order + 1, 1 + SCORED_LEADS_H))
        self._covariance = self._first_covariance()
        self._driven = np.zeros(order + 1)
        self._unbroken_steps = 0
        self._time = self._read_at = -np.inf

    @property
    def errors_k(self) -> Array:
        """The recent root-mean-square error of forecasts over 1 to `SCORED_LEADS_H` hours."""
        return np.sqrt(self._errors_k2)

    def advance(self, time: float, heat_kw: float, terms: Array, room_c: float | None) -> None:
        """Takes in the five minutes up to `time`; `terms` are their `surroundings`."""
        if time - self._read_at > _LONGEST_GAP_S:
            if room_c is not None:
                self._states[:] = self._settled(room_c, terms[0] + REFERENCE_C)[:, None]
                self._covariance = self._first_covariance()
                self._time = self._read_at = time
                self._unbroken_steps = 0
            return
        self._driven = self._from_surroundings @ terms + self._from_heat * heat_kw
        # No forecast knows of a quiet kitchen, so the copies do not either. A busy one cannot make it cold.
        driven = np.repeat(self._driven[:, None], self._states.shape[1], axis=1)
        driven[:, 1:] -= self._from_surroundings[:, -1:] * min(terms[-1], 0.0)
        steps = round((time - self._time) / SAMPLE_S)
        for _ in range(steps):
            self._states = self._transition @ self._states + driven
            self._covariance = self._transition @ self._covariance @ self._transition.T + self._noise
        if steps > 1:
            self._covariance += self._first_covariance() * min(1.0, (steps * _STEP_H / 3) ** 2)
        self._unbroken_steps = self._unbroken_steps + 1 if steps <= 3 else 0
        self._time = time
        if room_c is not None:
            self._read_at = time
            self._loosen_drift(room_c - REFERENCE_C - float(self._reading @ self._states[:, 0]))
            self._states[:, 0], self._covariance, surprise_k2 = self._corrected(
                self._states[:, 0], self._covariance, room_c
            )
            self._surprise_k2 += (surprise_k2 - self._surprise_k2) / 100
        if self._unbroken_steps % _STEPS_AN_HOUR == 0:
            self._score(room_c is not None)

    def state_at(self, time: float, room_c: float, outdoor_c: float) -> Array:
        """The modes and the drift, given a reading that is newer than the last sample. Changes nothing."""
        if time - self._read_at > _LONGEST_GAP_S:
            return self._settled(room_c, outdoor_c)
        state, covariance = self._states[:, 0], self._covariance
        steps = max(0.0, time - self._time) / SAMPLE_S
        if steps == 0 and self._read_at == self._time:
            return state.copy()
        while steps > 0:
            state = state + min(steps, 1.0) * (self._transition @ state + self._driven - state)
            covariance = covariance + min(steps, 1.0) * self._noise
            steps -= 1
        return self._corrected(state, covariance, room_c)[0]

    def _loosen_drift(self, miss_k: float) -> None:
        """Misses that keep one sign mean a lasting change, such as guests: follow it faster."""
        usual_k = max(self._surprise_k2, self._sensor_k2) ** 0.5
        self._lean += (min(max(miss_k / usual_k, -2.0), 2.0) - self._lean) / _STEPS_AN_HOUR
        if abs(self._lean) > _LEANING:
            self._covariance[-1, -1] += self._loose_kw2

    def _corrected(self, state: Array, covariance: Array, room_c: float) -> tuple[Array, Array, float]:
        miss_k = room_c - REFERENCE_C - float(self._reading @ state)
        usual_k2 = _SURPRISE**2 * max(self._surprise_k2, self._sensor_k2)
        if miss_k**2 > usual_k2:
            # An opened window or a lit stove moves the air alone: walls and drift must not take the blame.
            covariance = covariance + (miss_k**2 - usual_k2) * self._air[:, None] * self._air
        shared = covariance @ self._reading
        gain = shared / (float(self._reading @ shared) + self._sensor_k2)
        covariance = covariance - gain[:, None] * shared
        return state + gain * miss_k, (covariance + covariance.T) / 2, min(miss_k**2, usual_k2)

    def _score(self, read: bool) -> None:
        if read:
            known = min(self._unbroken_steps // _STEPS_AN_HOUR, SCORED_LEADS_H)
            rooms = self._reading @ self._states
            before = self._errors_k2[:known]
            squares = np.minimum((rooms[1 : known + 1] - rooms[0]) ** 2, 9 * before + 0.01)
            before += (squares - before) / _ERROR_MEMORY_H
        self._states[:, 1:] = self._states[:, :-1].copy()

    def _settled(self, room_c: float, outdoor_c: float) -> Array:
        nodes = settled_nodes(self._values, self._order, room_c, outdoor_c)[0]
        return np.append(self.modes.from_nodes[0] @ nodes, 0)

    def _first_covariance(self) -> Array:
        spread_k = np.array([0.3, 0.7, 2.0, 1.0])[: self._order]
        if self._order > EMITTER:
            spread_k[EMITTER] = 6 * self._values["loss_kw_per_k"][0] / self._values["emitter_kw_per_k"][0]
        spread = self.modes.from_nodes[0] * spread_k
        covariance = np.pad(spread @ spread.T, (0, 1))
        covariance[-1, -1] = self.modes.drift_kw[0] ** 2
        return covariance
