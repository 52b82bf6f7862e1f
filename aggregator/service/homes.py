"""What the service knows of each home, and how much it will read from one."""

from dataclasses import dataclass

from aggregator.service.offers import Offer
from aggregator.service.slots import SLOT_S
from aggregator.service.status import Presence
from drivers.series import MINUTE

FRESH_S = 20 * MINUTE
BURST_MESSAGES = 200.0
MESSAGES_PER_S = 5.0
BYTES_PER_MESSAGE = 20_000
MESSAGES_PER_DROP_OUT = 25.0
"""Each drop-out makes the service review its calls, so a status that flaps is a flood at a lower rate."""


@dataclass(slots=True)
class Home:
    id: str
    online: bool | None = None
    muted: bool = False
    offer: Offer | None = None
    metered_until: float | None = None
    power_kw: float | None = None
    rig_time: float | None = None
    refused_messages: int = 0
    last_fault: str = ""
    allowance: float = BURST_MESSAGES
    allowance_at_s: float = 0.0

    def presence(self, due: float, listening_since: float) -> Presence:
        """`due` is the time up to which meters should have come. A home without `meter` is never silent."""
        if self.muted:
            return "muted"
        if self.online is False:
            return "offline"
        if self.metered_until is not None and max(self.metered_until, listening_since) + SLOT_S <= due:
            return "silent"
        return "online" if self.online or self.offer else "unseen"

    def fresh_offer(self, now: float) -> Offer | None:
        return self.offer if self.offer and abs(now - self.offer.time) <= FRESH_S else None

    def admit(self, size_bytes: int, clock_s: float) -> bool:
        """A token bucket. False means that the home is flooding."""
        earned = MESSAGES_PER_S * max(clock_s - self.allowance_at_s, 0)
        self.allowance_at_s = clock_s
        self.allowance = min(self.allowance + earned, BURST_MESSAGES) - 1 - size_bytes / BYTES_PER_MESSAGE
        self.allowance = max(self.allowance, -BURST_MESSAGES)
        return self.allowance >= 0

    def expect_answer(self, size_bytes: int) -> None:
        """What the service asked for is no flood. An answer is about as long as its question."""
        self.allowance += 2 + size_bytes / BYTES_PER_MESSAGE
