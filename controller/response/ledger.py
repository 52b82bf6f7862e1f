"""Every call that has been answered, and the rules for taking another."""

from collections.abc import Iterable

from controller.messages import Call, Reply, Report
from controller.planner.obligations import Obligations
from controller.response.commitment import LATE_REBOUND_S
from controller.response.record import CallRecord
from drivers.series import DAY, MINUTE, iso

MOST_OPEN_CALLS = 16
MOST_RECORDS = 1000
KEPT_S = 35 * DAY
SHORTEST_CALL_S = MINUTE


class Ledger:
    def __init__(self, records: Iterable[CallRecord] = ()) -> None:
        self.records = {record.call.id: record for record in records}
        self._live = [record for record in self.records.values() if record.taken]
        self._changed: dict[str, CallRecord] = {}

    def add(self, record: CallRecord) -> None:
        self.records[record.call.id] = record
        self.touch(record)
        if record.taken:
            self._live.append(record)
        live = {each.call.id for each in self._live}
        for id_, old in list(self.records.items()):
            if len(self.records) <= MOST_RECORDS and abs(record.received_at - old.received_at) < KEPT_S:
                break
            if id_ not in live:
                del self.records[id_]

    def touch(self, record: CallRecord) -> None:
        self._changed[record.call.id] = record

    def take_changed(self) -> list[CallRecord]:
        """The records to be stored."""
        changed, self._changed = list(self._changed.values()), {}
        return changed

    def open(self, time: float) -> list[CallRecord]:
        """The calls that were taken and have not ended."""
        return [record for record in self._live if record.end > time and record.cancelled_at is None]

    def refusal(self, call: Call, time: float, retained: bool) -> Reply | None:
        """The answer to a call that needs no weighing. Calls in one direction stack; opposed ones cannot."""
        if call.end <= time:
            return Reply(id=call.id, status="invalid", reason=f"the call is old: it ended at {iso(call.end)}")
        if retained and call.start < time:
            reason = f"the call is an old retained message: it began at {iso(call.start)}"
            return Reply(id=call.id, status="invalid", reason=reason)
        if call.end - max(call.start, time) < SHORTEST_CALL_S:
            return Reply(id=call.id, status="declined", reason="less than a minute of the call is left")
        others = self.open(time)
        if len(others) >= MOST_OPEN_CALLS:
            return Reply(id=call.id, status="declined", reason=f"{MOST_OPEN_CALLS} calls are open already")
        for other in others:
            opposed = (other.call.kind == "increase") != (call.kind == "increase")
            if opposed and other.start < call.end and call.start < other.end:
                reason = f"it overlaps the call {other.call.id!r}, which goes the other way"
                return Reply(id=call.id, status="declined", reason=reason)
        return None

    def cancel(self, id_: str, time: float, reason: str = "") -> Reply:
        record = self.records.get(id_)
        if record is None:
            return Reply(id=id_, status="invalid", reason="no call has this id")
        if record.cancelled_at is None:
            record.cancelled_at, record.cancel_reason = time, reason
            self.touch(record)
        return Reply(id=id_, status="cancelled", baseline=record.reply.baseline, reason=record.cancel_reason)

    def withdraw(self, id_: str, reason: str) -> Reply:
        """Declines a call whose acceptance has not been sent."""
        record = self.records[id_]
        self._live.remove(record)
        record.reply = Reply(id=id_, status="declined", reason=reason)
        return record.reply

    def meter(self, start: float, end: float, grid_kw: float | None) -> list[Report]:
        """Books the grid power since the last cycle, and returns the reports of the calls that have ended."""
        reports = []
        for record in self._live:
            if grid_kw is not None and start < record.end and end > record.start:
                slots = len(record.metered)
                record.meter(start, end, grid_kw)
                if len(record.metered) != slots or end // MINUTE != start // MINUTE:
                    self.touch(record)
            if record.report is None and record.start < record.end <= end:
                record.report = record.progress(end)
                self.touch(record)
                reports.append(record.report)
        self._live = [record for record in self._live if record.end + LATE_REBOUND_S > end]
        return reports

    def obligations(self, time: float, aim_kw: float) -> Obligations:
        bounds, peaks, reserves = [], [], []
        for number, record in enumerate(self._live):
            if record.cancelled_at is None:
                bounds += record.bounds(f"call{number}", time, aim_kw)
                reserves += record.reserves(time)
            peaks += record.peak_caps(f"call{number}", time)
        owed = Obligations(tuple(bounds), tuple(peaks), reserves=tuple(reserves))
        for record in self.open(time):
            owed = owed.giving_way(record.sign, record.start, record.end)
        return owed
