"""The `state` and `plan` that the gateway publishes. `docs/mqtt.md` describes them."""

from collections.abc import Mapping
from typing import Literal

from controller.cycle import Controller
from controller.gateway.rig import commands_json
from controller.messages import CallKind, Payload, Status, Time
from controller.planner.plan import Plan, PvSchedule
from controller.response.record import CallRecord
from controller.wishes import Wishes
from drivers.devices import Health
from drivers.series import DAY, Array
from drivers.vocabulary import Kind

RECENT_CALLS = 20


class DeviceView(Payload):
    kind: Kind
    reading: dict[str, float | bool]
    command: dict[str, float | bool | int | str] | None
    health: str
    cause: str


class CallView(Payload):
    id: str
    kind: CallKind
    start: Time
    end: Time
    status: Status
    reason: str
    committed_kw: float
    committed_kwh: float
    """So far, while the call runs."""
    delivered_kwh: float


class StateView(Payload):
    time: Time
    mode: Literal["planning", "released", "dry_run"]
    reason: str
    grid_kw: float | None
    load_kw: float | None
    room_c: float | None
    devices: dict[str, DeviceView]
    calls: tuple[CallView, ...]
    wishes: Wishes
    operator_limit_kw: float | None
    plans: int
    failed_plans: int
    warnings: tuple[str, ...]

    def open_calls(self) -> list[CallView]:
        """Those that were taken and have not ended, the earliest first."""
        taken = (call for call in self.calls if call.status in ("accepted", "partial"))
        return sorted((call for call in taken if call.end > self.time), key=lambda call: call.start)


class ScheduleView(Payload):
    power_kw: list[float]
    level: list[float] | None = None
    """At each step's end: °C, metres or state of charge."""
    low: list[float] | None = None
    high: list[float] | None = None


class PlanView(Payload):
    """Step i runs from `edges[i]` to `edges[i + 1]`."""

    time: Time
    solver: str
    cost: float
    edges: list[Time]
    prices_estimated_from: Time
    import_per_kwh: list[float]
    export_per_kwh: list[float]
    load_kw: list[float]
    grid_kw: list[float]
    devices: dict[str, ScheduleView]


def plan_view(plan: Plan) -> PlanView:
    devices = {}
    for name, schedule in plan.schedules.items():
        devices[name] = ScheduleView(power_kw=_rounded(schedule.power_kw))
        if not isinstance(schedule, PvSchedule):
            levels = {key: _rounded(getattr(schedule.store, key)) for key in ("level", "low", "high")}
            devices[name] = devices[name].model_copy(update=levels)
    return PlanView(
        time=plan.time,
        solver=plan.solver,
        cost=round(plan.cost, 4),
        edges=plan.horizon.edges.tolist(),
        prices_estimated_from=plan.prices.known_until,
        import_per_kwh=_rounded(plan.prices.import_per_kwh, 5),
        export_per_kwh=_rounded(plan.prices.export_per_kwh, 5),
        load_kw=_rounded(plan.load_kw),
        grid_kw=_rounded(plan.grid_kw),
        devices=devices,
    )


def state_view(
    controller: Controller, time: float, health: Mapping[str, Health], store_fault: str, dry_run: bool
) -> StateView:
    snapshot, commands = controller.snapshot, commands_json(controller.commands)
    devices = {}
    for name, device in controller.site.devices.items():
        wired = health.get(name, Health())
        state, cause = str(wired.state), wired.cause
        if state == "ok" and snapshot and name in snapshot.faults:
            cause = snapshot.faults[name]
            state = "silent" if cause.startswith("it gives no") else "implausible"
        reading = (
            {key: _short(value) for key, value in snapshot.of(name).to_json().items()} if snapshot else {}
        )
        devices[name] = DeviceView(
            kind=device.kind, reading=reading, command=commands.get(name), health=state, cause=cause
        )
    warnings = [f"the store cannot be written: {store_fault}"] if store_fault else []
    for name, record in controller.memory.disinfections.items():
        if record.failed:
            warnings.append(f"{name}: the last legionella cycle did not reach its temperature")
    records = [each for each in controller.ledger.records.values() if each.call.end > time - 7 * DAY]
    # Later calls must not push an open one out of the owner's sight.
    shown = {each.call.id for each in (*records[-RECENT_CALLS:], *controller.ledger.open(time))}
    limit = controller.grid.device_limit(time)
    return StateView(
        time=time,
        mode="released" if controller.idle_reason else "dry_run" if dry_run else "planning",
        reason=controller.idle_reason or "",
        grid_kw=snapshot.grid_kw if snapshot else None,
        load_kw=round(snapshot.load_kw, 3) if snapshot and snapshot.load_kw is not None else None,
        room_c=snapshot.room_c if snapshot else None,
        devices=devices,
        calls=tuple(call_view(record, time) for record in records if record.call.id in shown),
        wishes=controller.memory.wishes,
        operator_limit_kw=limit.power_kw if limit else None,
        plans=controller.plans,
        failed_plans=controller.failed_plans,
        warnings=tuple(warnings),
    )


def call_view(record: CallRecord, time: float) -> CallView:
    report = record.report or (record.progress(time) if record.taken else None)
    return CallView(
        id=record.call.id,
        kind=record.call.kind,
        start=record.call.start,
        end=record.call.end,
        status=record.reply.status if record.cancelled_at is None else "cancelled",
        reason=record.cancel_reason or record.reply.reason,
        committed_kw=record.reply.committed_kw,
        committed_kwh=report.committed_kwh if report else 0.0,
        delivered_kwh=report.delivered_kwh if report else 0.0,
    )


def _short(value: float) -> float:
    return value if isinstance(value, bool) else round(value, 3)


def _rounded(values: Array, decimals: int = 3) -> list[float]:
    rounded: list[float] = (values.round(decimals) + 0.0).tolist()
    return rounded
