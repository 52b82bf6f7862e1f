import asyncio
import csv
import json
import logging
import socket
from datetime import UTC, datetime
from itertools import pairwise

import pytest
from aiohttp import web
from pydantic import ValidationError

from drivers.errors import InputError
from drivers.feeds.follow import Clock, follow_prices, follow_weather
from drivers.feeds.settings import PriceFeed, WeatherFeed
from drivers.feeds.sources import fetch_prices
from drivers.feeds.web import Request, fetch

TOKEN = "s3cret+/token"
MAY_12 = 1715464800.0  # midnight in Vienna


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()


class Server:
    """Answers with `reply(request)`, and keeps what it was asked."""

    def __init__(self):
        self.asked, self.reply, self.url = [], None, None

    async def handle(self, request):
        self.asked.append((request, await request.text()))
        reply = self.reply(request)
        reply = await reply if asyncio.iscoroutine(reply) else reply
        return reply if isinstance(reply, web.StreamResponse) else web.Response(body=reply)


@pytest.fixture
async def server(monkeypatch):
    monkeypatch.setenv("FEED_TOKEN", TOKEN)
    server = Server()
    runner = web.ServerRunner(web.Server(server.handle, access_log=None), shutdown_timeout=0.1)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    server.url = f"http://127.0.0.1:{runner.addresses[0][1]}/api"
    yield server
    await runner.cleanup()


class Over(BaseException):
    pass


class Run:
    """Follows a feed for some hours of a clock that only sleeping moves."""

    def __init__(self, now, state_dir):
        self.now, self.state_dir, self.delivered, self.each_sleep = now, state_dir, [], lambda: None

    async def follow(self, feed, hours):
        end = self.now + hours * 3600

        async def sleep(seconds):
            self.now += seconds
            self.each_sleep()
            if self.now >= end:
                raise Over

        shared = {"state_dir": self.state_dir, "zone": UTC, "clock": Clock(lambda: self.now, sleep)}
        with pytest.raises(Over):
            if isinstance(feed, PriceFeed):
                await follow_prices(feed, self.delivered.append, **shared)
            else:
                await follow_weather(feed, self.delivered.append, latitude=50.00123, longitude=10, **shared)


def awattar(hours, price=50):
    starts = (int(MAY_12 + 3600 * hour) * 1000 for hour in hours)
    data = [{"start_timestamp": at, "end_timestamp": at + 3_600_000, "marketprice": price} for at in starts]
    return json.dumps({"object": "list", "data": data}).encode()


@pytest.mark.parametrize(
    ("name", "settings", "day", "asked", "count", "first"),
    [
        (
            "entsoe_a44_de_lu_15min.xml",
            {"source": "entsoe", "area": "DE-LU", "token_env": "FEED_TOKEN"},
            "2026-02-02",
            {"securityToken": TOKEN, "in_Domain": "10Y1001A1001A82H", "periodStart": "202602020000"},
            192,
            0.10041,
        ),
        (
            "nordpool_se3_2024-11-05.json",
            {"source": "nordpool", "area": "se3"},
            "2024-11-05",
            {"date": "2024-11-05", "deliveryArea": "SE3", "currency": "EUR"},
            24,
            0.02154,
        ),
        (
            "awattar_at_2024-05-12.json",
            {"source": "awattar", "area": "AT"},
            "2024-05-12",
            {"start": "1715472000000"},
            24,
            0.06318,
        ),
    ],
)
async def test_a_source_is_asked_in_its_own_terms(server, shared, name, settings, day, asked, count, first):
    body = (shared / "data/prices/raw" / name).read_bytes()
    server.reply = lambda request: body if request.query.get("date", day) == day else web.Response(status=204)
    slots = await fetch_prices(PriceFeed(url=server.url, **settings), utc(day), utc(day) + 2 * 86400)
    assert (len(slots), slots[0].price_per_kwh) == (count, first)
    assert asked.items() <= dict(server.asked[0][0].query).items()


async def test_octopus_is_read_page_by_page(server, shared):
    rates = json.loads((shared / "data/prices/raw/octopus_agile_2022-10.json").read_bytes())["results"]

    def reply(request):
        page = int(request.query.get("page", 1))
        following = f"{server.url}/elsewhere" if page < 3 else None
        return web.json_response(
            {"count": 96, "next": following, "results": rates[32 * page - 32 : 32 * page]}
        )

    server.reply = reply
    feed = PriceFeed(source="octopus", product="AGILE-24-10-01", area="C", url=server.url)
    slots = await fetch_prices(feed, utc("2022-10-21"), utc("2022-10-23"))
    assert [slot.price_per_kwh * 100 for slot in slots] == pytest.approx(
        [rate["value_inc_vat"] for rate in rates[::-1]]
    )
    path = "/api/AGILE-24-10-01/electricity-tariffs/E-1R-AGILE-24-10-01-C/standard-unit-rates/"
    assert [request.path for request, _ in server.asked] == [path] * 3


