"""The ARX model of El Geneidy and Howard 2020 (doi:10.1016/j.apenergy.2020.114600), equation 3.

    room[i] = Σ A[j]·room[i-j] + B0·heat[i] + B1·heat[i-1] + C·room[i-13] + D·outdoor[i-1] + E·sun[i-1] + F

It is fitted to the error of one step, so it serves for a few hours ahead and not for a day.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from drivers.errors import InputError
from drivers.series import Array

PAPER_LAGS = (1, 2, 3, 4, 13)
CANDIDATE_LAGS = tuple((*range(1, recent + 1), *far) for recent in range(1, 7) for far in ((), (13,)))


@dataclass(frozen=True, slots=True)
class Arx:
    lags: tuple[int, ...]
    room: Array
    """A and C: one coefficient for each of `lags`."""
    heat: Array
    """B0 and B1."""
    outdoor: float
    sun: float
    constant: float
    aic: float
    rmse_k: float
    """Of one step, on the data that it was fitted to."""

    def predict(self, past_room_c: Array, heat: Array, outdoor_c: Array, sun_w_m2: Array) -> Array:
        """The room at steps 1 to n. `past_room_c` ends with step 0, and the inputs cover steps 0 to n."""
        if len(past_room_c) < max(self.lags):
            raise ValueError(f"the model needs {max(self.lags)} past temperatures")
        driven = self.heat[0] * heat[1:] + self.heat[1] * heat[:-1] + self.constant
        driven = driven + self.outdoor * outdoor_c[:-1] + self.sun * sun_w_m2[:-1]
        return self._run(past_room_c[-max(self.lags) :].tolist(), driven)

    def impulse_response(self, steps: int) -> Array:
        """The room's rise at steps i, i + 1, ... for one unit of heat at step i."""
        return self._run([0.0] * max(self.lags), np.concatenate([self.heat, np.zeros(steps)])[:steps])

    def as_json(self) -> dict[str, object]:
        return {
            "model": "arx",
            "aic": self.aic,
            "parameters": {
                **{f"room_{lag}": weight for lag, weight in zip(self.lags, self.room.tolist(), strict=True)},
                **{f"heat_{lag}": weight for lag, weight in enumerate(self.heat.tolist())},
                "outdoor_1": self.outdoor,
                "sun_1": self.sun,
                "constant": self.constant,
            },
        }

    def describe(self, heat_unit: str) -> str:
        terms = [(weight, f"·room[i-{lag}]") for lag, weight in zip(self.lags, self.room, strict=True)]
        terms += [(self.heat[0], "·heat[i]"), (self.heat[1], "·heat[i-1]"), (self.outdoor, "·outdoor[i-1]")]
        terms += [(self.sun, "·sun[i-1]"), (self.constant, "")]
        equation = " ".join(f"{weight:+.6g}{name}" for weight, name in terms)
        return f"An ARX model with an AIC of {self.aic:.0f}, and heat in {heat_unit}:\nroom[i] = {equation}"

    def _run(self, rooms: list[float], driven: Array) -> Array:
        known = len(rooms)
        terms = list(zip(self.lags, self.room.tolist(), strict=True))
        for push in driven.tolist():
            room = push + sum(weight * rooms[-lag] for lag, weight in terms)
            rooms.append(min(max(room, -1e6), 1e6))  # least squares may give a model that runs away
        return np.array(rooms[known:])


def fit_arx(
    room_c: Array,
    heat: Array,
    outdoor_c: Array,
    sun_w_m2: Array,
    candidates: Sequence[tuple[int, ...]] = CANDIDATE_LAGS,
) -> Arx:
    """Least squares for each set of lags; the lowest AIC wins. Steps are even, and NaN is a gap."""
    reach = max(max(lags) for lags in candidates)
    now = np.arange(reach, len(room_c))
    past = np.column_stack([room_c[now - lag] for lag in range(1, reach + 1)])
    inputs = np.column_stack(
        [heat[now], heat[now - 1], outdoor_c[now - 1], sun_w_m2[now - 1], np.ones(len(now))]
    )
    # AICs can be compared only on the same rows.
    whole = np.isfinite(past.sum(axis=1) + inputs.sum(axis=1) + room_c[now])
    past, inputs, target = past[whole], inputs[whole], room_c[now][whole]
    needed = 2 * (max(map(len, candidates)) + inputs.shape[1])
    if len(target) < needed:
        raise InputError(f"an ARX model needs {needed} steps with a known past, and there are {len(target)}")

    def fitted(lags: tuple[int, ...]) -> Arx:
        terms = np.column_stack([past[:, np.array(lags) - 1], inputs])
        weights = np.linalg.lstsq(terms, target)[0]
        variance = max(float(np.mean((terms @ weights - target) ** 2)), 1e-20)
        aic = len(target) * (np.log(2 * np.pi * variance) + 1) + 2 * len(weights)
        outdoor, sun, constant = weights[-3:].tolist()
        return Arx(
            lags, weights[: len(lags)], weights[-5:-3], outdoor, sun, constant, float(aic), variance**0.5
        )

    return min(map(fitted, candidates), key=lambda model: model.aic)
