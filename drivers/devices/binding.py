"""A device table joined with its profile, and checked against it."""

from collections.abc import Mapping
from dataclasses import dataclass

from drivers.connection import GENERIC_PROFILE, RIG_PROFILE, Connection, Option
from drivers.errors import InputError
from drivers.modbus.bus import Line
from drivers.mqtt.payload import fill
from drivers.profiles.format import ACTIONS, NAMEPLATE, Availability, Point, Profile, Role
from drivers.profiles.formula import Formula, Values
from drivers.profiles.generic import NEEDED_READINGS, generic_profile
from drivers.profiles.library import load_profile
from drivers.settings import suggest

_MODBUS_KEYS = ("host", "port", "unit", "rtu_over_tcp", "serial", "baud", "timeout_s")


@dataclass(frozen=True, slots=True)
class Binding:
    """`owner` is the site's device that gets the readings: not `name` itself for one of its `sensors`."""

    name: str
    owner: str
    connection: Connection
    profile: Profile
    role: Role
    options: dict[str, Option]
    constants: dict[str, float]
    way: str | None
    actions: dict[str, dict[str, Formula]]
    line: Line | None
    unit: int

    @property
    def station(self) -> tuple[object, ...]:
        """Devices with the same key are one box, such as a hybrid inverter, and are polled together."""
        table = self.connection
        if table.profile == GENERIC_PROFILE:
            return (self.name,)
        if self.line:
            return (table.profile, self.line, self.unit)
        return (table.profile, table.availability_topic, *sorted(self.texts.items()))

    @property
    def texts(self) -> dict[str, Option]:
        """What the placeholders in topics and payloads stand for."""
        default = self.profile.mqtt.topic if self.profile.mqtt else None
        topic = {"topic": (self.connection.topic or default or "").rstrip("/")}
        return topic | {
            key: fill(value, topic) if isinstance(value, str) else value
            for key, value in self.options.items()
        }

    @property
    def availability(self) -> list[Availability]:
        listed = list(self.profile.mqtt.availability) if self.profile.mqtt else []
        own = self.connection.availability_topic
        return [*listed, Availability(topic=own)] if own else listed

    @property
    def written(self) -> dict[str, Point]:
        return {name: self.profile.points[name] for writes in self.actions.values() for name in writes}

    @property
    def points(self) -> dict[str, Point]:
        """Every point that this device reads or writes."""
        formulas = list(self.role.readings.values())
        formulas += [formula for writes in self.actions.values() for formula in writes.values()]
        if self.actions and self.role.reverts_s:
            formulas.append(self.role.reverts_s)
        names = {name for formula in formulas for name in formula.names} | set(self.written)
        return {name: point for name, point in self.profile.points.items() if name in names}

    def complete(self, values: Values) -> bool:
        """Whether the values hold the settings that are read back, and the readings that the kind needs."""
        needed = [name for name in NEEDED_READINGS[self.connection.kind] if name in self.role.readings]
        settings = [name for name, point in self.written.items() if point.readable]
        readings = self.read(values)
        lacking = {*needed} - readings.keys() or {*settings} - values.keys()
        return not lacking and bool(readings or not self.role.readings)

    def read(self, values: Values) -> dict[str, float]:
        inputs = {**self.constants, **values}
        found = {
            n: value for n, formula in self.role.readings.items() if (value := formula(inputs)) is not None
        }
        if self.connection.reverse_sign:
            if "power_kw" in found:
                found["power_kw"] = -found["power_kw"]
            if "closed" in found:
                found["closed"] = float(not found["closed"])
        return found


def bind_all(devices: Mapping[str, Connection]) -> list[Binding]:
    """Each device comes before its sensors. Devices of the rig are left out."""
    bindings = []
    for owner, device in devices.items():
        if device.profile == RIG_PROFILE:
            continue
        tables = {owner: device} | {f"{owner}.sensors.{i}": each for i, each in enumerate(device.sensors)}
        for name, table in tables.items():
            try:
                if name != owner and (table.control or table.sensors):
                    raise InputError("a sensor takes neither control nor sensors")
                bindings.append(_bind(name, owner, table))
            except InputError as error:
                raise InputError(f"devices.{name}: {error}") from error
    _refuse_conflicts(bindings)
    return bindings


def stations(bindings: list[Binding]) -> list[list[Binding]]:
    """The bindings of each box."""
    groups: dict[object, list[Binding]] = {}
    for binding in bindings:
        groups.setdefault(binding.station, []).append(binding)
    return list(groups.values())


