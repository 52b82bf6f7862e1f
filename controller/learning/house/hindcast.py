"""What many candidate models would have forecast from each moment of a record.

The network is linear, so its state is an open-loop run plus a correction that a steady-state Kalman filter
draws from that run's misses. A forecast over any lead is then the run plus the faded correction.
"""

import math

import numpy as np

from controller.learning.house.network import EMITTER, MASS, REFERENCE_C, modes_of, settled_nodes
from controller.learning.house.record import Heat, Index, Record
from controller.learning.parameters import Values
from drivers.series import Array


class Hindcast:
    """Arrays have the candidate as their first axis."""

    def __init__(self, record: Record, heat: Heat, values: Values, order: int, sensor_k: float) -> None:
        modes = modes_of(values, order)
        self._transition, noise, reading = modes.stepped(record.step_h)
        self._reading = reading[:, None, :]
        held = modes.held(record.step_h)
        pushes = (held[:, :, None] * modes.from_surroundings) @ record.terms
        pushes += (held * modes.from_heat)[:, :, None] * heat(values)[:, None, :]
        run = _recur(self._transition[:, :order, :order], pushes)
        self._misses = record.room_c - REFERENCE_C - (self._reading[:, :, :order] @ run)[:, 0]

        gain = _steady_gain(self._transition, noise, self._reading, sensor_k**2)
        filtering = self._transition - gain @ self._reading @ self._transition
        self._corrections = gain * self._misses[:, None, :]
        for number, (first, end) in enumerate(record.runs):
            outdoor_c = REFERENCE_C + record.terms[0, first]
            nodes = settled_nodes(values, order, record.room_c[first], outdoor_c)
            if number == 0:
                nodes[:, MASS:] += values["start_mass_k"][:, None]
                nodes[:, EMITTER : EMITTER + 1] += values["start_emitter_k"][:, None]
            part = self._corrections[:, :, first:end]
            part[:, :order, 0] = (modes.from_nodes @ nodes[:, :, None])[:, :, 0] - run[:, :, first]
            part[:, order, 0] = 0.0
            part[:] = _recur(filtering, part)

    def errors_k(self, starts: Index, lead: int) -> Array:
        """Measured less forecast, `lead` steps after each start, with no reading used after the start."""
        faded = self._reading @ np.linalg.matrix_power(self._transition, lead)
        errors_k: Array = self._misses[:, starts + lead] - (faded @ self._corrections)[:, 0, starts]
        return errors_k

    def courses_k(self, starts: Index, leads: int) -> Array:
        """The first candidate's errors at every lead from 1 to `leads`, as [start, lead]."""
        faded = [self._reading[0, 0]]
        for _ in range(leads):
            faded.append(faded[-1] @ self._transition[0])
        misses = self._misses[0, starts[:, None] + np.arange(1, leads + 1)]
        courses_k: Array = misses - self._corrections[0][:, starts].T @ np.array(faded[1:]).T
        return courses_k


def _recur(transition: Array, pushes: Array) -> Array:
    """x[t] = transition @ x[t - 1] + pushes[t] from rest, for pushes as [candidate, state, step].

    Blocks of √n steps run side by side, which takes 3√n array operations in place of n.
    """
    count, size, steps = pushes.shape
    length = math.isqrt(steps // 2) + 1
    blocks = -(-steps // length)
    padded = np.zeros((count, size, blocks * length))
    padded[:, :, :steps] = pushes
    by_block = padded.reshape(count, size, blocks, length).transpose(3, 0, 1, 2)
    states = by_block.copy()
    for step in range(1, length):
        states[step] += transition @ states[step - 1]
    across = np.linalg.matrix_power(transition, length)
    carried = np.zeros((count, size, blocks))
    for block in range(1, blocks):
        before = slice(block - 1, block)
        carried[:, :, block : block + 1] = across @ carried[:, :, before] + states[-1, :, :, before]
    for step in range(length):
        carried = transition @ carried
        states[step] += carried
    by_block[:] = states
    return padded[:, :, :steps]


def _steady_gain(transition: Array, noise: Array, reading: Array, sensor_k2: float) -> Array:
    """The Kalman gain as [candidate, state, 1]. Each pass of this doubling solves twice as many steps."""
    flow, covariance = transition.mT, noise
    learned = reading.mT @ reading / sensor_k2
    identity = np.eye(transition.shape[1])
    for _ in range(10):
        inverse = np.linalg.inv(identity + learned @ covariance)
        ahead = flow @ inverse
        covariance, learned, flow = (
            covariance + flow.mT @ covariance @ inverse @ flow,
            learned + ahead @ learned @ flow.mT,
            ahead @ flow,
        )
    shared = covariance @ reading.mT
    gain: Array = shared / (reading @ shared + sensor_k2)
    return gain
