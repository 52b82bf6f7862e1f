"""One visit to a site's devices while no daemon need be running: to check them, or to hand them back."""

import asyncio
import contextlib
import fcntl
import time
import uuid
from collections.abc import AsyncIterator
from dataclasses import dataclass

from controller.commissioning.diagnosis import Finding, diagnose
from controller.commissioning.review import review
from controller.site import Pv, Site, Thermostat
from controller.store.database import LOCK_NAME
from drivers.connection import RIG_PROFILE
from drivers.devices import Devices, WriteHistory
from drivers.mqtt.link import Link
from drivers.profiles.generic import NEEDED_READINGS
from drivers.vocabulary import Readings

RELEASE_WAIT_S = 3.0


@dataclass(frozen=True, slots=True)
class Checked:
    readings: Readings
    findings: list[Finding]


async def check(site: Site, wait_s: float) -> Checked:
    """Reads each device once, and writes nothing. MQTT devices get `wait_s` to speak."""
    setup, link = list(review(site)), _link(site)
    async with _visiting(site, link, wait_s, None, try_broker="mqtt" in site.model_fields_set) as devices:
        readings, health, stranded = devices.readings(), devices.health(), devices.without_watchdog()
        unable = devices.unavailable()
        if link.fault:
            said = f"the broker {site.mqtt.host}:{site.mqtt.port} cannot be used ({link.fault})"
            setup.append(Finding("[mqtt]", "setup", f"{said}, so no message comes or goes", "note"))
    findings = []
    for name, device in site.devices.items():
        if device.profile == RIG_PROFILE:
            continue
        if health[name].state == "silent":
            findings.append(Finding(name, "silence", f"it is silent: {health[name].cause}"))
            continue
        if lacking := _lacking(site, name, readings):
            advice = "add a device that measures it under sensors"
            findings.append(Finding(name, "missing", f"it gives no {' or '.join(lacking)}; {advice}"))
        if name in unable:
            advice = "; set curtailable = false" if isinstance(device, Pv) else ""
            findings.append(Finding(name, "control", f"its profile has no command for it{advice}", "note"))
        elif name in stranded:
            said = "it keeps its last command if the gateway dies, until `hearthflex release` runs"
            findings.append(Finding(name, "control", said, "note"))
    if not site.devices_of(Thermostat):
        said = "there is no thermostat, so the room's temperature is unknown"
        findings += [Finding(name, "missing", said, "note") for name in site.heating_controls()]
    return Checked(readings, findings + diagnose(site, readings) + setup)


async def release(site: Site) -> dict[str, str]:
    """By device that takes commands, why it is not known to be released; empty where it is."""
    names = [name for name in site.controllable() if site.devices[name].profile != RIG_PROFILE]
    own = {name: site.devices[name].model_copy(update={"sensors": ()}) for name in names}
    history = WriteHistory.in_folder(site.site.state_dir)
    site = site.model_copy(update={"devices": own})
    async with _visiting(site, _link(site), RELEASE_WAIT_S, history) as devices:
        return dict.fromkeys(names, "") | await devices.release_all()


def daemon_runs(site: Site) -> bool:
    """It makes no file: one that belonged to root would shut the service out."""
    try:
        with (site.site.state_dir / LOCK_NAME).open("rb") as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def _lacking(site: Site, name: str, readings: Readings) -> list[str]:
    known = readings[name].to_json() if name in readings else {}
    return [key for key in NEEDED_READINGS[site.devices[name].kind] if key not in known]


def _link(site: Site) -> Link:
    """A client id of its own, and no status topic: a running daemon must not notice."""
    return Link(site.mqtt, f"hearthflex-{site.site.id}-{uuid.uuid4().hex[:8]}")


@contextlib.asynccontextmanager
async def _visiting(
    site: Site, link: Link, wait_s: float, history: WriteHistory | None, try_broker: bool = False
) -> AsyncIterator[Devices]:
    def waiting() -> bool:
        return bool(devices.awaited()) or (try_broker and not (link.connected.is_set() or link.fault))

    devices = Devices(site.devices, link, dry_run=history is None, writes=history)
    async with contextlib.AsyncExitStack() as stack:
        if waiting():
            await stack.enter_async_context(link.running())
        await stack.enter_async_context(devices.running(background=False))
        deadline = time.monotonic() + wait_s
        while waiting() and time.monotonic() < deadline:
            await asyncio.sleep(0.02)
        await devices.poll()  # last, since the power balance needs readings of one moment
        yield devices
