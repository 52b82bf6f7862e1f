"""Profiles and device tables from users: a mistake gives a message that names it, and never a crash."""

import copy
import tomllib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

import drivers.profiles
from drivers.devices.binding import bind_all
from drivers.errors import InputError
from drivers.modbus.registers import Register
from drivers.profiles.format import Profile
from drivers.profiles.formula import Formula
from drivers.profiles.library import load_profile, shipped_names
from drivers.vocabulary import Command
from tests.drivers.devices.bench import Raw, device, wired

SHIPPED = Path(drivers.profiles.__file__).with_name("shipped")
TEXTS = {name: (SHIPPED / f"{name}.toml").read_text(encoding="utf-8") for name in shipped_names()}
TABLES = {name: tomllib.loads(text) for name, text in TEXTS.items()}
DOCS = Path(__file__).parents[3] / "docs"
OWN = (DOCS / "profiles.md").read_text(encoding="utf-8").split("```toml\n")[1].split("```")[0]

WORDS = [
    "owner",
    "power",
    "power_kw",
    "1/0",
    "bit(a, -1)",
    "${x}",
    "${topic}",
    "124.",
    "160.DCW",
    "f64",
    "meter",
]
JUNK = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=8) | st.sampled_from(WORDS),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(WORDS), inner, max_size=2),
    max_leaves=4,
)


def places(node):
    for key, child in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(child, dict | list):
            yield from places(child)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
async def test_the_manuals_own_profile_works_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "own.toml").write_text(OWN, encoding=encoding, newline="\r\n")
    raw = Raw({20: 500}, {0: 482, 2: 1, 3: 0})
    async with wired(raw, str(tmp_path / "own.toml"), water_heater={"control": "setpoint"}) as hub:
        assert hub.json() == {"water_heater": {"temperature_c": 48.2, "power_kw": 0.001}}
        await hub.cycle(water_heater=Command(setpoint_c=61.5))
    assert raw.writes == [(20, [615])]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("address = 20", "adress = 20", r"points.target: unknown key 'adress'; did you mean 'address'"),
        ('temperature_c = "water"', 'temperature_c = "watr"', r"readings.temperature_c: .* 'water'"),
        ('"setpoint_c"', '"open(1)"', "not allowed in a formula"),
        ('release = "owner"', "keepalive_s = 5", "wear out flash"),
        ('release = "owner"', "", "could never be undone"),
        ("address = 20", 'address = 20\ntable = "input"', "cannot be written"),
        ("format = 1", "format = 2", "format"),
        ("[modbus]", "[modbus", "not valid TOML"),
    ],
)
def test_mistake_in_a_profile_is_named_with_its_file_and_place(tmp_path, old, new, message):
    assert old in OWN
    (tmp_path / "own.toml").write_text(OWN.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=rf"own.toml: .*{message}"):
        load_profile(str(tmp_path / "own.toml"))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (("meter", "sunspek", {"host": "h"}), "did you mean 'sunspec'"),
        (("battery", "nibe-s", {"host": "h"}), "has no battery"),
        (("heat_pump", "nibe-s", {"host": "h", "control": "power"}), "it has sg_ready"),
        (("meter", "sunspec", {}), "exactly one of host"),
        (("meter", "sunspec", {"host": "h:502"}), "give that as port"),
        (("meter", "shelly", {}), "topic is missing"),
        (("meter", "shelly", {"topic": "a/#"}), "without . or #"),
        (("meter", "shelly", {"topic": "a", "options": {"chanel": 1}}), "did you mean 'channel'"),
        (
            ("water_heater", "mqtt", {"topic": "a", "control": "power", "command": {"topic": "b"}}),
            "give release",
        ),
    ],
)
def test_mistake_in_a_device_table_is_named(table, message):
    with pytest.raises(InputError, match=rf"devices.it: .*{message}"):
        bind_all({"it": device(table[0], table[1], **table[2])})


def test_two_devices_may_not_write_one_register():
    pump = device("heat_pump", "nibe-s", host="h", control="sg_ready")
    with pytest.raises(InputError, match="would both write"):
        bind_all({"a": pump, "b": pump})


@settings(max_examples=250)
@given(st.sampled_from(sorted(TABLES)), st.integers(0, 10_000), st.none() | JUNK)
def test_profile_with_any_value_anywhere_is_refused_or_usable(name, position, junk):
    table = copy.deepcopy(TABLES[name])
    spots = list(places(table))
    node, key = spots[position % len(spots)]
    if junk is None:
        del node[key]
    else:
        node[key] = junk
    try:
        profile = Profile.model_validate(table)
    except ValidationError:
        return
    for role in profile.roles:
        for formula in role.readings.values():
            assert isinstance(formula(dict.fromkeys(profile.points, 1.0)), float | None)


@settings(max_examples=150)
@given(st.sampled_from(sorted(TEXTS)), st.integers(0, 10_000), st.integers(0, 30), st.binary(max_size=6))
def test_damaged_profile_file_loads_or_is_refused_by_name(tmp_path_factory, name, at, cut, junk):
    data, path = TEXTS[name].encode(), tmp_path_factory.getbasetemp() / "damaged.toml"
    at %= len(data)
    path.write_bytes(data[:at] + junk + data[at + cut :])
    try:
        assert load_profile(str(path)).roles
    except InputError as error:
        assert str(error).startswith(str(path))


TOKENS = "a b 0 1.5 1e29 + - * / ** ( ) , if else not and == < min abs first bit unknown . [ ' \0"


@settings(max_examples=300)
@given(st.lists(st.sampled_from(TOKENS.split()), max_size=9), st.floats(-1e300, 1e300))
def test_any_text_is_refused_or_gives_a_finite_number_or_unknown(tokens, a):
    try:
        formula = Formula(" ".join(tokens))
    except ValueError:
        return
    value = formula({"a": a})
    assert value is None or abs(value) < float("inf")


def test_number_beyond_a_registers_range_does_not_wrap_around():
    assert Register("holding", 0, "i16").encode(40_000) == [0x7FFF]
    assert Register("holding", 0, "u16").encode(-1) == [0]


def test_manual_lists_every_shipped_profile():
    manual = (DOCS / "devices.md").read_text(encoding="utf-8")
    assert [name for name in shipped_names() if f"`{name}`" not in manual] == []
