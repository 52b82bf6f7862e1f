"""What a profile file holds: points on the wire, and the roles that turn them into readings and commands."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from drivers.connection import Option, Seconds
from drivers.profiles.formula import Formula
from drivers.settings import Settings, suggest
from drivers.vocabulary import READING_FIELDS, Kind

DEFAULT_WRITES_PER_DAY = 48  # 100,000 flash cycles last 5.7 years even if every day uses them all
OWNER = "owner"
NAMEPLATE = ("max_power_kw", "peak_kw", "capacity_kwh")
PLACEHOLDER = re.compile(r"\$\{(\w+)\}")

# By way of control, its actions and the name under which a formula finds each one's value.
ACTIONS: dict[str, dict[str, str | None]] = {
    "power": {"power": "power_kw"},
    "modulation": {"modulation": "modulation"},
    "setpoint": {"setpoint": "setpoint_c"},
    "switch": {"on": None, "off": None},
    "sg_ready": {f"sg_ready_{state}": None for state in (1, 2, 3, 4)},
    "pv": {"limit": "limit_kw"},
    "battery": {
        "hold": None,
        "no_charge": None,
        "no_discharge": None,
        "charge": "power_kw",
        "discharge": "power_kw",
    },
}
VARIABLE_OF_ACTION = {action: name for actions in ACTIONS.values() for action, name in actions.items()}

Table = Literal["holding", "input", "coil", "discrete"]
Encoding = Literal["u16", "i16", "u32", "i32", "u64", "i64", "f32", "f64"]
WordOrder = Literal["hi-lo", "lo-hi"]
Name = Annotated[str, Field(pattern=r"^[a-z][a-z0-9_]{0,39}$")]
Unit = Annotated[int, Field(ge=0, le=255)]
Number = Annotated[float, Field(ge=-1e15, le=1e15)]


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


Texts = Annotated[tuple[str, ...], BeforeValidator(_listed)]


class Source(Settings):
    topic: str
    path: str | None = None


class Point(Settings):
    """One value of the device: raw * scale + offset."""

    scale: Number = 1.0
    offset: Number = 0.0
    initial: Formula | None = None  # what a simulated device starts with

    address: Annotated[int, Field(ge=0, le=65535)] | None = None
    table: Table = "holding"
    type: Encoding = "u16"
    word_order: WordOrder | None = None
    missing: Annotated[tuple[int, ...], BeforeValidator(_listed)] = ()
    sunspec: Texts = ()
    modules: str | None = None

    topic: str | None = None
    path: str | None = None
    also: tuple[Source, ...] = ()
    words: dict[str, Number] = Field(default_factory=dict)
    set_topic: str | None = None
    set_payload: str = "${value}"
    release_payload: str | None = None
    set_words: dict[str, Number] | None = None

    release: Formula | None = None
    volatile: bool = False
    keepalive_s: Seconds | None = None
    keepalive_released: bool = False
    writes_per_day: Annotated[int, Field(ge=1, le=100_000)] | None = None
    read_back: bool = True
    optional: bool = False
    only_lower: bool = False
    low: Number | None = None
    high: Number | None = None
    step: Annotated[float, Field(ge=1e-9, le=1e15)] | None = None
    deadband: Annotated[float, Field(ge=0)] = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if abs(self.scale) < 1e-15:
            raise ValueError("scale must not be 0")
        if self.keepalive_s and not self.volatile:
            raise ValueError("keepalive_s needs volatile = true: repeated writes would wear out flash")
        if self.keepalive_released and not (self.keepalive_s and self.release):
            raise ValueError("keepalive_released needs keepalive_s and release")
        if self.restores and not self.readable:
            raise ValueError('release = "owner" needs a point that can be read')
        if self.only_lower and not self.restores:
            raise ValueError('only_lower needs release = "owner"')
        if self.release and self.budget == 1:
            raise ValueError("writes_per_day must be at least 2: one to command and one to release")
        if self.low is not None and self.high is not None and self.low > self.high:
            raise ValueError("low must not be above high")
        if self.address is not None and self.address + int(self.type[1:]) // 16 > 65536:
            raise ValueError("the value runs past address 65535")
        return self

    @property
    def restores(self) -> bool:
        """A release puts back the value that the owner had set."""
        return self.release is not None and self.release.text == OWNER

    @property
    def readable(self) -> bool:
        return self.read_back and (self.set_topic is None or self.topic is not None)

    @property
    def budget(self) -> int | None:
        return self.writes_per_day or (None if self.volatile else DEFAULT_WRITES_PER_DAY)

    def clamp(self, value: float) -> float:
        value = value if self.low is None else max(value, self.low)
        return value if self.high is None else min(value, self.high)

    @property
    def sources(self) -> list[Source]:
        return [Source(topic=self.topic, path=self.path), *self.also] if self.topic else []


class Role(Settings):
    """What the device is when the site file gives it one of `kinds`. An action's writes go in order."""

    kinds: Annotated[tuple[Kind, ...], BeforeValidator(_listed), Field(min_length=1)]
    unit: Unit | None = None
    readings: dict[str, Formula] = Field(default_factory=dict)
    commands: dict[str, dict[str, Formula]] = Field(default_factory=dict)
    reverts_s: Formula | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in self.readings:
            _require(name, list(READING_FIELDS), "readings: unknown reading")
        for action in self.commands:
            _require(action, list(VARIABLE_OF_ACTION), "commands: unknown command")
        for way in ("switch", "sg_ready"):
            lacking = [action for action in ACTIONS[way] if action not in self.commands]
            if 0 < len(lacking) < len(ACTIONS[way]):
                raise ValueError(f"commands: {lacking[0]} is missing")
        return self

    def actions(self, way: str | None) -> dict[str, dict[str, Formula]]:
        return {name: self.commands[name] for name in ACTIONS.get(way or "", ()) if name in self.commands}


