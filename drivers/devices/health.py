"""How a device is doing, in words for its owner."""

from dataclasses import dataclass
from typing import Literal

State = Literal["ok", "silent", "ignoring_writes", "out_of_budget", "changed_by_hand", "not_controllable"]


@dataclass(frozen=True, slots=True)
class Health:
    state: State = "ok"
    cause: str = ""
