"""Faults at stated times of a simulation."""

import math
import re
from dataclasses import dataclass
from typing import cast, get_args

from drivers.errors import InputError
from drivers.series import MINUTE
from drivers.settings import suggest
from simulators.virtual.box import Fault
from simulators.virtual.devices import VirtualDevices

BY_HAND = "by_hand"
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
        kind, kinds = match["kind"].replace("-", "_"), [*get_args(Fault), BY_HAND]
        if kind not in kinds:
            raise InputError(f"--fault: unknown kind {kind!r}; {suggest(kind, kinds)}")
        start_s = float(match["at"] or 0) * MINUTE
        return cls(match["name"], kind, start_s, start_s + float(match["length"] or math.inf) * MINUTE)


class Schedule:
    def __init__(self, mishaps: list[Mishap], devices: VirtualDevices) -> None:
        self._devices = devices
        self._lasting = [each for each in mishaps if each.kind != BY_HAND]
        self._by_hand = [each for each in mishaps if each.kind == BY_HAND]
        for mishap in mishaps:
            devices.inject(mishap.device, None)  # refuses an unknown name at once

    def apply(self, elapsed_s: float) -> None:
        for mishap in self._lasting:
            self._devices.inject(mishap.device, None)
        for mishap in self._lasting:
            if mishap.start_s <= elapsed_s < mishap.end_s:
                self._devices.inject(mishap.device, cast(Fault, mishap.kind))
        for mishap in [each for each in self._by_hand if each.start_s <= elapsed_s]:
            self._by_hand.remove(mishap)
            self._devices.change_by_hand(mishap.device)
