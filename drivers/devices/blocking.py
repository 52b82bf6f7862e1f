"""SG Ready's limits on blocking: 2 h at a time, three times a day, with a pause as long between."""

from drivers.devices.history import WINDOW_S, Block, Record

LONGEST_S = 7200.0
MOST_A_DAY = 3
LEAST_PAUSE_S = 600.0
_MARGIN_S = 30.0  # the end is noticed at a poll, and must not come late


def follow(record: Record, *, wanted: bool, now: float) -> bool:
    """Whether the pump may be blocked now. Notes in `record` when a block starts or ends."""
    last = record.blocks[-1] if record.blocks else None
    if last is not None and last.end is None:
        if wanted and 0 <= now - last.start < LONGEST_S - _MARGIN_S:
            return True
        # A clock that has gone back must not take the block out of the day's count.
        end = now if now >= last.start else last.start + LONGEST_S
        record.blocks = [*record.blocks[:-1], Block(start=last.start, end=end)]
        return False
    recent = [block for block in record.blocks if abs(now - block.start) < WINDOW_S]
    if not wanted or len(recent) >= MOST_A_DAY:
        return False
    if last is not None and last.end is not None:
        pause_s = min(max(last.end - last.start, LEAST_PAUSE_S), LONGEST_S)
        if abs(now - last.end) < pause_s:
            return False
    record.blocks = [*recent, Block(start=now)]
    return True
