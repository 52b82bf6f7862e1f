"""The RC network in modal form, for many candidate models at once (the first axis of every array).

The nodes are room air, interior mass, the emitter (radiators or a slab) and the envelope; a model of order n
has the first n. Conductances are symmetric, so the modes are real. Temperatures count from `REFERENCE_C`.
"""

from dataclasses import dataclass

import numpy as np

from controller.learning.parameters import Values
from drivers.localtime import WEEK_H
from drivers.series import Array

REFERENCE_C = 20.0
AIR, MASS, EMITTER, ENVELOPE = range(4)
_PATTERN = tuple(
    f"gains_{term}kw" for term in ("", "cos1_", "sin1_", "cos2_", "sin2_", "cos3_", "sin3_", "weekend_")
)


def _week_terms() -> Array:
    hours = (np.arange(WEEK_H * 12) + 0.5) / 12
    angle = 2 * np.pi * (hours - 12.5) / 24  # the sun is highest at about half past twelve on most clocks
    waves = [wave(turns * angle) for turns in (1, 2, 3) for wave in (np.cos, np.sin)]
    weekend_day = ((hours >= 120) - 2 / 7) * np.maximum(np.cos(angle), 0)
    one = np.ones_like(hours)
    return np.array(
        [one, one, np.sin(angle), 1 - np.maximum(np.cos(angle), 0), one, *waves, weekend_day, one]
    )


_WEEK_TERMS = _week_terms()


def surroundings(outdoor_c: Array, sun_w_m2: Array, week_h: Array, extra_kw: Array | float = 0.0) -> Array:
    """What drives the house besides heating, as [term, step].

    They are outdoors, sun by time of day, the daily gains, and last the household's use beyond the usual.
    """
    terms: Array = _WEEK_TERMS[:, (week_h * 12).astype(int) % (WEEK_H * 12)]
    terms[0] = outdoor_c - REFERENCE_C
    terms[1:4] *= sun_w_m2 / 1000
    terms[-1] = extra_kw
    return terms


@dataclass(frozen=True, slots=True)
class Modes:
    """d(state)/dt = -rates·state + from_heat·heat + from_air·drift + from_surroundings @ surroundings."""

    rates_per_h: Array
    from_heat: Array
    from_air: Array
    """Also the weights that give the room's temperature from the state."""
    from_surroundings: Array
    from_nodes: Array
    """[candidate, mode, node]: the state from the nodes' temperatures."""
    noise_per_h: Array
    drift_kw: Array
    drift_h: Array

    def held(self, step_h: float) -> Array:
        """What a constant unit input adds to each mode in a step."""
        return -np.expm1(-self.rates_per_h * step_h) / self.rates_per_h

    def stepped(self, step_h: float) -> tuple[Array, Array, Array]:
        """Transition, process noise and room reading of the state with the drift appended."""
        count, order = self.rates_per_h.shape
        transition, noise = np.zeros((2, count, order + 1, order + 1))
        transition[:, range(order), range(order)] = np.exp(-self.rates_per_h * step_h)
        transition[:, :order, order] = self.held(step_h) * self.from_air
        transition[:, order, order] = np.exp(-step_h / self.drift_h)
        pairs = self.rates_per_h[:, :, None] + self.rates_per_h[:, None, :]
        noise[:, :order, :order] = self.noise_per_h * -np.expm1(-pairs * step_h) / pairs
        noise[:, order, order] = self.drift_kw**2 * -np.expm1(-2 * step_h / self.drift_h)
        return transition, noise, np.concatenate([self.from_air, np.zeros((count, 1))], axis=1)


def modes_of(values: Values, order: int) -> Modes:
    capacity, to_air, to_outdoors, heated = _nodes(values, order)
    conductance = np.zeros((len(capacity), order, order))
    conductance[:, range(order), range(order)] = to_air + to_outdoors
    conductance[:, AIR, 1:] = conductance[:, 1:, AIR] = -to_air[:, 1:]
    conductance[:, AIR, AIR] += to_air.sum(axis=1)
    root = np.sqrt(capacity)
    rates, vectors = np.linalg.eigh(conductance / root[:, :, None] / root[:, None, :])
    from_power = vectors.transpose(0, 2, 1) / root[:, None, :]
    from_nodes = from_power * capacity[:, None, :]

    fed = np.zeros((len(capacity), order, len(_WEEK_TERMS)))
    fed[:, :, 0] = to_outdoors
    sun = values["sun_m2"][:, None] * np.column_stack(
        [np.ones(len(capacity)), values["sun_afternoon"], values["sun_off_noon"]]
    )
    fed[:, AIR, 1:4] = sun * values["sun_air_share"][:, None]
    fed[:, MASS, 1:4] = sun - fed[:, AIR, 1:4]
    fed[:, AIR, 4:] = np.column_stack([values[name] for name in (*_PATTERN, "appliance_share")])

    shaken = from_nodes * values["mass_noise_k"][:, None, None]
    shaken[:, :, AIR] = from_nodes[:, :, AIR] * values["air_noise_k"][:, None]
    return Modes(
        rates_per_h=rates,
        from_heat=(from_power @ heated[:, :, None])[:, :, 0],
        from_air=from_power[:, :, AIR],
        from_surroundings=from_power @ fed,
        from_nodes=from_nodes,
        noise_per_h=shaken @ shaken.transpose(0, 2, 1),
        drift_kw=values["drift_kw"],
        drift_h=values["drift_h"],
    )


def _nodes(values: Values, order: int) -> tuple[Array, Array, Array, Array]:
    """Each node's capacity, its conductances to the air and to outdoors, and its share of the heating."""
    loss = values["loss_kw_per_k"]
    capacity, to_air, to_outdoors, heated = np.zeros((4, len(loss), order))
    capacity[:, AIR], capacity[:, MASS] = values["air_kwh_per_k"], values["mass_kwh_per_k"]
    to_air[:, MASS] = values["mass_kw_per_k"]
    if order > EMITTER:
        to_air[:, EMITTER] = values["emitter_kw_per_k"]
        capacity[:, EMITTER] = values["emitter_kw_per_k"] * values["emitter_lag_h"]
        heated[:, EMITTER] = 1 - values["direct_share"]
    else:
        heated[:, MASS] = values["mass_heat_share"]
    heated[:, AIR] = 1 - heated.sum(axis=1)
    wall = MASS
    if order > ENVELOPE:
        wall = ENVELOPE
        capacity[:, wall], to_air[:, wall] = values["envelope_kwh_per_k"], values["envelope_kw_per_k"]
    outer = to_outdoors[:, wall] = loss * values["mass_loss_share"]
    to_outdoors[:, AIR] = loss - outer * to_air[:, wall] / (outer + to_air[:, wall])
    return capacity, to_air, to_outdoors, heated


def settled_nodes(values: Values, order: int, room_c: float, outdoor_c: float) -> Array:
    """The nodes' temperatures in a house that has long been at `room_c`, with its emitter half warmed.

    Whether the heating has just run is unknown, and half errs least either way.
    """
    _, to_air, to_outdoors, _ = _nodes(values, order)
    nodes = room_c - REFERENCE_C + (outdoor_c - room_c) * to_outdoors / (to_air + to_outdoors)
    nodes[:, AIR] = room_c - REFERENCE_C
    if order > EMITTER:
        need_kw = np.maximum(values["loss_kw_per_k"] * (room_c - outdoor_c) - values["gains_kw"], 0)
        nodes[:, EMITTER] += 0.5 * need_kw * (1 - values["direct_share"]) / to_air[:, EMITTER]
    return nodes
