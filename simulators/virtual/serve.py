"""`hearthflex simulate`: a virtual home that stays up, in real or faster time."""

import asyncio
import contextlib
import signal
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from controller.site import Site
from drivers.devices.binding import bind_all
from drivers.errors import InputError
from drivers.series import DAY, HOUR
from simulators.broker import HOST, LocalBroker
from simulators.plant.conditions import SLOT_S
from simulators.plant.home import Home
from simulators.scenarios.inputs import Inputs, make_inputs
from simulators.scenarios.news import News
from simulators.scenarios.scenario import Scenario
from simulators.virtual.devices import is_loopback
from simulators.virtual.gateway import GatewayProcess
from simulators.virtual.home import VirtualHome
from simulators.virtual.schedule import GATEWAY, STRIKES, Mishap, Schedule
from simulators.virtual.sites import site_text

HEADER = "# Written by `hearthflex simulate`, which replaces it at each start. Copy it to keep changes.\n"
SHORTEST_TICK_S = 5.0
LEAST_REPORT_GAP_S = 2.0


@dataclass(frozen=True, slots=True)
class Setup:
    """`copy` is where the site file goes when it is not the user's own that can be served."""

    copy: Path
    speed: float = 1.0
    days: float = 30.0
    start: float | None = None
    seed: int = 0
    mishaps: list[Mishap] = field(default_factory=list)
    use_broker: bool = False


async def serve(
    scenario: Scenario, path: Path | None, settings: Setup, say: Callable[[str], None]
) -> dict[str, object]:
    """Runs until the days are over or a signal comes. `path` is the file that the site came from."""
    site, loop = scenario.site, asyncio.get_running_loop()
    in_place = path is not None and not _strikes_gateway(settings) and _servable_in_place(site, settings)
    now = time.time() if settings.start is None else settings.start
    inputs = make_inputs(site, now - now % SLOT_S, settings.days, settings.seed)
    home = scenario.build(inputs.conditions, settings.seed)
    home.advance({}, float(int(now % SLOT_S)))
    async with contextlib.AsyncExitStack() as stack:
        broker = gateway = None
        if not in_place:
            site = _apart(site, broker := stack.enter_context(LocalBroker()), settings)
        elif not _listening(site):
            broker = stack.enter_context(LocalBroker(port=site.mqtt.port))
        if settings.speed == 0 and site.clock.source != "rig":
            raise InputError('--speed 0 follows the gateway, which needs source = "rig" under [clock]')
        virtual = VirtualHome(site, home, move_all=not in_place, seed=settings.seed)
        if _strikes_gateway(settings):
            process = GatewayProcess(settings.copy, site.site.state_dir, echo=lambda x: say(f"gateway: {x}"))
            gateway = stack.enter_context(process)
        schedule = Schedule(settings.mishaps, virtual, broker, gateway, settings.seed)
        await stack.enter_async_context(virtual.running())
        if gateway:  # while its devices are still there to be handed back
            stack.push_async_callback(asyncio.to_thread, gateway.stop)
        if path is None or not in_place:
            path = _write(settings.copy, virtual.site)
        task = asyncio.create_task(_run(virtual, home, inputs, schedule, settings, say))
        for number in (signal.SIGINT, signal.SIGTERM):
            loop.add_signal_handler(number, task.cancel)
        say(f"Simulating {scenario.summary}. Generated: {', '.join(inputs.generated)}.")
        for line in _addresses(virtual.site):
            say(line)
        if settings.speed != 1 and site.clock.source != "rig":
            say('A gateway keeps up with this speed only with source = "rig" under [clock].')
        say(f"Ready. {'The simulator itself runs' if gateway else 'Control it with'}: hearthflex run {path}")
        with contextlib.suppress(asyncio.CancelledError):
            await task
    return {
        "site_file": str(path),
        "simulated_h": (home.time - inputs.start) / HOUR,
        "imported_kwh": home.imported_kwh,
        "exported_kwh": home.exported_kwh,
        "modbus_requests": virtual.devices.requests,
        "unanswered_ticks": virtual.unanswered,
        "generated": inputs.generated,
    }


