"""What to ask each service. The replies go to the readers that saved files go to."""

import json
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from drivers.errors import InputError
from drivers.feeds.settings import FeedSettings, PriceFeed, WeatherFeed
from drivers.feeds.web import Refused, Request, fetch
from drivers.files.areas import area_code, area_in
from drivers.files.hints import Hints
from drivers.files.markets import entsoe
from drivers.files.prices import parse_prices
from drivers.files.slots import NoPrices, in_order
from drivers.files.weather import parse_weather
from drivers.series import SpotSlot, WeatherPoint
from drivers.settings import read_secret

_MARKET_ZONE = "Europe/Berlin"  # the day-ahead market's days are Central European
_MOST_PAGES = 20


def _written(time: float, form: str, zone: str = "UTC") -> str:
    return datetime.fromtimestamp(time, ZoneInfo(zone)).strftime(form)


def _token(feed: FeedSettings) -> str:
    """Read anew for each request, so that a token can be replaced while the daemon runs."""
    secret = read_secret(feed.token_file, feed.token_env)
    return secret.get_secret_value() if secret else ""


def _entsoe(feed: PriceFeed, start: float, end: float) -> list[Request]:
    area, token = area_in(feed.area or ""), _token(feed)
    domain = area.eic if area else feed.area or ""
    query = {
        "securityToken": token,
        "documentType": "A44",
        "contract_MarketAgreement.type": "A01",
        "in_Domain": domain,
        "out_Domain": domain,
        "periodStart": _written(start, "%Y%m%d%H00"),
        "periodEnd": _written(end, "%Y%m%d%H00"),
    }
    return [Request(feed.url or "https://web-api.tp.entsoe.eu/api", query, token=token)]


def _nordpool(feed: PriceFeed, start: float, end: float) -> list[Request]:
    url = feed.url or "https://dataportal-api.nordpoolgroup.com/api/DayAheadPrices"
    area = area_code(feed.area or "").replace("DE-LU", "GER")
    first, last = (datetime.fromtimestamp(time, ZoneInfo(_MARKET_ZONE)).date() for time in (start, end))
    days = (first + timedelta(days=day) for day in range((last - first).days))
    query = {"market": "DayAhead", "deliveryArea": area, "currency": feed.currency}
    return [Request(url, {"date": day.isoformat(), **query}) for day in days]


def _octopus(feed: PriceFeed, start: float, end: float) -> list[Request]:
    products = (feed.url or "https://api.octopus.energy/v1/products").rstrip("/")
    url = (
        f"{products}/{feed.product}/electricity-tariffs/E-1R-{feed.product}-{feed.area}/standard-unit-rates/"
    )
    form = "%Y-%m-%dT%H:00Z"
    query = {"period_from": _written(start, form), "period_to": _written(end, form), "page_size": "1500"}
    return [Request(url, query)]


def _awattar(feed: PriceFeed, start: float, end: float) -> list[Request]:
    country = "at" if area_code(feed.area or "") == "AT" else "de"
    query = {"start": str(int(start // 3600) * 3_600_000), "end": str(int(end // 3600) * 3_600_000)}
    return [Request(feed.url or f"https://api.awattar.{country}/v1/marketdata", query)]


def _energidataservice(feed: PriceFeed, start: float, end: float) -> list[Request]:
    query = {
        "start": _written(start, "%Y-%m-%dT%H:00", "Europe/Copenhagen"),
        "end": _written(end, "%Y-%m-%dT%H:00", "Europe/Copenhagen"),
        "filter": json.dumps({"PriceArea": [area_code(feed.area or "").removesuffix("-LU")]}),
        "limit": "5000",
    }
    return [Request(feed.url or "https://api.energidataservice.dk/dataset/DayAheadPrices", query)]


def _tibber(feed: PriceFeed, start: float, end: float) -> list[Request]:
    home, token = f'home(id: "{feed.home}")' if feed.home else "homes", _token(feed)
    price = "{startsAt total energy currency}"
    info = f"priceInfo(resolution: QUARTER_HOURLY) {{today {price} tomorrow {price}}}"
    body = {"query": f"{{viewer {{{home} {{currentSubscription {{{info}}}}}}}}}"}
    url = feed.url or "https://api.tibber.com/v1-beta/gql"
    return [Request(url, headers={"Authorization": f"Bearer {token}"}, body=body, token=token)]


REQUESTS: dict[str, Callable[[PriceFeed, float, float], list[Request]]] = {
    "entsoe": _entsoe,
    "nordpool": _nordpool,
    "octopus": _octopus,
    "awattar": _awattar,
    "energidataservice": _energidataservice,
    "tibber": _tibber,
}


async def fetch_prices(feed: PriceFeed, start: float, end: float) -> list[SpotSlot]:
    """What is published so far, which may be nothing."""
    slots: list[SpotSlot] = []
    for request in REQUESTS[feed.source](feed, start, end):
        for page in range(2, _MOST_PAGES + 2):
            text = await _reply(request)
            slots += _slots(feed, text, request.origin)
            if feed.source != "octopus" or not _has_next_page(text):
                break
            # By number, since the address in the reply could lead anywhere.
            request = replace(request, query={**request.query, "page": str(page)})
    return in_order(slots, feed.source) if slots else []


async def _reply(request: Request) -> str:
    try:
        return await fetch(request)
    except Refused as refusal:
        if refusal.status == 400 and entsoe.recognises(refusal.text):  # the document gives the reason
            return refusal.text
        raise


def _has_next_page(text: str) -> bool:
    try:
        return bool(json.loads(text)["next"])
    except (ValueError, LookupError, TypeError):
        return False


def _slots(feed: PriceFeed, text: str, origin: str) -> list[SpotSlot]:
    if not text.strip():  # Nord Pool's answer for a day that is not yet traded
        return []
    hints = Hints(zone=UTC, column=feed.column, currency=feed.currency)
    try:
        prices = parse_prices(text, origin, feed.area, hints)
    except NoPrices:
        return []
    if feed.source in ("nordpool", "energidataservice") and prices.currency not in (feed.currency, None):
        raise InputError(f"{origin}: the prices are in {prices.currency}, not in {feed.currency}")
    return prices.slots


def weather_request(feed: WeatherFeed, latitude: float, longitude: float) -> Request:
    token = _token(feed)
    query = {
        # About a kilometre: as fine as the weather models, and too coarse to point at a house.
        "latitude": f"{latitude:.2f}",
        "longitude": f"{longitude:.2f}",
        "hourly": "temperature_2m,shortwave_radiation",
        "timeformat": "unixtime",
        "past_days": "1",
        "forecast_days": str(feed.days),
    }
    url = feed.url or f"https://{'customer-' if token else ''}api.open-meteo.com/v1/forecast"
    return Request(url, query | ({"apikey": token} if token else {}), token=token)


async def fetch_weather(feed: WeatherFeed, latitude: float, longitude: float) -> list[WeatherPoint]:
    request = weather_request(feed, latitude, longitude)
    return parse_weather(await fetch(request), request.origin, hints=Hints(zone=UTC)).points
