"""The commented site file that an installer starts from."""

import json
import string
import textwrap
import tomllib
from pathlib import Path

from pydantic import ValidationError

from controller.site import Site
from drivers.errors import InputError
from drivers.profiles.library import shipped_names
from drivers.settings import describe


def first_site_text(site_id: str, timezone: str, latitude: float, longitude: float) -> str:
    texts = {"id": site_id, "timezone": timezone, "room_topic": f"virtual/{site_id}/room"}
    profiles = textwrap.fill(
        ", ".join(shipped_names()),
        100,
        initial_indent="#   ",
        subsequent_indent="#   ",
        break_on_hyphens=False,
    )
    template = string.Template(Path(__file__).with_name("site.toml").read_text(encoding="utf-8"))
    quoted = {
        key: json.dumps(text, ensure_ascii=False).replace("\x7f", r"\u007f") for key, text in texts.items()
    }
    text = template.substitute(quoted, latitude=latitude, longitude=longitude, profiles=profiles)
    try:
        Site.model_validate(tomllib.loads(text))
    except ValidationError as error:
        raise InputError(describe(error)) from error
    return text