def _strikes_gateway(settings: Setup) -> bool:
    """Then the gateway is the simulator's own, with a store of its own to damage."""
    return any(STRIKES.get(mishap.kind) == GATEWAY for mishap in settings.mishaps)


def _servable_in_place(site: Site, settings: Setup) -> bool:
    """A broker that is already running may carry real devices' topics, which must not get invented values."""
    bindings, broker = bind_all(site.devices), site.mqtt
    if not is_loopback(broker.host) or not all(is_loopback(b.line.host) for b in bindings if b.line):
        return False
    if not _listening(site):
        return broker.host in (HOST, "localhost") and not (broker.username or broker.tls or broker.ca_file)
    return settings.use_broker or all(
        b.line or b.connection.profile == "virtual-thermostat" for b in bindings
    )


def _listening(site: Site) -> bool:
    with contextlib.suppress(OSError), socket.create_connection((site.mqtt.host, site.mqtt.port), 2):
        return True
    return False


def _apart(site: Site, broker: LocalBroker, settings: Setup) -> Site:
    """The site with a broker and a store of its own, so that nothing real is touched or taught."""
    state_dir = settings.copy.absolute().with_name(f"{settings.copy.stem}-state")
    update = {"mqtt": broker.settings, "site": site.site.model_copy(update={"state_dir": state_dir})}
    feeds = {"prices": None, "weather": None}  # real ones would not fit the simulated weather and time
    on_rig = any(device.profile == "rig" for device in site.devices.values())
    source = "rig" if on_rig or settings.speed != 1 or settings.start is not None else "system"
    clock = site.clock.model_copy(update={"source": source})
    return site.model_copy(update={**update, **feeds, "clock": clock})


def _write(path: Path, site: Site) -> Path:
    try:
        if path.exists() and not path.read_bytes().startswith(HEADER.encode()):
            raise InputError(
                f"{path}: exists and was not written by simulate; give another name with --write"
            )
        path.write_text(f"{HEADER}\n{site_text(site)}", encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error
    return path


def _addresses(site: Site) -> list[str]:
    lines = [f"  broker: {site.mqtt.host}:{site.mqtt.port}"]
    for each in bind_all(site.devices):
        where = f"{each.line} unit {each.unit}" if each.line else f"MQTT {each.texts['topic'] or 'topics'}"
        lines.append(f"  {each.name}: {each.connection.profile} at {where}")
    return lines


async def _run(
    virtual: VirtualHome,
    home: Home,
    inputs: Inputs,
    schedule: Schedule,
    settings: Setup,
    say: Callable[[str], None],
) -> None:
    """A step takes a second of wall time, or as near to that as the rig's ticks allow."""
    site, speed, began = virtual.site, settings.speed, home.time
    lock_step = site.clock.source == "rig"
    step_s = min(max(speed or SLOT_S, SHORTEST_TICK_S if lock_step else 0.0), SLOT_S)
    news, arrivals = News(inputs, site.zone, seed=settings.seed), 0
    due = time.monotonic()
    reported_at, reported_hour = -DAY, -1.0
    while inputs.end - home.time > 1e-3:
        await schedule.apply(home.time - began)
        if not speed and not schedule.in_outage:
            await virtual.gateway_online.wait()
        if arrivals != virtual.arrivals:  # a gateway that has just come has missed what was published
            news, arrivals = News(inputs, site.zone, seed=settings.seed), virtual.arrivals
        if prices := [slot for slot in news.prices(home.time) if slot.end > home.time - DAY]:
            virtual.send_prices(prices)
        if weather := news.weather(home.time):
            virtual.send_weather(weather)
        await virtual.step(min(step_s, inputs.end - home.time))
        if home.time // HOUR != reported_hour and time.monotonic() - reported_at > LEAST_REPORT_GAP_S:
            reported_at, reported_hour = time.monotonic(), home.time // HOUR
            room = f", room {home.zone.room_c:.1f} °C" if home.zone else ""
            say(f"{datetime.fromtimestamp(home.time, site.zone):%a %H:%M}  grid {home.grid_kw:+.2f} kW{room}")
        # Time spent waiting for a gateway is not caught up afterwards.
        due = max(due + step_s / speed, time.monotonic() if lock_step else 0.0) if speed else 0.0
        await asyncio.sleep(max(due - time.monotonic(), 0.0))
