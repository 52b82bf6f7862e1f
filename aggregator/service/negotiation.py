"""The coordinated strategy over MQTT: sharing ADMM on `dr/steer` and `dr/profile`."""

import time
from collections.abc import Iterable, Mapping

import numpy as np

from aggregator.service.contract import Contract
from aggregator.service.exchange import Exchange
from aggregator.service.slots import mean_kw
from aggregator.service.state import State
from aggregator.sharing import Sharing, Signal, call_band
from controller.messages import Profile, Steering, SteeringSlot
from drivers.series import Array

TOLERANCE = 0.02
"""Of the power that is asked for."""
WEIGHT_PER_PENALTY = 0.25
LARGEST_SIGNAL = 1e4


class Negotiation:
    """Round 0 asks what each home would do unsteered. That forecast serves every strategy's metrics."""

    def __init__(self, state: State, exchange: Exchange, contract: Contract) -> None:
        self._state, self._exchange, self._contract = state, exchange, contract
        self._edges = contract.block_edges
        middles = (self._edges[:-1] + self._edges[1:]) / 2
        self._called = (middles > contract.call_edges[0]) & (middles < contract.call_edges[-1])
        self._forecasts_kw: dict[str, Array] = {}
        self._sharing: Sharing | None = None
        self._wanted_kw = 0.0
        self._heard: set[str] = set()
        exchange.profile_hearers[contract.steering_id] = self._hear

    @property
    def homes(self) -> list[str]:
        """Those that take part: they have given a forecast."""
        return sorted(self._forecasts_kw)

    async def forecast(self, homes: list[str], *, wait: bool) -> None:
        nothing = np.zeros(len(self._called))
        unsteered = self._steering(Signal(0, nothing, nothing, 0.0))
        await self._exchange.steer(dict.fromkeys(homes, unsteered), homes if wait else ())

    async def agree(self, wanted_kw: float, others_kw: float, budget_s: float) -> dict[str, float]:
        """Each home's mean part of the call. The contract takes each home's peak before and after it.

        `others_kw` is what the homes that do not negotiate draw: their part of an order's `peak_kw`.
        """
        contract, order, homes = self._contract, self._contract.order, self.homes
        forecasts_kw = {home: self._forecasts_kw[home] for home in homes}
        baseline_kw = np.sum(list(forecasts_kw.values()), axis=0)
        peak_kw = float(baseline_kw.max()) if order.peak_kw is None else order.peak_kw - others_kw
        change_kw = -order.sign * wanted_kw
        band = call_band(baseline_kw, self._called * 1.0, change_kw, order.penalty_per_kwh, peak_kw)
        self._wanted_kw = wanted_kw + max(baseline_kw.max() - peak_kw, 0)
        weight = min(WEIGHT_PER_PENALTY * order.penalty_per_kwh, LARGEST_SIGNAL)
        self._sharing = sharing = Sharing(band, forecasts_kw, weight, TOLERANCE * max(wanted_kw, 0.1))
        contract.progress.peak_cap_kw = peak_kw
        self._heard, last_s = set(homes), time.monotonic() + budget_s
        for _ in range(self._state.fleet.dispatch.most_rounds):
            # A home that missed the last round is still asked, but nobody waits for it.
            awaited, self._heard = self._heard, set()
            await self._exchange.steer(
                {home: self._steering(sharing.signal(home)) for home in homes}, awaited
            )
            sharing.close_round()
            contract.progress.rounds += 1
            if sharing.settled or not self._heard or time.monotonic() >= last_s:
                break
        hours = np.diff(self._edges) * self._called
        parts_kw = {}
        for home in homes:
            agreed_kw = sharing.profile_kw(home)
            parts_kw[home] = max(
                order.sign * float((forecasts_kw[home] - agreed_kw) @ hours / hours.sum()), 0
            )
            if not self._called.all():
                contract.peaks_kw[home] = max(float(agreed_kw[~self._called].max()), 0.0)
                self._state.store.note_plan(contract, home)
        return parts_kw

    async def apply(self, held_kw: Mapping[str, float]) -> None:
        """Sent after the calls, whose baselines must not hold it. In the call it asks for `held_kw`."""
        if (sharing := self._sharing) is None:
            return
        steerings = {}
        for home, part_kw in held_kw.items():
            if home in sharing:
                called_kw = self._forecasts_kw[home] - self._contract.order.sign * part_kw
                target_kw = np.where(self._called, called_kw, sharing.profile_kw(home))
                signal = Signal(sharing.round + 1, sharing.price_per_kwh, target_kw, sharing.weight)
                steerings[home] = self._steering(signal, apply=True)
        await self._exchange.steer(steerings, self._heard & steerings.keys())

    def _hear(self, home: str, profile: Profile) -> None:
        power_kw = mean_kw(((slot.start, slot.end, slot.power_kw) for slot in profile.slots), self._edges)
        if np.isnan(power_kw).any():
            return
        if profile.round == 0 and home not in self._forecasts_kw:
            self._forecasts_kw[home] = power_kw
            self._contract.forecasts_kw[home] = np.repeat(power_kw, self._contract.slots_per_block)
            self._state.store.note_plan(self._contract, home)
        elif self._sharing is not None and home in self._sharing:
            # No home has a reason to move by more than the whole fleet is asked to, pre-heating included.
            reach_kw, forecast_kw = 4 * self._wanted_kw, self._forecasts_kw[home]
            bounded_kw = np.clip(power_kw, forecast_kw - reach_kw, forecast_kw + reach_kw)
            if self._sharing.hear(home, profile.round, bounded_kw):
                self._heard.add(home)

    def _steering(self, signal: Signal, *, apply: bool = False) -> Steering:
        edges = self._edges.tolist()
        prices, targets = np.clip([signal.price_per_kwh, signal.target_kw], -LARGEST_SIGNAL, LARGEST_SIGNAL)
        return Steering(
            id=self._contract.steering_id,
            round=signal.round,
            slots=tuple(
                SteeringSlot(start=start, end=end, price_per_kwh=round(price, 6), target_kw=round(target, 4))
                for start, end, price, target in zip(
                    edges, edges[1:], prices.tolist(), targets.tolist(), strict=False
                )
            ),
            weight=min(signal.weight, LARGEST_SIGNAL),
            apply=apply,
        )


async def stop_steering(exchange: Exchange, contract: Contract, homes: Iterable[str]) -> None:
    await exchange.steer(dict.fromkeys(homes, Steering(id=contract.steering_id, slots=(), apply=True)))
