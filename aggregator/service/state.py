"""Everything that the service knows: the time, its homes and its open contracts."""

import itertools
import statistics
import time

from aggregator.service.contract import Contract, Leg
from aggregator.service.homes import Home
from aggregator.service.settings import Fleet
from aggregator.service.settlement import call_status
from aggregator.service.slots import slot_start
from aggregator.service.status import CallStatus, FleetStatus, HomeStatus, Presence
from aggregator.service.store import Store
from drivers.errors import InputError
from drivers.series import DAY

METER_GRACE_S = {"system": 20.0, "homes": 60.0, "rig": 0.0}
REPORT_GRACE_S = 120.0
RECENT_CALLS = 20


class State:
    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        self.store = Store(fleet.fleet.state_dir / f"fleet-{fleet.fleet.id}.sqlite")
        self.homes = {name: Home(name) for name in fleet.fleet.homes}
        self.contracts = {contract.order.id: contract for contract in self.store.open_contracts()}
        self.legs = {leg.id: (each, leg) for each in self.contracts.values() for leg in each.all_legs()}
        self.numbers = itertools.count(max((leg.number for _, leg in self.legs.values()), default=0) + 1)
        self.rig_time: float | None = None
        self.listening_since: float | None = None
        for contract in self.contracts.values():
            for name in contract.meters_kw.keys() & self.homes.keys():
                self.homes[name].metered_until = contract.received

    @property
    def has_time(self) -> bool:
        return self.fleet.clock.source == "system" or self.rig_time is not None

    @property
    def now(self) -> float:
        """0 until a rig has given the time."""
        return time.time() if self.fleet.clock.source == "system" else self.rig_time or 0.0

    @property
    def metered_until(self) -> float:
        """The end of the last slot whose meters should all have come."""
        return slot_start(self.now - METER_GRACE_S[self.fleet.clock.source])

    def follow_homes_time(self) -> None:
        """The median, so that a few homes with a wild time move nothing."""
        online = [home for home in self.homes.values() if home.online]
        times = [home.rig_time for home in online if home.rig_time is not None]
        if 2 * len(times) > len(online):
            self.rig_time = statistics.median_low(times)

    def presences(self) -> dict[str, Presence]:
        due = self.metered_until
        since = self.now if self.listening_since is None else self.listening_since
        return {name: home.presence(due, since) for name, home in self.homes.items()}

    def present(self) -> list[Home]:
        return [self.homes[name] for name, presence in self.presences().items() if presence == "online"]

    def add_leg(self, contract: Contract, leg: Leg) -> None:
        contract.legs.setdefault(leg.home, []).append(leg)
        self.legs[leg.id] = (contract, leg)
        self.store.note_leg(contract, leg)

    def settle_due(self, busy: set[str]) -> list[CallStatus]:
        """Contracts that overlap share meters, and so are settled together."""
        now, contracts = self.now, self.contracts.values()
        due = [each for each in contracts if each.order.id not in busy and now >= _closing_time(each)]
        while waiting := [a for a in due if any(a.overlaps(b) for b in contracts if b not in due)]:
            due = [each for each in due if each not in waiting]
        statuses = [call_status(each, contracts, now, detail=True, final=True) for each in due]
        if statuses:
            self.store.settle(statuses, now - self.fleet.fleet.keep_days * DAY)
        for contract in due:
            del self.contracts[contract.order.id]
            for leg in contract.all_legs():
                del self.legs[leg.id]
        return statuses

    def call_status(self, call: str, detail: bool) -> CallStatus:
        if call in self.contracts:
            return call_status(self.contracts[call], self.contracts.values(), self.now, detail=detail)
        for status in self.store.settled(detail, call=call):
            return status
        raise InputError(f"the fleet has no call {call!r}")

    def snapshot(self, connected: bool, detail: bool) -> FleetStatus:
        now, presences = self.now, self.presences()
        present = [home for home in self.homes.values() if presences[home.id] == "online"]
        offers = [offer for home in present if (offer := home.fresh_offer(now))]
        powers_kw = [home.power_kw for home in present if home.power_kw is not None]
        counts = {
            presence: len(list(group)) for presence, group in itertools.groupby(sorted(presences.values()))
        }
        calls = [self.call_status(call, detail) for call in reversed(self.contracts)]
        return FleetStatus(
            id=self.fleet.fleet.id,
            time=now if self.has_time else None,
            connected=connected,
            presence={"online": 0, **counts},
            up_kw=sum(offer.up_kw for offer in offers),
            down_kw=sum(offer.down_kw for offer in offers),
            power_kw=sum(powers_kw) if powers_kw else None,
            refused_messages=sum(home.refused_messages for home in self.homes.values()),
            calls=(*calls, *self.store.settled(detail, most=RECENT_CALLS)),
            homes=tuple(
                _home_status(home, presences[home.id], now) for home in self.homes.values() if detail
            ),
        )


def _closing_time(contract: Contract) -> float:
    if contract.progress.committed_kw == 0:
        return contract.received
    return contract.end + max(contract.recovery_s, contract.release_s) + REPORT_GRACE_S


def _home_status(home: Home, presence: Presence, now: float) -> HomeStatus:
    offer = home.fresh_offer(now)
    return HomeStatus(
        id=home.id,
        presence=presence,
        up_kw=offer.up_kw if offer else 0.0,
        down_kw=offer.down_kw if offer else 0.0,
        power_kw=home.power_kw,
        refused_messages=home.refused_messages,
        last_fault=home.last_fault,
    )