class ModbusSettings(Settings):
    port: Annotated[int, Field(ge=1, le=65535)] = 502
    unit: Unit = 1
    baud: Annotated[int, Field(ge=300, le=1_000_000)] = 9600
    word_order: WordOrder = "hi-lo"
    write_word_order: WordOrder | None = None
    write_function: Literal[6, 16] = 16
    longest_read: Annotated[int, Field(ge=4, le=125)] = 125
    largest_gap: Annotated[int, Field(ge=0, le=120)] = 0
    timeout_s: Annotated[float, Field(ge=0.01, le=60)] | None = None
    pause_s: Annotated[float, Field(ge=0, le=5)] = 0.0
    connect_pause_s: Annotated[float, Field(ge=0, le=30)] = 0.0


class Availability(Source):
    """Online, a device's own topic keeps its last values fresh. A bridge's can only take them away."""

    bridge: bool = False
    online: str = "online"
    offline: str = "offline"


class Question(Settings):
    topic: str
    payload: str = ""


class MqttSettings(Settings):
    topic: str | None = None
    availability: tuple[Availability, ...] = ()
    reports_on_change: bool = False
    ask: tuple[Question, ...] = ()


class Profile(Settings):
    format: Literal[1]
    title: str
    modbus: ModbusSettings | None = None
    mqtt: MqttSettings | None = None
    poll_s: Seconds | None = None
    stale_s: Seconds | None = None
    settle_s: Seconds = 15.0
    options: dict[Name, Option] = Field(default_factory=dict)
    points: dict[Name, Point]
    roles: Annotated[tuple[Role, ...], Field(min_length=1)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.modbus is None) == (self.mqtt is None):
            raise ValueError("give exactly one of the tables [modbus] and [mqtt]")
        reserved = {*NAMEPLATE, *VARIABLE_OF_ACTION.values(), "cooling", "unknown", OWNER}
        for name in [*self.points, *self.options]:
            if name in reserved or (name in self.points and name in self.options):
                raise ValueError(f"the name {name!r} is taken; give the point or option another")
        for name, point in self.points.items():
            self._check_point(f"points.{name}", point)
        kinds = [kind for role in self.roles for kind in role.kinds]
        for index, role in enumerate(self.roles):
            if any(kinds.count(kind) > 1 for kind in role.kinds):
                raise ValueError(f"roles.{index}: a kind may have only one role")
            self._check_role(f"roles.{index}", role)
        if self.mqtt:
            texts = [each.topic for each in self.mqtt.availability]
            texts += [text for each in self.mqtt.ask for text in (each.topic, each.payload)]
            self._check_texts("mqtt", texts)
        return self

    def _check_point(self, place: str, point: Point) -> None:
        if self.modbus and (point.address is None) == (not point.sunspec):
            raise ValueError(f"{place}: give exactly one of address and sunspec")
        if self.mqtt and not (point.topic or point.set_topic):
            raise ValueError(f"{place}: give topic, set_topic or both")
        if point.sunspec:
            from drivers.sunspec.models import check_reference

            check_reference(place, point.sunspec, point.modules)
        if point.release and not point.restores:
            self._check_names(f"{place}.release", point.release, [])
        if point.initial:
            self._check_names(f"{place}.initial", point.initial, [])
        texts = [text for source in point.sources for text in (source.topic, source.path or "")]
        self._check_texts(place, [*texts, point.set_topic or ""])
        self._check_texts(place, [point.set_payload, point.release_payload or ""], "value")

    def _check_role(self, place: str, role: Role) -> None:
        readable = [name for name, point in self.points.items() if point.readable]
        for name, formula in role.readings.items():
            self._check_names(f"{place}.readings.{name}", formula, readable)
        if role.reverts_s:
            self._check_names(f"{place}.reverts_s", role.reverts_s, readable)
        for action, writes in role.commands.items():
            here = f"{place}.commands.{action}"
            for name, formula in writes.items():
                _require(name, list(self.points), f"{here}: unknown point")
                point = self.points[name]
                if (
                    point.table in ("input", "discrete")
                    or point.modules
                    or (self.mqtt and not point.set_topic)
                ):
                    raise ValueError(f"{here}: the point {name!r} cannot be written")
                variables = [*readable, "cooling", VARIABLE_OF_ACTION[action] or "cooling"]
                self._check_names(f"{here}.{name}", formula, variables)
            if writes and not any(self.points[name].release for name in writes):
                raise ValueError(f"{here}: could never be undone; give one of its points a release")

    def _check_names(self, place: str, formula: Formula, variables: list[str]) -> None:
        numbers = [name for name, value in self.options.items() if not isinstance(value, str)]
        for name in formula.names:
            _require(name, sorted({*variables, *numbers, *NAMEPLATE}), f"{place}: unknown name")

    def _check_texts(self, place: str, texts: list[str], *variables: str) -> None:
        for name in PLACEHOLDER.findall(" ".join(texts)):
            _require(name, ["topic", *self.options, *variables], f"{place}: unknown placeholder")


def _require(name: str, known: list[str], fault: str) -> None:
    if name not in known:
        raise ValueError(f"{fault} {name!r}; {suggest(name, known)}")
