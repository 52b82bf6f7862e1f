"""Faults at stated times of a simulation."""

import asyncio
import math
import random
import re
import time
from dataclasses import dataclass
from typing import cast, get_args

from drivers.errors import InputError
from drivers.series import DAY, MINUTE
from drivers.settings import suggest
from simulators.broker import LocalBroker
from simulators.virtual.box import Fault
from simulators.virtual.gateway import GatewayProcess
from simulators.virtual.home import PATIENCE_S, VirtualHome

BY_HAND = "by_hand"
DEVICE_KINDS = (*get_args(Fault), BY_HAND)
GATEWAY, BROKER = "gateway", "broker"
STRIKES = dict.fromkeys(("kill", "corrupt_database", "full_disk", "clock_jump", "solver_failure"), GATEWAY)
STRIKES["restart"] = BROKER
"""What each further kind strikes."""
_OUTAGES = ("kill", "corrupt_database", "restart")
_MINUTES = r"[0-9]{1,7}(?:\.[0-9]+)?"
_SPELLING = re.compile(rf"(?P<name>.+)=(?P<kind>[\w-]+)(?:@(?P<at>{_MINUTES}))?(?:\+(?P<length>{_MINUTES}))?")


@dataclass(frozen=True, slots=True)
class Mishap:
    """Times are seconds into the simulation."""

    device: str
    kind: str
    start_s: float
    end_s: float

    @classmethod
    def parse(cls, text: str) -> "Mishap":
        match = _SPELLING.fullmatch(text.strip())
        if match is None:
            raise InputError(
                f"--fault: {text!r} is not DEVICE=KIND[@MINUTE][+MINUTES], such as tank=silence@60+30"
            )
        kind, kinds = match["kind"].replace("-", "_"), [*DEVICE_KINDS, *STRIKES]
        if kind not in kinds:
            raise InputError(f"--fault: unknown kind {kind!r}; {suggest(kind, kinds)}")
        start_s = float(match["at"] or 0) * MINUTE
        if match["name"] != STRIKES.get(kind, match["name"]):
            raise InputError(f"--fault: write {STRIKES[kind]}={kind}")
        length_s = float(match["length"] or (0 if kind in _OUTAGES else math.inf)) * MINUTE
        return cls(match["name"], kind, start_s, start_s + length_s)


class Schedule:
    """It also keeps `broker` and `gateway` running outside their outages. `crashes` counts unasked ends."""

    def __init__(
        self,
        mishaps: list[Mishap],
        virtual: VirtualHome,
        broker: LocalBroker | None = None,
        gateway: GatewayProcess | None = None,
        seed: int = 0,
        slow_s: float = 1.0,
    ) -> None:
        self.crashes = 0
        self.active: list[Mishap] = []
        self._mishaps, self._coming = mishaps, sorted(mishaps, key=lambda each: each.start_s)
        self._virtual, self._broker, self._gateway = virtual, broker, gateway
        self._random, self._slow_s = random.Random(seed), slow_s
        self._broker_down, self._gateway_down = False, True
        self._clock_error_s = 0.0
        for mishap in mishaps:
            if mishap.kind in DEVICE_KINDS:
                virtual.devices.inject(mishap.device, None)  # refuses an unknown name at once
            elif mishap.device == BROKER and broker is None:
                raise InputError("--fault: the broker is not the simulator's own, so it is not restarted")

    async def apply(self, elapsed_s: float) -> None:
        """Returns once whatever should be running is online."""
        devices = self._virtual.devices
        for mishap in self.active:
            if mishap.kind in DEVICE_KINDS:
                devices.inject(mishap.device, None)
        self.active = [each for each in self._mishaps if each.start_s <= elapsed_s < each.end_s]
        for mishap in self.active:
            if mishap.kind in get_args(Fault):
                devices.inject(mishap.device, cast(Fault, mishap.kind), delay_s=self._slow_s)
        while self._coming and self._coming[0].start_s <= elapsed_s:
            self._strike(self._coming.pop(0))
        kinds = {each.kind for each in self.active}
        self._afflict(kinds)
        await self._recover(kinds)

    @property
    def in_outage(self) -> bool:
        return any(each.kind in _OUTAGES for each in self.active)

    def kill(self) -> None:
        """At any moment; the next `apply` starts the gateway again."""
        if self._gateway:
            self._gateway.kill()
            self._gateway_down = True

    def _strike(self, mishap: Mishap) -> None:
        if mishap.kind == BY_HAND:
            self._virtual.devices.change_by_hand(mishap.device)
        elif mishap.kind == "restart" and self._broker:
            self._broker.stop()
            self._broker_down = True
        elif mishap.kind in _OUTAGES and self._gateway:
            self.kill()
            if mishap.kind == "corrupt_database":
                self._gateway.corrupt_database(self._random)

    def _afflict(self, kinds: set[str]) -> None:
        """A clock without its battery falls back to 1970, and jumps forward when it is set again."""
        on_rig = self._virtual.site.clock.source == "rig"
        now = self._virtual.plant.time if on_rig else time.time()
        self._clock_error_s = (
            (self._clock_error_s or DAY - now // DAY * DAY) if "clock_jump" in kinds else 0.0
        )
        self._virtual.clock_error_s = self._clock_error_s
        if self._gateway:
            self._gateway.afflict(
                clock_error_s=0.0 if on_rig else self._clock_error_s,
                solver_fails="solver_failure" in kinds,
                disk_full="full_disk" in kinds,
            )

    async def _recover(self, kinds: set[str]) -> None:
        virtual, gateway = self._virtual, self._gateway
        arrivals, returning = virtual.arrivals, False
        if self._broker and self._broker_down and "restart" not in kinds:
            returning = virtual.gateway_online.is_set() or gateway is not None
            self._broker.start()
            self._broker_down = False
        if gateway and not gateway.running and not kinds & {"kill", "corrupt_database"}:
            self.crashes += not self._gateway_down
            gateway.start()
            returning, self._gateway_down = True, False
        if returning and not self._broker_down and not (gateway and self._gateway_down):
            deadline = time.monotonic() + PATIENCE_S
            while virtual.arrivals == arrivals and time.monotonic() < deadline:
                if gateway and not gateway.running:
                    gateway.kill()
                    raise InputError(f"the gateway does not start: {' '.join([*gateway.log][-3:])}")
                await asyncio.sleep(0.02)