async def test_tibber_gets_the_token_from_a_file(server, shared, tmp_path):
    saved = json.loads((shared / "data/prices/raw/tibber_2021-10-11.json").read_bytes())
    server.reply = lambda _: web.json_response({"data": saved["payload"]})
    (tmp_path / "token").write_text(f"{TOKEN}\n")
    feed = PriceFeed(source="tibber", token_file=tmp_path / "token", home="ab-12", url=server.url)
    slots = await fetch_prices(feed, 0, 1)
    request, body = server.asked[0]
    assert (len(slots), slots[0].price_per_kwh) == (48, 0.2494)
    assert (request.method, request.headers["Authorization"]) == ("POST", f"Bearer {TOKEN}")
    assert 'home(id: "ab-12")' in json.loads(body)["query"]


@pytest.mark.parametrize(("currency", "last"), [("EUR", 0.00558), ("DKK", 0.04163)])
async def test_energi_data_service_gives_the_currency_asked_for(server, shared, currency, last):
    with (shared / "data/prices/raw/energidataservice_dk_2024-10.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.reader(file, delimiter=";"))[1:49]
    names = ("TimeUTC", "TimeDK", "PriceArea", "DayAheadPriceDKK", "DayAheadPriceEUR")
    values = (
        [*(cell.replace(" ", "T") for cell in row[:3]), *(float(cell.replace(",", ".")) for cell in row[3:])]
        for row in rows
    )
    records = [dict(zip(names, row, strict=True)) for row in values]
    server.reply = lambda _: web.json_response({"total": 48, "records": records})
    feed = PriceFeed(source="energidataservice", area="DK1", currency=currency, url=server.url)
    slots = await fetch_prices(feed, utc("2024-10-30T23:00"), utc("2024-11-01"))
    assert (len(slots), slots[-1].start) == (24, utc("2024-10-31T22:00"))
    assert slots[-1].price_per_kwh == pytest.approx(last)
    query = server.asked[0][0].query
    assert (query["start"], json.loads(query["filter"])) == ("2024-10-31T00:00", {"PriceArea": ["DK1"]})


async def test_tomorrow_is_asked_for_only_once_it_is_due(server, tmp_path):
    run, times = Run(MAY_12 + 8 * 3600, tmp_path), []

    def reply(_):
        times.append((run.now - MAY_12) / 3600)
        return awattar(range(24, 48) if times[-1] > 13.6 else range(24))

    server.reply = reply
    await run.follow(PriceFeed(source="awattar", area="AT", url=server.url), hours=10)
    assert [len(slots) for slots in run.delivered] == [24, 48]
    assert times[0] == 8
    assert 13 <= times[1] < 13.1
    assert 13.6 < times[-1] < 13.9
    assert len(times) == 5


async def test_a_restart_starts_from_the_cache_unless_the_area_changed(server, tmp_path):
    server.reply = lambda _: awattar(range(24))
    feed = PriceFeed(source="awattar", area="AT", url=server.url)
    first, second, third = (Run(MAY_12 + 3600 * hour, tmp_path) for hour in range(3))
    await first.follow(feed, hours=0.1)
    server.reply = lambda _: web.Response(status=503)
    await second.follow(feed, hours=0.1)
    assert second.delivered == first.delivered != []
    assert len(server.asked) == 1
    await third.follow(feed.model_copy(update={"area": "DE-LU"}), hours=0.1)
    assert third.delivered == []


@pytest.mark.parametrize("fault", ["damaged", "unwritable"])
async def test_a_bad_cache_does_not_stop_the_feed(server, tmp_path, fault):
    server.reply = lambda _: awattar(range(24))
    (tmp_path / "prices.json").write_text('{"rows": [[1, 2')
    run = Run(MAY_12, tmp_path if fault == "damaged" else tmp_path / "prices.json")
    await run.follow(PriceFeed(source="awattar", area="AT", url=server.url), hours=0.1)
    assert [len(slots) for slots in run.delivered] == [24]


@pytest.mark.parametrize(
    ("reply", "least_minutes"),
    [
        ({"status": 500}, [1, 2, 4, 8, 16, 32, 60, 60]),
        ({"text": "<html>Sign in to this network</html>"}, [1, 2, 4, 8, 16, 32, 60, 60]),
        ({"status": 401}, [15, 15, 15, 15, 16, 32, 60, 60]),
        ({"status": 429, "headers": {"Retry-After": "2400"}}, [40] * 6 + [60, 60]),
    ],
)
async def test_failures_back_off_and_then_recover(server, tmp_path, reply, least_minutes):
    run, times = Run(MAY_12, tmp_path), []

    def answer(_):
        times.append(run.now / 60)
        return web.Response(**reply) if len(times) < 9 else awattar(range(24))

    server.reply = answer
    await run.follow(PriceFeed(source="awattar", area="AT", url=server.url), hours=7.5)
    waits = [later - earlier for earlier, later in pairwise(times[:9])]
    assert all(
        least - 1e-6 <= wait <= 1.2 * least + 1e-6 for wait, least in zip(waits, least_minutes, strict=True)
    )
    assert [len(slots) for slots in run.delivered] == [24]


def acknowledgement(reason):
    text = "<{0}><Reason><text>{1}</text></Reason></{0}>".format("Acknowledgement_MarketDocument", reason)
    return web.Response(status=400, text=text)


@pytest.mark.parametrize(
    ("reply", "logged"),
    [
        (lambda request: web.Response(status=500, text=f"bad {request.raw_path}"), "HTTP 500"),
        (lambda _: acknowledgement(f"Unknown {TOKEN}"), "ENTSO-E says: Unknown ***"),
        (lambda _: acknowledgement("No matching data found"), "has no prices for now"),
        (lambda request: web.Response(status=302, headers={"Location": "/moved"}), "has moved"),
        (lambda request: request.transport.abort() or b"", "no reply"),
        (lambda _: b" " * 4_100_000, "larger than 4 MB"),
    ],
)
async def test_a_failure_is_logged_by_its_cause_and_never_with_the_token(
    server, tmp_path, caplog, reply, logged
):
    server.reply = reply
    feed = PriceFeed(source="entsoe", area="BE", token_env="FEED_TOKEN", url=server.url)
    with caplog.at_level(logging.DEBUG):
        await Run(MAY_12, tmp_path).follow(feed, hours=0.01)
    assert logged in caplog.text
    assert "s3cret" not in caplog.text
    assert {request.path for request, _ in server.asked} == {"/api"}


async def test_a_silent_or_absent_server_is_given_up_on(server):
    server.reply = lambda _: asyncio.Event().wait()
    with pytest.raises(InputError, match="no whole reply"):
        await fetch(Request(server.url), timeout_s=0.05)
    with socket.socket() as closed, pytest.raises(InputError, match="no reply: Connection refused"):
        closed.bind(("127.0.0.1", 0))
        await fetch(Request(f"http://127.0.0.1:{closed.getsockname()[1]}"))


@pytest.mark.parametrize("unixtime", [False, True])
async def test_the_forecast_is_fetched_hourly_and_delivered_when_it_changes(
    server, shared, tmp_path, unixtime
):
    forecast = json.loads((shared / "data/weather/open_meteo_forecast.json").read_bytes())
    if unixtime:
        forecast["hourly"]["time"] = [int(utc(time)) - 3600 for time in forecast["hourly"]["time"]]
        forecast["hourly_units"]["time"] = "unixtime"

    def reply(_):
        forecast["hourly"]["temperature_2m"][0] = 3.2 if len(server.asked) < 3 else 4.0
        return web.json_response(forecast)

    server.reply = reply
    run = Run(utc("2026-03-02T06:00"), tmp_path)
    await run.follow(WeatherFeed(url=server.url), hours=2.5)
    first = utc("2026-03-01T23:00")
    assert [(points[0].time, points[0].temperature_c) for points in run.delivered] == [
        (first, 3.2),
        (first, 4.0),
    ]
    assert [request.query["latitude"] for request, _ in server.asked] == ["50.00"] * 3


async def test_a_file_is_read_again_when_it_changes_and_a_broken_one_changes_nothing(tmp_path):
    (path := tmp_path / "today.json").write_bytes(awattar(range(24)))
    versions = [awattar(range(24), price=700), b'{"data": [']
    run = Run(MAY_12, tmp_path / "state")
    run.each_sleep = lambda: versions and path.write_bytes(versions.pop())
    await run.follow(PriceFeed(source="file", file=path), hours=0.2)
    assert [slots[0].price_per_kwh for slots in run.delivered] == [0.05, 0.7]


async def test_a_typical_year_serves_as_the_weather(shared, tmp_path):
    run = Run(utc("2031-12-31T12:00"), tmp_path)
    await run.follow(
        WeatherFeed(source="file", file=shared / "data/weather/brussels_uccle_tmyx.epw"), hours=0.01
    )
    assert (run.delivered[0][0].time, run.delivered[0][-1].time) == (utc("2031-12-30"), utc("2032-01-07"))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"source": "entsoe", "area": "BE"}, "needs token_file"),
        ({"source": "nordpool"}, "needs an area"),
        ({"source": "nordpool", "area": "SE33"}, "did you mean 'se3'"),
        ({"source": "awattar", "area": "FR"}, "DE-LU"),
        ({"source": "awattar", "area": "AT", "currency": "DKK"}, "spot_factor"),
        ({"source": "octopus", "area": "C"}, "needs a product"),
        ({"source": "file"}, "go together"),
        ({"source": "tibber", "token_env": "T", "url": "http://prices.invalid"}, "unencrypted"),
        ({"source": "tibber", "token_env": "T", "url": "https://prices.invalid?token=1"}, "no secret"),
        ({"source": "tibber", "token": "abc"}, "token_"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, message):
    with pytest.raises(ValidationError, match=message):
        PriceFeed.model_validate(settings)
