"""An evening on a street: the real service calls real gateways, and a tenth of them hang in mid-call."""

import asyncio
import contextlib
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from aggregator.service.requests import Order
from aggregator.service.service import Service
from aggregator.service.settings import Fleet, Strategy
from aggregator.service.slots import SLOT_S
from aggregator.service.status import CallStatus
from controller.site.file import AggregatorSettings
from drivers.mqtt.link import Link
from drivers.series import HOUR, MINUTE, Array, iso
from simulators.broker import LocalBroker
from simulators.fleet.gateways import Gateway
from simulators.fleet.ticks import FleetTicks
from simulators.scenarios.homes import random_home
from simulators.scenarios.inputs import Inputs, make_inputs

CALL_HOUR = 17
CALL_S, NOTICE_S, LEAD_IN_S, RECOVERY_S = HOUR, HOUR, 3 * HOUR, HOUR
DROP_AFTER_S = 16 * MINUTE
CALL_KW_PER_HOME = 0.5
CALL_TICK_S = MINUTE
FLEET_ID = "street"


@dataclass(frozen=True, slots=True)
class Evening:
    homes: int
    call: CallStatus
    dropped: tuple[str, ...]
    dropped_at: float
    discomfort_kh: float
    generated: tuple[str, ...]
    edges: Array
    drawn_kw: Array
    """The mean power of all the plants in each slot between `edges`, whether their gateways hung or not."""

    @property
    def worst_share_after_drop(self) -> float | None:
        """Delivered over committed, in the worst slot after the one in which the homes dropped out."""
        later = [slot for slot in self.call.slots if slot.start > self.dropped_at and slot.target_kw]
        return min(((slot.delivered_kw or 0) / slot.target_kw for slot in later), default=None)

    def figures(self) -> dict[str, object]:
        return {
            "homes": self.homes,
            "dropped": list(self.dropped),
            "dropped_at": iso(self.dropped_at),
            "worst_share_after_drop": self.worst_share_after_drop,
            "discomfort_kh": self.discomfort_kh,
            "generated": list(self.generated),
            "call": self.call.model_dump(mode="json"),
        }


async def run_evening(
    homes: int,
    common: Inputs,
    progress: Callable[[float], None] = lambda share: None,
    *,
    strategy: Strategy = "coordinated",
    release_minutes: float = 0.0,
    hang: bool = True,
    cancel: bool = False,
    seed: int = 0,
) -> Evening:
    """On the first day of `common`, whose prices and weather all share. Each home's own use is generated.

    With `cancel` the call is withdrawn as soon as it is made, which shows the evening without it.
    """
    sharing = AggregatorSettings(share_rank=strategy in ("full", "partial") or release_minutes > 0)
    scenarios = [random_home(1000 * seed + number) for number in range(homes)]
    day = datetime.fromtimestamp(common.start, scenarios[0].site.zone)
    start = day.replace(hour=CALL_HOUR, minute=0, second=0).timestamp()
    first, last = start - LEAD_IN_S, start + CALL_S + RECOVERY_S + SLOT_S
    order = Order(id="evening", start=start, end=start + CALL_S, power_kw=CALL_KW_PER_HOME * homes)
    async with contextlib.AsyncExitStack() as stack:
        broker = stack.enter_context(LocalBroker())
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        link, gateways = Link(broker.settings, "street-rig"), []
        for number, scenario in enumerate(scenarios):
            place = scenario.site.site.model_copy(update={"id": f"home-{number + 1}"})
            scenario = replace(
                scenario, site=scenario.site.model_copy(update={"site": place, "aggregator": sharing})
            )
            own_seed = 1000 * seed + number
            inputs = make_inputs(
                scenario.site, first, 1, own_seed, prices=common.prices, weather=common.weather
            )
            gateways.append(Gateway(scenario, inputs, own_seed, link, broker.settings, folder))
        ticks = FleetTicks(link, FLEET_ID)
        await stack.enter_async_context(link.running())
        for gateway in gateways:
            await stack.enter_async_context(gateway.running())
        fleet = Fleet.model_validate(
            {
                "fleet": {"id": FLEET_ID, "homes": [gateway.id for gateway in gateways], "state_dir": folder},
                "clock": {"source": "rig"},
                "mqtt": broker.settings,
                # The gateways take turns on one processor: no wait is to end by the wall's clock.
                "dispatch": {
                    "strategy": strategy,
                    "release_minutes": release_minutes,
                    "answer_s": 120,
                    "negotiation_s": 3600,
                    "recovery_minutes": RECOVERY_S / MINUTE,
                },
            }
        )
        service = await stack.enter_async_context(Service(fleet).running())
        await service.ready.wait()

        time, dropped = first, list[Gateway]()
        drawn_kwh: dict[float, float] = {}
        while time <= last:
            if time % SLOT_S == 0:
                drawn_kwh[time] = sum(gateway.drawn_kwh for gateway in gateways)
            if hang and time == start + DROP_AFTER_S:
                dropped = _hang_largest(gateways, service.snapshot(detail=True).calls[0])
            await asyncio.gather(*(gateway.tick() for gateway in gateways))
            await ticks.tick(time)
            if time == start - NOTICE_S:
                await service.call(order)
                if cancel:
                    await service.cancel(order.id)
            step_s = CALL_TICK_S if start - SLOT_S <= time < order.end else SLOT_S
            for gateway in gateways:
                gateway.advance(step_s)
            progress((time - first) / (last - first))
            time += step_s
        return Evening(
            homes,
            service.snapshot(detail=True).calls[0],
            tuple(gateway.id for gateway in dropped),
            start + DROP_AFTER_S,
            sum(gateway.ledger.score().discomfort_kh for gateway in gateways),
            ("homes", *dict.fromkeys([*common.generated, *inputs.generated])),
            np.array(list(drawn_kwh)),
            np.diff(list(drawn_kwh.values())) * HOUR / SLOT_S,
        )


def _hang_largest(gateways: list[Gateway], call: CallStatus) -> list[Gateway]:
    """The tenth of the fleet that has committed most."""
    committed_kwh = {account.home: account.committed_kwh for account in call.accounts}
    chosen = sorted(gateways, key=lambda each: -committed_kwh.get(each.id, 0))[: round(len(gateways) / 10)]
    for gateway in chosen:
        gateway.hung = True
    return chosen
