"""What the hub needs of a protocol: a device's points by name."""

from collections.abc import Callable
from typing import Protocol

Clock = Callable[[], float]


class WireError(Exception):
    """A request failed. The message is for the owner."""


class Wire(Protocol):
    outages: int
    """Grows whenever the device may have restarted unseen."""

    @property
    def reachable(self) -> bool:
        """Whether a write stands a chance."""

    @property
    def fault(self) -> str:
        """Why there are no values."""

    def values(self) -> dict[str, float]:
        """The points that are fresh."""

    def resolution(self, name: str) -> float:
        """The worth of one raw count; 0 where there is none."""

    async def poll(self, *, insist: bool = False) -> None:
        """`insist` asks even a device that is being spared."""

    async def write(self, name: str, value: float, *, releasing: bool) -> None: ...
