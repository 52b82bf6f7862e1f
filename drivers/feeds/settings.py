"""The `[prices]` and `[weather]` tables of the site file."""

import ipaddress
import re
from dataclasses import replace
from datetime import tzinfo
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from drivers.files.areas import AREAS, area_in
from drivers.files.hints import DateOrder, DecimalMark, Hints, StampPlace, parse_zone
from drivers.files.units import price_unit_in
from drivers.settings import LocalPath, Settings, suggest

RETAIL_SOURCES = ("octopus", "tibber")
"""Their prices are what the home pays, VAT included."""


class FeedSettings(Settings):
    url: str | None = None
    """In place of the source's own address."""
    token_file: LocalPath | None = None
    token_env: str | None = None
    file: LocalPath | None = None
    timezone: str | None = None
    time_column: str | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    stamps: StampPlace | None = None

    @field_validator("timezone")
    @classmethod
    def _check_zone(cls, name: str) -> str:
        parse_zone(name)
        return name

    @model_validator(mode="after")
    def _check_address(self) -> Self:
        if self.token_file and self.token_env:
            raise ValueError("give token_file or token_env, not both")
        if self.url is None:
            return self
        parts = urlsplit(self.url)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
            raise ValueError("url must start with https:// or http://, and name a host")
        if parts.username or re.search("(?i)token|key", parts.query):
            raise ValueError("url must hold no secret; use token_file or token_env")
        if self.has_token and parts.scheme == "http" and not _is_loopback(parts.hostname):
            raise ValueError("url must start with https://, or the token would travel unencrypted")
        return self

    @property
    def has_token(self) -> bool:
        return bool(self.token_file or self.token_env)

    def _require_file(self, is_source: bool) -> None:
        if is_source != (self.file is not None):
            raise ValueError('source = "file" and the key file go together')

    def _hints(self, zone: tzinfo, unit: str | None = None, column: str | None = None) -> Hints:
        return Hints(
            zone=parse_zone(self.timezone) if self.timezone else zone,
            date_order=self.date_order,
            decimal=self.decimal,
            unit=unit,
            column=column,
            time_column=self.time_column,
            stamps=self.stamps,
        )


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class PriceFeed(FeedSettings):
    source: Literal["entsoe", "nordpool", "octopus", "awattar", "energidataservice", "tibber", "file"]
    area: str | None = None
    """The bidding zone, or Octopus's letter for the region."""
    currency: Annotated[str, Field(pattern="^[A-Z]{3}$")] = "EUR"
    product: Annotated[str, Field(pattern="^[A-Z0-9-]+$")] | None = None
    """Octopus's code, such as AGILE-24-10-01."""
    home: Annotated[str, Field(pattern="^[A-Za-z0-9-]+$")] | None = None
    """Tibber's id, where the account has several homes."""
    unit: str | None = None
    column: str | None = None

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        self._require_file(self.source == "file")
        if self.source in ("entsoe", "tibber") and not self.has_token:
            raise ValueError(f"{self.source} needs token_file or token_env")
        if self.unit is not None and price_unit_in(self.unit).per_kwh is None:
            raise ValueError(f'unit {self.unit!r} is no unit of price; write for example "EUR/MWh"')
        offered = {"nordpool": self.currency, "energidataservice": "EUR DKK"}.get(self.source, "EUR")
        if self.currency not in offered:
            raise ValueError(
                f"{self.source} offers no choice of {self.currency}; see spot_factor under [tariff]"
            )
        if self.source == "octopus":
            if not self.product or not re.fullmatch("[A-HJ-NP]", self.area or ""):
                raise ValueError(
                    'octopus needs a product, such as "AGILE-24-10-01", and an area from "A" to "P"'
                )
        elif self.source not in ("tibber", "file"):
            self._check_area()
        return self

    def _check_area(self) -> None:
        if self.area is None:
            raise ValueError(f'{self.source} needs an area, such as "DK1" or "DE-LU"')
        known = area_in(self.area)
        if self.source == "entsoe" and re.fullmatch(r"\d\dY[A-Z0-9-]{13}", self.area):
            return
        if known is None:
            raise ValueError(
                f"unknown area {self.area!r}; {suggest(self.area, [each.code.lower() for each in AREAS])}"
            )
        if self.source == "awattar" and known.code not in ("DE-LU", "AT"):
            raise ValueError('awattar has the areas "DE-LU" and "AT"')

    def hints(self, zone: tzinfo) -> Hints:
        """Times that state no zone are in `timezone`, or else in the site's `zone`."""
        return self._hints(zone, self.unit, self.column)


class WeatherFeed(FeedSettings):
    source: Literal["open-meteo", "file"] = "open-meteo"
    days: Annotated[int, Field(ge=2, le=16)] = 7
    outdoor: str | None = None
    solar: str | None = None

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        self._require_file(self.source == "file")
        return self

    def hints(self, zone: tzinfo) -> Hints:
        return replace(self._hints(zone), outdoor=self.outdoor, solar=self.solar)
