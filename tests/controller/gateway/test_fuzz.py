"""Whatever arrives, the gateway takes it or refuses it by name, and goes on planning."""

import contextlib
import copy
import json
import logging
import tempfile
import tomllib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.commissioning.template import first_site_text
from controller.gateway.keeper import Keeper
from controller.gateway.rig import parse_tick
from controller.messages import Reply, parse
from controller.site import Site, load_site
from drivers.errors import InputError
from drivers.mqtt import payload
from drivers.series import DAY, HOUR, iso
from drivers.vocabulary import Reading
from tests.controller.bench import MONDAY, site_of

SPAN = {"start": iso(MONDAY + HOUR), "end": iso(MONDAY + 2 * HOUR)}
READINGS = {"meter": Reading(power_kw=1.0), "battery": Reading(power_kw=0.0, soc=0.5)}
GOOD = {
    "dr/call": {"id": "a", "kind": "reduce", "power_kw": 1.0, "penalty_per_kwh": 1.0, "peak_kw": 3.0, **SPAN},
    "prices": {"slots": [SPAN | {"import_per_kwh": 0.3, "export_per_kwh": 0.1}]},
    "weather": {"points": [{"time": SPAN["start"], "temperature_c": 3.0, "ghi_w_m2": 20.0}]},
    "dr/steer": {"id": "s", "weight": 0.1, "apply": True, "slots": [SPAN | {"target_kw": 1.0}]},
    "grid/limit": {"power_kw": 4.2, "end": SPAN["end"]},
}
TICK = {"time": SPAN["start"], "readings": {"meter": {"power_kw": 1.0, "closed": True}}}
EDGES = [0, -0.0, 1e-300, 9999.0, 1e5, 10**400, "limit", "increase", "cancel", "\ud800", "\0"]
EDGES += ["0001-01-01T00:00:00+23:59", "9999-12-31T23:59:59-23:59", "1970-01-01T00:00:00Z"]
TIMES = st.floats(-3 * DAY, 3 * DAY).map(lambda offset_s: iso(MONDAY + offset_s))
LEAVES = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8)
VALUES = (
    TIMES
    | st.sampled_from(EDGES)
    | st.floats(0, 1e4)
    | st.recursive(LEAVES, lambda each: st.lists(each) | st.dictionaries(st.text(), each), max_leaves=3)
)


def places(node):
    for key in node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
        yield node, key
        yield from places(node[key])


@st.composite
def changed(draw, good):
    document = copy.deepcopy(good)
    for node, key in draw(st.lists(st.sampled_from(list(places(document))), min_size=1, max_size=2)):
        node[key] = draw(VALUES)
    return document


@st.composite
def torn(draw, whole):
    at = draw(st.integers(0, len(whole)))
    return whole[:at] + draw(st.binary(max_size=4)) + whole[at + draw(st.integers(0, 4)) :]


def spoiled(good):
    return changed(good).map(lambda each: json.dumps(each).encode()) | torn(json.dumps(good).encode())


@pytest.mark.parametrize("name", GOOD)
@given(data=st.data())
def test_any_message_is_taken_or_refused_and_the_home_is_still_planned_after_a_restart(name, data, caplog):
    with tempfile.TemporaryDirectory() as folder:
        site = site_of("battery", place={"state_dir": folder}, tables={"planner": {"horizon_h": 3}})
        with contextlib.closing(Keeper(site, lambda job: None)) as keeper:
            keeper.cycle(MONDAY, READINGS, set())
            keeper.receive(name, data.draw(spoiled(GOOD[name])), data.draw(st.booleans()), MONDAY)
            replies = [
                parse(Reply, x.payload.encode()) for x in keeper.take_outgoing() if x.name == "dr/reply"
            ]
        assert len(replies) == (name == "dr/call")
        assert all(reply.reason for reply in replies if reply.status != "accepted")
        with contextlib.closing(Keeper(site, lambda job: None)) as keeper:
            assert keeper.controller.memory.time == MONDAY
            keeper.cycle(MONDAY + HOUR, READINGS, set())
            keeper.show(MONDAY + HOUR, {})
            assert keeper.state.mode == "planning"
    assert not [record for record in caplog.records if record.levelno >= logging.ERROR]


@settings(max_examples=200)
@given(spoiled(TICK))
def test_any_tick_is_refused_or_can_be_answered(message):
    with contextlib.suppress(InputError):
        tick = parse_tick(message)
        assert json.loads(tick.answer({}))["time"] == tick.stamp
        assert all(
            isinstance(x, float | bool) for each in tick.readings.values() for x in each.to_json().values()
        )


@settings(max_examples=200)
@given(spoiled({"a": [{"b": 21.5}]}) | st.binary())
def test_any_device_payload_gives_a_finite_number_or_unknown(message):
    number = payload.number(payload.pick(payload.parse(message), ["a", "0", "b"]), {"ON": 1.0})
    assert number is None or number - number == 0


SITE_TEXT = first_site_text("home", "UTC", 50, 10)


@settings(max_examples=150)
@given(changed(tomllib.loads(SITE_TEXT)))
def test_site_with_any_value_anywhere_is_refused_or_valid(table):
    try:
        site = Site.model_validate(table)
    except ValueError as error:
        assert type(error).__name__ == "ValidationError"
    else:
        assert site.zone and set(site.controllable()) <= set(table["devices"])


@given(torn(SITE_TEXT.encode()))
def test_damaged_site_file_loads_or_is_refused_by_name(text):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "site.toml")).write_bytes(text)
        try:
            assert load_site(path).devices
        except InputError as error:
            assert str(error).startswith(str(path))
