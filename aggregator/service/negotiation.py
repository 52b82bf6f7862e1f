"""The coordinated strategy over MQTT: sharing ADMM on `dr/steer` and `dr/profile`."""

import time
from collections.abc import Iterable, Mapping

import numpy as np

from aggregator.service.contract import Contract
from aggregator.service.exchange import Exchange
from aggregator.service.slots import mean_kw
from aggregator.service.state import State
from aggregator.sharing import Band, Sharing, Signal, call_band
from controller.messages import Profile, Steering, SteeringSlot
from drivers.series import Array

TOLERANCE = 0.02
"""Of the power that is asked for."""
WEIGHT_PER_PENALTY = 0.25
LATER_PEAK_SHARE = 0.5
"""Of the penalty: once the fleet is committed, the cap gives way to the call."""
MOST_PLANNED = 1.5
"""Of what the homes hold: plans that move more in the call say little about the peak."""
SMALLEST_KW = 0.1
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
        self._band: Band | None = None
        self._latest_kw: dict[str, Array] = {}
        self._round = 0
        self._wanted_kw = self._budget_s = 0.0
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
        contract.progress.peak_cap_kw = peak_kw
        self._wanted_kw = max(wanted_kw, SMALLEST_KW) + max(baseline_kw.max() - peak_kw, 0)
        self._budget_s, self._heard = budget_s, set(homes)
        self._band = band = call_band(
            baseline_kw, self._called * 1.0, -order.sign * wanted_kw, order.penalty_per_kwh, peak_kw
        )
        sharing = await self._negotiate(band, forecasts_kw)
        around = ~self._called
        # The room that the cap leaves on average is shared out, since homes hold more than they commit to.
        room_kw = max(peak_kw - float(sharing.total_kw[around].mean()), 0) / len(homes) if around.any() else 0
        for home in homes if around.any() else ():
            own_kw = float(sharing.profile_kw(home)[around].max(initial=0))
            contract.peaks_kw[home] = min(own_kw + room_kw, LARGEST_SIGNAL)
            self._state.store.note_plan(contract, home)
        weights = order.sign * np.diff(self._edges) * self._called / np.ptp(contract.call_edges)
        return {
            home: max(float((forecasts_kw[home] - sharing.profile_kw(home)) @ weights), 0) for home in homes
        }

    async def hold_peak(self) -> None:
        """Once the calls stand, steers the homes around them, if together they would pass the cap.

        Inside the call the total is held to what the homes now plan. That may be far past the order, but the
        difference is their margin for errors, which they take back as the call runs. Load that was steered
        into it would undo the call, and no account would show that.
        """
        contract = self._contract
        if self._sharing is None or self._band is None:
            return
        self._round, self._sharing = self._round + self._sharing.round, None
        nothing = np.zeros(len(self._called))
        unsteered = self._steering(Signal(0, nothing, nothing, 0.0))
        self._latest_kw = dict(self._forecasts_kw)
        await self._exchange.steer(dict.fromkeys(self._latest_kw, unsteered), self._heard)
        planned_kw = np.sum(list(self._latest_kw.values()), axis=0)
        band = Band(
            np.where(self._called & (contract.order.sign < 0), planned_kw, self._band.low_kw),
            np.where(self._called & (contract.order.sign > 0), planned_kw, self._band.high_kw),
            np.where(self._called, 1.0, LATER_PEAK_SHARE) * contract.order.penalty_per_kwh,
        )
        excess_kw = band.excess_kw(planned_kw)
        if excess_kw.max() <= TOLERANCE * self._wanted_kw or self._is_margin(planned_kw):
            self._note_peak(planned_kw)
            return
        sharing = await self._negotiate(band, self._latest_kw)
        signals = {
            home: Signal(sharing.round + 1, sharing.price_per_kwh, sharing.profile_kw(home), sharing.weight)
            for home in self._latest_kw
        }
        contract.progress.steered = True
        self._note_peak(sharing.total_kw)
        steerings = {home: self._steering(signal, apply=True) for home, signal in signals.items()}
        await self._exchange.steer(steerings, self._heard)

    def _is_margin(self, planned_kw: Array) -> bool:
        """Whether only the call makes the plans pass the cap, and they go far beyond the homes' parts.

        Left alone the homes move little of that margin. Steering would hold them to it, and raise the peak.
        """
        contract, homes = self._contract, self._latest_kw
        forecast_kw = np.sum([self._forecasts_kw[home] for home in homes], axis=0)
        if forecast_kw[~self._called].max(initial=-np.inf) > (contract.progress.peak_cap_kw or 0.0) + 1e-6:
            return False
        moved_kw = contract.order.sign * (forecast_kw - planned_kw)[self._called].mean()
        return bool(moved_kw > MOST_PLANNED * sum(map(contract.held_kw, homes)))

    def _note_peak(self, planned_kw: Array) -> None:
        if not self._called.all():
            self._contract.progress.planned_peak_kw = float(planned_kw[~self._called].max())
        self._state.store.note_call(self._contract)

    async def _negotiate(self, band: Band, profiles_kw: Mapping[str, Array]) -> Sharing:
        contract, last_s = self._contract, time.monotonic() + self._budget_s / 2
        weight = min(WEIGHT_PER_PENALTY * contract.order.penalty_per_kwh, LARGEST_SIGNAL)
        self._sharing = sharing = Sharing(band, profiles_kw, weight, TOLERANCE * self._wanted_kw)
        for _ in range(self._state.fleet.dispatch.most_rounds):
            # A home that missed the last round is still asked, but nobody waits for it.
            awaited, self._heard = self._heard, set()
            await self._exchange.steer(
                {home: self._steering(sharing.signal(home)) for home in profiles_kw}, awaited
            )
            sharing.close_round()
            contract.progress.rounds += 1
            if sharing.settled or not self._heard or time.monotonic() >= last_s:
                break
        return sharing

    def _hear(self, home: str, profile: Profile) -> None:
        power_kw = mean_kw(((slot.start, slot.end, slot.power_kw) for slot in profile.slots), self._edges)
        if np.isnan(power_kw).any():
            return
        if profile.round == 0 and home not in self._forecasts_kw:
            self._forecasts_kw[home] = power_kw
            self._contract.forecasts_kw[home] = np.repeat(power_kw, self._contract.slots_per_block)
            self._state.store.note_plan(self._contract, home)
        elif home in self._forecasts_kw and profile.round >= self._round:
            # No home has a reason to move by far more than the whole fleet is asked to.
            reach_kw, forecast_kw = 4 * self._wanted_kw, self._forecasts_kw[home]
            bounded_kw = np.clip(power_kw, forecast_kw - reach_kw, forecast_kw + reach_kw)
            if self._sharing is None:
                self._latest_kw[home] = bounded_kw
            elif self._sharing.hear(home, profile.round - self._round, bounded_kw):
                self._heard.add(home)

    def _steering(self, signal: Signal, *, apply: bool = False) -> Steering:
        edges = self._edges.tolist()
        prices, targets = np.clip([signal.price_per_kwh, signal.target_kw], -LARGEST_SIGNAL, LARGEST_SIGNAL)
        return Steering(
            id=self._contract.steering_id,
            round=self._round + signal.round,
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
