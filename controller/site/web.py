"""Where a page is served, who may see it, and how the home shows itself to Home Assistant."""

import ipaddress
from typing import Annotated, Self

from pydantic import Field, model_validator

from drivers.settings import LocalPath, Settings

HostName = Annotated[str, Field(pattern=r"^[A-Za-z0-9_.:%-]+$", max_length=253)]
Port = Annotated[int, Field(ge=0, le=65535)]


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class PageSettings(Settings):
    enabled: bool = True
    host: HostName = "127.0.0.1"
    port: Port = 8080
    names: tuple[HostName, ...] = ()
    """Further names that browsers reach it by, such as a proxy's."""
    token_file: LocalPath | None = None
    token_env: str | None = None

    @model_validator(mode="after")
    def _check_token(self) -> Self:
        beyond = [name for name in (self.host, *self.names) if not is_loopback(name)]
        if self.enabled and beyond and self.token_file is None and self.token_env is None:
            raise ValueError(f"{beyond[0]} can be reached from other machines; set token_file or token_env")
        return self


class DashboardSettings(PageSettings):
    currency: Annotated[str, Field(max_length=8)] | None = None
    """Only a label: sums are in the currency of the prices."""


class FleetPageSettings(PageSettings):
    port: Port = 8081


class HomeAssistantSettings(Settings):
    enabled: bool = True
    controls: bool = True
    discovery_prefix: Annotated[str, Field(pattern=r"^[\w-]+(/[\w-]+)*$", max_length=128)] = "homeassistant"
