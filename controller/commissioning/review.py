"""What the site file points to beside its devices: secrets, files, and where prices and weather come from."""

from collections.abc import Iterator

from controller.commissioning.diagnosis import Finding
from controller.dashboard.access import read_token
from controller.site import Site
from drivers.errors import InputError
from drivers.settings import read_secret


def review(site: Site) -> Iterator[Finding]:
    """Asks no web service. What would keep the daemon from starting raises `InputError`."""
    if site.dashboard.enabled:
        read_token(site.dashboard)
    for table, feed, needed in (
        ("[prices]", site.prices, site.tariff.needs_spot),
        ("[weather]", site.weather, True),
    ):
        if feed is None:
            if needed and site.clock.source != "rig":
                yield Finding(
                    table, "setup", "there is no such table, so its data must come over MQTT", "note"
                )
            continue
        try:
            read_secret(feed.token_file, feed.token_env)
        except InputError as error:
            yield Finding(table, "setup", str(error))
        if feed.file and not feed.file.is_file():
            yield Finding(table, "setup", f"there is no file {feed.file}")
