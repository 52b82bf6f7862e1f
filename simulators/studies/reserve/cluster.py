"""A cluster's ordinary day, and the same day with a call."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from aggregator.reserve import capped_release, select_full, select_partial, staggered_release
from drivers.series import HOUR, MINUTE, Array
from simulators.studies.reserve import physics
from simulators.studies.reserve.day import MINUTES, OUTDOOR_C, SUN_W_M2, Households
from simulators.studies.reserve.dwellings import Dwellings
from simulators.studies.reserve.physics import FORCE, FREE, HOLD, State

WARM_UP_DAYS = 2
SUSTAIN_MINUTES = 120
RELEASE_SPREAD_S = HOUR
# A call may start on each half hour from 07:00 to 13:00 and from 16:00 to 21:00.
WINDOWS = (*range(7 * 60, 13 * 60 + 1, 30), *range(16 * 60, 21 * 60 + 1, 30))
ON_CALL = np.unique(np.add.outer(WINDOWS, np.arange(SUSTAIN_MINUTES)))

Release = Literal["timed", "capped"]
Orders = NDArray[np.int8]
Dispatch = Callable[[int, State], Orders]


@dataclass(frozen=True, slots=True)
class Trace:
    """`power_kw` (of the heat pumps) and `room_c` are [minute, dwelling]; the others are totals."""

    power_kw: Array
    room_c: Array
    gas_kw: Array
    rating_kw: Array


@dataclass(frozen=True, slots=True)
class Service:
    """Upward means less demand. Without a `release`, all homes are let go at once."""

    upward: bool
    partial: bool = False
    release: Release | None = None


class Cluster:
    """Every day has the same weather and habits. `baseline` is the one after the warm-up, without a call."""

    def __init__(self, dwellings: Dwellings, households: Households, state: State, *, hybrid: bool) -> None:
        self.households = households
        self._dwellings = dwellings
        self._hybrid = hybrid
        self._free = np.full(len(state), FREE, np.int8)
        self._at_window: dict[int, State] = {}
        state = state.copy()
        for _ in range(WARM_UP_DAYS):
            self._run(state, 0, MINUTES, lambda *_: self._free)
        self.baseline = self._run(state, 0, MINUTES, self._remember)

    def available_kw(self, *, upward: bool) -> Array:
        """The baseline's flexibility in each minute of the day (equations 1 and 2)."""
        running_kw: Array = self.baseline.power_kw.sum(axis=1)
        return running_kw if upward else self.baseline.rating_kw - running_kw

    def firm_kw(self, *, upward: bool) -> float:
        """What Partial offers: the least flexibility of any minute on call (equation 16)."""
        return float(self.available_kw(upward=upward)[ON_CALL].min())

    def uncalled(self, start: int, minutes: int) -> Trace:
        return self._run(self._at_window[start].copy(), start, minutes, lambda *_: self._free)

    def called(self, service: Service, start: int, minutes: int) -> Trace:
        """The `minutes` from the `start` of a call, which is one of the `WINDOWS`."""
        end = start + SUSTAIN_MINUTES
        firm_kw = self.firm_kw(upward=service.upward) if service.partial else 0.0
        peak_kw = self.available_kw(upward=True).max()
        delays_s = np.zeros(len(self._free))

        def dispatch(minute: int, state: State) -> Orders:
            if minute < end:
                return self._orders(service, firm_kw, minute, state)
            if service.release is None:
                return self._free
            wanted_kw = state["rating_kw"] * state["wanted"]
            if service.release == "capped":
                held = capped_release(wanted_kw, state["room_c"], peak_kw)
            else:
                if minute == end:
                    delays_s[:] = staggered_release(wanted_kw, state["room_c"], RELEASE_SPREAD_S)
                held = delays_s > (minute - end) * MINUTE
            return np.where(held, HOLD, FREE).astype(np.int8)

        return self._run(self._at_window[start].copy(), start, minutes, dispatch)

    def _orders(self, service: Service, firm_kw: float, minute: int, state: State) -> Orders:
        available_kw = state["rating_kw"] * state["wanted" if service.upward else "forceable"]
        if service.partial:
            # The service is measured from the baseline, so it must also offset the payback of homes
            # that were switched earlier in the call.
            excess_kw = state["rating_kw"] @ state["wanted"] - self.baseline.power_kw[minute].sum()
            sign = 1 if service.upward else -1
            request_kw = firm_kw + sign * excess_kw
            shares_kw = select_partial(available_kw, sign * state["room_c"], request_kw, on_off=True)
        else:
            shares_kw = select_full(available_kw)
        return np.where(shares_kw > 0, HOLD if service.upward else FORCE, FREE).astype(np.int8)

    def _remember(self, minute: int, state: State) -> Orders:
        if minute in WINDOWS:
            self._at_window[minute] = state.copy()
        return self._free

    def _run(self, state: State, start: int, minutes: int, dispatch: Dispatch) -> Trace:
        shape = (minutes, len(state))
        trace = Trace(np.empty(shape), np.empty(shape), np.empty(minutes), np.empty(minutes))
        built, people = self._dwellings, self.households
        room_c, rating_kw = state["room_c"], state["rating_kw"]
        for step in range(minutes):
            minute = (start + step) % MINUTES
            outdoor_c = OUTDOOR_C[minute]
            physics.sense(state, built.buffer_kwh_k > 0, built.heat_pump_kw, people.active[minute], outdoor_c)
            trace.room_c[step], trace.rating_kw[step] = room_c, rating_kw.sum()
            trace.gas_kw[step] = physics.advance(
                state,
                built,
                self._hybrid,
                dispatch(start + step, state),
                outdoor_c,
                SUN_W_M2[minute],
                people.gains_kw[minute],
                people.hot_water_l[minute],
                trace.power_kw[step],
            )
        return trace