def _bind(name: str, owner: str, table: Connection) -> Binding:
    generic = table.profile == GENERIC_PROFILE
    if not generic and (table.readings or table.command):
        raise InputError(f'readings and command belong to profile = "{GENERIC_PROFILE}"')
    profile = generic_profile(table) if generic else load_profile(table.profile)
    role = next((role for role in profile.roles if table.kind in role.kinds), None)
    if role is None:
        kinds = ", ".join(kind for role in profile.roles for kind in role.kinds)
        raise InputError(f"the profile {table.profile!r} has no {table.kind}; its kinds are {kinds}")
    if table.control and not role.actions(table.control):
        ways = ", ".join(way for way in ACTIONS if role.actions(way)) or "none"
        raise InputError(f"the profile {table.profile!r} has no control {table.control!r}; it has {ways}")
    way: str | None = table.control
    if name == owner and table.kind in ("battery", "pv") and getattr(table, "curtailable", True):
        way = table.kind
    options = _options(profile, table)
    constants = {key: float(value) for key, value in options.items() if not isinstance(value, str)}
    constants |= {key: getattr(table, key) for key in NAMEPLATE if hasattr(table, key)}
    units = (table.unit, role.unit, profile.modbus.unit if profile.modbus else 0)
    unit = next(unit for unit in units if unit is not None)
    line = _line(profile, table)
    binding = Binding(
        name, owner, table, profile, role, options, constants, way, role.actions(way), line, unit
    )
    if profile.mqtt:
        _check_topics(binding)
    return binding


def _options(profile: Profile, table: Connection) -> dict[str, Option]:
    for key, value in table.options.items():
        if key not in profile.options:
            hint = suggest(key, list(profile.options)) if profile.options else "this profile has none"
            raise InputError(f"options: unknown option {key!r}; {hint}")
        if isinstance(value, str) and not isinstance(profile.options[key], str):
            raise InputError(f"options.{key}: must be a number, true or false, without quotes")
    return profile.options | table.options


def _line(profile: Profile, table: Connection) -> Line | None:
    if profile.modbus is None:
        if stray := [key for key in _MODBUS_KEYS if getattr(table, key)]:
            raise InputError(f"{stray[0]} is for Modbus; this profile is reached by topic, through [mqtt]")
        if table.topic is None and profile.mqtt and profile.mqtt.topic is None:
            raise InputError("topic is missing")
        return None
    if table.topic or table.availability_topic:
        raise InputError("topic is for MQTT; this profile is reached by host or serial")
    if table.serial and not table.host:
        baud = table.baud or profile.modbus.baud
        return Line(serial=table.serial, rtu=True, baud=baud, parity=table.parity, stop_bits=table.stop_bits)
    if not table.host or table.serial:
        raise InputError("give exactly one of host (Modbus TCP) and serial (Modbus RTU)")
    if table.host.count(":") == 1:
        raise InputError("host must not hold the port; give that as port")
    return Line(host=table.host.lower(), port=table.port or profile.modbus.port, rtu=table.rtu_over_tcp)


def _check_topics(binding: Binding) -> None:
    topics = [each.topic for each in binding.availability]
    topics += [each.topic for each in binding.profile.mqtt.ask] if binding.profile.mqtt else []
    for point in binding.points.values():
        topics += [source.topic for source in point.sources]
        topics += [] if point.set_topic is None else [point.set_topic]
    for topic in (fill(template, binding.texts) for template in topics):
        if not 0 < len(topic) < 1000 or not topic.isprintable() or set(topic) & {"+", "#"}:
            raise InputError(f"{topic[:80]!r} is not a topic: it must be one name, without + or #")


def _refuse_conflicts(bindings: list[Binding]) -> None:
    lines: dict[object, Binding] = {}
    writers: dict[object, Binding] = {}
    for binding in bindings:
        if binding.line and (first := lines.setdefault(str(binding.line), binding)).line != binding.line:
            raise InputError(
                f"devices.{binding.name}: shares {binding.line} with devices.{first.name}, "
                "so baud, parity, stop_bits and rtu_over_tcp must be the same"
            )
        for name in binding.written:
            if (first := writers.setdefault((binding.station, name), binding)) is not binding:
                raise InputError(
                    f"devices.{binding.name}: it and devices.{first.name} would both write {name!r} "
                    "of one device; give one of them another control, or none"
                )
