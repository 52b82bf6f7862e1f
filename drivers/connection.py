"""The keys of a site file's device table that say how the device is reached."""

from typing import Annotated

from pydantic import Field

from drivers.settings import Settings
from drivers.vocabulary import Control, Kind

RIG_PROFILE = "rig"


class Connection(Settings):
    kind: Kind
    control: Control | None = None
    profile: str
    host: str | None = None
    port: Annotated[int, Field(ge=1, le=65535)] | None = None
    unit: Annotated[int, Field(ge=0, le=255)] | None = None
    topic: str | None = None
