"""The manual's site files and messages load, and its tables keep up with the code."""

import json
import re
import textwrap
import tomllib
from pathlib import Path

import pytest

from aggregator.service.settings import Fleet
from controller import messages
from controller.gateway.inbox import PER_MINUTE, peek, read_call
from controller.gateway.rig import parse_tick
from controller.gateway.views import PlanView, StateView
from controller.site import Site
from drivers.devices.binding import bind_all
from drivers.profiles.library import load_profile
from drivers.vocabulary import Command

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SITE = {"site": {"id": "h", "timezone": "UTC", "latitude": 50, "longitude": 10}}
METER = {"kind": "meter", "profile": "virtual", "host": "127.0.0.1"}
MODELS = {
    "prices": messages.Prices,
    "weather": messages.Weather,
    "dr/reply": messages.Reply,
    "dr/report": messages.Report,
    "dr/steer": messages.Steering,
    "dr/profile": messages.Profile,
    "grid/limit": messages.GridLimit,
    "flexibility": messages.Flexibility,
    "meter": messages.MeterSlot,
    "state": StateView,
    "plan": PlanView,
}


def blocks(language):
    """A message's fence names its topic after the language."""
    return [
        pytest.param(match[1].strip(), textwrap.dedent(match[2]), id=f"{page.name}-{number}")
        for page in PAGES
        for number, match in enumerate(
            re.finditer(rf"(?s)```{language}\b(.*?)\n(.*?)```", page.read_text("utf-8"))
        )
    ]


@pytest.mark.parametrize(("label", "text"), blocks("toml"))
def test_every_toml_example_loads(label, text, tmp_path):
    table = tomllib.loads(text)
    if "format" in table:
        (tmp_path / "own.toml").write_text(text, encoding="utf-8")
        assert load_profile(str(tmp_path / "own.toml")).roles
    elif table.keys() & {"fleet", "dispatch"} or table.get("clock", {}).get("source") == "homes":
        assert Fleet.model_validate({"fleet": {"id": "f", "homes": ["h"]}} | table).fleet.homes
    else:
        devices = table.get("devices", {})
        if not any(each["kind"] == "meter" for each in devices.values()):
            devices = {"meter": METER} | devices
        bind_all(Site.model_validate(SITE | table | {"devices": devices}).devices)


@pytest.mark.parametrize(("topic", "text"), blocks("json"))
def test_every_json_example_loads_with_no_field_ignored(topic, text):
    document, payload = json.loads(text), text.encode()
    if topic == "rig/tick":
        assert {name: x.to_json() for name, x in parse_tick(payload).readings.items()} == document["readings"]
    elif topic == "rig/commands":
        assert all(Command(**each).to_json() == each for each in document["commands"].values() if each)
    elif topic:
        message = read_call(payload, peek(payload)[1]) if topic == "dr/call" else None
        message = message or messages.parse(MODELS[topic], payload)
        assert keys_in(document) <= keys_in(message.model_dump(mode="json"))


def keys_in(node):
    if isinstance(node, dict):
        return {*node, *(f"{key}.{inner}" for key in node for inner in keys_in(node[key]))}
    return {key for each in node for key in keys_in(each)} if isinstance(node, list) else set()


def test_every_topic_has_an_example():
    assert {block.values[0] for block in blocks("json")} >= {*PER_MINUTE, *MODELS, "rig/tick", "rig/commands"}


def test_manual_names_every_key_of_the_site_file():
    schema, page = Site.model_json_schema(), (ROOT / "docs/site-file.md").read_text("utf-8")
    keys = {key for table in (schema, *schema["$defs"].values()) for key in table.get("properties", ())}
    assert keys - set(re.findall(r"`\[?(\w+)[`\].]", page)) == set()


def test_every_test_that_the_table_of_faults_names_exists():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    named = set(re.findall(r"`(test_\w+)`", (ROOT / "docs/faults.md").read_text("utf-8")))
    assert len(named) > 30
    assert named - set(re.findall(r"def (test_\w+)", source)) == set()
