from pathlib import Path
from typing import Annotated

import typer

from drivers.errors import InputError


def command(
    site_file: Annotated[Path, typer.Argument(metavar="[SITE.toml]")] = Path("site.toml"),
    site_id: Annotated[str, typer.Option("--id", help="The home's name in MQTT topics.")] = "home-1",
    timezone: Annotated[str, typer.Option(help="As in the tz database.")] = "Europe/Copenhagen",
    latitude: float = 56.1,
    longitude: float = 10.2,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a commented site file to start from."""
    from controller.commissioning.template import first_site_text

    text = first_site_text(site_id, timezone, latitude, longitude)
    path = site_file / "site.toml" if site_file.is_dir() else site_file
    if path.exists() and not force:
        raise InputError(f"{path}: exists already; give another name, or --force to replace it")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error
    print(f"Wrote {path}, for {timezone} at {latitude:g}, {longitude:g}, with virtual devices.")
    print(f"Try it:     hearthflex simulate {path}, and beside it hearthflex run {path}")
    print(f"Install it: put in your place and devices, then hearthflex check {path}")
