"""A day of the soak, and proof that each of its audits can fail."""

import json
from types import SimpleNamespace

import pytest

from controller.messages import Reply
from drivers.mqtt.link import Message
from drivers.series import DAY, HOUR
from drivers.vocabulary import Command
from simulators.scenarios.homes import HOMES
from simulators.soak.caller import Caller
from simulators.soak.limits import BudgetAudit, LimitAudit
from simulators.soak.run import Terms, soak
from simulators.virtual.schedule import DEVICE_KINDS, STRIKES
from tests.controller.bench import MONDAY, site_of

OFF, ON = Command(power_kw=0.0), Command(power_kw=1.0)
BLOCK, NORMAL = Command(sg_ready=1), Command(sg_ready=2)


async def test_day_with_every_kind_of_fault_breaks_no_promise(tmp_path):
    terms = Terms(MONDAY, days=1, seed=0, calls_per_day=8)
    outcome = await soak(HOMES["family-house"].planning_every(15), terms, tmp_path)
    assert set(outcome.faults) >= {*DEVICE_KINDS, *STRIKES}
    assert (outcome.crashes, outcome.tracebacks) == (0, 0)
    assert (outcome.breaches, outcome.lost_calls, outcome.budgets_passed) == ([], [], [])
    assert outcome.starts >= 4 and outcome.commands > outcome.ticks
    assert outcome.repeated_replies >= outcome.promises > 0
    assert max(outcome.busiest_day.values())[0] > 0
    assert outcome.controlled.discomfort_kh <= outcome.own_controls.discomfort_kh + 0.5
    assert outcome.controlled.tank_short_kwh <= outcome.own_controls.tank_short_kwh + 0.1


def test_simulate_strikes_a_gateway_and_a_broker_of_its_own(hearthflex):
    faults = ["gateway=kill@10+10", "broker=restart@30", "gateway=solver_failure@40+10"]
    options = [word for fault in faults for word in ("--fault", fault)]
    done = hearthflex("simulate", "--speed", 0, "--days", 0.05, "--home", "floor-house", "--json", *options)
    assert json.loads(done.stdout)["unanswered_ticks"] == 2
    assert "every solve fail" in done.stderr


@pytest.mark.parametrize(
    ("name", "commands", "level", "words"),
    [
        ("heat_pump", [OFF, ON, OFF], 21.0, "a run of 300 s"),
        ("heat_pump", [Command(power_kw=0.2)], 21.0, "a power of 0.2"),
        ("heat_pump", [None], 6.0, "the room is at 6.0"),
        ("heat_pump", [ON] * 4, 27.0, "on at 27"),
        ("tank", [BLOCK] * 25, 50.0, "over 2 h"),
        ("tank", [BLOCK, NORMAL] * 4, 50.0, "a fourth block"),
        ("battery", [Command(mode="power", power_kw=-1.0)], 0.05, "-1 kW at a charge of 0.050"),
    ],
)
def test_audit_names_a_broken_limit(name, commands, level, words):
    audit = LimitAudit(site_of("battery", heat_pump={"min_power_kw": 0.5}, tank={"control": "sg_ready"}))
    for tick, command in enumerate(commands):
        audit.check(MONDAY + 300 * tick, {name: command}, {name: level}, set())
    (breach,) = audit.breaches
    assert words in breach


def test_audit_counts_writes_in_any_24_hours():
    box = SimpleNamespace(writes={"mode": 0}, points={"mode": SimpleNamespace(budget=3)})
    audit, passed = BudgetAudit({"pump": box}), []
    for time in (0, 20 * HOUR, 22 * HOUR, DAY + HOUR, DAY + 2 * HOUR):
        box.writes["mode"] += 1
        audit.check(time)
        passed.append(audit.passed)
    assert passed == [[], [], [], [], ["pump.mode"]]


def test_audit_names_a_promise_that_changes_or_is_never_reported():
    handlers = {}
    link = SimpleNamespace(subscribe=handlers.__setitem__)
    caller = Caller(SimpleNamespace(link=link, site=site_of()), per_day=0, seed=0)
    for call_id, status in (("a", "accepted"), ("b", "accepted"), ("a", "invalid")):
        reply = Reply(id=call_id, status=status).model_dump_json().encode()
        handlers["hearthflex/v1/home/dr/reply"](Message("", reply))
    assert caller.lost() == ["a: its reply changed", "b: it was never reported"]
