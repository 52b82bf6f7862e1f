"""Getting a call committed, and keeping it held until its end."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from aggregator.reserve import margins_k, staggered_release
from aggregator.service.contract import Contract, Leg
from aggregator.service.delivery import measure
from aggregator.service.exchange import Exchange
from aggregator.service.homes import Home
from aggregator.service.negotiation import Negotiation, stop_steering
from aggregator.service.shares import firm_kw, in_proportion, outlasting, split, tempered
from aggregator.service.slots import SLOT_S, slot_start
from aggregator.service.state import State
from drivers.series import MINUTE, Array

log = logging.getLogger(__name__)

MOST_PASSES = 8
SHORTEST_NOTICE_S = MINUTE
"""With less notice than this there is no time to negotiate, and no time to use what would be agreed."""
SHORTEST_LEG_S = MINUTE
SURPLUS = 0.25
"""Legs are given back when the fleet is this far above its commitment and headroom."""
MOST_CREDIT = 1.25
"""How far one home's excess may hide another's shortfall."""
ROUNDING = 1e-3


@dataclass(frozen=True, slots=True)
class _Record:
    """How the homes did in the last slot that was metered."""

    short_kw: dict[str, float]
    proven_kw: dict[str, float]
    failing: set[str]


class Dispatcher:
    def __init__(self, state: State, exchange: Exchange, contract: Contract) -> None:
        self._state, self._exchange, self._contract = state, exchange, contract
        self._settings = state.fleet.dispatch

    async def commit(self) -> None:
        """Ask for the order and its headroom, and commit the fleet to what the homes' answers bear."""
        contract, settings = self._contract, self._settings
        wanted_kw = contract.order.power_kw * (1 + settings.headroom)
        negotiation = None
        if contract.legs:  # the service was stopped here
            await self._exchange.call(contract, [leg for leg in contract.all_legs() if leg.status is None])
        elif self._can_ask():
            negotiation = Negotiation(self._state, self._exchange, contract)
            await self._open(negotiation, wanted_kw)
        await self._fill(wanted_kw, _Record({}, {}, set()))
        safe_kw = await self._cover()
        enough = safe_kw >= contract.order.power_kw * (1 - ROUNDING)
        contract.progress.committed_kw = (
            contract.order.power_kw if enough else math.floor(safe_kw * 1e3) / 1e3
        )
        self._state.store.note_call(contract)
        self._state.store.commit()
        log.info(
            "%s: committed %g of %g kW",
            contract.order.id,
            contract.progress.committed_kw,
            contract.order.power_kw,
        )
        if not contract.progress.committed_kw:
            await self._exchange.cancel(contract, self._open_legs())
        elif negotiation:
            await negotiation.hold_peak()

    async def review(self) -> None:
        """Make up for homes that dropped out or fell short, give back a surplus, and stagger the release."""
        contract, headroom = self._contract, self._settings.headroom
        committed_kw = contract.progress.committed_kw
        self._exchange.remind(contract)
        if not committed_kw or not self._can_ask():
            return
        record, wanted_kw = self._record(), committed_kw * (1 + headroom)
        expected_kw = self._expected_kw(record)
        if expected_kw < committed_kw * (1 + headroom / 2 - ROUNDING):
            if await self._fill(wanted_kw, record):
                contract.progress.redispatches += 1
                self._state.store.note_call(contract)
                after_kw = self._expected_kw(record)
                log.info("%s: re-dispatched from %.2f to %.2f kW", contract.order.id, expected_kw, after_kw)
        elif contract.strategy != "full":
            held_kw = self._held_kw()
            proven_kw = sum(min(record.proven_kw.get(home, 0.0), held) for home, held in held_kw.items())
            if min(proven_kw, expected_kw) > wanted_kw * (1 + SURPLUS):
                # Homes that were let go would have no notice if they were needed again, so the cover stays.
                parts_kw = np.array(list(held_kw.values()))
                covered_kw = firm_kw(parts_kw, 0 * parts_kw, 0.0, self._settings.cover_share)
                await self._give_back(min(min(proven_kw, expected_kw) - wanted_kw, covered_kw - committed_kw))
        if contract.release_s and not contract.progress.released and self._state.now >= contract.end - SLOT_S:
            await self._release()

    async def cancel(self) -> None:
        contract = self._contract
        contract.progress.cancelled_at = self._state.now
        contract.progress.committed_kw = contract.progress.committed_kw or 0.0
        self._state.store.note_call(contract)
        await self._exchange.cancel(contract, self._open_legs())
        if contract.progress.steered:
            await stop_steering(self._exchange, contract, contract.forecasts_kw)

    async def _open(self, negotiation: Negotiation, wanted_kw: float) -> None:
        contract, homes = self._contract, self._state.present()
        notice_s = contract.start - self._state.now
        contract.progress.offered_kw = float(self._offers_kw(homes).sum())
        if contract.strategy != "coordinated" or notice_s < SHORTEST_NOTICE_S:
            metering = [home.id for home in homes if home.metered_until is not None and contract.recovery_s]
            await negotiation.forecast(self._sample(metering), wait=False)
            if contract.strategy == "full":
                await self._ask(dict(zip((home.id for home in homes), self._offers_kw(homes), strict=True)))
            return
        await negotiation.forecast(self._sample([home.id for home in homes]), wait=True)
        talking = set(negotiation.homes)
        if not talking:
            return
        # Homes that do not negotiate take the part that their offers have in the fleet's.
        offers_kw = tempered(self._offers_kw(homes), wanted_kw)
        quiet = np.array([home.id not in talking for home in homes])
        parts_kw = offers_kw * quiet * wanted_kw / max(offers_kw.sum(), wanted_kw)
        others_kw = sum(home.power_kw or 0.0 for home in homes if home.id not in talking)
        budget_s = min(self._settings.negotiation_s, notice_s / 2)
        agreed_kw = await negotiation.agree(wanted_kw - parts_kw.sum(), others_kw, budget_s)
        parts_kw = tempered(parts_kw + [agreed_kw.get(home.id, 0.0) for home in homes], wanted_kw)
        parts_kw = in_proportion(parts_kw, wanted_kw, self._settings.smallest_share_kw)
        await self._ask(dict(zip((home.id for home in homes), parts_kw, strict=True)))

    def _sample(self, homes: list[str]) -> list[str]:
        """Steering costs two long messages for each home and round, so a large fleet steers a sample."""
        count = min(len(homes), self._settings.most_steered_homes)
        return [homes[number * len(homes) // count] for number in range(count)]

    async def _fill(self, wanted_kw: float, record: _Record) -> bool:
        """Asks the homes that have not refused until enough is held. False when none could be asked."""
        asked, contract = False, self._contract
        for _ in range(MOST_PASSES):
            expected_kw = self._expected_kw(record)
            missing_kw, urgent = wanted_kw - expected_kw, expected_kw < (contract.progress.committed_kw or 0)
            homes = [
                home
                for home in self._state.present()
                if home.id not in record.failing and self._rested(home.id, urgent=urgent)
            ]
            if missing_kw <= ROUNDING * wanted_kw or not homes or not self._can_ask():
                break
            spare_kw, smallest_kw = self._spare_kw(homes), self._settings.smallest_share_kw
            parts_kw = split(contract.strategy, missing_kw, spare_kw, self._margins_k(homes), smallest_kw)
            await self._ask(dict(zip((home.id for home in homes), parts_kw, strict=True)))
            asked = True
        return asked

    async def _cover(self) -> float:
        """What may be promised. While the homes that hold most carry too much, the others are asked for more.

        Their offers already count as cover, so only what they take beyond those helps.
        """
        contract, settings = self._contract, self._settings
        for passes_left in reversed(range(MOST_PASSES)):
            homes = self._state.present()
            held_kw = np.array([contract.held_kw(home.id) for home in homes])
            rested = np.array([self._rested(home.id) for home in homes], dtype=bool)
            spare_kw = self._spare_kw(homes) * rested
            safe_kw = firm_kw(held_kw, spare_kw, settings.headroom, settings.cover_share)
            missing_kw = contract.order.power_kw - safe_kw
            rows = [row for row in outlasting(held_kw, spare_kw, settings.cover_share) if rested[row]]
            if missing_kw <= ROUNDING * contract.order.power_kw or not (rows and passes_left):
                break
            wanted_kw, others = spare_kw[rows].sum() + missing_kw, [homes[row] for row in rows]
            parts_kw = split(
                contract.strategy,
                wanted_kw,
                spare_kw[rows],
                self._margins_k(others),
                settings.smallest_share_kw,
            )
            await self._ask(dict(zip((home.id for home in others), parts_kw, strict=True)))
        return safe_kw

    async def _ask(self, parts_kw: Mapping[str, float]) -> None:
        contract, largest_kw = self._contract, self._state.fleet.fleet.largest_home_kw
        if not self._can_ask():
            return
        span = (max(contract.start, math.floor(self._state.now)), contract.end)
        legs = [
            self._new_leg(home, span, min(math.ceil(part_kw * 1e4 - 1e-6) / 1e4, largest_kw))
            for home, part_kw in parts_kw.items()
            if part_kw >= 1e-4
        ]
        await self._exchange.call(contract, legs)

    def _new_leg(self, home: str, span: tuple[float, float], power_kw: float) -> Leg:
        contract, number = self._contract, next(self._state.numbers)
        name = f"{contract.steering_id}.{number}"
        leg = Leg(name, number, home, "share", contract.order.kind, *span, power_kw, self._state.now)
        self._state.add_leg(contract, leg)
        return leg

    async def _give_back(self, surplus_kw: float) -> None:
        """The newest legs first, and only a home's last, since the baselines of later ones include it."""
        present = {home.id for home in self._state.present()}
        last = {leg.home: leg for leg in self._contract.all_legs() if leg.holds and leg.home in present}
        chosen = []
        for leg in sorted(last.values(), key=lambda leg: -leg.number):
            if leg.committed_kw <= surplus_kw:
                surplus_kw -= leg.committed_kw
                chosen.append(leg)
        await self._exchange.cancel(self._contract, chosen)

    async def _release(self) -> None:
        """After a reduction a home is held at the power that it had in the call's last slot."""
        contract = self._contract
        held_kw, delivery = self._held_kw(), measure(contract)
        levels_kw = dict(zip(delivery.homes, delivery.baseline_kw[:, -1].tolist(), strict=True))
        homes = [
            self._state.homes[home]
            for home, held in held_kw.items()
            if held and not math.isnan(levels_kw[home])
        ]
        delays_s = staggered_release(
            [held_kw[home.id] for home in homes], self._margins_k(homes), contract.release_s
        )
        legs = []
        for home, delay_s in zip(homes, delays_s // MINUTE * MINUTE, strict=True):
            if delay_s:
                leg = self._new_leg(home.id, (contract.end, contract.end + float(delay_s)), held_kw[home.id])
                leg.purpose = "release"
                if leg.kind == "reduce":
                    leg.kind, leg.asked_kw = "limit", max(levels_kw[home.id] - held_kw[home.id], 0.0)
                legs.append(leg)
        contract.progress.released = True
        self._state.store.note_call(contract)
        await self._exchange.call(contract, legs)

    def _can_ask(self) -> bool:
        contract = self._contract
        return contract.progress.cancelled_at is None and self._state.now <= contract.end - SHORTEST_LEG_S

    def _open_legs(self) -> list[Leg]:
        return [
            leg
            for leg in self._contract.all_legs()
            if leg.status in (None, "accepted", "partial")
            and leg.cancelled_at is None
            and self._state.now < leg.end
        ]

    def _rested(self, home: str, *, urgent: bool = False) -> bool:
        """A home that gave less than it was asked is left alone for a slot, and twice as long each time.

        When the commitment itself is at stake it is one slot: as the call shortens, a home can hold more.
        """
        legs = self._contract.legs.get(home, ())
        if not legs or not legs[-1].refused:
            return True
        if len(legs) == 1 and legs[0].status in ("declined", "partial") and home in self._contract.peaks_kw:
            return True  # the cap on its peak may have been the cause, and the next leg has none
        slots = 1 if urgent else 2 ** (sum(leg.refused for leg in legs) - 1)
        since = slot_start(legs[-1].cancelled_at or legs[-1].sent)
        return bool(self._state.now >= since + SLOT_S * slots)

    def _held_kw(self) -> dict[str, float]:
        return {home.id: self._contract.held_kw(home.id) for home in self._state.present()}

    def _expected_kw(self, record: _Record) -> float:
        held_kw = self._held_kw()
        short_kw = sum(record.short_kw.get(home, 0.0) for home, held in held_kw.items() if held)
        return sum(held_kw.values()) - max(short_kw, 0.0)

    def _record(self) -> _Record:
        contract = self._contract
        slot = round((self._state.metered_until - contract.call_edges[0]) / SLOT_S) - 1
        if not 0 <= slot < len(contract.call_edges) - 1:
            return _Record({}, {}, set())
        delivery = measure(contract, self._state.contracts.values())
        judged = delivery.metered[:, slot] & (delivery.held_share[:, slot] > 0.5)
        homes = [home for home, yes in zip(delivery.homes, judged, strict=True) if yes]
        owed_kw = delivery.committed_kw[judged, slot]
        # One meter, true or not, moves the estimate by no more than a few typical shares.
        worst_kw = np.maximum(owed_kw, 2 * np.median(owed_kw)) if homes else owed_kw
        gave_kw = np.clip(delivery.delivered_kw[judged, slot], -worst_kw, MOST_CREDIT * owed_kw)
        return _Record(
            dict(zip(homes, (owed_kw - gave_kw).tolist(), strict=True)),
            dict(zip(homes, gave_kw.tolist(), strict=True)),
            {home for home, failed in zip(homes, gave_kw < owed_kw / 2, strict=True) if failed},
        )

    def _offers_kw(self, homes: list[Home]) -> Array:
        contract, now = self._contract, self._state.now
        span = (max(contract.start, now), contract.end)
        offers = (home.fresh_offer(now) for home in homes)
        return np.array([offer.power_kw(contract.order.kind, *span) if offer else 0.0 for offer in offers])

    def _spare_kw(self, homes: list[Home]) -> Array:
        return np.maximum(self._offers_kw(homes) - [self._contract.held_kw(home.id) for home in homes], 0)

    def _margins_k(self, homes: list[Home]) -> Array:
        now = self._state.now
        offers = (home.fresh_offer(now) for home in homes)
        return margins_k((offer.rank if offer else None for offer in offers), self._contract.order.kind)
