"""Whether the time can be believed, and what a jump of the clock means for the run timers."""

from datetime import UTC, datetime

from controller.memory import Memory
from controller.site import Site
from drivers.series import HOUR, MINUTE, iso

# A system clock cannot be older than this program. A rig may replay any year of this century.
EARLIEST = {
    "system": datetime(2026, 1, 1, tzinfo=UTC).timestamp(),
    "rig": datetime(2001, 1, 1, tzinfo=UTC).timestamp(),
}
BELIEVED_AFTER_S = 30 * MINUTE  # it may have been the earlier time that was wrong


class Timekeeper:
    def __init__(self, site: Site, memory: Memory) -> None:
        self._source, self._memory = site.clock.source, memory
        self._behind_since: float | None = None
        self._believed = False

    def doubt(self, time: float) -> str | None:
        cause = self._cause(time)
        self._believed = cause is None
        return cause

    def _cause(self, time: float) -> str | None:
        if time < EARLIEST[self._source]:
            return f"the clock says {iso(time)}, which cannot be right"
        if self._source == "rig" or time > self._memory.time - HOUR:
            self._behind_since = None
            return None
        if self._behind_since is None or time < self._behind_since:
            self._behind_since = time
        if time - self._behind_since < BELIEVED_AFTER_S:
            return f"the clock says {iso(time)}, before the last cycle at {iso(self._memory.time)}"
        return None

    def advance(self, time: float) -> float:
        """Returns the time of the last cycle."""
        last_time, self._memory.time = self._memory.time, time
        for timer in self._memory.timers.values():
            if max(timer.since, timer.signal_since) > time:
                timer.shift(min(time - last_time, time - max(timer.since, timer.signal_since)))
        return last_time

    def shift(self, by_s: float) -> None:
        """The timers count real time, which has not jumped with the clock. A time in doubt set none."""
        if self._believed and self._memory.time + by_s >= EARLIEST[self._source] and by_s > -HOUR:
            for timer in self._memory.timers.values():
                timer.shift(by_s)
            self._memory.urgent = True
